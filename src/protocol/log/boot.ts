import { nameOf } from "../../graph/call.js";
import { RESUBMITTED } from "../../graph/resubmitted.js";
import { SyncError } from "../../model/errors.js";
import { brokenInvariants, type CompiledApp } from "../../policy/app.js";
import { layoutOf } from "../wire/call-codec.js";
import type { StoredRecords } from "./stored-records.js";
import type { WriteBatch } from "./write-batch.js";
import { Ledger, ledgerSpaces } from "./ledger.js";
import { loadLedger, readContents } from "./load-ledger.js";
import { Migrator } from "./migrate.js";
import { type Orphan, readOrphans } from "../membership/resubmission.js";
import { Roster } from "../membership/roster.js";
import { appSchema, formatSchema, type SavedApp, type Self, selfSchema, STORE_FORMAT } from "./self.js";

/** How a replica with an empty store begins. One with data goes on as it was. */
export interface Start {
  readonly id: string;
  readonly group: string | undefined;
  /** A fixed list; or else it founds a group, joins one, or follows one. */
  readonly as: readonly string[] | "founder" | "newcomer" | "follower";
}

/** What a node starts from. `changed` says that it is not what the store holds. */
export interface Boot {
  readonly self: Self;
  readonly ledger: Ledger;
  readonly orphans: readonly Orphan[];
  readonly changed: boolean;
}

const DEFAULT_GROUP = "default";

function saveApp(app: CompiledApp, batch: WriteBatch): void {
  const { name, variant, version, fingerprint, model } = app;
  const tables = model.tables.map((table): [string, boolean] => [table.name, table.single]);
  batch.put("format", "", { format: STORE_FORMAT });
  batch.put("app", "", { name, variant, version, fingerprint, tables, layout: layoutOf(app) } satisfies SavedApp);
}

export function bootEmpty(app: CompiledApp, { id, group, as }: Start, batch: WriteBatch, token: string): Boot {
  const joins = as === "newcomer" || as === "follower";
  const roster = joins ? Roster.none() : as === "founder" ? Roster.found([id], token) : Roster.found(as);
  const self: Self = {
    identity: joins ? `${id}~${token}` : id,
    group: group ?? DEFAULT_GROUP,
    follower: as === "follower",
    former: [],
    via: [],
    joiningAs: null,
    leaving: false,
    announced: 0,
  };
  saveApp(app, batch);
  return { self, ledger: new Ledger(app, roster, batch), orphans: [], changed: true };
}

function checkOwner(app: CompiledApp, saved: SavedApp, self: Self, { id, group }: Start): void {
  const refuse = (fact: string): never => {
    throw new SyncError("bad-store", `The store ${fact}`);
  };
  if (saved.name !== app.name) refuse(`is of the app ${saved.name}, not ${app.name}. Use another store.`);
  if (nameOf(self.identity) !== id) refuse(`is of the replica ${nameOf(self.identity)}, not ${id}. Give each its own.`);
  if (self.group !== (group ?? self.group)) refuse(`is of the group ${self.group}, not ${group}. Use another store.`);
  if (saved.version > app.version)
    refuse(`is of version ${saved.version} of ${app.name}, and this is ${app.version}. Upgrade.`);
  if (saved.version < app.version) return;
  if (saved.variant !== app.variant) refuse(`is of the policy variant ${saved.variant}, not ${app.variant}.`);
  if (saved.fingerprint !== app.fingerprint) {
    refuse(
      `was written when ${app.name} had other tables, arguments or policies. Raise the app's version and add a migration.`,
    );
  }
}

/** Throws `bad-store` if the store is another's or cannot be migrated, and `malformed` if it is damaged. */
export function bootSaved(
  app: CompiledApp,
  start: Start,
  batch: WriteBatch,
  stored: StoredRecords,
  token: () => string,
): Boot {
  const { format } = stored.only("format", formatSchema);
  if (format !== STORE_FORMAT) {
    throw new SyncError(
      "bad-store",
      `The store is in format ${format}, and this noop-sync reads ${STORE_FORMAT}. Upgrade it.`,
    );
  }
  const saved = stored.only("app", appSchema);
  const self = stored.only("self", selfSchema);
  checkOwner(app, saved, self, start);
  const orphans = readOrphans(stored);
  if (saved.version === app.version) {
    const ledger = loadLedger(app, stored, readContents(app, stored), batch, 0);
    // A first start that forgot to name its group has founded one. While nothing has happened in it, that can be undone.
    const isUnused = ledger.roster.isAlone && !self.follower && ledger.engine.finalCount + ledger.engine.dag.size === 0;
    const namesGroup = typeof start.as === "string" ? start.as !== "founder" : start.as.length > 1;
    if (isUnused && namesGroup) return bootEmpty(app, { ...start, group: self.group }, batch, token());
    return { self, ledger, orphans, changed: false };
  }
  const migrator = new Migrator(app, saved);
  const ledger = loadLedger(app, stored, migrator.contents(stored), batch, 0);
  const [broken] = brokenInvariants(app, ledger.engine.replay.stableState as never);
  if (broken !== undefined) {
    throw new SyncError(
      "bad-store",
      `The store is unchanged, since migrating it would break the invariant "${broken}".`,
    );
  }
  saveApp(app, batch);
  batch.clear(ledgerSpaces([...saved.tables.map(([name]) => name), RESUBMITTED.name]));
  return {
    self,
    ledger,
    orphans: orphans.map((orphan) => ({ ...orphan, call: migrator.intent(orphan.call) })),
    changed: true,
  };
}
