import * as z from "zod/mini";
import { type Call, idOf } from "../../graph/call.js";
import { NONE } from "../../graph/entry.js";
import { adopt, type Data, type DataObject, MAX_ARGUMENT_BYTES, sameData } from "../../model/data.js";
import { messageOf, SyncError } from "../../model/errors.js";
import { checked, fast, parseWith } from "../../model/schema.js";
import type { CompiledApp } from "../../policy/app.js";
import { NO_MARKS, parseMark, type Slot } from "../../policy/blocks.js";
import { count, identity, packedLate, packedRef, packLate, packRef, seq, unpackLate, unpackRef } from "./fields.js";
import { pack } from "./pack.js";
import { SYSTEM_CALLS } from "./system-calls.js";

/** What the positions in an encoded call stand for. A store keeps this, so that a later version can read its calls. */
export const layoutSchema = z.object({
  operations: z.array(z.object({ name: z.string(), fields: z.array(z.string()), slots: z.array(z.string()) })),
  defaultActor: z.unknown(),
});

export type Layout = z.infer<typeof layoutSchema>;

export function layoutOf({ model, plans }: CompiledApp): Layout {
  const operations = [...model.operations.keys()].sort().map((name) => ({
    name,
    fields: [...(model.operations.get(name)?.fields ?? [])],
    slots: plans.get(name)?.slots.map((slot) => slot.name) ?? [],
  }));
  return { operations, defaultActor: model.defaultActor ?? null };
}

const boxed = z.tuple([z.unknown()]);

/**
 * Origin, sequence, session, turn, operation, arguments. Then, if any: parents, marks, actor, prepared, was, late, a time
 * that is not the turn, and in a store the clock's time when the call arrived.
 */
const packedCall = fast(
  z.tuple([
    identity,
    seq,
    count,
    seq,
    z.union([count, z.string()]),
    z.array(z.unknown()),
    z.optional(z.nullable(z.array(packedRef))),
    z.optional(z.nullable(z.array(z.unknown()))),
    z.optional(z.nullable(boxed)),
    z.optional(z.nullable(boxed)),
    z.optional(z.nullable(packedRef)),
    z.optional(z.nullable(packedLate)),
    z.optional(z.nullable(count)),
    z.optional(z.number()),
  ]),
);

/** The one encoding of a call, for the wire and for stores. Names of operations and arguments are left to the layout. */
export class CallCodec {
  private readonly positions: Map<string, number>;

  constructor(readonly layout: Layout) {
    this.positions = new Map(layout.operations.map(({ name }, position) => [name, position]));
  }

  encode(call: Call, arrivedAt?: number): Uint8Array {
    const position = this.positions.get(call.operation);
    const fields = position === undefined ? undefined : this.layout.operations[position]?.fields;
    const values = fields === undefined ? [call.args] : fields.map((field) => call.args[field]);
    const packed: unknown[] = [call.origin, call.seq, call.session, call.turn, position ?? call.operation, values];
    const hasActor = !sameData(call.actor, this.layout.defaultActor as Data);
    if (
      hasActor ||
      call.parents.length + call.marks.length > 0 ||
      call.prepared !== undefined ||
      call.was !== undefined ||
      call.time !== call.turn ||
      arrivedAt !== undefined
    ) {
      packed.push(
        call.parents.length === 0 ? null : call.parents.map(packRef),
        call.marks.length === 0 ? null : call.marks,
        hasActor ? [call.actor] : null,
        call.prepared === undefined ? null : [call.prepared],
        call.was === undefined ? null : packRef(call.was),
        call.late === undefined ? null : packLate(call.late),
        call.time === call.turn ? null : call.time,
        arrivedAt ?? null,
      );
      while (packed.at(-1) === null) packed.pop();
    }
    return pack(packed);
  }

  /** Checks the form of a call. Whether it suits the app is for {@link checkCall}. */
  decode(value: unknown): Call {
    const packed = checked(packedCall, value, "call", "malformed");
    const [origin, seq, session, turn, named, values, parents, marks, actor, prepared, was, late, time] = packed;
    const operation = typeof named === "number" ? this.layout.operations[named] : undefined;
    if (typeof named === "number" ? operation?.fields.length !== values.length : !SYSTEM_CALLS.has(named)) {
      throw new SyncError("malformed", `call ${origin}:${seq} is of no operation of this app`);
    }
    const args: Record<string, unknown> = {};
    const fields = operation?.fields ?? NONE;
    for (let at = 0; at < fields.length; at++) if (values[at] !== undefined) args[fields[at] as string] = values[at];
    return {
      origin,
      seq,
      session,
      turn,
      time: time ?? turn,
      parents: parents ? parents.map(unpackRef) : NONE,
      operation: operation?.name ?? (named as string),
      args: (operation ? adopt(args, "args") : adopt(values[0], "args", 2 * MAX_ARGUMENT_BYTES)) as DataObject,
      actor: actor ? adopt(actor[0], "actor") : (this.layout.defaultActor as Data),
      prepared: prepared ? adopt(prepared[0], "prepared") : undefined,
      marks: marks ? marks.map((mark) => adopt(mark, "marks")) : NO_MARKS,
      was: was ? unpackRef(was) : undefined,
      late: late ? unpackLate(late) : undefined,
    };
  }
}

/** When a stored call arrived, by the clock, if that was kept. The call must have been decoded, and so checked. */
export function arrivalOf(packed: unknown): number | undefined {
  return (packed as z.infer<typeof packedCall>)[13];
}

function checkParents({ origin, seq, parents }: Call): void {
  const repeats = parents.length > 1 && new Set(parents.map((parent) => parent.origin)).size < parents.length;
  if (repeats || parents.some((parent) => parent.origin === origin && parent.seq !== seq - 1)) {
    throw new Error("its parents are not the heads of a graph");
  }
}

/** Throws `malformed` unless a decoded call is one that this app could have made. */
export function checkCall({ model, plans }: CompiledApp, call: Call): Call {
  try {
    if (call.parents.length > 0) checkParents(call);
    if (call.time > call.turn) throw new Error("its time is after its turn");
    if (call.late !== undefined && call.was === undefined) throw new Error("it is late, and names no author");
    const system = SYSTEM_CALLS.get(call.operation);
    if (system !== undefined) parseWith(system, call.args, call.operation, "malformed");
    else {
      model.operations.get(call.operation)?.checkSent(call.args);
      if (call.actor !== model.defaultActor) model.checkSentActor(call.actor);
    }
    const slots = plans.get(call.operation)?.slots ?? NONE;
    if (slots.length !== call.marks.length) throw new Error("its block set does not fit the policies");
    for (let at = 0; at < slots.length; at++) parseMark(model, slots[at] as Slot, call.marks[at]);
    return call;
  } catch (error) {
    throw new SyncError("malformed", `call ${idOf(call)} is wrong: ${messageOf(error)}`);
  }
}
