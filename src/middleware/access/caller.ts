import { type Data, sameData } from "../../model/data.js";
import { CallRefused, SyncError } from "../../model/errors.js";
import type { Model } from "../../model/model.js";
import { tablesOf } from "../../model/part.js";
import type { AnyState } from "../../model/views.js";
import { type AccessRules, type Attempt, denialOf, type OnFault } from "../../policy/access.js";
import { compiled } from "../../policy/app.js";
import { discreetGrounds } from "../../protocol/log/discretion.js";
import { GUARD, type GuardedOptions } from "../../protocol/origin/requests.js";
import type { CallHandle, Explanation, Replica } from "../../replica/types.js";
import type { Grant } from "../guard.js";
import { ReadableRows } from "./readable.js";

/** An app's `access` on one server. */
export class SiteAccess {
  readonly rows: ReadableRows;
  readonly model: Model;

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
  submit(operation: string, args: unknown, idempotencyKey: string | undefined): CallHandle {
    const { replica, rules, onFault } = this.site;
    const guard = (attempt: Attempt, tables: AnyState): void => {
      const denial = denialOf(rules, attempt, tables, onFault);
      if (denial !== undefined) throw Object.assign(new SyncError("forbidden", denial), { step: attempt.step });
    };
    // The grant's own actor, since the replica parses it, and a schema's transform must not run twice.
    const options: GuardedOptions = { actor: this.grant.actor ?? this.actor, idempotencyKey, [GUARD]: guard };
    try {
      return replica.submit(operation, args, options);
    } catch (cause) {
      if (!(cause instanceof CallRefused)) throw cause;
      if (cause.code === "effect-failed")
        onFault(
          new SyncError(cause.code, `${operation} failed, and its caller is not told why: ${cause.reason}`, { cause }),
        );
      throw new CallRefused(cause.code, operation, discreetGrounds(cause.grounds));
    }
  }
}
