import { fieldOf } from "./buckets.js";
import { canonical, type Data } from "./data.js";
import { checkKnown, SyncError } from "./errors.js";
import { tagOf } from "./realms.js";
import type { Order, RowSource } from "./rows.js";
import type { KeyRange, OrderedIndex, OrderedRange, RowChange, Summary } from "./state.js";
import { Tree } from "./tree.js";

const MAX_FIELDS = 16;
const BOUNDS = ["where", "from", "to", "reverse"];
const bits = new DataView(new ArrayBuffer(8));

/** Texts that sort as their values do: null, then booleans, numbers, strings and the rest. None starts another. */
function sortable(value: Data = null): string {
  if (value === null) return "0";
  if (typeof value === "boolean") return value ? "2" : "1";
  if (typeof value === "number") {
    bits.setFloat64(0, value + 0);
    // The bits of a float sort as it does once those of a negative one are inverted, and the sign of the others.
    const word = (at: number): number => bits.getUint16(at) ^ (value < 0 ? 0xffff : at === 0 ? 0x8000 : 0);
    return String.fromCharCode(0x33, word(0), word(2), word(4), word(6));
  }
  const [tag, text] = typeof value === "string" ? ["4", value] : ["5", canonical(value)];
  return `${tag}${text.replaceAll("\0", "\0\x01")}\0\0`;
}

/**
 * Declares an index that keeps a table's rows in the order of one field or more, for `orderedBy`. Rows that are equal in
 * all of them are in key order.
 */
export function ordered<const Field extends string>(...fields: readonly [Field, ...Field[]]): OrderedIndex<Field> {
  if (fields.length === 0 || fields.length > MAX_FIELDS || new Set(fields).size < fields.length)
    throw new SyncError("bad-app", `ordered takes 1 to ${MAX_FIELDS} different fields.`);
  const placeOf = (row: Data, key: string): string =>
    fields.map((field) => sortable(fieldOf(row, field))).join("") + key;

  /** Each row's key, under its place. */
  class Places implements Summary<Data> {
    readonly keys = new Tree<string>();

    update(changes: readonly RowChange<Data>[]): void {
      for (const { key, before, after } of changes as readonly { key: string; before?: Data; after?: Data }[]) {
        if (before !== undefined) this.keys.set(placeOf(before, key), undefined);
        if (after !== undefined) this.keys.set(placeOf(after, key), key);
      }
    }
  }

  /** A row that has been deleted since iteration began is passed over. */
  function* rowsAt(source: RowSource, places: Iterable<[string, string]>): IterableIterator<[string, Data]> {
    for (const [, key] of places) {
      const row = source.get(key);
      if (row !== undefined) yield [key, row];
    }
  }

  const order: Order = {
    fields,
    placeOf,
    read(source, field, query) {
      checkKnown(query, BOUNDS, "A range", "bad-value");
      const { where = {}, from, to, reverse } = query as OrderedRange<Record<string, Data>, string>;
      const leading = fields.slice(0, Object.keys(where).length);
      if (fields[leading.length] !== field || !leading.every((each) => Object.hasOwn(where, each))) return undefined;
      const prefix = leading.map((each) => sortable(where[each])).join("");
      const bound = (value: Data | undefined): string | undefined => {
        if (Number.isNaN(value) || tagOf(value) === "Date")
          throw new SyncError("bad-value", `${typeof value === "number" ? "NaN" : "a Date"} is no value of ${field}`);
        return value === undefined ? undefined : prefix + sortable(value);
      };
      // As in SQL, a row with no value is outside any bounds.
      const range: KeyRange = {
        prefix,
        from: bound(from ?? (to === undefined ? undefined : false)),
        to: bound(to),
        reverse,
      };
      const { keys } = source.summary(Places, "", { order, range }) as Places;
      return rowsAt(source, keys.clone().entries(range));
    },
  };
  return order as OrderedIndex as OrderedIndex<Field>;
}
