import * as z from "zod/mini";
import { version } from "zod/v4/core";
import { type Call, idOf, isSystemCall } from "../../graph/call.js";
import { NONE } from "../../graph/entry.js";
import { BATCH, checkArguments, stepsOf } from "../../model/batch.js";
import {
  adopt,
  canonical,
  type Data,
  type DataObject,
  isList,
  MAX_ARGUMENT_BYTES,
  sameData,
} from "../../model/data.js";
import { messageOf, SyncError } from "../../model/errors.js";
import type { Model } from "../../model/model.js";
import { checked, fast, parseWith, type Schema } from "../../model/schema.js";
import type { CompiledApp } from "../../policy/app.js";
import { NO_MARKS, parseMark, type Slot } from "../../policy/blocks.js";
import { count } from "./basics.js";
import { identity, packedLate, packedRef, packLate, packRef, unpackLate, unpackRef } from "./fields.js";
import { written } from "./pack.js";
import { SYSTEM_CALLS } from "./system-calls.js";
import type { Writer } from "./writer.js";

/** What the positions in an encoded call stand for. A store keeps this, so that a later version can read its calls. */
export const layoutSchema = z.object({
  operations: z.array(z.object({ name: z.string(), fields: z.array(z.string()), slots: z.array(z.string()) })),
  defaultActor: z.unknown(),
});

export type Layout = z.infer<typeof layoutSchema>;

/** It follows from the app's meaning alone, so replicas that list their arguments in different orders share it. */
export function layoutOf({ model, plans }: CompiledApp): Layout {
  const operations = [...model.operations.keys()].sort().map((name) => ({
    name,
    fields: model.operations.get(name)?.fields.toSorted() ?? [],
    slots: plans.get(name)?.slots.map((slot) => slot.name) ?? [],
  }));
  return { operations, defaultActor: model.sharedActor };
}

/** The codec of an app's own layout. */
export function codecOf(app: CompiledApp): CallCodec {
  return new CallCodec(layoutOf(app), app.model);
}

const boxed = z.tuple([z.unknown()]);

