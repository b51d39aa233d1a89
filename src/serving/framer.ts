import type { Queue } from "../graph/queue.js";
import { CLIENT_FRAME_BYTES, KIND, type MemberMessage } from "../protocol/wire/client-messages.js";
import { pack, written } from "../protocol/wire/pack.js";
import type { Version } from "./scope-index.js";

export type Item = Version | MemberMessage;

interface Frame {
  readonly items: readonly Item[];
  readonly bytes: Uint8Array;
}

function messageOf(item: Item): unknown {
  if (Array.isArray(item)) return item;
  return item.row === undefined ? [KIND.delete, item.table, item.key] : [KIND.put, item.table, item.key, item.row];
}

/** Makes the frames of one round of sending. An item is encoded once, and clients that are owed the same share a frame. */
export class Framer {
  readonly #encoded = new Map<Item, Uint8Array>();
  /** The latest frame that starts with each item. */
  readonly #frames = new Map<Item, Frame>();

  /** Takes a frame's worth of items from a queue that is not empty. */
  take(queue: Queue<Item>): Uint8Array {
    const first = queue.at(0) as Item;
    let frame = this.#frames.get(first);
    if (frame?.items.every((item, at) => item === queue.at(at)) !== true)
      this.#frames.set(first, (frame = this.#frameOf(queue)));
    for (let left = frame.items.length; left > 0; left--) queue.shift();
    return frame.bytes;
  }

  #frameOf(queue: Queue<Item>): Frame {
    const items: Item[] = [];
    const parts: Uint8Array[] = [];
    for (let size = 0; size < CLIENT_FRAME_BYTES && items.length < queue.length;) {
      const item = queue.at(items.length) as Item;
      let part = this.#encoded.get(item);
      if (part === undefined) this.#encoded.set(item, (part = pack(messageOf(item))));
      items.push(item);
      parts.push(part);
      size += part.length;
    }
    return { items, bytes: written((writer) => parts.forEach((part) => writer.raw(part))) };
  }
}
