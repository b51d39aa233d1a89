import { Queue } from "../../graph/queue.js";
import { pack } from "../wire/pack.js";
import type { WriteBatch, StoreRecord } from "./write-batch.js";

/** A map that keeps its latest entries, up to a limit, in memory and in one space of the store. */
export class BoundedLog<T> {
  private readonly values = new Map<string, readonly [number, T]>();
  private readonly order = new Queue<string>();
  private next = 0;

  constructor(
    private readonly space: string,
    private readonly limit: number,
    private readonly batch: WriteBatch,
    saved: readonly (readonly [string, readonly [number, T]])[] = [],
  ) {
    for (const [key, numbered] of saved.toSorted((a, b) => a[1][0] - b[1][0])) {
      this.values.set(key, numbered);
      this.order.push(key);
      this.next = numbered[0] + 1;
    }
  }

  get(key: string): T | undefined {
    return this.values.get(key)?.[1];
  }

  keys(): Iterable<string> {
    return this.values.keys();
  }

  /** Gives the key that had to make room, if any. */
  set(key: string, value: T): string | undefined {
    if (!this.values.has(key)) this.order.push(key);
    const numbered = [this.next++, value] as const;
    this.values.set(key, numbered);
    this.batch.put(this.space, key, numbered);
    const oldest = this.order.length > this.limit ? this.order.shift() : undefined;
    if (oldest === undefined) return undefined;
    this.values.delete(oldest);
    this.batch.put(this.space, oldest, undefined);
    return oldest;
  }

  records(): StoreRecord[] {
    return [...this.values].map(([key, numbered]) => ({ space: this.space, key, value: pack(numbered) }));
  }
}
