import type * as z from "zod";
import type { Frozen, OrderedIndex } from "../index.js";

/** A zod schema for each column. */
export type Columns = z.core.$ZodShape;

type OneOrMore<T> = T | readonly T[];

/** Columns that hold the key of another row. While one of them is null or absent, they name no row. */
export interface Reference<Column extends string = string, Target extends string = string> {
  /** In the order of the target's key. */
  readonly from: OneOrMore<Column>;
  readonly to: Target;
  /**
   * What deleting the target does while this row names it. By default it is refused. `cascade` deletes this row too, and
   * `set null` clears those of these columns that are nullable.
   */
  readonly onDelete?: "restrict" | "cascade" | "set null";
  /** Of a write of this row and a concurrent delete of its target. By default `delete` under cascade, and else `update`. */
  readonly wins?: "update" | "delete";
  /** For a reference to its own relation: no row may lead back to itself. */
  readonly acyclic?: boolean;
}

type Row<C extends Columns, Key> = z.output<z.ZodObject<C>> & ([Key] extends [never] ? { id: string } : unknown);

/** What you pass to {@link relation}. */
export interface RelationDefinition<
  C extends Columns,
  Key extends string,
  Unique extends string,
  From extends string,
  Indexed extends string,
  Target extends string,
> {
  readonly columns: C;
  /** One column or several, of strings or numbers. They never change. Without it, each row has an `id`, which is generated unless its insert gives one. */
  readonly key?: OneOrMore<Key>;
  /** Each is a column, or a list of columns that are unique together. Rows with a null or absent part never clash. */
  readonly unique?: readonly OneOrMore<Unique>[];
  readonly references?: readonly Reference<From, Target>[];
  /** What each row must satisfy, by a name that errors quote. Like a precondition, one may give its reason. */
  readonly checks?: Readonly<Record<string, (row: NoInfer<Frozen<Row<C, Key>>>) => boolean | string>>;
  /** Columns for `where` and `count`, besides those that are unique or references, and indexes from `ordered`. */
  readonly indexes?: readonly (Indexed | OrderedIndex<NoInfer<keyof Row<C, Key> & string>>)[];
  /** Of an update and a concurrent delete of one row. The default is `delete`. */
  readonly wins?: "update" | "delete";
}

/** What {@link relation} returns. */
export interface Relation<
  C extends Columns = Columns,
  Key extends string = string,
  Index extends string = string,
  Target extends string = string,
> {
  readonly kind: "relation";
  readonly definition: unknown;
  /** Never set: it carries the inferred types. */
  readonly types?: { readonly columns: C; readonly key: Key; readonly index: Index; readonly target: Target };
}

export type TypesOf<R extends Relation> = NonNullable<R["types"]>;

/** A row of a relation. */
export type RowOf<R extends Relation> = Row<TypesOf<R>["columns"], TypesOf<R>["key"]>;

/** The columns that name one row. */
export type KeyOf<R extends Relation> = [TypesOf<R>["key"]] extends [never]
  ? { id: string }
  : Pick<RowOf<R>, TypesOf<R>["key"] & keyof RowOf<R>>;

/** Declares one table of a {@link relational} schema. */
export function relation<
  C extends Columns,
  Key extends keyof C & string = never,
  Unique extends keyof C & string = never,
  From extends keyof C & string = never,
  Indexed extends keyof C & string = never,
  Target extends string = never,
>(
  definition: RelationDefinition<C, Key, Unique, From, Indexed, Target>,
): NoInfer<Relation<C, Key, Unique | From | Indexed, Target>> {
  return { kind: "relation", definition };
}
