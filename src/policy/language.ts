import type { Data } from "../model/data.js";
import type { ArgsOf, CallContext, Operation, Operations, PreparedOf } from "../model/operation.js";
import type { ReadonlyState, StateSpec } from "../model/state.js";

/** The policies that the language has. */
export const POLICY_KINDS = [
  "addWins",
  "removeWins",
  "privilege",
  "lastWriterWins",
  "firstWriterWins",
  "blocks",
  "inTurn",
] as const;

export type PolicyKind = (typeof POLICY_KINDS)[number];

/** What a method of {@link PolicyBuilder} returns. */
export interface Policy {
  readonly kind: PolicyKind;
  readonly settings: unknown;
}

/** Runs once, at the call's origin, on the state before the call. Its result travels with the call. */
export type AtOrigin<S extends StateSpec, Actor, O extends Operation, Result> = (
  state: ReadonlyState<S>,
  args: ArgsOf<O>,
  call: CallContext<Actor, PreparedOf<O>>,
) => Result;

type OneOrMore<T> = T | readonly T[];

/** What the field's type is in every one of the operations. */
type Overlap<Ops extends Operations, N extends keyof Ops, Field> = {
  [K in N]: (value: ArgsOf<Ops[K]>[Field & keyof ArgsOf<Ops[K]>]) => void;
}[N] extends (value: infer All) => void
  ? All
  : never;

/** The arguments that all the operations have, with types that can be equal. */
type SharedField<Ops extends Operations, N extends keyof Ops> = {
  [Field in keyof ArgsOf<Ops[N]> & string]: [Overlap<Ops, N, Field>] extends [never] ? never : Field;
}[keyof ArgsOf<Ops[N]> & string];

/** One argument or several that the operations share, or else each operation's own key. */
export type On<S extends StateSpec, Ops extends Operations, Actor, N extends keyof Ops> =
  | OneOrMore<SharedField<Ops, N>>
  | {
      readonly [K in N]: OneOrMore<keyof ArgsOf<Ops[K]> & string> | AtOrigin<S, Actor, Ops[K], Data | undefined>;
    };

interface Named {
  /** What explanations call this policy. The default is like "add-wins on artist". */
  readonly name?: string;
}

interface Keyed<S extends StateSpec, Ops extends Operations, Actor, N extends keyof Ops> extends Named {
  /** Two calls meet only if their keys are equal. Without it, any two concurrent calls meet. */
  readonly on?: On<S, Ops, Actor, N>;
}

/** `of`: any two calls of these operations. `between`: one call from each side. */
type Pairs<N> =
  | { readonly of: OneOrMore<N>; readonly between?: never }
  | { readonly between: readonly [OneOrMore<N>, OneOrMore<N>]; readonly of?: never };

interface Contest<N> {
  readonly add: OneOrMore<N>;
  readonly remove: OneOrMore<N>;
}

/** The `p` that `policies` is given. Name this type to keep policies in a file of their own. */
export interface PolicyBuilder<S extends StateSpec, Ops extends Operations, Actor = unknown> {
  /** A call of `add` beats a concurrent call of `remove`. */
  addWins<N extends keyof Ops & string>(policy: Contest<N> & Keyed<S, Ops, Actor, NoInfer<N>>): Policy;
  /** A call of `remove` beats a concurrent call of `add`. */
  removeWins<N extends keyof Ops & string>(policy: Contest<N> & Keyed<S, Ops, Actor, NoInfer<N>>): Policy;
  /** The higher rank wins; at equal rank, the later call. */
  privilege<N extends keyof Ops & string>(
    policy: Pairs<N> &
      Keyed<S, Ops, Actor, NoInfer<N>> & { readonly rank: AtOrigin<S, Actor, Ops[NoInfer<N>], number> },
  ): Policy;
  /** The later call wins, by the time at which it was made. */
  lastWriterWins<N extends keyof Ops & string>(policy: Pairs<N> & Keyed<S, Ops, Actor, NoInfer<N>>): Policy;
  /** The earlier call wins, by the time at which it was made. */
  firstWriterWins<N extends keyof Ops & string>(policy: Pairs<N> & Keyed<S, Ops, Actor, NoInfer<N>>): Policy;
  /**
   * A call of `by` beats each concurrent call of `against` that matches a pattern from `where`. A pattern gives some
   * of the arguments; those it leaves out match anything.
   */
  blocks<By extends keyof Ops & string, Against extends keyof Ops & string>(
    policy: Named & {
      readonly by: OneOrMore<By>;
      readonly against: Against;
      readonly where: AtOrigin<S, Actor, Ops[NoInfer<By>], readonly Partial<ArgsOf<Ops[NoInfer<Against>]>>[]>;
    },
  ): Policy;
  /** Says that these calls are left to the re-check on purpose. It blocks nothing. */
  inTurn<N extends keyof Ops & string>(policy: Pairs<N> & Keyed<S, Ops, Actor, NoInfer<N>>): Policy;
}

/** The builder at run time. It only records; rule.ts checks. */
export const policyBuilder: unknown = Object.fromEntries(
  POLICY_KINDS.map((kind) => [kind, (settings: unknown): Policy => ({ kind, settings })]),
);
