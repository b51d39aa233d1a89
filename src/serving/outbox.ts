import { Queue } from "../graph/queue.js";
import type { Framer, Item } from "./framer.js";
import type { Version } from "./scope-index.js";

/**
 * What one client is to be sent. While an update is on its way, later changes only replace each other, so a slow client
 * costs no more than the rows that it may read, and still reaches each checkpoint.
 */
export class Outbox {
  readonly #queue = new Queue<Item>();
  /** The rows that have changed since the last update, and those of them that it did not hold then. */
  readonly #owed = new Map<string, Version>();
  readonly #fresh = new Set<string>();

  get isSending(): boolean {
    return this.#queue.length > 0;
  }

  get owedRows(): number {
    return this.#owed.size;
  }

  /** A client must not even learn the key of a row that it never held. */
  owe(version: Version, couldRead: boolean): void {
    const { id } = version;
    if (!couldRead && !this.#owed.has(id)) this.#fresh.add(id);
    if (version.row === undefined && this.#fresh.delete(id)) this.#owed.delete(id);
    else this.#owed.set(id, version);
  }

  push(items: Iterable<Item>): void {
    for (const item of items) this.#queue.push(item);
  }

  /** Queues the rows that are owed. */
  startUpdate(): void {
    if (this.#owed.size === 0) return;
    this.push(this.#owed.values());
    this.#owed.clear();
    if (this.#fresh.size > 0) this.#fresh.clear();
  }

  takeFrame(framer: Framer): Uint8Array {
    return framer.take(this.#queue);
  }
}
