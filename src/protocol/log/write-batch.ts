import { pack } from "../wire/pack.js";

/** What a store holds: a value under a key, in a named space. Keys are any well-formed text, "" included. */
export interface StoreRecord {
  readonly space: string;
  readonly key: string;
  readonly value: Uint8Array;
}

/** A record to write, or with no value, to delete. */
export interface StoreChange {
  readonly space: string;
  readonly key: string;
  readonly value: Uint8Array | undefined;
}

/** What a store must apply whole or not at all: first empty the spaces in `clear`, then make the changes in order. */
export interface StoreBatch {
  readonly clear: readonly string[];
  readonly changes: readonly StoreChange[];
}

/** Collects what has changed since the last batch. Where there is no store it is off, and encodes nothing. */
export class WriteBatch {
  private cleared = new Set<string>();
  private changes: StoreChange[] = [];

  constructor(readonly isOn: boolean) {}

  get hasChanges(): boolean {
    return this.changes.length + this.cleared.size > 0;
  }

  /** `undefined` deletes. */
  put(space: string, key: string, value: unknown): void {
    if (this.isOn) this.changes.push({ space, key, value: value === undefined ? undefined : pack(value) });
  }

  putRecord(record: StoreRecord): void {
    if (this.isOn) this.changes.push(record);
  }

  clear(spaces: readonly string[]): void {
    if (!this.isOn) return;
    for (const space of spaces) this.cleared.add(space);
    this.changes = this.changes.filter((change) => !spaces.includes(change.space));
  }

  take(): StoreBatch | undefined {
    if (!this.hasChanges) return undefined;
    const batch = { clear: [...this.cleared], changes: this.changes };
    this.cleared = new Set();
    this.changes = [];
    return batch;
  }
}
