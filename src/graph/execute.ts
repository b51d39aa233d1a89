import { BATCH, joined, stepsOf } from "../model/batch.js";
import { type Data, toData } from "../model/data.js";
import { CallRefused, clip, type Grounds, messageOf, type SyncError } from "../model/errors.js";
import type { Model } from "../model/model.js";
import { type AnyHere, objection, Objection, type OperationModel } from "../model/part.js";
import { isPromise } from "../model/realms.js";
import { running } from "../model/steady.js";
import type { AnyState } from "../model/views.js";
import type { CompiledApp } from "../policy/app.js";
import { markCall, type Plan } from "../policy/blocks.js";
import type { RowStore } from "../rows/row-store.js";
import { type Call, Context, DROPPED, labelOf, type Loss, MAX_REASON_LENGTH, type Runnable } from "./call.js";

// How one call runs on the rows. Replicas and clients both use this.

/** Why a call did not run to its end. `thrown` is set if that was an exception and not a precondition. */
export interface Failure {
  readonly grounds: Grounds;
  readonly thrown?: { readonly cause: unknown };
}

/** A call that is still being made. */
export type Draft = Runnable & { prepared: Data | undefined; marks: Call["marks"] };

/** Deals with one step of a call that is being made. */
export type Visit = (step: Draft) => Failure | undefined;

export function refusal(call: Runnable, { grounds, thrown }: Failure): CallRefused {
  const failed = stepsOf(call)[grounds.step ?? -1] ?? call;
  return new CallRefused(thrown ? "effect-failed" : "refused", labelOf(failed), grounds, thrown);
}

export function lossFrom(failure: Failure | undefined): Loss | undefined {
  return failure && { verdict: "invalidated", ...failure.grounds };
}

function failureOf({ step }: Runnable, grounds: Grounds, thrown?: Failure["thrown"]): Failure {
  const reason = clip(grounds.reason, MAX_REASON_LENGTH);
  return { grounds: { ...grounds, reason, ...(step !== undefined && { step }) }, thrown };
}

/** Visits a call that is being made, or each call of a batch until one fails. If it throws, it leaves no trace. */
export function eachStep(rows: RowStore, call: Draft, visit: Visit): Failure | undefined {
  if (call.operation !== BATCH) return visit(call);
  const steps = stepsOf(call);
  let failure: Failure | undefined;
  try {
    for (const step of steps) failure ??= visit(step);
    Object.assign(call, joined(steps));
    return failure;
  } catch (error) {
    rows.log.discard();
    throw error;
  }
}

/**
 * As {@link eachStep}, for a call that is left to the replay. Each step is visited on what the earlier ones would leave.
 * If one of those fails, that is not known, and with `mustKnow` it gives that failure.
 */
export function rehearse(
  model: Model,
  rows: RowStore,
  call: Draft,
  visit: Visit,
  mustKnow = false,
): Failure | undefined {
  let earlier: Failure | undefined;
  try {
    const failure = eachStep(rows, call, (step) => {
      const own = (mustKnow ? earlier : undefined) ?? visit(step);
      if (own === undefined && step !== call) earlier ??= execute(model, rows, step);
      return own;
    });
    rows.log.discard();
    return failure && (earlier ?? failure);
  } catch (error) {
    const isTooLarge = (error as SyncError).code === "bad-value";
    throw isTooLarge ? new CallRefused("limit", labelOf(call), { reason: messageOf(error) }) : error;
  }
}

/** The origin's own part in one step: the operation's `prepare`, unless that has run, and the block set. */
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
  let stage = "its prepare step";
  rows.mode = "untracked";
  try {
    if (operation.prepare !== undefined && !isPrepared) {
      const prepared = operation.prepare(rows.view, call.args, context);
      call.prepared = prepared === undefined ? undefined : toData(prepared, "its result");
    }
    stage = "a policy";
    call.marks = markCall(model, plan, rows.view, call.args, context);
    return undefined;
  } catch (cause) {
    // These may take the precondition for granted. If it does not hold, that is the better answer.
    const grounds = quietObjection(operation, rows.view, call);
    return failureOf(
      call,
      grounds ?? { reason: `${stage} threw: ${messageOf(cause)}` },
      grounds ? undefined : { cause },
    );
  } finally {
    rows.mode = "idle";
    rows.throwIfDamaged();
  }
}

/** The paper's EXECUTE: precondition, then effect. A call that fails leaves no write. End it in the log afterwards. */
export function execute(model: Model, rows: RowStore, call: Runnable, here?: AnyHere): Failure | undefined {
  if (call.operation === BATCH) {
    let failure: Failure | undefined;
    for (const step of stepsOf(call)) failure ??= execute(model, rows, step, here);
    if (failure !== undefined) rows.log.undoWrites();
    return failure;
  }
  running.isAlone = rows.isAlone;
  try {
    const grounds = perform(model, rows, call, here);
    return grounds && failureOf(call, grounds);
  } catch (cause) {
    rows.log.undoWrites();
    if (cause instanceof Objection) return failureOf(call, cause.grounds);
    const stage = rows.mode === "write" ? "effect" : "precondition";
    return failureOf(call, { reason: `its ${stage} threw: ${messageOf(cause)}` }, { cause });
  } finally {
    running.isAlone = false;
    rows.mode = "idle";
    rows.throwIfDamaged();
  }
}

function perform(model: Model, rows: RowStore, call: Runnable, here: AnyHere | undefined): Grounds | undefined {
  const operation = model.operations.get(call.operation);
  if (operation === undefined) return call.operation === DROPPED ? { reason: call.args.reason as string } : undefined;
  rows.mode = "read";
  const context = new Context(call, here);
  const grounds = objection(operation, rows.view, call.args, context);
  if (grounds !== undefined) return grounds;
  rows.mode = "write";
  const result = operation.effect(rows.view, call.args, context);
  if (isPromise(result)) {
    result.catch(() => undefined);
    throw new TypeError("an effect must not be async");
  }
  return undefined;
}

function quietObjection(operation: OperationModel, state: AnyState, call: Runnable): Grounds | undefined {
  try {
    return objection(operation, state, call.args, new Context(call));
  } catch {
    return undefined;
  }
}
