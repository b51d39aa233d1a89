import type { Request } from "../../graph/engine.js";
import { parseArguments } from "../../model/batch.js";
import { canonical, type Data, hashData } from "../../model/data.js";
import { checkKnown, clip, messageOf, SyncError } from "../../model/errors.js";
import type { Model } from "../../model/model.js";

export interface CallOptions<Actor = unknown> {
  /** Who makes this call, in place of the replica's `actor`. */
  readonly actor?: Actor;
  /** A second call with this key on this replica makes nothing new, and gives the first. */
  readonly idempotencyKey?: string;
}

/** A request with its idempotency key, and a hash of what was asked. */
export type KeyedRequest = Request & { readonly key?: readonly [string, number] };

const OPTIONS = ["actor", "idempotencyKey"];
const KEY = /^[^\p{C}]{1,512}$/u;

/** Checks the `actor` option of a replica or a client. */
export function ownActor(model: Model, actor: unknown): Data | undefined {
  try {
    return actor === undefined ? model.defaultActor : model.parseActor(actor);
  } catch (cause) {
    throw new SyncError("bad-options", messageOf(cause), { cause });
  }
}

/** Checks what a caller has passed. `own` makes the calls that name no actor. */
export function parseRequest(
  model: Model,
  name: string,
  args: unknown,
  options: CallOptions | undefined,
  own: Data | undefined,
): KeyedRequest {
  if (options !== undefined) checkKnown(options, OPTIONS, "A call", "bad-arguments");
  let request: Request;
  try {
    const actor = options?.actor === undefined && own !== undefined ? own : model.parseActor(options?.actor);
    request = { operation: name, args: parseArguments(model, name, args), actor };
  } catch (cause) {
    const { code, step } = Object(cause) as Partial<SyncError>;
    if (code === "unknown-operation") throw cause;
    throw Object.assign(new SyncError("bad-arguments", messageOf(cause), { cause }), step !== undefined && { step });
  }
  const key = options?.idempotencyKey;
  if (key === undefined) return request;
  if (typeof key !== "string" || !KEY.test(key))
    throw new SyncError("bad-arguments", "An idempotency key must be 1 to 512 printable characters.");
  return { ...request, key: [key, hashData(askedOf(name, args, request.actor))] };
}

/** What an idempotency key stands for. It has what the caller gave, since a default may differ from one parse to the next. */
export function askedOf(name: string, args: unknown, actor: Data): Data {
  return [name, canonical(JSON.parse(JSON.stringify(args ?? {})) as Data), actor];
}

export function reusedKey(key: string): SyncError {
  return new SyncError("refused", `The idempotency key "${clip(key, 60)}" was used for another call.`);
}
