import type { Data } from "../model/data.js";
import type { Order } from "../model/rows.js";
import type { KeyRange } from "../model/state.js";
import { inRange } from "../model/tree.js";
import { bucketFor } from "../model/buckets.js";
import type { Cell, Table } from "./table.js";

/** A call's use of one row. It wrote the row if `after` is not `before`. */
export interface Access {
  readonly cell: Cell;
  readonly before: Data | undefined;
  readonly after: Data | undefined;
}

/** Where a write is among a table's keys, or in an ordered index before and after. */
export function placesOf({ cell: { key }, before, after }: Access, order: Order | undefined): string[] {
  return order ? [before, after].flatMap((row) => (row === undefined ? [] : order.placeOf(row, key))) : [key];
}

/** A call's reading of many rows at once, or its counting them: a range of keys, or one bucket of an index. */
export class Scan {
  constructor(
    readonly table: Table,
    readonly isCount: boolean,
    readonly range: KeyRange | undefined,
    readonly field?: string,
    readonly bucket?: string,
    /** With this, the range is of places in an ordered index. */
    readonly order?: Order,
  ) {}

  /** Whether a write can change its answer. */
  sees(write: Access): boolean {
    const [{ cell, before, after }, { range }] = [write, this];
    if (cell.table !== this.table) return false;
    if (range !== undefined) return placesOf(write, this.order).some((place) => inRange(place, range));
    return this.isCount ? this.#holds(before) !== this.#holds(after) : this.#holds(before) || this.#holds(after);
  }

  #holds(row: Data | undefined): boolean {
    return this.field === undefined ? row !== undefined : bucketFor(row, this.field) === this.bucket;
  }
}
