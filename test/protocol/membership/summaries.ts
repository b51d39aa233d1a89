import type { GroupSummary } from "../../../src/protocol/membership/foundings.js";

/** What a member of the list A and B says in its hello. */
export function summaryOf(identity: string): GroupSummary {
  return { identity, founding: "the list A,B", alone: false, hosted: null, founders: [], epoch: 0, superseded: [] };
}
