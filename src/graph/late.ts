import { compareText } from "../model/data.js";
import type { Rule } from "../policy/rule.js";
import type { Call, Seen } from "./call.js";

// A late call was made by a replica that finality did not wait for, and is carried into the graph afterwards. It is
// replayed at its carrier's turn, but policies judge it as it was made. docs/how-it-works.md has the rules.

/** Where a call is in the graph, and where it was first made. */
export type Whereabouts = Pick<Call, "origin" | "seq" | "turn" | "was">;

/** What decides between two concurrent calls with one key. */
export interface Claim {
  readonly rank: number;
  readonly time: number;
  readonly author: string;
}

/** A late call keeps its author's time, but cannot claim one after its carrier's. */
export function claimOf(
  { origin, time, was, late }: Pick<Call, "origin" | "time" | "was" | "late">,
  rank: number,
): Claim {
  if (late === undefined) return { rank, time, author: origin };
  return { rank, time: Math.min(late.time, time), author: was?.origin ?? origin };
}

/** Whether of two calls of one rank, only the later can win. */
export function laterWins({ winner }: Rule): boolean {
  return winner === "later" || winner === "rank";
}

/** Whether a call that blocks on a policy beats a concurrent one that is exposed on it. */
export function outranks({ winner }: Rule, one: Claim, other: Claim): boolean {
  if (one.rank !== other.rank) return one.rank > other.rank;
  const order = one.time - other.time || compareText(one.author, other.author);
  return winner === "left" || (winner === "earlier" ? order < 0 : order > 0);
}

/** Whether a call was made after another by the same author, who had by then seen no less. */
export function isMadeAfter(call: Call, earlier: Call): boolean {
  const { was, late } = call;
  const seen = earlier.late?.seen;
  if (was === undefined || earlier.was === undefined) return was === earlier.was && call.time >= earlier.time;
  if (was.origin !== earlier.was.origin || was.seq <= earlier.was.seq) return false;
  if (claimOf(call, 0).time < claimOf(earlier, 0).time) return false;
  if (late === undefined || seen === undefined) return late?.seen === seen;
  const lasts = new Map(late.seen.lasts);
  return late.seen.before === seen.before && seen.lasts.every(([origin, last]) => last <= (lasts.get(origin) ?? 0));
}

/** Whether the carrier of a late call had another call, and had yet to acknowledge it. */
export function wasInGrace({ late }: Pick<Call, "late">, origin: string, seq: number): boolean {
  return late?.acked?.some(([lane, last]) => lane === origin && last < seq) === true;
}

/** Whether the author of a late call had seen another call, be it the original or a copy. */
export function hadSeen({ before, lasts }: Seen, call: Whereabouts): boolean {
  const { origin, seq, was } = call;
  return (
    call.turn < before ||
    lasts.some(([lane, last]) => (lane === origin && seq <= last) || (lane === was?.origin && was.seq <= last))
  );
}
