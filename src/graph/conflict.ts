import type { Rule } from "../policy/rule.js";
import type { Entry } from "./entry.js";
import type { Lane } from "./lane.js";
import { claimOf, hadSeen, outranks, wasInGrace } from "./late.js";

/** Whether a call entered the graph after any copy of another. */
function follows(entry: Entry, other: Entry): boolean {
  if (other.copies === undefined) return entry.saw(other);
  return entry.copies === other.copies || other.copies.entries.some((copy) => entry.saw(copy));
}

/** Whether a call entered the graph after another, and too late to block it. */
export function comesTooLate(entry: Entry, other: Entry): boolean {
  return entry.saw(other) && (!wasInGrace(entry.call, other.call.origin, other.call.seq) || authorSaw(entry, other));
}

/** A call can block none of a lane's calls up to this one. */
export function lastOutOfReach(entry: Entry, lane: Lane): number {
  const { late } = entry.call;
  const isOfLane = ([origin]: readonly [string, number]): boolean => origin === lane.origin;
  const acked = late?.acked?.find(isOfLane)?.[1] ?? Infinity;
  return Math.max(Math.min(entry.lastSeenOf(lane), acked), late?.seen.lasts.find(isOfLane)?.[1] ?? 0);
}

/** Whether a call is late, and its author had seen another. */
export function authorSaw({ call }: Entry, other: Entry): boolean {
  return call.late !== undefined && hadSeen(call.late.seen, other.call);
}

/** Whether a call's author had seen another, or it comes too late to block any copy of that. */
export function isOutOfReach(entry: Entry, other: Entry): boolean {
  if (other.copies === undefined) return comesTooLate(entry, other) || authorSaw(entry, other);
  return other.copies.entries.some((copy) => comesTooLate(entry, copy)) || authorSaw(entry, other);
}

/**
 * The paper's OPSCONFLICT, for two calls with one key in a policy: whether they are concurrent, and the first beats the
 * second. A late call does not block a call that its carrier had acknowledged, which may be final elsewhere. Whether a
 * call that the carrier had blocks the late one is for the carrier to say.
 */
export function opsConflict(rule: Rule, blocker: Entry, rank: number, target: Entry, targetRank: number): boolean {
  if (blocker.isRepeat || follows(target, blocker)) return false;
  if (isOutOfReach(blocker, target) || authorSaw(target, blocker)) return false;
  return outranks(rule, claimOf(blocker.call, rank), claimOf(target.call, targetRank));
}
