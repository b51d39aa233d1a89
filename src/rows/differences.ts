import type { Order } from "../model/rows.js";
import { Tree } from "../model/tree.js";
import { bucketFor } from "../model/buckets.js";
import { type Access, placesOf, type Scan } from "./scan.js";

/** The writes to one table that a replay has dropped or made anew. They are filed only when a scan asks about them. */
export class Differences {
  readonly writes: Access[] = [];
  /** Their keys, and their places in each ordered index, with how many of the writes that has. */
  readonly #places = new Map<Order | undefined, { readonly tree: Tree<true>; count: number }>();
  /** By field, each bucket that a write has touched, and whether one has moved a row in or out. */
  readonly #buckets = new Map<string, Map<string, boolean>>();
  #hasSizeChanged = false;
  /** How many of the writes the buckets have. */
  #inBuckets = 0;

  /** Whether {@link Scan.sees} holds for any of the writes. */
  affect({ range, field, bucket, isCount, order }: Scan): boolean {
    const { writes } = this;
    if (range !== undefined) {
      const places = this.#places.get(order) ?? { tree: new Tree<true>(), count: 0 };
      this.#places.set(order, places);
      while (places.count < writes.length)
        for (const place of placesOf(writes[places.count++] as Access, order)) places.tree.set(place, true);
      return places.tree.entries(range).next().done !== true;
    }
    while (this.#inBuckets < writes.length) this.#file(writes[this.#inBuckets++] as Access);
    if (field === undefined || bucket === undefined) return this.#hasSizeChanged;
    const hasMoved = this.#buckets.get(field)?.get(bucket);
    return isCount ? hasMoved === true : hasMoved !== undefined;
  }

  #file({ cell, before, after }: Access): void {
    if (before === undefined || after === undefined) this.#hasSizeChanged = true;
    for (const field of cell.table.model.indexes) {
      const left = bucketFor(before, field);
      const joined = bucketFor(after, field);
      let buckets = this.#buckets.get(field);
      if (buckets === undefined) this.#buckets.set(field, (buckets = new Map<string, boolean>()));
      if (left !== undefined && (left !== joined || !buckets.has(left))) buckets.set(left, left !== joined);
      if (joined !== undefined && joined !== left) buckets.set(joined, true);
    }
  }
}
