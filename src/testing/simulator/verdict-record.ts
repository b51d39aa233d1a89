import type { Verdict } from "../../graph/call.js";
import { Violation } from "./violation.js";

/**
 * One record of final verdicts by uid, for a whole run. It lists with each verdict the machines whose stores know it,
 * so it outlives restarts and rejoins. A verdict is never overwritten: it lapses only when no store knows it any more.
 */
export class VerdictRecord {
  readonly #known = new Map<string, Map<string, Verdict>>();

  /** Throws if the machine has known another verdict. Gives a machine that knows another now, if there is one. */
  witness(machine: string, uid: string, verdict: Verdict): string | undefined {
    const witnesses = this.#known.get(uid) ?? new Map<string, Verdict>();
    const earlier = witnesses.get(machine) ?? verdict;
    if (earlier !== verdict) throw new Violation(`${uid} was final as ${earlier} on ${machine}, and is now ${verdict}`);
    this.#known.set(uid, witnesses.set(machine, verdict));
    const other = [...witnesses].find(([, each]) => each !== verdict);
    return other && `${uid} was final as ${other[1]} on ${other[0]}, and ${machine} has it ${verdict}`;
  }

  /** What a machine knows, for its backup. */
  knownTo(machine: string): Map<string, Verdict> {
    const known = new Map<string, Verdict>();
    for (const [uid, witnesses] of this.#known) {
      const verdict = witnesses.get(machine);
      if (verdict !== undefined) known.set(uid, verdict);
    }
    return known;
  }

  /** The machine's store is lost, and has been replaced by one that knows only these. */
  replaceStore(machine: string, known: ReadonlyMap<string, Verdict>): void {
    for (const witnesses of this.#known.values()) witnesses.delete(machine);
    for (const [uid, verdict] of known) this.witness(machine, uid, verdict);
  }

  forget(machine: string, uid: string): void {
    this.#known.get(uid)?.delete(machine);
  }

  isKnown(uid: string): boolean {
    return (this.#known.get(uid)?.size ?? 0) > 0;
  }

  *[Symbol.iterator](): Generator<{ uid: string; machine: string; verdict: Verdict }> {
    for (const [uid, witnesses] of this.#known)
      for (const [machine, verdict] of witnesses) yield { uid, machine, verdict };
  }
}
