import * as z from "zod/mini";
import { checked, fast } from "../model/schema.js";
import { count, label } from "../protocol/wire/fields.js";
import { concat, pack, unpack } from "../protocol/wire/pack.js";

/** Room in a message for its headers, the group's name and the numbers of the part. */
const OVERHEAD_BYTES = 900;
/** How much of unfinished envelopes is kept. Past it the oldest is given up, to be repaired like any loss. */
const MAX_UNFINISHED_BYTES = 64 * 1024 * 1024;

/** The group, the envelope's id, which part this is, of how many, and its bytes. */
const packedPart = fast(z.tuple([label, label, count, count, z.instanceof(Uint8Array)]));

/** An envelope as messages that fit the server's payload limit, each with the id by which NATS drops a repeat. */
export function split(
  group: string,
  id: string,
  envelope: Uint8Array,
  maxPayload: number,
): [id: string, message: Uint8Array][] {
  const size = Math.max(64, maxPayload - OVERHEAD_BYTES);
  const parts = Math.max(1, Math.ceil(envelope.length / size));
  return Array.from({ length: parts }, (_, part) => [
    `${id}.${part}`,
    pack([group, id, part, parts, envelope.subarray(part * size, (part + 1) * size)]),
  ]);
}

/** Puts envelopes together again. */
export class Assembler {
  private readonly unfinished = new Map<string, Map<number, Uint8Array>>();
  private bytes = 0;

  /** Gives the group and the envelope, if this message completes one. Throws `malformed`. */
  add(message: Uint8Array): [group: string, envelope: Uint8Array] | undefined {
    const [group, id, part, parts, bytes] = checked(packedPart, unpack(message), "message", "malformed");
    if (parts <= 1) return [group, bytes];
    const known = this.unfinished.get(id) ?? new Map<number, Uint8Array>();
    if (part >= parts || known.has(part)) return undefined;
    this.unfinished.set(id, known.set(part, bytes));
    this.bytes += bytes.length + OVERHEAD_BYTES;
    if (known.size === parts)
      return [
        group,
        concat(
          this.take(id)
            .sort(([a], [b]) => a - b)
            .map(([, each]) => each),
        ),
      ];
    while (this.bytes > MAX_UNFINISHED_BYTES) this.take(this.unfinished.keys().next().value as string);
    return undefined;
  }

  private take(id: string): [number, Uint8Array][] {
    const parts = [...(this.unfinished.get(id) ?? [])];
    this.unfinished.delete(id);
    for (const [, bytes] of parts) this.bytes -= bytes.length + OVERHEAD_BYTES;
    return parts;
  }
}
