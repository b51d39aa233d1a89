import { canonical, type Data, type DataObject } from "./data.js";
import { SyncError } from "./errors.js";
import type { Parser, Schema } from "./schema.js";
import type { KeyRange, Summary } from "./state.js";
import { Summaries, type SummaryClass } from "./summaries.js";
import { Tree } from "./tree.js";

/** A checked table or single value of an app. A single value is a table with one row, under the key "". */
export interface TableModel {
  readonly name: string;
  readonly single: boolean;
  readonly schema: Schema;
  readonly indexes: readonly string[];
  readonly orders: readonly Order[];
  readonly parse: Parser;
  readonly initial: RowList;
  /** For a table that the instances of `byKey` share: the key of the instance that a row's key belongs to. */
  readonly instanceOf?: (key: string) => string;
}

/** The inside of an ordered index. It brings its own code, so that an app with none bundles none. */
export interface Order {
  readonly fields: readonly string[];
  /** A text that sorts as the row does. */
  placeOf(row: Data, key: string): string;
  /** The rows for `orderedBy`, or `undefined` if this is not the index for them. */
  read(source: RowSource, field: string, range: object): IterableIterator<[string, Data]> | undefined;
}

/** A range of the places in an ordered index. */
export interface Stretch {
  readonly order: Order;
  readonly range: KeyRange;
}

/** A table's rows with their keys, in any order. */
export type RowList = readonly (readonly [string, Data])[];

/** What a table's methods are built on. */
export interface RowSource {
  get(key: string): Data | undefined;
  /** `undefined` deletes. */
  put(key: string, row: Data | undefined): void;
  size(): number;
  range(range: KeyRange): IterableIterator<[string, Data]>;
  where(field: string, value: Data): [string, Data][];
  count(field: string, value: Data): number;
  /** Of the rows whose keys start with `prefix`, under the rest of their keys. With `only`, no other row will be asked about. */
  summary(kind: SummaryClass, prefix: string, only?: Stretch): Summary<Data>;
}

export function fieldOf(row: Data | undefined, field: string): Data | undefined {
  return (row as DataObject | null | undefined)?.[field];
}

/** Names the rows whose `field` has `value`. No bucket's name starts with another's. */
export function bucketName(field: string, value: Data): string {
  return `${field}\0${canonical(value)}\0`;
}

export function bucketOf(row: Data | undefined, field: string): string | undefined {
  const value = fieldOf(row, field);
  return value === undefined ? undefined : bucketName(field, value);
}

/** One table's rows and indexes, in persistent trees. */
export class Rows implements RowSource {
  private writes = 0;

  constructor(
    readonly model: TableModel,
    readonly rows: Tree<Data> = new Tree(),
    /** Bucket and key, joined, to the key. */
    private readonly members: Tree<string> = new Tree(),
    private readonly counts: Tree<number> = new Tree(),
    readonly summaries: Summaries = new Summaries(),
  ) {}

  /** An independent copy, in constant time. */
  clone(): Rows {
    return new Rows(this.model, this.rows.clone(), this.members.clone(), this.counts.clone(), this.summaries);
  }

  get(key: string): Data | undefined {
    return this.rows.get(key);
  }

  put(key: string, row: Data | undefined): void {
    this.writes++;
    const before = this.model.indexes.length > 0 ? this.rows.get(key) : undefined;
    for (const field of this.model.indexes) {
      const left = bucketOf(before, field);
      const joined = bucketOf(row, field);
      if (left === joined) continue;
      if (left !== undefined) {
        this.members.set(left + key, undefined);
        this.recount(left, -1);
      }
      if (joined !== undefined) {
        this.members.set(joined + key, key);
        this.recount(joined, 1);
      }
    }
    this.rows.set(key, row);
  }

  size(): number {
    return this.rows.size;
  }

  /** The keys are those of the moment when iteration began; a row that has been deleted since is passed over. */
  range(range: KeyRange): IterableIterator<[string, Data]> {
    return this.stillThere(this.rows.clone().entries(range), this.writes);
  }

  where(field: string, value: Data): [string, Data][] {
    const members = this.members.entries({ prefix: bucketName(field, value) });
    return Array.from(members, ([, key]) => [key, this.rows.get(key) as Data]);
  }

  count(field: string, value: Data): number {
    return this.counts.get(bucketName(field, value)) ?? 0;
  }

  summary(kind: SummaryClass, prefix: string): Summary<Data> {
    return this.summaries.of(this.rows, kind, prefix);
  }

  private *stillThere(entries: Iterable<[string, Data]>, writes: number): IterableIterator<[string, Data]> {
    for (const entry of entries) {
      const row = this.writes === writes ? entry[1] : this.rows.get(entry[0]);
      if (row !== undefined) yield [entry[0], row];
    }
  }

  private recount(bucket: string, change: number): void {
    const count = (this.counts.get(bucket) ?? 0) + change;
    this.counts.set(bucket, count === 0 ? undefined : count);
  }
}

/** A table as every replica starts with it. */
export function initialRows(model: TableModel): Rows {
  const rows = new Rows(model);
  for (const [key, row] of model.initial) rows.put(key, row);
  return rows;
}

/** The indexes of one table's snapshots. They are brought to a snapshot when it is asked, by what differs. */
export class IndexCache {
  readonly summaries = new Summaries();
  private readonly indexed: Rows;
  private tree: Tree<Data> = new Tree();

  constructor(model: TableModel) {
    this.indexed = new Rows(model);
  }

  at(tree: Tree<Data>): Rows {
    if (tree !== this.tree) this.tree.forEachDifference(tree, (key, _before, row) => this.indexed.put(key, row));
    this.tree = tree;
    return this.indexed;
  }
}

export function refuseWrite(): never {
  throw new SyncError("read-only", "a state snapshot cannot be changed; make a call instead");
}

/** The rows of a snapshot. */
export class FrozenRows implements RowSource {
  constructor(
    readonly rows: Tree<Data>,
    private readonly indexes: Pick<IndexCache, "at" | "summaries">,
  ) {}

  get(key: string): Data | undefined {
    return this.rows.get(key);
  }

  put(): never {
    return refuseWrite();
  }

  size(): number {
    return this.rows.size;
  }

  range(range: KeyRange): IterableIterator<[string, Data]> {
    return this.rows.entries(range);
  }

  where(field: string, value: Data): [string, Data][] {
    return this.indexes.at(this.rows).where(field, value);
  }

  count(field: string, value: Data): number {
    return this.indexes.at(this.rows).count(field, value);
  }

  summary(kind: SummaryClass, prefix: string): Summary<Data> {
    return this.indexes.summaries.of(this.rows, kind, prefix);
  }
}
