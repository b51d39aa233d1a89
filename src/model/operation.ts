import type { Frozen } from "./data.js";
import type { ObjectSchema } from "./schema.js";

/** What a call knows about itself. It is the same on every replica, so effects may use all of it. */
export interface CallContext<Actor = unknown, Prepared = unknown> {
  /** The call's id, such as `A:7`. */
  readonly id: string;
  /** Unique to this call in all time, and kept if the call is submitted again. Use it for fresh keys. */
  readonly uid: string;
  /** The member that made the call. */
  readonly origin: string;
  /** Microseconds since 1970, by the origin's clock, and later than every call that the origin had seen. */
  readonly time: number;
  readonly actor: Frozen<Actor>;
  /** What the operation's `prepare` returned at the origin. */
  readonly prepared: Frozen<Prepared>;
  /** Whether this is a mounted type's operation, running as a step of another call's effect. */
  readonly isInline: boolean;
}

/** What `op` returns. */
export interface Operation<Input = unknown, Args = unknown, Prepared = unknown> {
  readonly args: ObjectSchema;
  /** Never set: it carries the inferred types. */
  readonly types?: { readonly input: Input; readonly args: Args; readonly prepared: Prepared };
}

/** An app's operations, by name. */
export type Operations = Readonly<Record<string, Operation>>;

/** What a caller passes to an operation. */
export type InputOf<O extends Operation> = NonNullable<O["types"]>["input"];
/** An operation's arguments once they are validated. */
export type ArgsOf<O extends Operation> = NonNullable<O["types"]>["args"];
/** What an operation's `prepare` returns. */
export type PreparedOf<O extends Operation> = NonNullable<O["types"]>["prepared"];

/** Names with dots, as nested objects: `{ "a.b": X }` is `{ a: { b: X } }`. */
export type Nested<T> = { readonly [Name in keyof T as Name extends `${string}.${string}` ? never : Name]: T[Name] } & {
  readonly [Head in HeadOf<keyof T>]: Nested<{
    [Name in keyof T as Name extends `${Head}.${infer Rest}` ? Rest : never]: T[Name];
  }>;
};

type HeadOf<Name> = Name extends `${infer Head}.${string}` ? Head : never;

/** A mounted type's operations, as an effect runs them. One that has a `prepare` is passed its result. */
export type Inline<Ops extends Operations> = Nested<{
  [Name in keyof Ops]: undefined extends PreparedOf<Ops[Name]>
    ? (args: InputOf<Ops[Name]>, prepared?: Frozen<PreparedOf<Ops[Name]>>) => void
    : (args: InputOf<Ops[Name]>, prepared: Frozen<PreparedOf<Ops[Name]>>) => void;
}>;
