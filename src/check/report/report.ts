import type { PolicyGraph } from "../../policy/graph.js";
import type { Scenario } from "../../testing/scenario-file.js";

/** What `check` takes. The same app and options give the same report. */
export interface CheckOptions {
  /** Of the search beyond the exhaustive bound. The default is 1. */
  readonly seed?: number;
  /** How often the search may run the app's code. The default is 120,000. */
  readonly maxRuns?: number;
  /** Whether an unknown pair makes `ok` false. The default is false. */
  readonly strict?: boolean;
}

/** docs/checking.md describes each, and says which need action. */
export type FindingKind =
  | "invariant"
  | "nondeterminism"
  | "cycle"
  | "conflict"
  | "late-invariant"
  | "all-lose"
  | "long-path"
  | "idle-policy"
  | "access-fault"
  | "client-invariant"
  | "client-refusal"
  | "client-key"
  | "client-prepare"
  | "client-policy";

/** One call of a counterexample. */
export interface HistoryStep {
  /** `given` calls are final everywhere. Calls made `apart` are concurrent, and are listed by turn. */
  readonly phase: "given" | "then" | "apart";
  /** A member, or `"client"`. */
  readonly at: string;
  readonly call: string;
  readonly args: unknown;
  readonly actor?: unknown;
  readonly verdict?: string;
}

/** One thing that is wrong with an app, or may be. */
export interface Finding {
  readonly kind: FindingKind;
  readonly severity: "error" | "warning";
  readonly operations: readonly string[];
  readonly message: string;
  /** What to do about it. */
  readonly advice: string;
  /** For a conflict, a line for `policies` that covers it. */
  readonly policy?: string;
  /** The shortest history found that shows it, for `runScenario` or `noop-sync simulate`. */
  readonly scenario?: Scenario;
  /** Whether real replicas, given the scenario, showed the same. One that needs a random `prepare` to repeat cannot. */
  readonly replays?: boolean;
  /** For a finding about clients or `access`, in place of a scenario: the shortest history found that shows it. */
  readonly history?: readonly HistoryStep[];
}

/** Two operations of which some two calls conflict: one cell of the table. */
export interface Conflict {
  readonly operations: readonly [string, string];
  /** `invalidates` if one call can invalidate the other; `order` if both apply, to another result in each order. */
  readonly kind: "invalidates" | "order";
  /** What was equal in all such calls: for each part of the key, its name in each operation. */
  readonly on: readonly (readonly [string, string])[];
  /** `none` if some two calls had neither a blocking policy nor an `inTurn`. */
  readonly covered: "policy" | "inTurn" | "none";
  /** The names of the policies that matched any of them. */
  readonly policies: readonly string[];
}

/** Two operations that the search did not bring together. They may or may not conflict. */
export interface UnknownPair {
  readonly operations: readonly [string, string];
  /**
   * `never-enabled` if no call of one was ever allowed; `never-met` if no state was found in which their calls meet;
   * `never-full` if an operation adds to rows that its precondition counts, and that count never refused it.
   */
  readonly reason: "never-enabled" | "never-met" | "never-full";
  /** The tables that one was seen to write and the other to read, and in which they were not brought together. */
  readonly tables: readonly string[];
}

/** Two operations that a policy decides between, and that can end otherwise if the winner is a late call. */
export interface LateWinner {
  readonly winner: string;
  readonly loser: string;
  /** The name of the policy. */
  readonly policy: string;
  /** `invalidated` if the winner fails its re-check; `both-apply` if the state keeps something of the loser. */
  readonly outcome: "invalidated" | "both-apply";
  /** Two such calls, and how they ended. */
  readonly example: string;
}

/** What was tried as clients' calls, and what is worth knowing beside the findings. */
export interface ClientReport {
  readonly actors: number;
  /** The calls that `access.calls` allowed, and the states in which calls were tried. */
  readonly calls: number;
  readonly states: number;
  /** The races whose invariants were checked, each with and without grace. None if the app has no invariants. */
  readonly races: number;
  /** The operations that no client was seen to get applied, each with a reason. Their effects are not checked on clients. */
  readonly neverApplied: readonly { readonly operation: string; readonly reason: string }[];
  /** Notes, which never fail the check: allowed calls that change or delete a row which their actor may not read. */
  readonly hiddenWrites: readonly { readonly operation: string; readonly table: string; readonly example: string }[];
}

/** How far the search went. */
export interface Bound extends Required<Pick<CheckOptions, "seed" | "maxRuns">> {
  /** Every pair of the listed calls was tried in every state that this many of them reach; -1 if in none. */
  readonly depth: number;
  /** Whether the listed calls reach no other state. */
  readonly isComplete: boolean;
  /** The states in which every pair was tried, which may include some beyond `depth`, and the pairs in all. */
  readonly states: number;
  readonly pairs: number;
  /** Like `depth`, for every three calls: on three members, or as a chain of two against one. */
  readonly tripleDepth: number;
  readonly triples: number;
  /** The seeded races, and the most calls in the history of any. */
  readonly races: number;
  readonly longest: number;
}

/** What `check` found, as plain data. */
export interface CheckReport {
  readonly app: string;
  readonly variant: string;
  /** Whether no finding needs action. It says nothing of the `unknown` pairs, unless `strict` is set: then there are none. */
  readonly ok: boolean;
  /** Errors first. */
  readonly findings: readonly Finding[];
  readonly conflicts: readonly Conflict[];
  /** A pair that is neither here nor in `conflicts` was reached and showed no conflict, or was seen to share no data. */
  readonly unknown: readonly UnknownPair[];
  /** Notes, which never fail the check. They matter only to a group that evicts or serves clients. */
  readonly lateWinners: readonly LateWinner[];
  /** The operations of which no call was ever allowed, each with a refusal. Nothing is known about these. */
  readonly neverEnabled: readonly { readonly operation: string; readonly reason: string }[];
  readonly bound: Bound;
  /** Only for an app with `access`. For any other, no call is played as a client's. */
  readonly clients?: ClientReport;
  readonly graph: PolicyGraph;
}
