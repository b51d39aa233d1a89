import type { Plan } from "../policy/blocks.js";
import type { Rule } from "../policy/rule.js";
import { BlockIndex } from "./block-index.js";
import { blockedBy, compareTurns, describe, type Loss } from "./call.js";
import { lossTo, type Threat } from "./conditional.js";
import { byTurn, type Entry, NONE } from "./entry.js";
import type { Lane } from "./lane.js";

/**
 * The paper's N: the tentative calls that a concurrent call blocks (rule 4). A No-Op stays in the graph until it is
 * final, since it can still block a call that has not arrived (§4.2.1).
 */
export class NoOpSet {
  /** Each No-Op, with the earliest call that blocks it. It is pinned if the graph has no such call to show. */
  readonly #blockers = new Map<Entry, Entry | "pinned">();
  /** For each blocker, the calls that have had it as their earliest. */
  readonly #victims = new Map<Entry, Entry[]>();
  /** The calls that a conditional block threatens, and those that are invalidated whatever the replay finds. */
  readonly #threatened = new Set<Entry>();
  readonly #doomed = new Map<Entry, Loss>();
  /** The calls that may be deletes, and have entered or left this set since threats were last reviewed. */
  #changed: Entry[] = [];
  readonly #index: BlockIndex;

  constructor(
    plans: ReadonlyMap<string, Plan>,
    lanes: ReadonlySet<Lane>,
    private readonly onChanged: (entry: Entry) => void,
  ) {
    this.#index = new BlockIndex(plans, lanes, (call) => this.#blockers.get(call));
  }

  has(entry: Entry): boolean {
    return entry.loss !== undefined && this.#blockers.has(entry);
  }

  /** Whether the verdict of some call depends on that of another, and not only on the rows that it reads. */
  get hasThreats(): boolean {
    return this.#threatened.size > 0;
  }

  isThreatened(entry: Entry): boolean {
    return this.#threatened.size > 0 && this.#threatened.has(entry);
  }

  /** Why a call that is not in this set loses even if its precondition holds. The calls before it must have been replayed. */
  conditionalLossOf(entry: Entry): Loss | undefined {
    const doom = this.#doomed.size > 0 ? this.#doomed.get(entry) : undefined;
    if (doom !== undefined || !this.isThreatened(entry)) return doom;
    const hasApplied = ({ blocker }: Threat): boolean => byTurn(blocker, entry) < 0 && !blocker.isLost;
    const willApply = ({ blocker }: Threat): boolean =>
      byTurn(entry, blocker) < 0 &&
      !this.has(blocker) &&
      !this.#doomed.has(blocker) &&
      !this.#index.threatsTo(blocker).some((each) => each.blocker === entry || hasApplied(each));
    const threat = this.#index.threatsTo(entry).find((each) => hasApplied(each) || willApply(each));
    return threat && lossTo(threat, entry);
  }

  blockerOf(entry: Entry): Entry | undefined {
    const blocker = this.#blockers.get(entry);
    return blocker === "pinned" ? undefined : blocker;
  }

  /** Why a call is a No-Op, if its blocker is final and gone, or its carrier has judged it. */
  pinOf(entry: Entry): Loss | undefined {
    return entry.loss && this.#blockers.get(entry) === "pinned" ? entry.loss : this.#doomed.get(entry);
  }

  pin(entry: Entry, loss: Loss): void {
    if (loss.verdict === "invalidated") return void this.#doomed.set(entry, loss);
    this.#blockers.set(entry, "pinned");
    entry.loss = loss;
  }

  /** Lines 12 to 14 of Algorithm 2, for calls that have just entered the graph, given in turn. */
  match(arrived: readonly Entry[]): void {
    this.#index.match(arrived, this.#block);
    this.#reviewThreats();
  }

