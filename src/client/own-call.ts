import * as z from "zod/mini";
import { APPLIED, CLIENT_SESSION, type Fate, idOf, type Loss, type Runnable, type Seen } from "../graph/call.js";
import { adopt, compareText, type Data, type DataObject, MAX_ARGUMENT_BYTES } from "../model/data.js";
import { checked, fast } from "../model/schema.js";
import type { MadeCall } from "../protocol/wire/from-client.js";
import { briefFate, lasts } from "../protocol/wire/client-messages.js";
import { count, packSeen, seq, unpackSeen } from "../protocol/wire/basics.js";
import type { Deferred } from "../replica/deferred.js";

/** A call that a client has made. Its origin is the author that `secret` stands for. */
export interface OwnCall extends Runnable {
  readonly secret: string;
  /** What the caller gave for the arguments, if their schema has a transform. */
  readonly input: Data | undefined;
  /** Whether the caller named the actor. */
  readonly hasActor: boolean;
  /** Whether it runs here. If not, `prepare` is left to the member. */
  readonly isOptimistic: boolean;
  readonly marks: readonly Data[] | undefined;
  /** Left out if the client had never had a checkpoint. */
  readonly seen: Seen | undefined;
  /** Its idempotency key, and a hash of what was asked. */
  readonly key: readonly [string, number] | undefined;
}

/** The checkpoint that a call was made after, and the member's uptime at its making, or less. */
export type Stamp = [checkpoint: number, uptimeMs: number];

/** A call, and how far it has come. */
export class Pending {
  readonly id: string;
  /** Once it has been sent: a turn before that of any copy that a member has carried. */
  sentAfter: number | undefined;
  /** The member's word on it. The member's rows then have its effect, and it no longer runs here. */
  told: Fate | undefined;
  /** Why it failed when it last ran here. */
  loss: Loss | undefined;
  isFinal = false;
  /** It was final before the group accepted a data loss. */
  wasFinal = false;
  isStored = false;
  stamp: Stamp | undefined;
  /** As for an entry of a graph. */
  slots = 0;
  dirty = true;
  reportedLost = false;
  /** Made when the app first waits for them. */
  durable: Deferred<void> | undefined;
  final: Deferred<Fate> | undefined;

  constructor(public call: OwnCall) {
    this.id = idOf(call);
  }

  get fate(): Fate {
    return this.told ?? this.loss ?? APPLIED;
  }
}

/** The order in which every tab replays and sends calls. */
export function byTime({ call: one }: Pending, { call: other }: Pending): number {
  return one.time - other.time || compareText(one.origin, other.origin);
}

export function madeCall(call: OwnCall): MadeCall {
  const { secret, seq, time, operation, args, actor, prepared, marks = null, seen, input = null } = call;
  const boxed = [call.hasActor ? [actor] : null, call.isOptimistic ? [prepared] : null];
  return [
    secret,
    seq,
    time,
    operation,
    args,
    ...boxed,
    marks,
    seen ? packSeen(seen) : null,
    input,
  ] as unknown as MadeCall;
}

const pendingSchema = fast(
  z.tuple([
    z.tuple([z.string(), seq, z.string(), count]),
    z.tuple([z.string(), z.unknown(), z.unknown(), z.unknown(), z.optional(z.unknown())]),
    z.tuple([z.boolean(), z.boolean(), z.nullable(z.array(z.unknown())), z.nullable(z.tuple([count, lasts]))]),
    z.nullable(z.tuple([z.string(), count])),
    z.tuple([z.nullable(count), briefFate, z.boolean()]),
  ]),
);

/** As a store has it. */
export function packPending({ call, sentAfter, told, wasFinal }: Pending): unknown {
  const { marks, seen } = call;
  return [
    [call.origin, call.seq, call.secret, call.time],
    [call.operation, call.args, call.actor, call.prepared, call.input],
    [call.hasActor, call.isOptimistic, marks ?? null, seen === undefined ? null : packSeen(seen)],
    call.key ?? null,
    [sentAfter ?? null, told === undefined ? null : told.verdict === "applied" || told, wasFinal],
  ];
}

export function unpackPending(packed: unknown): Pending {
  const [
    [origin, seq, secret, time],
    [operation, args, actor, prepared, input],
    made,
    key,
    [sentAfter, told, wasFinal],
  ] = checked(pendingSchema, packed, "call", "malformed");
  const [hasActor, isOptimistic, marks, seen] = made;
  const pending = new Pending({
    ...{ origin, seq, session: CLIENT_SESSION, time, operation, was: undefined, secret, hasActor, isOptimistic },
    args: adopt(args, "args", 2 * MAX_ARGUMENT_BYTES) as DataObject,
    actor: adopt(actor, "actor"),
    prepared: prepared === undefined ? undefined : adopt(prepared, "prepared"),
    input: input as Data | undefined,
    marks: marks?.map((mark) => adopt(mark, "marks")),
    seen: seen === null ? undefined : unpackSeen(seen),
    key: key ?? undefined,
  });
  pending.sentAfter = sentAfter ?? undefined;
  pending.told = told === true ? APPLIED : (told ?? undefined);
  pending.wasFinal = wasFinal;
  pending.reportedLost = pending.fate.verdict !== "applied";
  return pending;
}
