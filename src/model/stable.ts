import type { MarkFor } from "./finality.js";
import type { Snapshot, StateSpec } from "./state.js";

/** The fields that can hold a table, such as the parts of a state or the relations of a schema. */
type Inner<T> = {
  [Name in keyof T]-?: [T[Name]] extends [CallableFunction | readonly unknown[]]
    ? never
    : [T[Name]] extends [object]
      ? Name
      : never;
}[keyof T];

/** The mark, on `T` and on all that is inside it. */
type Marks<T, Mark extends "stable" | "tentative"> = MarkFor<T, Mark> &
  ([Inner<T>] extends [never] ? unknown : { readonly [Name in Inner<T>]: Marks<T[Name], Mark> });

/**
 * For a parameter that must not be given tentative data: a state, one of its tables, values or mounted types, or a
 * service. `replica.stableState` fits `Stable<StateOf<typeof app>>`, and `replica.state` does not. The idea is ConSysT's.
 */
export type Stable<T> = T & Marks<T, "stable">;

/** A state with final calls only. It fits wherever a `Snapshot` does, and {@link Stable} too. */
export type StableSnapshot<S extends StateSpec> = Snapshot<S> & Marks<Snapshot<S>, "stable" | "tentative">;
