import * as z from "zod/mini";
import { fast } from "../../model/schema.js";
import { cursorSchema, decode, historySchema, KIND, MAX_BUCKETS, MAX_PENDING_CALLS } from "./client-messages.js";
import { count, label, MAX_MEMBERS, REPLICA_NAME, seq, vector } from "./fields.js";

const secret = z.string().check(z.regex(/^[0-9a-z]{16,32}$/));
const boxed = z.nullable(z.tuple([z.unknown()]));
const seen = z.tuple([count, vector.check(z.maxLength(2 * MAX_MEMBERS))]);

const hello = z.object({
  wire: count,
  app: z.object({ name: label, variant: label, version: count, fingerprint: count }),
  tables: z.array(label),
  id: z.string().check(z.regex(REPLICA_NAME)),
  actor: boxed,
  scopes: z.nullable(z.array(z.string())),
  history: z.nullable(historySchema),
  cursor: z.nullable(cursorSchema),
  /** The calls that it has sent before, and has no final verdict on. */
  sent: z.array(z.tuple([secret, z.array(seq)])).check(z.maxLength(2 * MAX_PENDING_CALLS)),
  /** For each bucket, the sum of its rows' hashes, or null if it is empty. */
  sums: z.array(z.nullable(count)).check(z.minLength(1), z.maxLength(MAX_BUCKETS)),
});

/** A call as it was made: its secret, sequence number, time, operation, arguments, actor, prepared value, marks, and what its author had seen. */
const made = z.tuple([
  secret,
  seq,
  count,
  label,
  z.record(z.string(), z.unknown()),
  boxed,
  boxed,
  z.nullable(z.array(z.unknown())),
  z.nullable(seen),
]);

const FROM_CLIENT = {
  [KIND.hello]: z.tuple([z.literal(KIND.hello), hello]),
  /** The hashes of the rows in a bucket. */
  [KIND.holds]: fast(z.tuple([z.literal(KIND.holds), count, z.array(count)])),
  /**
   * After the call: the last final turn when it was first sent, or null if this is the first time; the first call of its
   * author that is not final; and the checkpoint that it was made after, with the member's uptime at its making.
   */
  [KIND.call]: fast(z.tuple([z.literal(KIND.call), made, z.nullable(count), seq, z.nullable(z.tuple([count, count]))])),
};

export type ClientHello = z.infer<typeof hello>;
export type MadeCall = z.infer<typeof made>;
export type CallMessage = z.infer<(typeof FROM_CLIENT)[typeof KIND.call]>;
export type ClientMessage = z.infer<(typeof FROM_CLIENT)[keyof typeof FROM_CLIENT]>;

/** Throws `malformed`. */
export function decodeFromClient(frame: Uint8Array): ClientMessage[] {
  return decode<ClientMessage>(FROM_CLIENT, frame);
}
