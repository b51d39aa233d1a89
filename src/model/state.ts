import type { output } from "zod/v4/core";
import type { Frozen } from "./data.js";
import type { Finality, MarkFor } from "./finality.js";
import type { Inline, Operations } from "./operation.js";
import type { Schema } from "./schema.js";

/** A part of a table's keys. Keys are ordered by UTF-16 code unit. */
export interface KeyRange {
  /** The least key, included. */
  readonly from?: string;
  /** The end, not included. */
  readonly to?: string;
  readonly prefix?: string;
  /** Greatest key first. */
  readonly reverse?: boolean;
}

/** A part of a table's rows, in the order of a field. Numbers sort as numbers, and strings by UTF-16 code unit. */
export interface OrderedRange<Row, Field extends keyof Row> {
  /** The values of the fields that come before it in its index. */
  readonly where?: Partial<Frozen<Row>>;
  /** The least value, included. */
  readonly from?: Frozen<NonNullable<Row[Field]>>;
  /** The end, not included. */
  readonly to?: Frozen<NonNullable<Row[Field]>>;
  /** Greatest value first. */
  readonly reverse?: boolean;
}

/** A row that differs between two snapshots of a table. */
export interface RowChange<Row> {
  readonly key: string;
  readonly before: Frozen<Row> | undefined;
  readonly after: Frozen<Row> | undefined;
}

/** Something that is computed from a table's rows, such as a sum or an index of your own. See `summary`. */
export interface Summary<Row> {
  /** Takes in the rows that differ, in key order. Time can run backwards here, so what it holds must follow from the rows alone. */
  update(changes: readonly RowChange<Row>[]): void;
}

type FieldOf<Row, Field> = Field extends keyof Row ? Exclude<Frozen<Row[Field]>, undefined> : unknown;

/** Rows by key. Everything iterates in key order. */
export interface ReadonlyTable<Row, Index extends string = never>
  extends Iterable<[string, Frozen<Row>]>, Finality<"tentative"> {
  readonly size: number;
  get(key: string): Frozen<Row> | undefined;
  has(key: string): boolean;
  keys(): IterableIterator<string>;
  values(): IterableIterator<Frozen<Row>>;
  entries(): IterableIterator<[string, Frozen<Row>]>;
  /** The entries in a range of keys, read as you go. */
  range(range: KeyRange): IterableIterator<[string, Frozen<Row>]>;
  /** The entries whose indexed field has this value. */
  where<Field extends Index>(field: Field, value: FieldOf<Row, Field>): [string, Frozen<Row>][];
  /** How many entries `where` would give, without visiting them. */
  count<Field extends Index>(field: Field, value: FieldOf<Row, Field>): number;
  /** The entries in the order of a field, read as you go. It needs an `ordered` index on the fields of `where`, and then this one. */
  orderedBy<Field extends keyof Row & string>(
    field: Field,
    range?: OrderedRange<Row, Field>,
  ): IterableIterator<[string, Frozen<Row>]>;
  /**
   * An instance of a class that has been told of exactly these rows, at a cost that follows what has changed since it
   * was last asked for. It is neither stored nor sent. Use it at once: other states of this table share it. A call that
   * uses it in `pre` or `effect` depends on the whole table.
   */
  summary<S extends Summary<Row>>(kind: new () => S): S;
}

/** A table in a state snapshot. It never changes. */
export interface TableSnapshot<Row, Index extends string = never> extends ReadonlyTable<Row, Index> {
  /** The rows that differ from an earlier snapshot, in key order, at a cost that follows the changes and not the table. */
  changesSince(earlier: TableSnapshot<Row, Index>): RowChange<Row>[];
  toJSON(): Record<string, Frozen<Row>>;
}

/**
 * Changes an immer draft in place, or returns the replacement: an object for an object, an array for an array. A
 * string, number or boolean has no draft, so its replacement must be returned.
 */
export type Recipe<T> = (draft: T) => [T] extends [string | number | boolean | null] ? T : unknown;

/** A table as an effect sees it. */
export interface Table<Row, Index extends string = never> extends ReadonlyTable<Row, Index> {
  set(key: string, row: Frozen<Row>): void;
  /** Throws if there is no such row. */
  update(key: string, recipe: Recipe<Row>): void;
  /** Says whether there was such a row. */
  delete(key: string): boolean;
}