/** A whole call with extras: parents, marks, actor, prepared, was, late, a time that is not the turn, and in a store the time of its arrival. */
const withExtras = fast(
  z.tuple([
    ...([z.string(), z.number(), z.number(), z.number(), z.unknown(), z.array(z.unknown())] as const),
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

/** How many values a whole call has before its extras. */
const HEAD = 6;

/** A larger call starts no run, so that a few bytes cannot stand for a large actor. */
export const MAX_RUN_HEAD_BYTES = 1024;

function wrong(cause: string): never {
  throw new SyncError("malformed", cause);
}

function whole(value: unknown, least: number, field: string): number {
  if (Number.isSafeInteger(value) && (value as number) >= least) return value as number;
  return wrong(`a call's ${field} is not a whole number from ${least}`);
}

function marksOf(marks: unknown): readonly Data[] {
  if (marks === undefined || marks === null) return NO_MARKS;
  return isList(marks) ? marks.map((mark) => adopt(mark, "marks")) : wrong("a call's marks are not a list");
}

/** Whether a call goes on a run: its origin made it next, having received nothing in between, as the same actor. */
export function continues(call: Call, previous: Call | undefined): boolean {
  return (
    previous?.origin === call.origin &&
    previous.seq === call.seq - 1 &&
    previous.session === call.session &&
    call.parents.length === 0 &&
    call.was === undefined &&
    call.turn - call.time === previous.turn - previous.time &&
    sameData(call.actor, previous.actor)
  );
}

/**
 * The one encoding of a call, for the wire and for stores. Names of operations and arguments are left to the layout.
 *
 * A whole call is `[origin, seq, session, turn, operation, args, ...extras]`. In a frame, it starts a run, and each call
 * that goes on from it is `[turns since the last, operation, args, marks, prepared]`. Absent values at the end are left out.
 */
export class CallCodec {
  readonly #positions: Map<string, number>;
  /** The last origin that was found to be well formed. */
  #origin: string | undefined;

  /** For each operation, the positions of its arguments in the order in which a decoded call is to have them. */
  readonly #orders: number[][];

  /** Decoded arguments are in the order in which `model` declares them, as those of a call that is made here are. */
  constructor(
    readonly layout: Layout,
    model?: Model,
  ) {
    this.#orders = layout.operations.map(({ name, fields }) => {
      const declared = model?.operations.get(name)?.fields ?? [];
      const place = (at: number): number => declared.indexOf(fields[at] as string);
      return [...fields.keys()].sort((one, other) => place(one) - place(other));
    });
    this.#positions = new Map(layout.operations.map(({ name }, position) => [name, position]));
  }

  encode(call: Call, arrivedAt?: number): Uint8Array {
    return written((writer) => this.write(writer, call, arrivedAt));
  }

  write(writer: Writer, call: Call, arrivedAt?: number): void {
    const extras = this.#extrasOf(call, arrivedAt);
    writer.list(HEAD + extras.length);
    writer.text(call.origin);
    writer.number(call.seq);
    writer.number(call.session);
    writer.number(call.turn);
    this.#writeOperation(writer, call);
    for (let at = 0; at < extras.length; at++) writer.value(extras[at]);
  }

  /** For a call that {@link continues} the one before it. */
  writeNext(writer: Writer, call: Call, previous: Call): void {
    const length = call.prepared !== undefined ? 5 : call.marks.length > 0 ? 4 : 3;
    writer.list(length);
    writer.number(call.turn - previous.turn);
    this.#writeOperation(writer, call);
    if (length > 3) writer.value(call.marks);
    if (length > 4) writer.value(call.prepared);
  }

  /** Checks the form of a whole call. Whether it suits the app is for {@link checkCall}. */
  decode(packed: unknown): Call {
    if (!isList(packed) || packed.length < HEAD) return wrong("a call is not a list of six values or more");
    if (packed[0] !== this.#origin || this.#origin === undefined)
      this.#origin = checked(identity, packed[0], "call.origin", "malformed");
    const turn = whole(packed[3], 1, "turn");
    const full = packed.length === HEAD ? undefined : checked(withExtras, packed, "call", "malformed");
    const operation = this.#operationOf(packed[4]);
    return {
      origin: this.#origin,
      seq: whole(packed[1], 1, "sequence number"),
      session: whole(packed[2], 0, "session"),
      turn,
      time: full?.[12] ?? turn,
      parents: full?.[6]?.map(unpackRef) ?? NONE,
      operation,
      args: this.#argsOf(packed[4], packed[5]),
      actor: full?.[8] ? adopt(full[8][0], "actor") : (this.layout.defaultActor as Data),
      prepared: full?.[9] ? adopt(full[9][0], "prepared") : undefined,
      marks: marksOf(full?.[7]),
      was: full?.[10] ? unpackRef(full[10]) : undefined,
      late: full?.[11] ? unpackLate(full[11]) : undefined,
    };
  }

  /** As {@link decode}, for the calls of a frame. */
  decodeRuns(values: readonly unknown[]): Call[] {
    const calls = new Array<Call>(values.length);
    let isInRun = false;
    for (let at = 0; at < values.length; at++) {
      const packed = values[at];
      const goesOn = at > 0 && isList(packed) && packed.length < HEAD;
      if (goesOn && !isInRun && canonical((calls[at - 1] as Call).actor).length > 8 * MAX_RUN_HEAD_BYTES)
        wrong("the actor of a run of calls is too large");
      calls[at] = goesOn ? this.#decodeNext(packed, calls[at - 1] as Call) : this.decode(packed);
      isInRun = goesOn;
    }
    return calls;
  }

  #decodeNext(packed: readonly unknown[], previous: Call): Call {
    const step = whole(packed[0], 1, "step in turns");
    return {
      origin: previous.origin,
      seq: previous.seq + 1,
      session: previous.session,
      turn: previous.turn + step,
      time: previous.time + step,
      parents: NONE,
      operation: this.#operationOf(packed[1]),
      args: this.#argsOf(packed[1], packed[2]),
      actor: previous.actor,
      prepared: packed.length > 4 ? adopt(packed[4], "prepared") : undefined,
      marks: marksOf(packed[3]),
      was: undefined,
      late: undefined,
    };
  }

  #operationOf(named: unknown): string {
    if (typeof named === "string" && SYSTEM_CALLS.has(named)) return named;
    const name = typeof named === "number" ? this.layout.operations[named]?.name : undefined;
    return name ?? wrong("a call is of no operation of this app");
  }

  #argsOf(named: unknown, values: unknown): DataObject {
    const fields = typeof named === "number" ? this.layout.operations[named]?.fields : undefined;
    if (!isList(values) || values.length !== (fields?.length ?? 1))
      return wrong("a call is of no operation of this app: its arguments do not fit");
    if (fields === undefined) return adopt(values[0], "args", 2 * MAX_ARGUMENT_BYTES) as DataObject;
    const args: Record<string, unknown> = {};
    const order = this.#orders[named as number] as number[];
    for (let next = 0; next < order.length; next++) {
      const at = order[next] as number;
      if (values[at] !== undefined) args[fields[at] as string] = values[at];
    }
    return adopt(args, "args") as DataObject;
  }

  #writeOperation(writer: Writer, { operation, args }: Call): void {
    const position = this.#positions.get(operation);
    const fields = position === undefined ? undefined : this.layout.operations[position]?.fields;
    writer.value(position ?? operation);
    if (fields === undefined) return writer.value([args]);
    writer.list(fields.length);
    for (let at = 0; at < fields.length; at++) writer.value(args[fields[at] as string]);
  }

  #extrasOf(call: Call, arrivedAt: number | undefined): readonly unknown[] {
    const hasActor = !sameData(call.actor, this.layout.defaultActor as Data);
    const hasMore =
      call.parents.length + call.marks.length > 0 || call.prepared !== undefined || call.was !== undefined;
    if (!hasActor && !hasMore && arrivedAt === undefined && call.time === call.turn) return NONE;
    const extras = [
      call.parents.length === 0 ? null : call.parents.map(packRef),
      call.marks.length === 0 ? null : call.marks,
      hasActor ? [call.actor] : null,
      call.prepared === undefined ? null : [call.prepared],
      call.was === undefined ? null : packRef(call.was),
      call.late === undefined ? null : packLate(call.late),
      call.time === call.turn ? null : call.time,
      arrivedAt ?? null,
    ];
    while (extras.at(-1) === null) extras.pop();
    return extras;
  }
}

