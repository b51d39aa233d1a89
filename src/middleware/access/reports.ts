import { describe } from "../../graph/call.js";
import { discreet } from "../../protocol/log/discretion.js";
import { summaryOf } from "../../protocol/log/report.js";
import type { Explanation, ReplicaStatus } from "../../replica/types.js";

/** A status with nothing of other users: no names of peers, no counts of calls, no messages. */
type PublicStatus = Pick<ReplicaStatus, "id" | "role" | "app" | "group"> & {
  readonly stopped: { readonly code: string } | undefined;
};

export function publicStatus({ id, role, app, group, stopped }: ReplicaStatus): PublicStatus {
  return { id, role, app, group, stopped: stopped && { code: stopped.code } };
}

/** It does not say which call beat it. */
type DiscreetReport = Omit<Explanation, "by"> & { readonly by?: undefined };

/** A call's explanation or event, as its own actor is told it. */
export function discreetReport(report: Explanation): DiscreetReport {
  if (report.verdict === "applied") return report;
  const { operation, args = {}, origin, local, final } = report;
  const fate = discreet(report);
  const words = operation === undefined ? `Call ${report.id}` : describe({ operation, args, origin });
  const { message } = summaryOf({ origin, seq: 0 }, words, fate, local, final);
  return { ...report, ...fate, by: undefined, message };
}
