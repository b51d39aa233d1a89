import type { Rule } from "../../policy/rule.js";
import type { Machine, Made } from "./machine.js";
import { beats, rulesBeating } from "./matching.js";
import type { World } from "./world.js";

/** A pair whose winner arrived late, and that did not end as the policy says. */
export interface LateRace {
  readonly winner: Made;
  readonly loser: Made;
  readonly rule: Rule;
  /** Why the winner is invalidated, or else the state with both calls and the state that the policy promised. */
  readonly end: string | readonly [actual: World, promised: World];
  /** The invariants that the state with both calls breaks. */
  readonly broken: readonly string[];
}

/**
 * Plays two concurrent calls as if the winner's replica had been evicted. Its call then blocks nothing that the group
 * has, so it runs after the loser. Gives nothing if neither call wins, or if the state is as the policy promised.
 */
export function playLate(machine: Machine, one: Made, other: Made): LateRace | undefined {
  const [winner, loser] = beats(one, other) ? [one, other] : [other, one];
  const [rule] = rulesBeating(winner, loser);
  // A late call that is beaten too is blocked, as it would have been in time.
  if (rule === undefined || beats(loser, winner)) return undefined;
  return machine.unmetered(() => {
    const time = Math.max(winner.time, loser.time + 1);
    const actual = machine.carry(winner, loser.after, time);
    if (typeof actual === "string") {
      const isAlike = loser.after.digest === winner.after.digest || machine.areIdentical(winner, loser, winner.before);
      return isAlike ? undefined : { winner, loser, rule, end: actual, broken: [] };
    }
    if (actual.digest === winner.after.digest) return undefined;
    // An effect may store the time, which is the carrier's. That alone is no difference.
    const alone = time === winner.time ? winner.after : machine.carry(winner, winner.before, time);
    const promised = typeof alone === "string" ? winner.after : alone;
    if (actual.digest === promised.digest) return undefined;
    return { winner, loser, rule, end: [actual, promised], broken: machine.evaluateInvariants(actual) };
  });
}
