import * as z from "zod/mini";
import { checked, fast } from "../model/schema.js";
import { count } from "../protocol/wire/basics.js";
import { binary, label } from "../protocol/wire/fields.js";
import { concat, pack, unpack } from "../protocol/wire/pack.js";

/** Room in a message for its headers, the group's name and the numbers of the part. */
const OVERHEAD_BYTES = 900;
/** Only whole messages show that a link works, so even the slowest reader must get one every few seconds. */
export const PART_BYTES = 16 * 1024;
/** A part with all that NATS counts beside it. */
export const MESSAGE_BYTES = PART_BYTES + 1024;
/** An envelope whose next part takes longer than this has probably lost it. */
const PART_GAP_MS = 10_000;
/** How much is kept of other unfinished envelopes. Past it the oldest is given up, to be repaired like any loss. */
const MAX_UNFINISHED_BYTES = 64 * 1024 * 1024;
/** The envelope that is arriving may be larger: it can hold one huge call, or an earlier version's whole backlog. */
const MAX_ENVELOPE_BYTES = 1024 * 1024 * 1024;

/** The group, the envelope's id, which part this is, of how many, and its bytes. */
const packedPart = fast(z.tuple([label, label, count, count, binary]));

/** An envelope as messages that fit the server's payload limit, each with the id by which NATS drops a repeat. */
export function split(
  group: string,
  id: string,
  envelope: Uint8Array,
  maxPayload: number,
): [id: string, message: Uint8Array][] {
  const size = Math.max(64, Math.min(PART_BYTES, maxPayload - OVERHEAD_BYTES));
  const parts = Math.max(1, Math.ceil(envelope.length / size));
  return Array.from({ length: parts }, (_, part) => [
    `${id}.${part}`,
    pack([group, id, part, parts, envelope.subarray(part * size, (part + 1) * size)]),
  ]);
}

interface Unfinished {
  readonly group: string;
  readonly parts: Map<number, Uint8Array>;
  bytes: number;
  grewAt: number;
}

/** Puts envelopes together again. */
export class Assembler {
  private readonly unfinished = new Map<string, Unfinished>();
  private bytes = 0;

  /** Gives the group and the envelope, if this message completes one. Throws `malformed`. */
  add(message: Uint8Array): [group: string, envelope: Uint8Array] | undefined {
    const [group, id, part, parts, bytes] = checked(packedPart, unpack(message), "message", "malformed");
    if (parts <= 1) return [group, bytes];
    const known = this.unfinished.get(id) ?? { group, parts: new Map<number, Uint8Array>(), bytes: 0, grewAt: 0 };
    if (part >= parts || known.parts.has(part)) return undefined;
    known.parts.set(part, bytes);
    known.bytes += bytes.length + OVERHEAD_BYTES;
    known.grewAt = performance.now();
    this.bytes += bytes.length + OVERHEAD_BYTES;
    // The one that grew last comes last.
    this.unfinished.delete(id);
    this.unfinished.set(id, known);
    if (known.parts.size === parts) {
      this.forget(id);
      return [group, concat([...known.parts].sort(([a], [b]) => a - b).map(([, each]) => each))];
    }
    if (known.bytes > MAX_ENVELOPE_BYTES) this.forget(id);
    for (const other of this.unfinished.keys()) {
      if (this.bytes - known.bytes <= MAX_UNFINISHED_BYTES) break;
      this.forget(other);
    }
    return undefined;
  }

  /** Whether the parts of one of a group's envelopes are still arriving. */
  isReceiving(group: string): boolean {
    const since = performance.now() - PART_GAP_MS;
    return [...this.unfinished.values()].some((each) => each.group === group && each.grewAt > since);
  }

  private forget(id: string): void {
    this.bytes -= this.unfinished.get(id)?.bytes ?? 0;
    this.unfinished.delete(id);
  }
}
