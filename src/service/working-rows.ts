import { compareText, type Data } from "../model/data.js";
import type { ReadonlyTable } from "../model/state.js";
import type { FieldRows } from "./collections.js";
import { thaw } from "./encoding.js";

/** Marks a row that the method has deleted. */
export const DELETED = Symbol("deleted");

/** One table as a writing method sees it: copies of the rows that it has touched, over the rows that are there. */
export class WorkingRows implements FieldRows {
  /** The method may change a row in place at any time until it returns, so all that it has read is here too. */
  readonly touched = new Map<string, unknown>();
  /** The keys that the method has added, in that order, each with a number that only grows. */
  private readonly added = new Map<string, number>();
  private additions = 0;
  private growth = 0;

  /** `table` throws once the call is over. */
  constructor(private readonly table: () => ReadonlyTable<unknown>) {}

  size(): number {
    return this.table().size + this.growth;
  }

  has(key: string): boolean {
    const table = this.table();
    return this.touched.has(key) ? this.touched.get(key) !== DELETED : table.has(key);
  }

  get(key: string): unknown {
    if (!this.has(key)) return undefined;
    if (!this.touched.has(key)) this.touched.set(key, thaw(this.table().get(key) as Data));
    return this.touched.get(key);
  }

  set(key: string, row: unknown): void {
    if (!this.has(key)) {
      this.growth++;
      this.added.set(key, this.additions++);
    }
    this.touched.set(key, row);
  }

  delete(key: string): boolean {
    if (!this.has(key)) return false;
    this.growth--;
    this.added.delete(key);
    this.touched.set(key, DELETED);
    return true;
  }

  /** In key order. As with a Map, a key that is deleted meanwhile is passed over, and one that is added comes last. */
  *keys(): Generator<string> {
    const start = this.additions;
    for (const key of this.merged([...this.added.keys()].sort(compareText))) {
      if (this.touched.get(key) !== DELETED && (this.added.get(key) ?? -1) < start) yield key;
    }
    for (const [key, addition] of this.added) if (addition >= start) yield key;
  }

  private *merged(added: readonly string[]): Generator<string> {
    let at = 0;
    for (const key of this.table().keys()) {
      for (let next = added[at]; next !== undefined && next <= key; next = added[++at]) if (next !== key) yield next;
      yield key;
    }
    yield* added.slice(at);
  }
}