/** When a stored call arrived, by the clock, if that was kept. The call must have been decoded, and so checked. */
export function arrivalOf(packed: unknown): number | undefined {
  return (packed as (number | undefined)[])[HEAD + 7];
}

function checkParents({ origin, seq, parents }: Call): void {
  const repeats = parents.length > 1 && new Set(parents.map((parent) => parent.origin)).size < parents.length;
  if (repeats || parents.some((parent) => parent.origin === origin && parent.seq !== seq - 1)) {
    throw new Error("its parents are not the heads of a graph");
  }
}

function checkMarks({ model, plans }: CompiledApp, { operation, marks }: Call): void {
  const slots = plans.get(operation)?.slots ?? NONE;
  if (!isList(marks) || slots.length !== marks.length) throw new Error("its block set does not fit the policies");
  for (let at = 0; at < slots.length; at++) parseMark(model, slots[at] as Slot, marks[at]);
}

/** Another replica or an earlier run has accepted the call, so the error says how they can disagree. */
function checkSent(model: Model, call: Call): void {
  try {
    checkArguments(model, call);
    if (call.actor !== model.defaultActor) model.checkSentActor(call.actor);
  } catch (cause) {
    const here = `zod ${version.major}.${version.minor}.${version.patch}`;
    const advice = `If its origin accepted it, the schemas or the versions of zod differ; this replica has ${here}`;
    throw new Error(`${messageOf(cause)}. ${advice}`, { cause });
  }
}

/** Throws `malformed` unless a decoded call is one that this app could have made. */
export function checkCall(app: CompiledApp, call: Call): Call {
  const { model } = app;
  try {
    if (call.parents.length > 0) checkParents(call);
    if (call.time > call.turn) throw new Error("its time is after its turn");
    if (call.late !== undefined && call.was === undefined) throw new Error("it is late, and names no author");
    if (isSystemCall(call))
      parseWith(SYSTEM_CALLS.get(call.operation) as Schema, call.args, call.operation, "malformed");
    else checkSent(model, call);
    if (call.operation !== BATCH) checkMarks(app, call);
    else for (const step of stepsOf(call)) checkMarks(app, step);
    return call;
  } catch (error) {
    throw new SyncError("malformed", `call ${idOf(call)} is wrong: ${messageOf(error)}`);
  }
}
