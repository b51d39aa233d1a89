import * as z from "zod";
import { type CallContext, type Frozen, type ReadonlyState, table, type WritableState } from "../../index.js";
import { textOf } from "../json.js";

const stampSchema = z.object({
  revision: z.string(),
  operation: z.enum(["put", "delete", "purge"]),
  call: z.string(),
  createdAt: z.int(),
  expiresAt: z.int().optional(),
});

/** An entry without its key and value. */
export type Stamp = Readonly<z.output<typeof stampSchema>>;

/** One write to a key. Times are in ms since 1970. */
export type BucketEntry<T> = {
  readonly key: string;
  /** Names this write on every replica, for good. Revisions have no order. */
  readonly revision: string;
  /** The id of the call that made it, for `replica.final` and `replica.explain`. */
  readonly call: string;
  readonly createdAt: number;
  readonly expiresAt?: number;
} & (
  | { readonly operation: "put"; readonly value: Frozen<T> }
  | { readonly operation: "delete" | "purge"; readonly value?: undefined }
);

/** Values have rows of their own, so that a write does not copy the key's whole history. */
export function bucketState(value: z.ZodType) {
  return {
    /** Each key's entries, oldest first. */
    stamps: table(z.array(stampSchema)),
    /** By revision. */
    values: table(value),
    /** A row for each key with an entry that expires, in the order of the first such time. */
    deadlines: table(z.string()),
  };
}

export type BucketRows = ReadonlyState<ReturnType<typeof bucketState>>;
export type WritableBucketRows = WritableState<ReturnType<typeof bucketState>>;

/** What a write knows of its call. */
export type Writer = Pick<CallContext, "id" | "uid" | "time" | "isInline">;

const TIME_DIGITS = 16;

export function msOf(call: Writer): number {
  return Math.floor(call.time / 1000);
}

function hashOf(text: string): string {
  let [low, high] = [0x811c9dc5, 0x9e3779b9];
  for (let at = 0; at < text.length; at++) {
    low = Math.imul(low ^ text.charCodeAt(at), 0x01000193);
    high = Math.imul((high << 13) | (high >>> 19), 0x85ebca6b) ^ low;
  }
  return [low, high].map((half) => (half >>> 0).toString(36)).join("-");
}

/**
 * A counter would pass to another write when a late call is replayed first, so a revision is its call's uid. That is not
 * enough for an inline step: one call can make many, and may compute other values each time it is replayed.
 */
export function revisionOf(call: Writer, key: string, operation: string, value: unknown): string {
  return call.isInline ? `${call.uid},${hashOf(textOf([operation, value]))},${key}` : call.uid;
}

/** The uid of the whole call, if it is a batch. No uid has a comma, since no replica's id has. */
export function uidOf({ revision }: Pick<Stamp, "revision">): string {
  return (revision.split(",", 1)[0] as string).replace(/\.\d+$/, "");
}

/** A key's entries at a time. One that expires takes the older ones along, or a deleted value could come back. */
export function stampsAt(s: BucketRows, key: string, nowMs: number): readonly Stamp[] {
  const stamps = s.stamps.get(key) ?? [];
  return stamps.slice(stamps.findLastIndex(({ expiresAt = Infinity }) => expiresAt <= nowMs) + 1);
}

export function entryOf(s: BucketRows, key: string, stamp: Stamp): BucketEntry<unknown> {
  const value = stamp.operation === "put" ? { value: s.values.get(stamp.revision) } : {};
  return { key, ...stamp, ...value } as BucketEntry<unknown>;
}

function timeText(ms: number): string {
  return String(ms).padStart(TIME_DIGITS, "0");
}

export function deadlineOf(key: string, stamps: readonly Stamp[]): string | undefined {
  const first = Math.min(...stamps.map(({ expiresAt = Infinity }) => expiresAt));
  return first === Infinity ? undefined : timeText(first) + key;
}

/** The keys with an entry that has expired by this time, longest ago first. */
export function dueKeys(s: BucketRows, nowMs: number, limit: number): string[] {
  const keys: string[] = [];
  for (const [, key] of s.deadlines.range({ to: timeText(nowMs + 1) })) if (keys.push(key) === limit) break;
  return keys;
}

/** Replaces a key's entries, and removes the values of those that go. */
export function setStamps(s: WritableBucketRows, key: string, stamps: readonly Stamp[]): void {
  const old = s.stamps.get(key) ?? [];
  const kept = new Set(stamps.map(({ revision }) => revision));
  for (const { revision } of old) if (!kept.has(revision)) s.values.delete(revision);
  const [was, is] = [deadlineOf(key, old), deadlineOf(key, stamps)];
  if (was !== is && was !== undefined) s.deadlines.delete(was);
  if (was !== is && is !== undefined) s.deadlines.set(is, key);
  if (stamps.length === 0) s.stamps.delete(key);
  else s.stamps.set(key, stamps);
}

/** The rows behind each face, for a watch to compare. */
export const rowsOfFace = new WeakMap<object, BucketRows>();
