import * as z from "zod/mini";
import type { Seen } from "../../graph/call.js";
import { fast } from "../../model/schema.js";
import { cursorSchema, decode, historySchema, KIND, MAX_BUCKETS, MAX_PENDING_CALLS } from "./client-messages.js";
import { count, REPLICA_NAME, seq, unpackSeen } from "./basics.js";
import { label, MAX_MEMBERS, vector } from "./fields.js";

const secret = z.string().check(z.regex(/^[0-9a-z]{16,32}$/));
/** Ids take 15 digits. */
const callSeq = seq.check(z.lte(2 ** 48));
const boxed = z.nullable(z.tuple([z.unknown()]));
const seen = z.tuple([count, vector.check(z.maxLength(2 * MAX_MEMBERS))]);

const hello = z.object({
  wire: count,
  app: z.object({ name: label, variant: label, version: count, fingerprint: count }),
  /** Only if the member has asked for it. */
  meaning: z.nullish(z.string()),
  tables: z.array(label),
  id: z.string().check(z.regex(REPLICA_NAME)),
  actor: boxed,
  scopes: z.nullable(z.array(z.string())),
  history: z.nullable(historySchema),
  cursor: z.nullable(cursorSchema),
  /** The calls that it has sent before, and has no final verdict on. */
  sent: z.array(z.tuple([secret, z.array(seq)])).check(z.maxLength(2 * MAX_PENDING_CALLS)),
  /** The latest of its calls that is final and applied, with the earliest turn that it could have. */
  applied: z.nullish(z.tuple([secret, callSeq, count])),
  /** For each bucket, the sum of its rows' hashes, or null if it is empty. */
  sums: z.array(z.nullable(count)).check(z.minLength(1), z.maxLength(MAX_BUCKETS)),
});

/** A call as it was made. {@link sentCallOf} names the fields. */
const made = z.tuple([
  secret,
  callSeq,
  count,
  label,
  z.record(z.string(), z.unknown()),
  boxed,
  boxed,
  z.nullable(z.array(z.unknown())),
  z.nullable(seen),
  z.unknown(),
]);

const FROM_CLIENT = {
  [KIND.hello]: z.tuple([z.literal(KIND.hello), hello]),
  /** The hashes of the rows in a bucket. */
  [KIND.holds]: fast(z.tuple([z.literal(KIND.holds), count, z.array(count)])),
  [KIND.call]: fast(z.tuple([z.literal(KIND.call), made, z.nullable(count), seq, z.nullable(z.tuple([count, count]))])),
};

export type ClientHello = z.infer<typeof hello>;
export type MadeCall = z.infer<typeof made>;
type CallMessage = z.infer<(typeof FROM_CLIENT)[typeof KIND.call]>;
export type ClientMessage = z.infer<(typeof FROM_CLIENT)[keyof typeof FROM_CLIENT]>;

/** A call as a client has sent it. Only its form has been checked. */
export interface SentCall {
  readonly secret: string;
  readonly seq: number;
  readonly time: number;
  readonly operation: string;
  readonly args: Readonly<Record<string, unknown>>;
  /** What the caller gave for the arguments, if their schema has a transform. */
  readonly input: unknown;
  /** Only if the caller named one. */
  readonly actor: readonly [unknown] | null;
  /** `null` leaves `prepare` to the member. */
  readonly prepared: readonly [unknown] | null;
  readonly marks: readonly unknown[] | null;
  /** `null` if the client had never had a checkpoint. */
  readonly seen: Seen | null;
  /** A turn before that of any copy that a member has carried, or `null` if it has not been sent before. */
  readonly sentAfter: number | null;
  /** The first call of its author that is not final. */
  readonly settled: number;
  /** The checkpoint of this connection that it was made after, and the member's uptime at its making. */
  readonly stamp: readonly [checkpoint: number, uptimeMs: number] | null;
}

export function sentCallOf([, made, sentAfter, settled, stamp]: CallMessage): SentCall {
  const [secret, seq, time, operation, args, actor, prepared, marks, packed, input] = made;
  const seen = packed && unpackSeen(packed);
  return { secret, seq, time, operation, args, input, actor, prepared, marks, seen, sentAfter, settled, stamp };
}

/** Throws `malformed`. */
export function decodeFromClient(frame: Uint8Array): ClientMessage[] {
  return decode<ClientMessage>(FROM_CLIENT, frame);
}
