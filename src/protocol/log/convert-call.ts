import { DROPPED, MAX_REASON_LENGTH } from "../../graph/call.js";
import { BATCH, joined, partsIn, stepsOf } from "../../model/batch.js";
import { type Data, type DataObject, toData } from "../../model/data.js";
import { clip, messageOf, SyncError } from "../../model/errors.js";
import type { Model } from "../../model/model.js";
import type { OperationModel } from "../../model/part.js";
import { rewrites, transforms } from "../../model/schema.js";
import type { CompiledApp } from "../../policy/app.js";
import type { Migration, StoredCall } from "../../policy/migration.js";

/** The steps from an earlier version to the running one. A version with no migration has an empty one. */
export function stepsFrom(app: CompiledApp, from: number): Migration[] {
  return Array.from({ length: app.version - from }, (_, at) => app.migrations.get(from + at + 1) ?? {});
}

export function hasMigrationSince(app: CompiledApp, from: number): boolean {
  return [...app.migrations.keys()].some((to) => to > from);
}

/** A client's call keeps the `input` of arguments that their schema rewrites, so that its member can check them. */
export type Convertible = StoredCall & { readonly input?: Data | undefined };

/** Gives the arguments and the actor of a call in the running version. `next` is what the steps have made of `old`. */
export type Refit = (
  model: Model,
  operation: OperationModel,
  next: StoredCall,
  old: Convertible,
) => Pick<Convertible, "args" | "actor" | "input">;

/** What a client's caller gave, with the defaults that the client computed, so that those are not computed again. */
function inputOf({ shape, schema }: OperationModel, { args, input }: Convertible): Data {
  const given: Record<string, Data | undefined> = { ...((input ?? args) as DataObject) };
  for (const [field, part] of Object.entries(shape)) {
    const isRewritten =
      given[field] === undefined ? transforms(part) : rewrites(part) || schema._zod.def.checks?.length;
    if (!isRewritten) given[field] = args[field];
  }
  return toData(given, "args");
}

/** A client's arguments are parsed from its input, since its member cannot take its word for them. */
function argsFromInput(
  operation: OperationModel,
  next: StoredCall,
  old: Convertible,
): Pick<Convertible, "args" | "input"> {
  const input = next.args === old.args && operation.transforms ? inputOf(operation, old) : next.args;
  return { args: operation.parse(input) as DataObject, input: operation.transforms ? input : undefined };
}

export const refitFromInput: Refit = ({ actorSchema, parseActor }, operation, next, old) => ({
  ...argsFromInput(operation, next, old),
  actor: next.actor === old.actor && actorSchema && rewrites(actorSchema) ? next.actor : parseActor(next.actor),
});

/** A call after some steps. Throws the reason if one drops it. */
function stepped(steps: readonly Migration[], { operation, args, actor, prepared }: StoredCall): StoredCall {
  let next: StoredCall = { operation, args, actor, prepared };
  for (const step of steps) {
    const result: StoredCall | string = step.call === undefined ? next : step.call(next);
    if (typeof result === "string") throw new Error(result);
    next = result;
  }
  return next;
}

function fitted({ model }: CompiledApp, next: StoredCall, old: Convertible, refit: Refit): Convertible {
  const operation = model.operations.get(next.operation);
  if (operation === undefined) throw new Error(`there is no operation ${clip(next.operation, 100)} any more`);
  const fit = refit(model, operation, { ...next, actor: next.actor ?? model.sharedActor }, old);
  operation.checkSent(fit.args);
  const prepared = next.prepared === undefined ? undefined : toData(next.prepared, "prepared");
  return { operation: next.operation, prepared, ...fit };
}

/** Converts a call, or each call of a batch. `convert` throws for one that cannot be. */
function converted(call: Convertible, convert: (one: Convertible) => Convertible): Convertible {
  if (call.operation !== BATCH) return convert(call);
  const inputs = partsIn(call.input ?? call.args);
  const steps = stepsOf(call).map((step, at) => convert({ ...step, input: call.input && (inputs[at]?.args ?? {}) }));
  const listOf = (argsOf: (step: Convertible) => Data): DataObject =>
    toData({ calls: steps.map((step) => ({ operation: step.operation, args: argsOf(step) })) }, "args") as DataObject;
  const input = steps.some((step) => step.input !== undefined) ? listOf((step) => step.input ?? step.args) : undefined;
  const { actor } = steps[0] ?? call;
  return {
    operation: BATCH,
    args: listOf((step) => step.args),
    actor,
    prepared: joined(steps).prepared,
    ...(input && { input }),
  };
}

/** A client's call after some steps, checked. Throws the reason why the running version cannot take it. */
export function convertCall(app: CompiledApp, steps: readonly Migration[], call: Convertible): Convertible {
  const keepingActor: Refit = (_model, ...rest) => ({ ...argsFromInput(...rest), actor: call.actor });
  return converted(call, (one) =>
    fitted(app, stepped(steps, one), one, steps.length === 0 ? keepingActor : refitFromInput),
  );
}

/**
 * A stored call in the running version. One that this cannot take keeps its place, as a No-Op that says why. But
 * nothing is dropped for want of a migration: if the version has none, and `mayDrop` is not set, this throws `bad-store`.
 */
export function migrateCall<T extends Convertible>(
  app: CompiledApp,
  steps: readonly Migration[],
  call: T,
  refit: Refit,
  mayDrop = false,
): T {
  if (call.operation.startsWith("$")) return call;
  const { version } = app;
  let isDroppedByStep = false as boolean;
  const convert = (one: Convertible): Convertible => {
    isDroppedByStep = true;
    const next = stepped(steps, one);
    isDroppedByStep = false;
    return fitted(app, next, one, refit);
  };
  try {
    return { ...call, ...converted(call, convert) };
  } catch (error) {
    if (!isDroppedByStep && !mayDrop && steps.length > 0 && !app.migrations.has(version)) {
      const fact = `The store is unchanged, since a call of ${call.operation} does not fit version ${version}`;
      throw new SyncError("bad-store", `${fact}: ${messageOf(error)}. Add a migration.`);
    }
    const reason = clip(`the upgrade to version ${version} dropped it: ${messageOf(error)}`, MAX_REASON_LENGTH);
    return { ...call, operation: DROPPED, args: { reason, operation: call.operation, args: call.args } };
  }
}
