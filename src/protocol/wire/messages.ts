import * as z from "zod/mini";
import { SyncError } from "../../model/errors.js";
import { checked, fast, parseWith } from "../../model/schema.js";
import { count, integer } from "./basics.js";
import { binary, identity, keptCalls, label, lineage, packedRef, superseded, vector } from "./fields.js";
import { unpack, unpackAll } from "./pack.js";
import { Writer } from "./writer.js";

export const WIRE_VERSION = 2;
/** Calls are sent in frames of at most this size, or less if the peer asks. One call may be larger. */
export const CHUNK_BYTES = 256 * 1024;
/** The least that `maxFrameBytes` may be. */
export const MIN_FRAME_BYTES = 1024;
/** How many segments of a snapshot a request can name. That is about 500 MB of them. */
export const MAX_HELD_SEGMENTS = 65_536;

const hello = z.object({
  wire: count,
  app: label,
  variant: label,
  version: count,
  fingerprint: count,
  /** Only in answer to a hello with another fingerprint: the app's meaning, or null if no frame could hold it. */
  meaning: z.optional(z.nullable(z.string())),
  group: label,
  /** Tells this group from another of the same name. A replica that has yet to join has none. */
  founding: z.nullable(label),
  identity,
  /** The turn of its join, if it has one. */
  since: z.nullable(integer),
  follower: z.boolean(),
  /** Its clock, in ms since 1970. */
  clock: z.number(),
  /** Its group has never had another member. */
  alone: z.boolean(),
  /** From a host, how many calls are final. Hosts may found one group twice, and the lesser founding gives way. */
  hosted: z.nullable(count),
  /** From a host, the first members of its group. */
  founders: z.array(identity),
  /** Grows each time its group accepts a data loss. */
  epoch: count,
  superseded,
  /** Who admitted it, who admitted them, and so on. */
  via: lineage,
  /** The largest frame that it takes. */
  maxFrameBytes: integer.check(z.gte(MIN_FRAME_BYTES)),
  /** Asks for a hello and a sync in return. */
  again: z.boolean(),
});

const sync = z.object({
  /** The receiver is no member, or no longer one, and must join. */
  out: z.boolean(),
  /** The sender takes calls of any origin from the receiver, and not only its own. */
  trusted: z.boolean(),
  leaf: z.boolean(),
  /** The last call that the sender has of each origin. */
  have: z.array(packedRef),
  /** What the receiver must have, unless it has lost data. */
  floor: vector,
  /** How many calls were final when the sender's stable state was last migrated. */
  migratedAt: count,
  /** How far the receiver's hello was ahead of the sender's clock, in ms, if that was far. */
  leadMs: z.optional(z.number()),
});

/** Heads, acknowledgements by member, stable calls, final count, digest, whether a leaf, and absent members. */
const status = z.tuple([
  z.array(packedRef),
  z.array(z.tuple([identity, vector])),
  vector,
  count,
  count,
  z.boolean(),
  z.optional(z.nullable(z.array(identity))),
]);

const join = z.object({
  /** The identity to admit. A follower asks for none. */
  identity: z.nullable(identity),
  /** Its earlier identities, which the join retires. */
  former: lineage,
  /** The identities that it has asked others for and never got, which the join retires too. */
  abandoned: lineage,
  /** Retire every other member of the same name too. */
  namesakes: z.boolean(),
  /** The two histories cannot be merged, and the sender does not know which should give way. */
  contested: z.boolean(),
  /** The origin whose calls differ between them, if that is the cause. */
  forked: z.nullable(identity),
  /** The sender is a member, so it could admit the receiver instead. */
  sponsors: z.boolean(),
  /** It has seen that it cannot do so without the receiver's losing final calls. */
  lacks: z.boolean(),
  /** It has seen a snapshot of the receiver's, which would take back one of its final verdicts. */
  irreconcilable: z.boolean(),
  /** It is the only member that it knows of, so nobody else has seen its latest final calls. */
  solitary: z.boolean(),
  finalCount: count,
  epoch: count,
  /** The last call of each origin that its final verdicts rest on. */
  settled: z.array(packedRef),
  /** What it will submit again if need be. Whoever holds any other call of its earlier identities must do that. */
  kept: keptCalls,
  /** The names of the segments of a snapshot that it has already. */
  holds: z.array(count).check(z.maxLength(MAX_HELD_SEGMENTS)),
});

