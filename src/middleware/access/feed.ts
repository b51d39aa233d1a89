import type { AnyState } from "../../model/views.js";
import type { ReplicaStatus } from "../../replica/types.js";
import type { Caller } from "./caller.js";
import type { Scopes } from "./readable.js";
import { publicStatus } from "./reports.js";

/** A move from one state to the next, as the engine's tables. All feeds share it. */
export interface Change {
  readonly tables: AnyState;
  readonly previous: AnyState;
  /** Made by the first feed that needs it. */
  within?: (scopes: Scopes) => object;
}

/** What one caller's event stream is told. It says nothing where there is no news, since even that would show others at work. */
export class Feed {
  private scopes: Scopes | undefined;
  private lastStatus: string | undefined;

  constructor(readonly caller: Caller) {}

  status(status: ReplicaStatus): object | undefined {
    const shown = publicStatus(status);
    const [text, last] = [JSON.stringify(shown), this.lastStatus];
    this.lastStatus = text;
    return text === last ? undefined : shown;
  }

  change(change: Change): object | undefined {
    const { actor, site } = this.caller;
    const { tables, previous } = change;
    const former = this.scopes ?? site.rows.scopesOf(actor, previous);
    const scopes = (this.scopes = site.rows.scopesOf(actor, tables));
    const shown =
      scopes.size === former.size && [...scopes].every((scope) => former.has(scope))
        ? (change.within ??= site.rows.changeWithin(tables, previous))(scopes)
        : site.rows.changeAcross(tables, scopes, previous, former);
    return Object.keys(shown).length === 0 ? undefined : shown;
  }
}
