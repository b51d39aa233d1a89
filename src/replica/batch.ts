import { BATCH } from "../model/batch.js";
import type { Data } from "../model/data.js";
import { SyncError } from "../model/errors.js";
import { nest } from "../model/mount.js";
import type { InputOf, Nested, Operations } from "../model/operation.js";
import { isPromise } from "../model/realms.js";
import type { StateSpec } from "../model/state.js";
import { compiled } from "../policy/app.js";
import type { CallHandle, CallOptions, Replica } from "./types.js";

/** An app's operations, as functions that add a call to a batch. */
export type BatchCalls<Ops extends Operations> = Nested<{
  readonly [Name in keyof Ops]: Record<string, never> extends InputOf<Ops[Name]>
    ? (args?: InputOf<Ops[Name]>) => void
    : (args: InputOf<Ops[Name]>) => void;
}>;

/**
 * Makes several calls as one, on a replica or a client. They run in order, each on the state that the last one left, and
 * either all take effect or none does. The handle's `prepared` has what each call prepared, by its position.
 */
export function batch<S extends StateSpec, Ops extends Operations, Actor>(
  on: Pick<Replica<S, Ops, Actor>, "app" | "submit">,
  list: (call: BatchCalls<Ops>) => void,
  options?: CallOptions<NoInfer<Actor>>,
): CallHandle<Readonly<Record<number, Data | undefined>>> {
  const calls: { operation: string; args: unknown }[] = [];
  const adders = [...compiled(on.app).model.operations.keys()].map(
    (operation) => [operation, (args: unknown = {}): void => void calls.push({ operation, args })] as const,
  );
  if (isPromise(list(nest(adders) as BatchCalls<Ops>)))
    throw new SyncError("bad-arguments", "The function of a batch must not be async: its calls are made at once.");
  return on.submit(BATCH, { calls }, options) as CallHandle<Record<number, Data | undefined>>;
}
