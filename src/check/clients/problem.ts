import type { Base, ScriptStep } from "../race/machine.js";
import type { FindingKind, HistoryStep } from "../report/report.js";

/** Something that a client's call shows. A `hidden-write` is a note. */
export interface ClientProblem {
  readonly kind: Extract<FindingKind, "access-fault" | `client-${string}`> | "hidden-write";
  /** The rule, invariant, policy or table that it is about, if any. */
  readonly subject: string;
  /** Equal for the problems that one finding stands for. */
  readonly id: string;
  readonly base: Base;
  /** The calls after the base. */
  readonly calls: readonly { readonly step: ScriptStep; readonly at: string; readonly phase: HistoryStep["phase"] }[];
  readonly message: string;
  /** Looks for it again from another base, with its steps as `follow` gives them. */
  readonly retry: (base: Base, follow: (step: ScriptStep) => ScriptStep) => readonly ClientProblem[];
}

export function lengthOf({ base, calls }: ClientProblem): number {
  return base.setup.length + calls.length;
}

export function actorText(actor: unknown): string {
  return actor === undefined ? "the default actor" : JSON.stringify(actor);
}
