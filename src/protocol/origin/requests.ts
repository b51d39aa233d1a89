import * as z from "zod/mini";
import { idOf, uidOf } from "../../graph/call.js";
import type { Request } from "../../graph/engine.js";
import type { Entry } from "../../graph/entry.js";
import type { Data } from "../../model/data.js";
import { SyncError } from "../../model/errors.js";
import type { Model } from "../../model/model.js";
import type { AnyState } from "../../model/views.js";
import type { Attempt } from "../../policy/access.js";
import { count } from "../wire/basics.js";
import { label } from "../wire/fields.js";
import { BoundedLog } from "../log/bounded-log.js";
import type { StoredRecords } from "../log/stored-records.js";
import type { Log } from "../log/log.js";
import type { Origin } from "./origin.js";
import { orderedHash } from "../log/released.js";
import { askedOf, type CallOptions, ownActor, parseRequest, reusedKey } from "./request.js";

/** A call option for servers alone. It is asked just before a new call is made, and throws to deny it. */
export const GUARD = Symbol.for("noop-sync.guard");
export type GuardedOptions = CallOptions & { readonly [GUARD]?: (attempt: Attempt, tables: AnyState) => void };

/** Turns what a caller passes into calls: checks it, and makes one call of a request that is repeated. */
export class Requests {
  private readonly model: Model;
  /** Who makes the calls that name no actor. */
  readonly actor: Data | undefined;
  /** The id of the call made under each key, and a hash of what was asked. */
  private readonly keys: BoundedLog<[string, number]>;

  constructor(
    private readonly log: Log,
    private readonly origin: Origin,
    stored: StoredRecords,
    actor: unknown,
  ) {
    this.model = log.app.model;
    this.actor = ownActor(this.model, actor);
    if (this.actor === undefined && this.model.upkeep !== undefined && !log.self.follower) {
      throw new SyncError(
        "bad-options",
        "This app's types make calls of their own, so the replica needs an actor to make them as.",
      );
    }
    const saved = stored.entries("keys", z.tuple([count, z.tuple([label, count])]));
    this.keys = new BoundedLog("keys", log.environment.bounds.idempotencyKeys, log.batch, saved);
  }

  /** Gives the new call, or the id of the one that was made under the same key. */
  submit(operation: string, args: unknown, options: GuardedOptions | undefined): Entry | string {
    const request = parseRequest(this.model, operation, args, options, this.actor);
    if (request.key === undefined) return this.make(request, options);
    const [key, asked] = request.key;
    const [id, askedBefore] = this.keys.get(key) ?? [];
    if (id !== undefined && asked === askedBefore) return id;
    // A store may have keys from when the order of the actor's fields counted.
    if (id !== undefined && askedBefore === orderedHash(askedOf(operation, args, request.actor))) return id;
    if (id !== undefined) throw reusedKey(key);
    const entry = this.make(request, options);
    this.keys.set(key, [idOf(entry.call), asked]);
    return entry;
  }

  private make(request: Request, options: GuardedOptions | undefined): Entry {
    const { self, outcomes } = this.log;
    if (self.follower || self.leaving) {
      throw new SyncError(
        "read-only",
        `This replica ${self.leaving ? "is leaving" : "only follows"} its group, and makes no calls.`,
      );
    }
    const consumer = outcomes.overwhelmed;
    if (consumer !== undefined) {
      throw new SyncError(
        "limit",
        `The consumer "${consumer}" has too many outcomes to take. Run it, or call forgetConsumer.`,
      );
    }
    const guard = options?.[GUARD];
    if (guard === undefined) return this.origin.submit(request);
    return this.origin.submit({ ...request, guard: (step, tables) => guard({ ...step, uid: uidOf(step) }, tables) });
  }
}
