import * as z from "zod/mini";
import type { Call, Late } from "../../graph/call.js";
import { type DataObject, MAX_ARGUMENT_BYTES, toData } from "../../model/data.js";
import { parseWith } from "../../model/schema.js";
import { count } from "../wire/basics.js";
import { packedRef, packRef, unpackRef } from "../wire/fields.js";

/** A call without its place in the graph: enough to tell of it, or to submit it again. */
export type Intent = Pick<
  Call,
  "origin" | "seq" | "session" | "time" | "operation" | "args" | "actor" | "prepared" | "was"
> & { readonly late?: Pick<Late, "time"> };

const packedIntent = z.tuple([
  packedRef,
  count,
  z.string(),
  z.record(z.string(), z.unknown()),
  z.unknown(),
  z.unknown(),
  z.nullable(packedRef),
  z.optional(count),
]);

/** An intent with its names spelt out, so that it reads the same under any version of the app. */
export function packIntent(intent: Intent): unknown {
  const { time, operation, args, actor, prepared, was, late } = intent;
  const packed = [packRef(intent), time, operation, args, actor, prepared, was === undefined ? null : packRef(was)];
  return late === undefined ? packed : [...packed, late.time];
}

export function unpackIntent(value: unknown): Intent {
  const [ref, time, operation, args, actor, prepared, was, madeAt] = parseWith(
    packedIntent,
    value,
    "call",
    "malformed",
  );
  return {
    ...unpackRef(ref),
    time,
    operation,
    args: toData(args, "args", 2 * MAX_ARGUMENT_BYTES) as DataObject,
    actor: toData(actor, "actor"),
    prepared: prepared === undefined ? undefined : toData(prepared, "prepared"),
    was: was === null ? undefined : unpackRef(was),
    late: madeAt === undefined ? undefined : { time: madeAt },
  };
}