/** A single value in the state. */
export interface ReadonlyValue<T> extends Finality<"tentative"> {
  get(): Frozen<T>;
}

/** A single value as an effect sees it. */
export interface Value<T> extends ReadonlyValue<T> {
  set(value: Frozen<T>): void;
  update(recipe: Recipe<T>): void;
}

/** What `ordered` returns. */
export interface OrderedIndex<Field extends string = string> {
  readonly fields: readonly Field[];
}

/** What {@link table} returns. */
export interface TableSpec<Row = unknown, Index extends string = string> {
  readonly kind: "table";
  readonly schema: Schema;
  readonly indexes: readonly (Index | OrderedIndex)[];
  readonly initial: Readonly<Record<string, Row>>;
}

/** What {@link value} returns. */
export interface ValueSpec<T = unknown> {
  readonly kind: "value";
  readonly schema: Schema;
  readonly initial: T;
}

/** What `defineType` returns. In a state it reads as `Face`, and brings its operations and policies with it. */
export interface TypeSpec<Face = unknown, Ops extends Operations = Operations> {
  readonly kind: "type";
  /** Never set: it carries the inferred types. */
  readonly types?: { readonly face: Face; readonly operations: Ops };
}

/** The `state` of an app: tables, single values and mounted types, by name. */
export type StateSpec = Readonly<Record<string, TableSpec | ValueSpec | TypeSpec>>;

/** The state as an effect sees it. */
export type WritableState<S extends StateSpec> = {
  readonly [Name in keyof S]: S[Name] extends TableSpec<infer Row, infer Index>
    ? Table<Row, Index>
    : S[Name] extends ValueSpec<infer T>
      ? Value<T>
      : S[Name] extends TypeSpec<infer Face, infer Ops>
        ? Face & MarkFor<Face, "tentative"> & Inline<Ops>
        : never;
};

/** The state as preconditions, invariants and policies see it. */
export type ReadonlyState<S extends StateSpec> = {
  readonly [Name in keyof S]: S[Name] extends TableSpec<infer Row, infer Index>
    ? ReadonlyTable<Row, Index>
    : S[Name] extends ValueSpec<infer T>
      ? ReadonlyValue<T>
      : S[Name] extends TypeSpec<infer Face>
        ? Face & MarkFor<Face, "tentative">
        : never;
};

/** An immutable state. `JSON.stringify` gives `{ table: { key: row } }`, with a mounted type's tables under dotted names. */
export type Snapshot<S extends StateSpec> = {
  readonly [Name in keyof S]: S[Name] extends TableSpec<infer Row, infer Index>
    ? TableSnapshot<Row, Index>
    : S[Name] extends ValueSpec<infer T>
      ? ReadonlyValue<T>
      : S[Name] extends TypeSpec<infer Face>
        ? Face & MarkFor<Face, "tentative">
        : never;
};

/** How a bundled type kept, in a store of format 1, what is now one table. */
export interface FormerLayout {
  /** The table's name in its type. */
  readonly table: string;
  /** The type's tables that are no more. The first had rows whenever the type was in use. */
  readonly retired: readonly string[];
  /** The table's rows, from the former ones of all those. Under `byKey` they are those of all instances. */
  convert(rowsOf: (table: string) => Iterable<readonly [string, unknown]>): Iterable<readonly [string, unknown]>;
}

/** By the table's schema, which is what every kind of mount passes on. */
export const formerLayouts = new WeakMap<Schema, FormerLayout>();

/** Declares a table whose rows match `schema`. `indexes` names the fields that `where` and `count` look up, and has those from `ordered`. */
export function table<S extends Schema, const Index extends keyof output<S> & string = never>(
  schema: S,
  options: {
    readonly indexes?: readonly (Index | OrderedIndex<NoInfer<keyof output<S> & string>>)[];
    readonly initial?: Readonly<Record<string, output<S>>>;
    /** @internal */
    readonly formerly?: FormerLayout;
  } = {},
): TableSpec<output<S>, NoInfer<Index>> {
  if (options.formerly !== undefined) formerLayouts.set(schema, options.formerly);
  return { kind: "table", schema, indexes: options.indexes ?? [], initial: options.initial ?? {} };
}

/** Declares a single value that matches `schema`. */
export function value<S extends Schema>(schema: S, initial: output<S>): ValueSpec<output<S>> {
  return { kind: "value", schema, initial };
}
