import type { Stepped } from "../model/batch.js";
import type { Rule } from "../policy/rule.js";
import type { Side } from "./block-keys.js";
import { blockedBy, type Call, describe, type Loss } from "./call.js";
import { authorSaw, isOutOfReach } from "./conflict.js";
import { byTurn, type Entry } from "./entry.js";

// A No-Op keeps blocking, so under an ordinary policy a write would be lost to a delete that is itself lost. A relation's
// delete therefore blocks on a condition, which the replay decides:
//
// - A delete beats a concurrent call after it if the delete is applied. That call is invalidated, so it cannot hit a new
//   row under the same key. One whose author had seen a later delete of the row was meant for the new row, and is spared.
// - A delete beats a concurrent call before it, unless the delete is blocked, or is beaten by that call or an earlier one.
//
// Both depend only on blocks and on the verdicts of earlier calls, so one pass in turn decides them.

/** The calls with one key in a conditional policy. There are seldom more than one or two deletes among them. */
export class ConditionalBucket {
  readonly #entries: Record<Side, Set<Entry>> = { blocking: new Set(), exposed: new Set() };

  constructor(readonly rule: Rule) {}

  add(entry: Entry, side: Side): void {
    this.#entries[side].add(entry);
  }

  /** The tentative calls on one side. */
  on(side: Side): Entry[] {
    const entries = this.#entries[side];
    for (const entry of entries) if (entry.isFinal) entries.delete(entry);
    return [...entries];
  }

  /** Whether one call beats another, if it stands. */
  threatens(blocker: Entry, target: Entry): boolean {
    const isAfter = byTurn(blocker, target) < 0;
    if (this.rule.conditional?.[isAfter ? "after" : "before"] !== true || blocker === target) return false;
    if (blocker.copies !== undefined && blocker.copies === target.copies) return false;
    if (isOutOfReach(blocker, target) || isOutOfReach(target, blocker)) return false;
    const isSeen = (other: Entry): boolean =>
      target.saw(other) && (target.call.late === undefined || authorSaw(target, other));
    return !isAfter || !this.on("blocking").some((other) => byTurn(blocker, other) < 0 && isSeen(other));
  }
}

/** A delete that threatens a call. */
export interface Threat {
  readonly blocker: Entry;
  readonly rule: Rule;
  /** The call, or the call of a batch, that it threatens. */
  readonly step: Stepped;
}

/** The loss of a call to a delete before it. It tells nothing of that delete, which may be private. */
export function tooLate(winner: Pick<Call, "origin" | "seq">, rule: Rule, loser: Stepped): Loss {
  const { violation, step } = blockedBy(winner, "", rule, loser);
  const reason = `a concurrent call has deleted the row that it was meant for (${rule.name})`;
  return { verdict: "invalidated", reason, ...(violation && { violation }), ...(step !== undefined && { step }) };
}

export function lossTo({ blocker, rule, step }: Threat, target: Entry): Loss {
  if (byTurn(blocker, target) < 0) return tooLate(blocker.call, rule, step);
  return blockedBy(blocker.call, describe(blocker.call), rule, step);
}