  /** Earlier copies of these calls have arrived, so they block no more. Finds what else blocks their victims. */
  retract(displaced: readonly Entry[]): void {
    const freed = displaced.flatMap((entry) => this.#takeVictims(entry));
    for (const victim of freed) {
      this.#blockers.delete(victim);
      victim.loss = undefined;
      this.onChanged(victim);
    }
    if (freed.length > 0) this.#index.clear();
    for (const victim of freed) this.#index.forEachBlocker(victim, false, this.#block);
    this.#changed = this.#changed.concat(displaced, freed);
    this.#reviewThreats();
  }

  /** Whether a stable call would keep its verdict if every call that is not stable were to vanish, or more were to come. */
  isDecided(entry: Entry): boolean {
    if (entry.isRepeat) return true;
    if (this.has(entry)) return this.#hasStableBlocker(entry);
    const isFirm = ({ blocker }: Threat): boolean =>
      blocker.isStable && (!this.has(blocker) || this.#hasStableBlocker(blocker));
    return !this.isThreatened(entry) || this.#index.threatsTo(entry).every(isFirm);
  }

  /** To be told of a call that is about to become final. If it is a delete that has applied, what it beats stays lost. */
  doomVictimsOf(entry: Entry, onPinned: ((victim: Entry) => void) | undefined): void {
    if (!this.hasThreats || entry.isLost || entry.isRepeat) return;
    for (const victim of this.#index.threatenedBy(entry)) {
      const threat = this.#index.threatsTo(victim).find(({ blocker }) => blocker === entry);
      if (threat === undefined || this.#doomed.has(victim)) continue;
      this.#doomed.set(victim, lossTo(threat, victim));
      onPinned?.(victim);
    }
  }

  /** To be told of each call that becomes final. The calls that it blocks keep their loss, and are passed on. */
  release(entry: Entry, onPinned: ((victim: Entry) => void) | undefined): void {
    this.#index.noteFinal();
    if (entry.loss !== undefined) this.#blockers.delete(entry);
    if (this.#threatened.size > 0) this.#threatened.delete(entry);
    if (this.#doomed.size > 0) this.#doomed.delete(entry);
    if (this.#victims.size === 0 || !this.#victims.has(entry)) return;
    for (const victim of this.#takeVictims(entry)) {
      this.#blockers.set(victim, "pinned");
      onPinned?.(victim);
    }
  }

  #hasStableBlocker(entry: Entry): boolean {
    let found = this.blockerOf(entry)?.isStable ?? true;
    if (!found) this.#index.forEachBlocker(entry, true, () => (found = true));
    return found;
  }

  /** A delete that has entered or left this set may now beat other calls. */
  #reviewThreats(): void {
    const changed = this.#changed.splice(0);
    for (const entry of this.hasThreats ? changed : NONE) this.#index.threatenedBy(entry).forEach(this.onChanged);
  }

  #takeVictims(blocker: Entry): readonly Entry[] {
    const victims = this.#victims.get(blocker) ?? NONE;
    this.#victims.delete(blocker);
    return victims.filter((victim) => this.#blockers.get(victim) === blocker);
  }

  /** Keeps the earliest blocker, so that every replica gives the same explanation. */
  readonly #block = (target: Entry, blocker: Entry, rule: Rule): void => {
    if (rule.conditional !== undefined) {
      this.#threatened.add(target);
      return this.onChanged(target);
    }
    const known = this.#blockers.get(target);
    if (known === "pinned") return;
    if (known === undefined) {
      this.onChanged(target);
      if (target.call.marks.length > 0) this.#changed.push(target);
    } else if (
      known === blocker ? rule.name >= (target.loss?.policy ?? "") : compareTurns(blocker.call, known.call) > 0
    )
      return;
    target.loss = blockedBy(blocker.call, describe(blocker.call), rule, target.call);
    if (known === blocker) return;
    this.#blockers.set(target, blocker);
    const victims = this.#victims.get(blocker);
    if (victims === undefined) this.#victims.set(blocker, [target]);
    else victims.push(target);
  };
}
