import { sha256 } from "@noble/hashes/sha2.js";
import * as z from "zod/mini";
import type { Loss, Seen } from "../../graph/call.js";
import { type Data, hashData } from "../../model/data.js";
import { SyncError } from "../../model/errors.js";
import { checked, fast } from "../../model/schema.js";
import { count, seq } from "./basics.js";
import { reading, unpackAll } from "./pack.js";

// What passes between a client and a member. A frame is one or more MessagePack arrays, each of which starts with its
// kind. docs/wire-protocol.md has the exchange. What a client sends is in from-client.ts, which its bundle leaves out.

export const CLIENT_WIRE_VERSION = 1;
/** How many calls of one client may be without a final verdict. */
export const MAX_PENDING_CALLS = 100_000;
/** How many calls, and how many bytes of them, a client sends ahead of their first verdicts. */
export const [WINDOW_CALLS, WINDOW_BYTES] = [1000, 1024 * 1024];
export const MAX_BUCKETS = 4096;
/** Frames are cut at about this size, so that even a link that is soon lost gets some across. */
export const CLIENT_FRAME_BYTES = 16 * 1024;

export const KIND = {
  hello: 0,
  holds: 1,
  call: 2,
  welcome: 3,
  put: 4,
  delete: 5,
  drop: 6,
  verdict: 7,
  checkpoint: 8,
  refusal: 9,
  describe: 10,
} as const;

/** Which history of which group a client's rows are from. */
export const historySchema = z.object({ group: z.string(), founding: z.string(), epoch: count });

/** For each origin, the last call. A name that is no origin's matches nothing, so its form is not checked. */
export const lasts = z.array(z.tuple([z.string(), count]));

/** The member's state at a checkpoint: its last final turn, its last final calls, its last tentative ones, and its time. */
export const cursorSchema = z.tuple([count, z.array(z.tuple([z.string(), seq, count])), lasts, count]);

/** A message's schema is chosen by its kind, which therefore needs no check. */
function kind<Name extends keyof typeof KIND>(): z.ZodMiniType<(typeof KIND)[Name]> {
  return count as z.ZodMiniType<(typeof KIND)[Name]>;
}

/** A loss, or a verdict that needs no words. A client takes its member's word for it. */
export const briefFate = z.unknown() as z.ZodMiniType<true | Loss | null>;

const welcome = z.object({
  member: z.string(),
  version: count,
  actor: z.unknown(),
  history: historySchema,
  turn: count,
  /** The buckets that differ. */
  asks: z.array(count),
  /** The group has accepted the loss of calls that the client knew to be final. */
  isOverruled: z.boolean(),
});

const FROM_MEMBER = {
  [KIND.welcome]: z.tuple([kind<"welcome">(), welcome]),
  [KIND.put]: fast(z.tuple([kind<"put">(), z.string(), z.string(), z.unknown()])),
  [KIND.delete]: fast(z.tuple([kind<"delete">(), z.string(), z.string()])),
  /** Deletes the row of a bucket that has a hash, or with null all its rows. The member does not know their keys. */
  [KIND.drop]: fast(z.tuple([kind<"drop">(), count, z.nullable(count)])),
  /**
   * A call's author and sequence number, its fate, and whether that is final. The fate is its loss, true if it is applied,
   * or null if that is no longer known.
   */
  [KIND.verdict]: fast(z.tuple([kind<"verdict">(), z.string(), seq, briefFate, z.boolean()])),
  /** All since the last one makes a whole state. After the cursor: its number, and the member's uptime. */
  [KIND.checkpoint]: fast(z.tuple([kind<"checkpoint">(), cursorSchema, count, count])),
  [KIND.refusal]: z.tuple([kind<"refusal">(), z.string(), z.string()]),
  /** In place of a welcome: asks for the hello again, with the app's meaning. */
  [KIND.describe]: z.tuple([kind<"describe">()]),
};

export type History = z.infer<typeof historySchema>;
export type Cursor = z.infer<typeof cursorSchema>;
export type Welcome = z.infer<typeof welcome>;
export type VerdictMessage = z.infer<(typeof FROM_MEMBER)[typeof KIND.verdict]>;
export type MemberMessage = z.infer<(typeof FROM_MEMBER)[keyof typeof FROM_MEMBER]>;

export function decode<T>(schemas: Partial<Record<number, z.ZodMiniType<T>>>, frame: Uint8Array): T[] {
  return reading(() => unpackAll(frame)).map((value) => {
    const [first, body] = Array.isArray(value) ? (value as [unknown, { wire?: unknown } | null | undefined]) : [];
    const schema = typeof first === "number" ? schemas[first] : undefined;
    if (schema === undefined) throw new SyncError("malformed", "it is no message of the client protocol");
    if (first === KIND.hello && typeof body?.wire === "number" && body.wire !== CLIENT_WIRE_VERSION) {
      const versions = `The client speaks version ${body.wire} of the protocol, and the member ${CLIENT_WIRE_VERSION}`;
      throw new SyncError("mismatch", `${versions}. Upgrade noop-sync on the older one.`);
    }
    return checked(schema, value, "message", "malformed");
  });
}

/** Throws `malformed`. */
export function decodeFromMember(frame: Uint8Array): MemberMessage[] {
  return decode<MemberMessage>(FROM_MEMBER, frame);
}

/** The calls that a client has seen, once it has applied a checkpoint. */
export function seenAt([before, finals, tentative]: Cursor): Seen {
  return { before, lasts: [...new Map([...finals.map(([origin, last]) => [origin, last] as const), ...tentative])] };
}

/**
 * The origin in the ids of the calls that one opening of a client makes. Others may learn it, and cannot make calls
 * under it or ask for their verdicts, since that takes the secret.
 */
export function authorOf(id: string, secret: string): string {
  return authorFrom(id, sha256(authorSeed(id, secret)));
}

/** The two halves of {@link authorOf}, for a platform that has a SHA-256 of its own. */
export function authorSeed(id: string, secret: string): Uint8Array<ArrayBuffer> {
  return new TextEncoder().encode(`${id}~${secret}`);
}

export function authorFrom(id: string, digest: Uint8Array): string {
  return `${id}~${Array.from(digest.subarray(0, 14), (byte) => (byte % 36).toString(36)).join("")}`;
}

/** Rows are put into buckets by this, which is from 0 up to 1. */
export function placeOf(table: string, key: string): number {
  return hashData(key, hashData(table)) / 2 ** 32;
}

export function hashOf(table: string, key: string, row: Data): number {
  return hashData(row, hashData(key, hashData(table)));
}
