import * as z from "zod/mini";
import type { Late, Ref } from "../../graph/call.js";
import { isBytes } from "../../model/realms.js";
import { BOUNDS } from "../environment.js";
import { count, packSeen, seq, unpackSeen } from "./basics.js";

export const MAX_MEMBERS = 10_000;

/** A name, and for a replica that joined a running group `~` and a suffix. */
export const identity = z.string().check(z.regex(/^[^\p{C}\s,~][^\p{C},~]{0,127}(~[0-9a-z]{1,16})?$/u));
export const label = z.string().check(z.maxLength(2000));
export const binary = z.custom<Uint8Array>(isBytes, "Invalid input: expected bytes");
export const lineage = z.array(identity).check(z.maxLength(BOUNDS.lineage));
/** Stands for the founding of a wiped server's old group, until it meets that group. */
export const UNKNOWN_FOUNDING = "*";
/** The foundings that a group has replaced by accepting a data loss. */
export const superseded = z.array(label).check(z.maxLength(BOUNDS.lineage));
export const packedRef = z.tuple([identity, seq, count]);
export const MAX_KEPT = 1000;
/** The calls that a rejoining replica has of its own: the last of each session. */
export const keptCalls = z.array(packedRef).check(z.maxLength(MAX_KEPT));
/** For each origin, how many of its calls. */
export const vector = z.array(z.tuple([identity, count]));

const grounds = {
  reason: label,
  violation: z.optional(z.looseObject({ constraint: z.string() })),
  step: z.optional(count),
};

export const loss = z.union([
  z.object({ verdict: z.literal("blocked"), ...grounds, policy: z.string(), by: label }),
  z.object({ verdict: z.literal("invalidated"), ...grounds }),
]);

export const packedSeen = z.tuple([count, vector]);
/** The fields of `Late`, in their order. */
export const packedLate = z.tuple([
  count,
  packedSeen,
  z.nullable(loss),
  z.optional(z.nullable(vector)),
  z.optional(z.nullable(seq)),
]);

export type PackedRef = z.infer<typeof packedRef>;
export type Vector = z.infer<typeof vector>;

export function packRef(ref: Ref): PackedRef {
  return [ref.origin, ref.seq, ref.session];
}

export function unpackRef([origin, seq, session]: PackedRef): Ref {
  return { origin, seq, session };
}

export function packLate({ time, seen, lost, acked, settled }: Late): unknown {
  const packed = [time, packSeen(seen), lost ?? null];
  return (acked ?? settled) === undefined ? packed : [...packed, acked ?? null, settled ?? null];
}

export function unpackLate([time, seen, lost, acked, settled]: z.infer<typeof packedLate>): Late {
  const late = { time, seen: unpackSeen(seen), lost: lost ?? undefined };
  return (acked ?? settled ?? null) === null
    ? late
    : { ...late, acked: acked ?? undefined, settled: settled ?? undefined };
}

/** A set of calls in short: the last of each origin and session stands for those before it. */
export function lastOfEachSession(calls: readonly Ref[]): PackedRef[] {
  const lasts = new Map<string, Ref>();
  for (const call of calls) {
    const key = `${call.origin}:${call.session}`;
    if (call.seq > (lasts.get(key)?.seq ?? 0)) lasts.set(key, call);
  }
  return [...lasts.values()].map(packRef);
}

/** Whether a call is in a set that {@link lastOfEachSession} made. */
export function isAmong(lasts: readonly PackedRef[], call: Ref): boolean {
  return lasts.some(
    ([origin, last, session]) => origin === call.origin && session === call.session && call.seq <= last,
  );
}
