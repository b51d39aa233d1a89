import { compareText, hashData } from "../../model/data.js";
import { SyncError } from "../../model/errors.js";
import { packRecord } from "../log/snapshot.js";
import type { StoreRecord } from "../log/write-batch.js";
import { type Control, type Join, MAX_HELD_SEGMENTS, type SnapshotPart } from "../wire/messages.js";
import { concat } from "../wire/pack.js";

// A snapshot travels in segments. The asker names those that it has, from its own ledger or from a transfer that was
// cut, and is sent only the others. The sponsor remembers nothing, so a transfer resumes from any member.

const MAX_SNAPSHOT_BYTES = 1024 * 1024 * 1024;
const MEAN_SEGMENT_BYTES = 8 * 1024;
const MAX_PART_BYTES = 16 * 1024;
/** Room for what a frame holds beside its segments. */
const HEADER_BYTES = 512;
/** What a segment takes in a frame beside its bytes, and all that it takes if it is only named. */
const NAME_BYTES = 9;

/** How much of a snapshot has arrived. */
export interface SnapshotProgress {
  readonly receivedBytes: number;
  readonly totalBytes: number;
}

function partBytesFor(maxFrameBytes: number): number {
  return Math.min(MAX_PART_BYTES, maxFrameBytes - HEADER_BYTES);
}

/** Where a segment ends depends on its last record alone, so a change to one record leaves the other segments as they are. */
export function segmentsOf(records: readonly StoreRecord[], maxFrameBytes: number): Uint8Array[] {
  const sorted = records.toSorted((a, b) => compareText(a.space, b.space) || compareText(a.key, b.key));
  const most = partBytesFor(maxFrameBytes) - NAME_BYTES;
  const [segments, open]: [Uint8Array[], Uint8Array[]] = [[], []];
  sorted.forEach((record, at) => {
    const packed = packRecord(record);
    open.push(packed);
    const isEnd = hashData(record.key) / 2 ** 32 < packed.length / MEAN_SEGMENT_BYTES;
    if (!isEnd && sorted[at + 1]?.space === record.space) return;
    const bytes = concat(open.splice(0));
    for (let start = 0; start < bytes.length; start += most) segments.push(bytes.subarray(start, start + most));
  });
  return segments;
}

/** 53 bits of hash. The salt is new with each join, so that nobody can prepare two rows with one name. */
function nameOfSegment(bytes: Uint8Array, salt: number): number {
  let [low, high] = [salt, ~salt];
  for (let at = 0; at < bytes.length; at++) {
    low = Math.imul(low ^ (bytes[at] ?? 0), 0x9e3779b1);
    low ^= low >>> 15;
    high = Math.imul(high ^ low, 0x85ebca6b);
    high ^= high >>> 13;
  }
  return (high >>> 11) * 2 ** 32 + (low >>> 0);
}

/** The frames that answer a request. */
export function partsOf(
  records: readonly StoreRecord[],
  { identity, holds }: Join,
  transfer: number,
  maxFrameBytes: number,
): Control[] {
  const held = new Set(holds);
  const parts: (Uint8Array | number)[][] = [];
  let [room, totalBytes] = [0, 0];
  for (const bytes of segmentsOf(records, maxFrameBytes)) {
    const name = held.size === 0 ? -1 : nameOfSegment(bytes, hashData(identity));
    const cost = NAME_BYTES + (held.has(name) ? 0 : bytes.length);
    if (cost > room) {
      parts.push([]);
      room = partBytesFor(maxFrameBytes);
    }
    parts.at(-1)?.push(held.has(name) ? name : bytes);
    room -= cost;
    totalBytes += bytes.length;
  }
  const header = { admits: identity, transfer, parts: parts.length, totalBytes };
  return parts.map((segments, part) => ({ type: "snapshot", body: { ...header, part, segments } }));
}

/** Puts a snapshot together from its parts, in any order. It keeps what has arrived across connections. */
export class SnapshotDownload {
  progress: SnapshotProgress | undefined;
  /** The segments that the last request named. */
  #named = new Map<number, Uint8Array>();
  #arrived: Uint8Array[];
  #arrivedBytes = 0;
  #transfer = -1;
  #parts = new Map<number, Uint8Array[]>();

  /** `own` are the segments of the replica's own ledger. */
  constructor(own: Uint8Array[]) {
    this.#arrived = own;
  }

  /** Starts a request, and gives the names of the segments that need not be sent. They take at most half a frame. */
  start(identity: string | null, maxFrameBytes: number): number[] {
    const most = Math.min(MAX_HELD_SEGMENTS, maxFrameBytes / 2 / NAME_BYTES - 1);
    const [latestFirst, salt] = [[...this.#arrived.reverse(), ...this.#named.values()], hashData(identity)];
    this.#named = new Map();
    for (const bytes of latestFirst) if (this.#named.size < most) this.#named.set(nameOfSegment(bytes, salt), bytes);
    this.#arrived = [];
    this.#restart(-1);
    return [...this.#named.keys()];
  }

  /** Gives the snapshot once it is whole. A later transfer replaces an earlier one. Throws `limit`. */
  add({ transfer, part, parts, totalBytes, segments }: SnapshotPart): Uint8Array | undefined {
    if (transfer < this.#transfer || part >= parts) return undefined;
    if (transfer > this.#transfer) this.#restart(transfer);
    if (this.#parts.has(part)) return undefined;
    const before = this.#parts.size === 0 ? 0 : (this.progress?.receivedBytes ?? 0);
    const found = segments.flatMap((segment) => this.#take(segment) ?? []);
    // It answers an earlier request, which named other segments.
    if (found.length < segments.length) return undefined;
    const receivedBytes = found.reduce((sum, { length }) => sum + length, before);
    this.#arrivedBytes += HEADER_BYTES;
    if (Math.max(totalBytes, receivedBytes, this.#arrivedBytes / 2) > MAX_SNAPSHOT_BYTES)
      throw new SyncError("limit", `A snapshot is over ${MAX_SNAPSHOT_BYTES} bytes.`);
    this.progress = { receivedBytes, totalBytes };
    if (this.#parts.set(part, found).size < parts) return undefined;
    const whole = concat([...this.#parts].sort(([a], [b]) => a - b).flatMap(([, each]) => each));
    this.#restart(transfer + 1);
    this.progress = undefined;
    return whole;
  }

  #take(segment: Uint8Array | number): Uint8Array | undefined {
    if (typeof segment === "number") return this.#named.get(segment);
    const bytes = new Uint8Array(segment);
    this.#arrivedBytes += bytes.length + NAME_BYTES;
    if (this.#arrived.length < MAX_HELD_SEGMENTS) this.#arrived.push(bytes);
    return bytes;
  }

  #restart(transfer: number): void {
    this.#transfer = transfer;
    this.#parts = new Map();
    this.#arrivedBytes = 0;
  }
}
