import type { input, output } from "zod/v4/core";
import type { Frozen } from "./data.js";
import type { Violation } from "./errors.js";
import type { Here } from "./here.js";
import type { CallContext, Operation, Operations } from "./operation.js";
import type { ObjectSchema } from "./schema.js";
import type { ReadonlyState, StateSpec, TypeSpec, WritableState } from "./state.js";

/** What `prepare` and `admit` are told, since they run at the origin alone. */
export interface OriginContext<S extends StateSpec, Actor = unknown, Prepared = unknown> extends CallContext<
  Actor,
  Prepared
> {
  readonly here: Here<S>;
}

/** `true`, or else `false` or the reason, which may come with the constraint that is not met. */
type Answer = boolean | string | (Omit<Violation, "isInline"> & { readonly reason: string });

/** What you pass to `op`. `pre` and `effect` run on every replica, perhaps many times: keep them deterministic. */
export interface OperationDefinition<S extends StateSpec, Actor, Args extends ObjectSchema, Prepared> {
  readonly args: Args;
  /** Runs once, at the origin and before `pre`. It may be random or read a clock; its result travels with the call. */
  readonly prepare?: (
    state: ReadonlyState<S>,
    args: Frozen<output<Args>>,
    call: OriginContext<S, Actor, undefined>,
  ) => Prepared;
  /** Gives `true`, or else `false` or the reason. */
  readonly pre?: (
    state: ReadonlyState<S>,
    args: Frozen<output<Args>>,
    call: CallContext<Actor, NoInfer<Prepared>>,
  ) => Answer;
  /** A further precondition, which the origin alone checks, after `pre`. It can refuse a call and never undo one. */
  readonly admit?: (
    state: ReadonlyState<S>,
    args: Frozen<output<Args>>,
    call: OriginContext<S, Actor, NoInfer<Prepared>>,
  ) => Answer;
  /** Makes it an error for any policy to block this operation. */
  readonly unblockable?: boolean;
  /** `false` keeps a client from running it on its part of the state. The call waits for a member, which also runs `prepare`. */
  readonly optimistic?: boolean;
  readonly effect: (
    state: WritableState<S>,
    args: Frozen<output<Args>>,
    call: CallContext<Actor, NoInfer<Prepared>>,
  ) => void;
}

/** The `op` that `operations` is given. Name this type to keep operations in a file of their own. */
export type OperationBuilder<S extends StateSpec, Actor = unknown> = <Args extends ObjectSchema, Prepared = undefined>(
  definition: OperationDefinition<S, Actor, Args, Prepared>,
) => Operation<Frozen<input<Args>>, Frozen<output<Args>>, Prepared>;

type Mounted<S extends StateSpec> = {
  [Name in keyof S & string]: S[Name] extends TypeSpec<unknown, infer Ops>
    ? {
        [Inner in keyof Ops & string]: Ops[Inner] extends { readonly isInlineOnly: true }
          ? never
          : [`${Name}.${Inner}`, Ops[Inner]];
      }[keyof Ops & string]
    : never;
}[keyof S & string];

/** `Ops`, and the operations of the types mounted in `S`, under names like `likes.increment`. */
export type WithMounted<S extends StateSpec, Ops extends Operations> = [Mounted<S>] extends [never]
  ? Ops
  : Flat<Ops & { readonly [Pair in Mounted<S> as Pair[0]]: Pair[1] }>;

type Flat<T> = { readonly [Name in keyof T]: T[Name] extends Operation ? T[Name] : never };
