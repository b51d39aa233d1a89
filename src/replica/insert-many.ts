import { BATCH } from "../model/batch.js";
import { MAX_ARGUMENT_BYTES } from "../model/data.js";
import { SyncError } from "../model/errors.js";
import type { InputOf, Operations } from "../model/operation.js";
import type { StateSpec } from "../model/state.js";
import type { CallHandle, CallOptions, Replica } from "./types.js";

type RelationIn<Ops> = { [Name in keyof Ops]: Name extends `${infer Relation}.insert` ? Relation : never }[keyof Ops];

/** A batch has at most so many rows, and so many characters of JSON. That leaves room for defaults and for UTF-8. */
const [MAX_ROWS, MAX_LENGTH] = [500, MAX_ARGUMENT_BYTES / 8];

/**
 * Inserts rows in their order, as batches of up to 500, and gives the handles of those. Each batch is all or nothing. If
 * one is refused, those before it stand, and the error's `step` is the position of the row that is wrong.
 */
export function insertMany<S extends StateSpec, Ops extends Operations, Actor, Name extends RelationIn<Ops> & string>(
  on: Pick<Replica<S, Ops, Actor>, "app" | "submit">,
  relation: Name,
  rows: Iterable<InputOf<Ops[`${Name}.insert`]>>,
  options?: Pick<CallOptions<NoInfer<Actor>>, "actor">,
): CallHandle[] {
  const batches: { operation: string; args: unknown }[][] = [];
  let length = Infinity;
  for (const args of rows) {
    const added = JSON.stringify(args ?? {}).length;
    if (batches.at(-1)?.length === MAX_ROWS || (length += added) > MAX_LENGTH) {
      batches.push([]);
      length = added;
    }
    batches.at(-1)?.push({ operation: `${relation}.insert`, args });
  }
  let inserted = 0;
  return batches.map((calls) => {
    try {
      const handle = on.submit(BATCH, { calls }, options);
      inserted += calls.length;
      return handle;
    } catch (cause) {
      if (!(cause instanceof SyncError)) throw cause;
      const step = cause.step === undefined ? undefined : inserted + cause.step;
      const where = `The first ${inserted} rows are inserted, and ${step === undefined ? "the next batch" : `the row at ${step}`} is refused`;
      throw Object.assign(new SyncError(cause.code, `${where}: ${cause.message}`, { cause }), {
        violation: cause.violation,
        step,
      });
    }
  });
}
