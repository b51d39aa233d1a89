import { adopt, type Data, type DataObject, isList, toData } from "./data.js";
import { clip, listed, SyncError } from "./errors.js";
import type { ModelPart, OperationModel } from "./part.js";

/** The operation of a call that makes several as one. Its argument `calls` lists them. No app can take this name. */
export const BATCH = "@batch";

export const MAX_BATCH_CALLS = 10_000;

/** One call of a batch, as its arguments have it. */
export type Part = { readonly operation: string; readonly args: DataObject };

/** What a call and each of its steps have. A batch has its steps' `prepared` by position, and a list of marks for each. */
export interface Stepped extends Part {
  readonly prepared?: Data | undefined;
  readonly marks?: readonly Data[] | undefined;
  /** Its place in its batch. */
  readonly step?: number;
}

/** The calls of a batch, or else the call itself. */
export function stepsOf<T extends Stepped>(call: T): T[] {
  if (call.operation !== BATCH) return [call];
  return (call.args.calls as readonly Part[]).map(({ operation, args }, step) => {
    const [prepared, marks] = [(call.prepared as DataObject | undefined)?.[step], call.marks?.[step] ?? []];
    return { ...call, operation, args, prepared, marks, step };
  });
}

/** What a batch carries for these steps. Throws `bad-value` if that is too large. */
export function joined(steps: readonly Stepped[]): { prepared: Data; marks: readonly Data[] } {
  const marks = steps.map((step) => step.marks ?? []);
  return {
    prepared: toData({ ...steps.map((step) => step.prepared) }, "what the batch prepared"),
    marks: toData(marks, "the block set of the batch") as readonly Data[],
  };
}

/** Whether the operation of any step of a call has a property. */
export function someStep(
  { operations }: ModelPart,
  call: Stepped,
  has: (operation: Partial<OperationModel>) => boolean | undefined,
): boolean {
  return stepsOf(call).some(({ operation }) => has(operations.get(operation) ?? {}));
}

/** Throws `unknown-operation`. */
export function operationNamed({ operations }: ModelPart, name: unknown): OperationModel {
  const operation = operations.get(name as string);
  if (operation !== undefined) return operation;
  const message = `There is no operation "${clip(String(name), 60)}"; there are ${listed(operations.keys())}.`;
  throw new SyncError("unknown-operation", message);
}

/** The calls in a batch's arguments. Throws `bad-value` unless they have that form. */
export function partsIn(args: unknown): readonly Part[] {
  const { calls } = Object(args) as { calls?: Part[] };
  const isPart = (part: Part | undefined): boolean =>
    Boolean(part?.operation) && Object.keys(part as Part).every((key) => key === "operation" || key === "args");
  if (isList(calls) && calls[0] && calls.length <= MAX_BATCH_CALLS && calls.every(isPart)) return calls;
  throw new SyncError("bad-value", `a batch takes { calls }, a list of 1 to ${MAX_BATCH_CALLS} { operation, args }`);
}

/** Checks a caller's arguments, for an operation or a batch. */
export function parseArguments(model: ModelPart, name: string, given: unknown): DataObject {
  const parse = (operation: string, args: unknown = {}): DataObject =>
    operationNamed(model, operation).parse(args) as DataObject;
  if (name !== BATCH) return parse(name, given);
  const calls = partsIn(given).map(({ operation, args }, step) => {
    try {
      return { operation, args: parse(operation, args) };
    } catch (error) {
      throw Object.assign(error as Error, { step });
    }
  });
  return adopt({ calls }, "the batch") as DataObject;
}

/** Checks arguments that an origin has parsed. */
export function checkArguments(model: ModelPart, call: Part): void {
  if (call.operation !== BATCH) operationNamed(model, call.operation).checkSent(call.args);
  else for (const { operation, args } of partsIn(call.args)) operationNamed(model, operation).checkSent(args);
}
