import * as z from "zod/mini";
import { idOf } from "../../graph/call.js";
import type { Request } from "../../graph/engine.js";
import type { Entry } from "../../graph/entry.js";
import { canonical, type Data, type DataObject, hashData } from "../../model/data.js";
import { checkKnown, clip, listed, messageOf, SyncError } from "../../model/errors.js";
import type { Model } from "../../model/model.js";
import { count, label } from "../wire/fields.js";
import { BoundedLog } from "../log/bounded-log.js";
import type { StoredRecords } from "../log/stored-records.js";
import type { Log } from "../log/log.js";
import type { Origin } from "./origin.js";

export interface CallOptions<Actor = unknown> {
  /** Who makes this call, in place of the replica's `actor`. */
  readonly actor?: Actor;
  /** A second call with this key on this replica makes nothing new, and gives the first. */
  readonly idempotencyKey?: string;
}

const OPTIONS = ["actor", "idempotencyKey"];
const KEY = /^[^\p{C}]{1,512}$/u;

function asBadArguments(cause: unknown): SyncError {
  return new SyncError("bad-arguments", messageOf(cause), { cause });
}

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
    try {
      this.actor = actor === undefined ? this.model.defaultActor : this.model.parseActor(actor);
    } catch (cause) {
      throw new SyncError("bad-options", messageOf(cause), { cause });
    }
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
  submit(operation: string, args: unknown, options: CallOptions | undefined): Entry | string {
    if (options !== undefined) checkKnown(options, OPTIONS, "A call", "bad-arguments");
    const request = this.parse(operation, args, options?.actor);
    const key = options?.idempotencyKey;
    if (key === undefined) return this.make(request);
    if (typeof key !== "string" || !KEY.test(key)) {
      throw new SyncError("bad-arguments", "An idempotency key must be 1 to 512 printable characters.");
    }
    // What the caller gave is hashed, since a default may differ from one parse to the next.
    const asked = hashData([operation, canonical(JSON.parse(JSON.stringify(args ?? {})) as Data), request.actor]);
    const [id, askedBefore] = this.keys.get(key) ?? [];
    if (id !== undefined && asked === askedBefore) return id;
    if (id !== undefined)
      throw new SyncError("refused", `The idempotency key "${clip(key, 60)}" was used for another call.`);
    const entry = this.make(request);
    this.keys.set(key, [idOf(entry.call), asked]);
    return entry;
  }

  private make(request: Request): Entry {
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
    return this.origin.submit(request);
  }

  private parse(name: string, args: unknown, givenActor: unknown): Request {
    const { operations, parseActor } = this.model;
    const operation = operations.get(name);
    if (operation === undefined) {
      const message = `There is no operation "${clip(String(name), 60)}"; there are ${listed(operations.keys())}.`;
      throw new SyncError("unknown-operation", message);
    }
    try {
      const actor = givenActor === undefined && this.actor !== undefined ? this.actor : parseActor(givenActor);
      return { operation: name, args: operation.parse(args === undefined ? {} : args) as DataObject, actor };
    } catch (cause) {
      throw asBadArguments(cause);
    }
  }
}
