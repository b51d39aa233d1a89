import type { Frozen } from "../model/data.js";
import type { ArgsOf, CallContext, Operations } from "../model/operation.js";
import type { ReadonlyState, StateSpec, TableSpec, TypeSpec, ValueSpec } from "../model/state.js";
import type { WithGroups } from "./groups.js";

type RowRule<Row> = (row: Row, key: string) => readonly string[];
type RowOf<Spec> =
  Spec extends TableSpec<infer Row> ? Frozen<Row> : Spec extends ValueSpec<infer T> ? Frozen<T> : unknown;

/** The face of one instance, if the type is mounted by key. */
type OneOf<Face> = Face extends { at(key: string): infer Inner; keys(): string[] } ? OneOf<Inner> : Face;

/** The name and the row of each table that a face shows, as a relational schema's does. */
type ShownTables<Face> = {
  [Name in keyof Face & string]: Face[Name] extends { entries(): IterableIterator<[string, infer Row]> }
    ? [Name, Row]
    : never;
}[keyof Face & string];

/** Where a face shows no table, the names of the type's tables are checked at run time only. */
type Below<Mount extends string, Tables extends [string, unknown]> = [Tables] extends [never]
  ? [`${Mount}.${string}`, unknown]
  : Tables extends unknown
    ? [`${Mount}.${Tables[0]}`, Tables[1]]
    : never;

type MountedTables<S extends StateSpec> = {
  [Name in keyof S & string]: S[Name] extends TypeSpec<infer Face> ? Below<Name, ShownTables<OneOf<Face>>> : never;
}[keyof S & string];

type RowAt<S extends StateSpec, Name> = Name extends keyof S ? RowOf<S[Name]> : RowIn<MountedTables<S>, Name>;
type RowIn<Tables, Name> = Tables extends [infer Pattern, infer Row] ? (Name extends Pattern ? Row : never) : never;

type RowRules<S extends StateSpec> = { readonly [Name in keyof S | MountedTables<S>[0]]?: RowRule<RowAt<S, Name>> };

type CallRule<View, Ops extends Operations, Name extends keyof Ops, Actor> =
  | boolean
  | ((
      state: View,
      args: ArgsOf<Ops[Name]>,
      call: Pick<CallContext<Actor>, "actor" | "uid"> & { readonly operation: Name },
    ) => boolean | string);

/**
 * Who may read and call what. It binds clients, and every grant that is not trusted. What it does not list is denied.
 * A rule under the name of a mount or a group covers all that is in it and has no nearer rule.
 */
export interface Access<
  S extends StateSpec = StateSpec,
  Ops extends Operations = Operations,
  Actor = unknown,
  View = ReadonlyState<S>,
> {
  /** What an actor may read: the rows that have one of these scopes. */
  readonly scopes: (actor: Frozen<Actor>, state: View) => readonly string[];
  /** By table, relation or mount, the scopes of a row. Under `byKey`, `key` is the instance's. */
  readonly rows?: RowRules<S>;
  /** By operation or group: `true`, `false`, or a function that gives `true`, or else `false` or the reason. */
  readonly calls?: {
    readonly [Name in WithGroups<keyof Ops>]?: CallRule<View, Ops, keyof Ops & (Name | `${Name}.${string}`), Actor>;
  };
}
