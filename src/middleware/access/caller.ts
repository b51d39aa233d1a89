import { createHash, randomUUID } from "node:crypto";
import { canonical, type Data, type DataObject, sameData } from "../../model/data.js";
import { CallRefused, messageOf, SyncError } from "../../model/errors.js";
import type { Model } from "../../model/model.js";
import { tablesOf } from "../../model/part.js";
import type { AccessRules, OnFault } from "../../policy/access.js";
import { compiled } from "../../policy/app.js";
import { discreetReason } from "../../protocol/log/discretion.js";
import type { CallHandle, Explanation, Replica } from "../../replica/types.js";
import type { Grant } from "../guard.js";
import { ReadableRows } from "./readable.js";

const MAX_REMEMBERED_CALLS = 10_000;

/** As much of a handle as an answer needs. */
export type MadeCall = Pick<CallHandle, "id" | "durable">;

/** An app's `access` on one server. */
export class SiteAccess {
  readonly rows: ReadableRows;
  readonly model: Model;
  /** The ids of the latest calls with an idempotency key, by a digest of the request. */
  readonly made = new Map<string, string>();

  constructor(
    readonly replica: Replica,
    readonly rules: AccessRules,
    readonly onFault: OnFault,
  ) {
    this.model = compiled(replica.app).model;
    this.rows = new ReadableRows(this.model, rules, onFault);
  }
}

/** Whoever has shown a grant that `access` binds. */
export class Caller {
  readonly actor: Data;

  constructor(
    readonly site: SiteAccess,
    private readonly grant: Grant,
  ) {
    const actor =
      grant.actor === undefined || grant.actor === null ? site.model.defaultActor : site.model.parseActor(grant.actor);
    if (actor === undefined)
      throw new SyncError("forbidden", "These credentials name no actor, and this app needs one.");
    this.actor = actor;
  }

  /** Whether a call is this caller's. Servers make calls as the default actor too, so those are nobody's. */
  owns({ actor }: Pick<Explanation, "actor">): boolean {
    return actor !== undefined && sameData(actor, this.actor) && !sameData(actor, this.site.model.defaultActor);
  }

  /** Whether a call is known to be another actor's. */
  isStrangerTo({ actor }: Pick<Explanation, "actor">): boolean {
    return actor !== undefined && !sameData(actor, this.actor);
  }

  state(): object {
    const { rows, replica } = this.site;
    const tables = tablesOf(replica.state);
    return rows.state(tables, rows.scopesOf(this.actor, tables));
  }

  /** A scope opens the stable state once it is final, and closes it as soon as it is taken away. */
  stableState(): object {
    const { rows, replica } = this.site;
    const tables = tablesOf(replica.stableState);
    const current = rows.scopesOf(this.actor, tablesOf(replica.state));
    return rows.state(tables, new Set([...rows.scopesOf(this.actor, tables)].filter((scope) => current.has(scope))));
  }

  /** Makes a call if `access.calls` allows it, and throws `forbidden` if not. */
  submit(operation: string, args: unknown, idempotencyKey: string | undefined): MadeCall {
    const { replica, made } = this.site;
    const denial = this.denialOf(operation, args);
    const request = idempotencyKey && digestOf([idempotencyKey, operation, args]);
    if (denial !== undefined) {
      // A call may take away what allowed it, as a cancellation does. Its retry must still be told that it was made.
      const id = request && made.get(request);
      if (id) return { id, durable: replica.flush() };
      throw new SyncError("forbidden", denial);
    }
    const call = this.submitAllowed(operation, args, idempotencyKey);
    if (request) made.set(request, call.id);
    if (made.size > MAX_REMEMBERED_CALLS) made.delete(made.keys().next().value as string);
    return call;
  }

  private denialOf(operation: string, given: unknown): string | undefined {
    const { model, rules, replica, onFault } = this.site;
    const parse = model.operations.get(operation)?.parse;
    // The replica refuses it, with a better sentence.
    if (parse === undefined) return undefined;
    let args: DataObject;
    try {
      args = parse(given) as DataObject;
    } catch (cause) {
      throw new SyncError("bad-arguments", messageOf(cause), { cause });
    }
    // The call has no uid until it is made.
    return rules.denialOf({ operation, args, actor: this.actor, uid: randomUUID() }, tablesOf(replica.state), onFault);
  }

  private submitAllowed(operation: string, args: unknown, idempotencyKey: string | undefined): CallHandle {
    const { replica, onFault } = this.site;
    try {
      // The grant's own actor, since the replica parses it, and a schema's transform must not run twice.
      return replica.submit(operation, args, { actor: this.grant.actor ?? this.actor, idempotencyKey });
    } catch (cause) {
      if (!(cause instanceof CallRefused)) throw cause;
      if (cause.code === "effect-failed")
        onFault(
          new SyncError(cause.code, `${operation} failed, and its caller is not told why: ${cause.reason}`, { cause }),
        );
      throw new CallRefused(cause.code, operation, discreetReason(cause.reason));
    }
  }
}

function digestOf(request: readonly unknown[]): string {
  return createHash("sha256")
    .update(canonical(JSON.parse(JSON.stringify(request)) as Data))
    .digest("base64url");
}
