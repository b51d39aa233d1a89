import { Queue } from "../graph/queue.js";
import { CLIENT_FRAME_BYTES, KIND, type MemberMessage } from "../protocol/wire/client-messages.js";
import { pack, written } from "../protocol/wire/pack.js";
import type { Version } from "./scope-index.js";

/** A row or a checkpoint is encoded once, for however many clients. */
export type Item = Version | MemberMessage;
export type Encoded = Map<Item, Uint8Array>;

function encode(item: Item, encoded: Encoded): Uint8Array {
  let bytes = encoded.get(item);
  if (bytes !== undefined) return bytes;
  if (Array.isArray(item)) bytes = pack(item);
  else
    bytes = pack(
      item.row === undefined ? [KIND.delete, item.table, item.key] : [KIND.put, item.table, item.key, item.row],
    );
  encoded.set(item, bytes);
  return bytes;
}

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

  takeFrame(encoded: Encoded): Uint8Array {
    const parts: Uint8Array[] = [];
    for (let bytes = 0; bytes < CLIENT_FRAME_BYTES && this.#queue.length > 0;) {
      const part = encode(this.#queue.shift() as Item, encoded);
      parts.push(part);
      bytes += part.length;
    }
    return written((writer) => parts.forEach((part) => writer.raw(part)));
  }
}
