import { SyncError } from "../model/errors.js";
import type { Store, StoreBatch, StoreRecord } from "../replica/store.js";

/** A store that outlives a replica but not the process. It can be opened again once it is closed. */
export class MemoryStore implements Store {
  private spaces = new Map<string, Map<string, Uint8Array>>();
  private readonly aside = new Map<string, typeof this.spaces>();
  private isOpen = false;

  constructor(records: Iterable<StoreRecord> = []) {
    this.apply({ clear: [], changes: [...records] });
  }

  load(): Promise<StoreRecord[]> {
    if (this.isOpen)
      return Promise.reject(new SyncError("store-locked", "This store is already open in another replica."));
    this.isOpen = true;
    return Promise.resolve(this.records());
  }

  commit(batch: StoreBatch): Promise<void> {
    return new Promise((resolve) => resolve(this.apply(batch)));
  }

  close(): Promise<void> {
    this.isOpen = false;
    return Promise.resolve();
  }

  setAside(as: string, next: string): Promise<void> {
    this.aside.set(as, this.spaces);
    this.spaces = this.aside.get(next) ?? new Map<string, Map<string, Uint8Array>>();
    this.aside.delete(next);
    return this.close();
  }

  /** A backup: `new MemoryStore(store.records())` is a copy. */
  records(): StoreRecord[] {
    return [...this.spaces].flatMap(([space, values]) => [...values].map(([key, value]) => ({ space, key, value })));
  }

  private apply({ clear, changes }: StoreBatch): void {
    // Read whole first, so that a batch which cannot be read changes nothing.
    const copies = changes.map(({ space, key, value }) => ({ space, key, value: value && new Uint8Array(value) }));
    for (const space of clear) this.spaces.delete(space);
    for (const { space, key, value } of copies) {
      const values = this.spaces.get(space) ?? new Map<string, Uint8Array>();
      this.spaces.set(space, values);
      if (value === undefined) values.delete(key);
      else values.set(key, value);
    }
  }
}
