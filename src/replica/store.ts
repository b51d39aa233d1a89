import type { StoreBatch, StoreRecord } from "../protocol/log/write-batch.js";

export type { StoreBatch, StoreChange, StoreRecord } from "../protocol/log/write-batch.js";

/**
 * Where a replica keeps its data: bytes under keys, which the store need not understand. The replica calls `load`
 * once, then `commit` one batch at a time, then `close`.
 */
export interface Store {
  /** Every record, in any order. Takes the store for this replica alone, or rejects with `store-locked`. */
  load(): Promise<Iterable<StoreRecord>>;
  /** Resolves once the whole batch would survive a crash. If it rejects, all of the batch is stored or none. */
  commit(batch: StoreBatch): Promise<void>;
  close(): Promise<void>;
  /** Deletes all that it holds, leaving no trace, and closes. Without this, `client.erase()` clears its spaces in a commit. */
  erase?(): Promise<void>;
  /**
   * For `resetOnChange`: keeps all that it holds under the name `as`, and closes. At the next `load` it has what it once
   * kept as `next`, or else nothing.
   */
  setAside?(as: string, next: string): Promise<void>;
}
