import { CLIENT_SESSION, microsOf } from "../graph/call.js";
import { complete, eachStep, execute, refusal } from "../graph/execute.js";
import { someStep } from "../model/batch.js";
import { type Data, toData } from "../model/data.js";
import { SyncError } from "../model/errors.js";
import type { AnyHere } from "../model/part.js";
import { type CallOptions, parseRequest, reusedKey } from "../protocol/origin/request.js";
import { MAX_PENDING_CALLS } from "../protocol/wire/client-messages.js";
import { type OwnCall, Pending } from "./own-call.js";
import type { ClientState } from "./state.js";

/** Makes the calls of one opening of a client. */
export class Maker {
  #last: Pick<OwnCall, "seq" | "time"> = { seq: 0, time: 0 };

  constructor(
    readonly author: string,
    private readonly secret: string,
    private readonly actor: Data | undefined,
    private readonly clock: () => number,
  ) {}

  /** Gives the new call, which has run, or the one that was made under the same idempotency key. Throws if it is refused. */
  make(state: ClientState, name: string, given: unknown, options: CallOptions | undefined): Pending {
    const { app, calls } = state;
    const { store } = state.rows;
    if (store.mode !== "idle")
      throw new SyncError("read-only", "an operation must not use the client; use the state that it is given");
    const request = parseRequest(app.model, name, given, options, state.actor ?? this.actor);
    const { operation, args, actor, key } = request;
    const earlier = key && calls.withKey(key[0]);
    if (key !== undefined && earlier !== undefined) {
      if (earlier.call.key?.[1] === key[1]) return earlier;
      throw reusedKey(key[0]);
    }
    if (calls.size >= MAX_PENDING_CALLS)
      throw new SyncError("limit", `The client has ${MAX_PENDING_CALLS} calls that are not final. Let it sync first.`);
    const call: { -readonly [Field in keyof OwnCall]: OwnCall[Field] } & { marks: readonly Data[] } = {
      origin: this.author,
      seq: this.#last.seq + 1,
      session: CLIENT_SESSION,
      time: Math.max(microsOf(this.clock()), state.time + 1, this.#last.time + 1),
      operation,
      args,
      actor,
      prepared: undefined,
      was: undefined,
      secret: this.secret,
      input: someStep(app.model, request, (each) => each.transforms)
        ? toData(given ?? {}, `${operation}'s input`)
        : undefined,
      hasActor: options?.actor !== undefined,
      isOptimistic: !someStep(app.model, request, (each) => !each.optimistic),
      marks: [],
      seen: state.seenBy(this.author),
      key,
    };
    // A step that asks what only a member knows has to wait for one.
    const here = hereOf(this.author, () => (call.isOptimistic = false));
    const failure = eachStep(store, call, (step) => {
      const unprepared = call.isOptimistic ? complete(app, store, step, here, false) : undefined;
      return call.isOptimistic ? (unprepared ?? execute(app.model, store, step)) : undefined;
    });
    if (failure !== undefined || !call.isOptimistic) store.log.discard();
    if (failure !== undefined) throw refusal(call, failure);
    if (!call.isOptimistic) call.prepared = undefined;
    this.#last = call;
    return Object.assign(new Pending(call), { slots: store.log.keep(), dirty: false });
  }
}

function hereOf(identity: string, onUse: () => void): AnyHere {
  return new Proxy({} as AnyHere, {
    get(_target, name) {
      if (name === "identity") return identity;
      onUse();
      throw new Error(`only a member has here.${String(name)}`);
    },
  });
}