const snapshot = z.object({
  /** The identity in the request that it answers. */
  admits: z.nullable(identity),
  /** Numbers the snapshots that one replica sends. */
  transfer: count,
  part: count,
  parts: count,
  totalBytes: count,
  /** Each is given whole, or by a name from the request. */
  segments: z.array(z.union([count, binary])),
});

const refusal = z.object({
  code: label,
  message: label,
  /** A client's call that is not allowed, and whether that is because of its actor. */
  denied: z.optional(z.tuple([packedRef, z.boolean()])),
});

export type Hello = z.infer<typeof hello>;
export type Sync = z.infer<typeof sync>;
export type Status = z.infer<typeof status>;
export type Join = z.infer<typeof join>;
export type Refusal = z.infer<typeof refusal>;
export type SnapshotPart = z.infer<typeof snapshot>;

/** The frames that hold one value. */
export type Control =
  | { readonly type: "hello"; readonly body: Hello }
  | { readonly type: "sync"; readonly body: Sync }
  | { readonly type: "status"; readonly body: Status }
  | { readonly type: "join"; readonly body: Join }
  | { readonly type: "snapshot"; readonly body: SnapshotPart }
  | { readonly type: "refusal"; readonly body: Refusal };

/** `more`: this is one chunk of a backlog, and the next is on its way. The calls are still packed. */
export type Message = Control | { readonly type: "calls"; readonly more: boolean; readonly calls: readonly unknown[] };

/** A frame's first byte is a place in this list. `hello` and `refusal` keep theirs in every wire version. */
const TYPES = ["hello", "refusal", "sync", "calls", "chunk", "status", "join", "snapshot"] as const;
const SCHEMAS = { hello, refusal, sync, status: fast(status), join, snapshot };
const versioned = z.object({ wire: count });

const frameWriter = new Writer();

function startFrame(type: (typeof TYPES)[number]): Writer {
  frameWriter.length = 0;
  frameWriter.number(TYPES.indexOf(type));
  return frameWriter;
}

export function encodeControl({ type, body }: Control): Uint8Array {
  startFrame(type).value(body);
  return frameWriter.take();
}

/** Starts a frame of calls. No other frame may be encoded until {@link endCalls}. */
export function startCalls(): Writer {
  return startFrame("calls");
}

export function endCalls(writer: Writer, more: boolean): Uint8Array {
  const frame = writer.take();
  if (more) frame[0] = TYPES.indexOf("chunk");
  return frame;
}

export function typeOf(frame: Uint8Array): (typeof TYPES)[number] | undefined {
  return TYPES[frame[0] ?? -1];
}

/** Throws `malformed`, or `mismatch` for a hello of another wire version. */
export function decodeFrame(frame: Uint8Array): Message {
  const type = typeOf(frame);
  if (type === undefined) throw new SyncError("malformed", "its first byte names no type of message");
  if (type === "calls" || type === "chunk") {
    return { type: "calls", more: type === "chunk", calls: unpackAll(frame, 1) };
  }
  const value = unpack(frame, 1);
  const wire = type === "hello" ? parseWith(versioned, value, type, "malformed").wire : WIRE_VERSION;
  if (wire !== WIRE_VERSION) {
    throw new SyncError("mismatch", `The wire versions differ: ${WIRE_VERSION} and ${wire}. Upgrade the older side.`);
  }
  return { type, body: checked<unknown>(SCHEMAS[type], value, type, "malformed") } as Control;
}
