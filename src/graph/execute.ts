import { type Data, toData } from "../model/data.js";
import { CallRefused, clip, messageOf } from "../model/errors.js";
import type { Model } from "../model/model.js";
import { type AnyHere, objection, Objection, type OperationModel } from "../model/part.js";
import { isPromise } from "../model/realms.js";
import type { AnyState } from "../model/views.js";
import type { CompiledApp } from "../policy/app.js";
import { markCall, type Plan } from "../policy/blocks.js";
import type { RowStore } from "../rows/row-store.js";
import { type Call, Context, DROPPED, labelOf, MAX_REASON_LENGTH, type Runnable } from "./call.js";

// How one call runs on the rows. Replicas and clients both use this.

/** Why a call did not run to its end. `thrown` is set if that was an exception and not a precondition. */
export interface Failure {
  readonly reason: string;
  readonly thrown?: { readonly cause: unknown };
}

/** A call that is still being made. */
export type Draft = Runnable & { prepared: Data | undefined; marks: Call["marks"] };

export function refusal(call: Runnable, { reason, thrown }: Failure): CallRefused {
  return new CallRefused(thrown ? "effect-failed" : "refused", labelOf(call), reason, thrown);
}

/** The origin's own steps: the operation's `prepare`, unless that has run, and the block set. */
export function complete(
  { model, plans }: CompiledApp,
  rows: RowStore,
  call: Draft,
  here: AnyHere,
  isPrepared: boolean,
): Failure | undefined {
  const operation = model.operations.get(call.operation);
  const plan = plans.get(call.operation) as Plan;
  if (operation === undefined || (operation.prepare === undefined && plan.slots.length === 0)) return undefined;
  const context = new Context(call, here);
  let step = "its prepare step";
  rows.mode = "untracked";
  try {
    if (operation.prepare !== undefined && !isPrepared) {
      const prepared = operation.prepare(rows.view, call.args, context);
      call.prepared = prepared === undefined ? undefined : toData(prepared, "its result");
    }
    step = "a policy";
    call.marks = markCall(model, plan, rows.view, call.args, context);
    return undefined;
  } catch (cause) {
    // These steps may take the precondition for granted. If it does not hold, that is the better answer.
    const reason = quietObjection(operation, rows.view, call);
    return reason === undefined ? { reason: `${step} threw: ${messageOf(cause)}`, thrown: { cause } } : { reason };
  } finally {
    rows.mode = "idle";
    rows.throwIfDamaged();
  }
}

/** The paper's EXECUTE: precondition, then effect. A call that fails leaves no write. End it in the log afterwards. */
export function execute(model: Model, rows: RowStore, call: Runnable, here?: AnyHere): Failure | undefined {
  try {
    const reason = perform(model, rows, call, here);
    return reason === undefined ? undefined : { reason: clip(reason, MAX_REASON_LENGTH) };
  } catch (cause) {
    rows.log.undoWrites();
    if (cause instanceof Objection) return { reason: clip(cause.message, MAX_REASON_LENGTH) };
    const step = rows.mode === "write" ? "effect" : "precondition";
    return { reason: clip(`its ${step} threw: ${messageOf(cause)}`, MAX_REASON_LENGTH), thrown: { cause } };
  } finally {
    rows.mode = "idle";
    rows.throwIfDamaged();
  }
}

function perform(model: Model, rows: RowStore, call: Runnable, here: AnyHere | undefined): string | undefined {
  const operation = model.operations.get(call.operation);
  if (operation === undefined) return call.operation === DROPPED ? (call.args.reason as string) : undefined;
  rows.mode = "read";
  const context = new Context(call, here);
  const reason = objection(operation, rows.view, call.args, context);
  if (reason !== undefined) return reason;
  rows.mode = "write";
  const result = operation.effect(rows.view, call.args, context);
  if (isPromise(result)) {
    result.catch(() => undefined);
    throw new TypeError("an effect must not be async");
  }
  return undefined;
}

function quietObjection(operation: OperationModel, state: AnyState, call: Runnable): string | undefined {
  try {
    return objection(operation, state, call.args, new Context(call));
  } catch {
    return undefined;
  }
}
