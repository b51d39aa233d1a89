import {
  type DataObject,
  type Finality,
  type Frozen,
  type ReadonlyTable,
  type RowChange,
  SyncError,
  type TableSnapshot,
} from "../index.js";
import { type Entry, keyText, valuesOf } from "./catalogue.js";

/** A relation as a state shows it: a table that only the schema's operations write to. */
export interface RelationFace<Row, Key, Index extends string>
  extends Omit<ReadonlyTable<Row, Index>, "get" | "has">, Finality<"tentative"> {
  /** By the key's value if it is one column, or by an object with the key's columns. */
  get(key: string | number | Frozen<Key>): Frozen<Row> | undefined;
  has(key: string | number | Frozen<Key>): boolean;
  /** As for any table of a snapshot. */
  changesSince(earlier: RelationFace<Row, Key, Index>): RowChange<Row>[];
  toJSON(): Record<string, Frozen<Row>>;
}

type Face = RelationFace<DataObject, DataObject, string>;
type Inner = TableSnapshot<DataObject, string>;

const faces = new WeakMap<Inner, Face>();
const tables = new WeakMap<Face, Inner>();

/** The same object for as long as the table is. */
export function faceOf(entry: Entry, table: Inner): Face {
  const known = faces.get(table);
  if (known !== undefined) return known;
  const textOf = (key: unknown): string => {
    if (typeof key === "string" || typeof key === "number") return String(key);
    const values = valuesOf(Object(key) as DataObject, entry.key);
    if (values !== undefined) return keyText(values);
    throw new SyncError("bad-value", `a key of ${entry.name} has ${entry.key.join(" and ")}`);
  };
  const face: Face = {
    get size() {
      return table.size;
    },
    get: (key) => table.get(textOf(key)),
    has: (key) => table.has(textOf(key)),
    keys: () => table.keys(),
    values: () => table.values(),
    entries: () => table.entries(),
    [Symbol.iterator]: () => table.entries(),
    range: (range) => table.range(range),
    where: (column, value) => table.where(column, value),
    count: (column, value) => table.count(column, value),
    orderedBy: (column, range) => table.orderedBy(column, range),
    summary: (kind) => table.summary(kind),
    changesSince(earlier) {
      const before = tables.get(earlier);
      if (before !== undefined && Reflect.has(table, "changesSince")) return table.changesSince(before);
      throw new SyncError("bad-value", `changesSince compares two snapshots of ${entry.name}`);
    },
    toJSON: () => table.toJSON(),
  };
  Object.defineProperty(face, Symbol.for("nodejs.util.inspect.custom"), { value: () => new Map(table) });
  faces.set(table, face);
  tables.set(face, table);
  return Object.freeze(face);
}
