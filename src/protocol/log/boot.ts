import { nameOf } from "../../graph/call.js";
import { SyncError } from "../../model/errors.js";
import { asOnlyMember } from "../../model/steady.js";
import { brokenInvariants, type CompiledApp } from "../../policy/app.js";
import { isAlike } from "../../policy/changes.js";
import { arrivalOf, layoutOf } from "../wire/call-codec.js";
import type { StoredRecords } from "./stored-records.js";
import { withPresentLayouts } from "./format-1.js";
import { Ledger, type LedgerContext, ledgerSpaces } from "./ledger.js";
import { loadLedger, readContents } from "./load-ledger.js";
import { readRoster } from "./load-roster.js";
import { Migrator } from "./migrate.js";
import { type PendingResubmission, readPending } from "./pending-calls.js";
import { randomToken } from "../environment.js";
import { Roster } from "../membership/roster.js";
import { checkApp, hasSameMeaning, savedAppOf } from "./saved-app.js";
import { appSchema, formatOf, newSelf, type SavedApp, type Self, selfSchema, STORE_FORMAT } from "./self.js";

/** How a replica with an empty store begins. One with data goes on as it was. */
export interface Start {
  readonly id: string;
  readonly group: string | undefined;
  /** A fixed list; or else it founds a group, joins one, or follows one. */
  readonly as: readonly string[] | "founder" | "newcomer" | "follower";
  /** Who makes the calls that name no actor, as the app gave it. */
  readonly actor: unknown;
}

/** What a node starts from. `changed` says that it is not what the store holds. */
export interface Boot {
  readonly self: Self;
  readonly ledger: Ledger;
  readonly pending: readonly PendingResubmission[];
  readonly changed: boolean;
}

const DEFAULT_GROUP = "default";

function saveApp({ app, batch }: LedgerContext): void {
  batch.put("format", "", { format: STORE_FORMAT });
  batch.put("app", "", savedAppOf(app));
}

function bootEmpty(context: LedgerContext, { id, group, as }: Start): Boot {
  const token = randomToken(context.environment);
  const joins = as === "newcomer" || as === "follower";
  const roster = joins ? Roster.none() : as === "founder" ? Roster.found([id], token) : Roster.found(as);
  const self = newSelf(joins ? `${id}~${token}` : id, group ?? DEFAULT_GROUP, as === "follower");
  saveApp(context);
  return { self, ledger: new Ledger(context, roster), pending: [], changed: true };
}

function checkOwner(app: CompiledApp, saved: SavedApp, self: Self, { id, group }: Start): void {
  const refuse = (fact: string): never => {
    throw new SyncError("bad-store", `The store ${fact}`);
  };
  if (saved.name !== app.name) refuse(`is of the app ${saved.name}, not ${app.name}. Use another store.`);
  if (nameOf(self.identity) !== id) refuse(`is of the replica ${nameOf(self.identity)}, not ${id}. Give each its own.`);
  if (self.group !== (group ?? self.group)) refuse(`is of the group ${self.group}, not ${group}. Use another store.`);
}

/** The app that wrote this replica's store, if that is another build than the running one. Throws as {@link boot} does. */
export function otherBuildIn(app: CompiledApp, start: Start, found: StoredRecords): SavedApp | undefined {
  formatOf(found, "The store");
  const saved = found.only("app", appSchema);
  checkOwner(app, saved, found.only("self", selfSchema), start);
  return saved.version === app.version && saved.variant === app.variant && hasSameMeaning(app, saved)
    ? undefined
    : saved;
}

/** Throws `bad-store` if the store is another's or cannot be migrated, and `malformed` if it is damaged. */
export function boot(context: LedgerContext, start: Start, found: StoredRecords): Boot {
  if (found.isEmpty) return bootEmpty(context, start);
  const { app, batch } = context;
  formatOf(found, "The store");
  const written = found.only("app", appSchema);
  const self = found.only("self", selfSchema);
  checkOwner(app, written, self, start);
  checkApp(app, written);
  const [stored, saved] = written.meaning === undefined ? withPresentLayouts(app, found, written) : [found, written];
  const isCurrent =
    saved.version === app.version && saved.meaning !== undefined && isAlike(saved.layout, layoutOf(app));
  const migrator = isCurrent ? undefined : new Migrator(app, saved);
  const contents = migrator
    ? asOnlyMember(readRoster(stored).isAlone, () => migrator.contents(stored))
    : readContents(app, stored, true);
  const ledger = loadLedger(context, stored, contents);
  const pending = readPending(stored).map((each) => migrator?.pending(each) ?? each);
  const [broken] = saved.version < app.version ? brokenInvariants(app, ledger.engine.rows.stableState as never) : [];
  if (broken !== undefined) {
    throw new SyncError(
      "bad-store",
      `The store is unchanged, since migrating it would break the invariant "${broken}".`,
    );
  }
  if (!isCurrent) {
    saveApp(context);
    batch.clear(ledgerSpaces(written.tables.map(([name]) => name)));
  }
  // A first start that forgot to name its group has founded one. While nothing has happened in it, that can be undone.
  const isUnused = ledger.roster.isAlone && !self.follower && ledger.engine.finalCount + ledger.engine.dag.size === 0;
  const namesGroup = typeof start.as === "string" ? start.as !== "founder" : start.as.length > 1;
  if (isUnused && namesGroup && saved.version === app.version)
    return bootEmpty(context, { ...start, group: self.group });
  // Calls that were stored before `evictAfterMs` was set have no time of arrival, so they get this one.
  const isUndated =
    context.environment.evictAfterMs !== undefined && stored.map("calls", arrivalOf).includes(undefined);
  return { self, ledger, pending, changed: contents.pages === undefined || isUndated };
}
