import { Buckets, fieldOf } from "./buckets.js";
import { canonical, compareText, type Data, keyText } from "./data.js";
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

/** Names the rows whose `field` has `value`. No bucket's name starts with another's. */
export function bucketName(field: string, value: Data): string {
  return `${field}\0${canonical(value)}\0`;
}

export function bucketOf(row: Data | undefined, field: string): string | undefined {
  const value = fieldOf(row, field);
  return value === undefined ? undefined : bucketName(field, value);
}

/** The indexes of one table's states. They are brought to a state when it is asked, by what differs. */
export class IndexCache {
  readonly summaries = new Summaries();
  readonly #indexes: readonly Buckets<string>[];
  #tree: Tree<Data> = new Tree();

  constructor({ indexes }: TableModel) {
    this.#indexes = indexes.map((field) => new Buckets(field));
  }

  /** The keys of a state's rows, by the values of a field. */
  at(tree: Tree<Data>, field: string): Buckets<string> {
    if (!tree.isCloneOf(this.#tree)) {
      this.#tree.forEachDifference(tree, (key, before, row) => {
        for (const index of this.#indexes) index.move(key, before, row);
      });
      this.#tree = tree.clone();
    }
    return this.#indexes.find((index) => index.field === field) as Buckets<string>;
  }
}

export function refuseWrite(): never {
  throw new SyncError("read-only", "a state snapshot cannot be changed; make a call instead");
}

/** The rows of a snapshot. */
export class FrozenRows implements RowSource {
  constructor(
    readonly rows: Tree<Data>,
    protected readonly indexes: IndexCache,
  ) {}

  get(key: string): Data | undefined {
    return this.rows.get(key);
  }

  put(...write: [key: string, row: Data | undefined]): void;
  put(): void {
    refuseWrite();
  }

  size(): number {
    return this.rows.size;
  }

  range(range: KeyRange): IterableIterator<[string, Data]> {
    return this.rows.entries(range);
  }

  where(field: string, value: Data): [string, Data][] {
    const keys = this.indexes.at(this.rows, field).members(keyText(value));
    return keys.sort(compareText).map((key) => [key, this.get(key) as Data]);
  }

  count(field: string, value: Data): number {
    return this.indexes.at(this.rows, field).count(keyText(value));
  }

  summary(kind: SummaryClass, prefix: string): Summary<Data> {
    return this.indexes.summaries.of(this.rows, kind, prefix);
  }
}

/** A table on one machine, with no undo log. The test tools and the checker run calls on these. */
export class Rows extends FrozenRows {
  constructor(
    readonly model: TableModel,
    rows: Tree<Data> = new Tree(),
    indexes: IndexCache = new IndexCache(model),
  ) {
    super(rows, indexes);
  }

  /** An independent copy, in constant time. */
  clone(): Rows {
    return new Rows(this.model, this.rows.clone(), this.indexes);
  }

  /** The rows as they are now. */
  frozen(): FrozenRows {
    return new FrozenRows(this.rows.clone(), this.indexes);
  }

  override put(key: string, row: Data | undefined): void {
    this.rows.set(key, row);
  }

  /** The keys are those of the moment when iteration began; a row that has been deleted since is passed over. */
  override range(range: KeyRange): IterableIterator<[string, Data]> {
    return stillIn(this, this.rows.clone().entries(range));
  }
}

function* stillIn(rows: Rows, entries: Iterable<[string, Data]>): IterableIterator<[string, Data]> {
  for (const [key] of entries) {
    const row = rows.get(key);
    if (row !== undefined) yield [key, row];
  }
}

/** A table as every replica starts with it. */
export function initialRows(model: TableModel): Rows {
  const rows = new Rows(model);
  for (const [key, row] of model.initial) rows.put(key, row);
  return rows;
}
