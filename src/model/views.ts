import { current, Immer, isDraft, isDraftable } from "immer";
import { checkKey, type Data, isList, sameData } from "./data.js";
import { checkKnown, clip, listed, SyncError } from "./errors.js";
import { type FrozenRows, refuseWrite, type Rows, type RowSource, type TableModel } from "./rows.js";
import { markTarget, seeThroughProxies, targetOf } from "./proxies.js";
import type { KeyRange, Recipe, Summary } from "./state.js";
import type { SummaryClass } from "./summaries.js";

const BOUNDS = ["from", "to", "prefix", "reverse"];
const immer = new Immer({ autoFreeze: false });

/** What a recipe makes of a row. A stray result, as from `(row) => row.tags.push(tag)`, is not a replacement. */
function revise(row: Data, recipe: Recipe<unknown>): unknown {
  if (!isDraftable(row)) return recipe(row);
  return immer.produce(row as object, (draft: object) => {
    // A splice of nothing changes no draft and gives [], just as a filter can. Only its writing tells them apart.
    let wrote = false;
    const set = (target: object, key: PropertyKey, item: unknown): boolean => (wrote = Reflect.set(target, key, item));
    const result = recipe(isList(row) ? new Proxy(draft, { set }) : draft);
    const isAlike = typeof result === "object" && result !== null && isList(result) === isList(row);
    return isAlike && !wrote && !isDraft(result) && current(draft) === row ? result : undefined;
  });
}

/** The methods of a table, over any source of rows. Its typed faces are in state.ts. */
export class TableView {
  readonly #model: TableModel;
  readonly #source: RowSource;

  constructor(model: TableModel, source: RowSource) {
    this.#model = model;
    this.#source = source;
  }

  get size(): number {
    return this.#source.size();
  }

  get(key: string): Data | undefined {
    return this.#source.get(this.#text(key));
  }

  has(key: string): boolean {
    return this.get(key) !== undefined;
  }

  set(key: string, row: unknown): void {
    checkKey(this.#text(key), this.#model.name);
    this.#source.put(key, this.#model.parse(row, this.#source, key));
  }

  update(key: string, recipe: Recipe<unknown>): void {
    const row = this.get(key);
    if (row === undefined) throw new SyncError("bad-value", `${this.#model.name} has no row "${clip(key, 60)}"`);
    this.set(key, revise(row, recipe));
  }

  delete(key: string): boolean {
    const existed = this.has(key);
    this.#source.put(key, undefined);
    return existed;
  }

  range(range: KeyRange): IterableIterator<[string, Data]> {
    checkKnown(range, BOUNDS, "A range", "bad-value");
    for (const bound of [range.from, range.to, range.prefix]) if (bound !== undefined) this.#text(bound);
    return this.#source.range({ ...range });
  }

  entries(): IterableIterator<[string, Data]> {
    return this.range({});
  }

  [Symbol.iterator](): IterableIterator<[string, Data]> {
    return this.entries();
  }

  *keys(): IterableIterator<string> {
    for (const [key] of this.entries()) yield key;
  }

  *values(): IterableIterator<Data> {
    for (const [, row] of this.entries()) yield row;
  }

  where(field: string, value: Data): [string, Data][] {
    return this.#source.where(this.#indexed(field), value);
  }

  count(field: string, value: Data): number {
    return this.#source.count(this.#indexed(field), value);
  }

  orderedBy(field: string, range: object = {}): IterableIterator<[string, Data]> {
    const { name, orders } = this.#model;
    for (const order of orders) {
      const rows = order.read(this.#source, field, range);
      if (rows !== undefined) return rows;
    }
    const fields = JSON.stringify([...Object.keys((range as { where?: object }).where ?? {}), field]).slice(1, -1);
    throw new SyncError("bad-value", `${name} needs ordered(${fields}) among its indexes`);
  }

  /** `prefix` is for the instances of `byKey`. */
  summary(kind: SummaryClass, prefix: string = ""): Summary<Data> {
    if (typeof (kind?.prototype as Partial<Summary<Data>> | undefined)?.update === "function")
      return this.#source.summary(kind, prefix);
    throw new SyncError("bad-value", `a summary of ${this.#model.name} takes a class with an update method`);
  }

  toJSON(): Record<string, Data> {
    return Object.fromEntries(this.entries());
  }

  [Symbol.for("nodejs.util.inspect.custom")](): Map<string, Data> {
    return new Map(this.entries());
  }

  #text(key: unknown): string {
    if (typeof key === "string") return key;
    throw new SyncError("bad-value", `the keys of ${this.#model.name} are strings, not of type ${typeof key}`);
  }

  #indexed(field: string): string {
    const { name, indexes } = this.#model;
    if (indexes.includes(field)) return field;
    throw new SyncError("bad-value", `${name} has no index on "${field}"; its indexes are: ${listed(indexes)}`);
  }
}

class SnapshotView extends TableView {
  static {
    seeThroughProxies(this, (value) => #rows in value);
  }

  readonly #rows: FrozenRows;

  constructor(model: TableModel, rows: FrozenRows) {
    super(model, rows);
    this.#rows = rows;
    markTarget(this);
  }

  override set(): never {
    return refuseWrite();
  }

  override delete(): never {
    return refuseWrite();
  }

  override toJSON(): Record<string, Data> {
    // With no prototype, "__proto__" is a key like any other.
    const rows = Object.create(null) as Record<string, Data>;
    this.#rows.rows.forEach((key, row) => void (rows[key] = row));
    return Object.setPrototypeOf(rows, Object.prototype) as typeof rows;
  }

  changesSince(earlier: SnapshotView): { key: string; before?: Data; after?: Data }[] {
    const changes: { key: string; before?: Data; after?: Data }[] = [];
    targetOf(earlier).#rows.rows.forEachDifference(this.#rows.rows, (key, before, after) => {
      if (!sameData(before, after)) changes.push({ key, before, after });
    });
    return changes;
  }
}

class ValueView {
  static {
    seeThroughProxies(this, (value) => #table in value);
  }

  readonly #table: TableView;

  constructor(table: TableView) {
    this.#table = table;
    markTarget(this);
    // Enumerable, so that logging and deep equality see the value.
    Object.defineProperty(this, "value", { enumerable: true, get: () => this.get() });
  }

  get(): Data | undefined {
    return this.#table.get("");
  }

  set(value: unknown): void {
    this.#table.set("", value);
  }

  update(recipe: Recipe<unknown>): void {
    this.#table.update("", recipe);
  }

  toJSON(): Data | undefined {
    return this.get();
  }
}

/** A state as the engine handles it, whatever the app. */
export type AnyState = Readonly<Record<string, object>>;

/** The face that operations get of a table or single value. */
export function viewOf(model: TableModel, source: RowSource): object {
  const view = new TableView(model, source);
  return model.single ? new ValueView(view) : view;
}

/** The immutable face of a table or single value. */
export function frozenView(model: TableModel, rows: FrozenRows): object {
  const view = new SnapshotView(model, rows);
  return model.single ? new ValueView(view) : view;
}

/** An immutable face of the rows as they are now. */
export function snapshotOf(rows: Rows): object {
  return frozenView(rows.model, rows.frozen());
}
