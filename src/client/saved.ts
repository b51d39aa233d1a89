import * as z from "zod/mini";
import { SyncError } from "../model/errors.js";
import type { RowList } from "../model/rows.js";
import type { CompiledApp } from "../policy/app.js";
import type { StoredState } from "../policy/migration.js";
import { stepsFrom } from "../protocol/log/convert-call.js";
import { storedState } from "../protocol/log/migrate.js";
import { totalsSchema } from "../protocol/log/pages.js";
import type { StoredRecords } from "../protocol/log/stored-records.js";
import type { WriteBatch } from "../protocol/log/write-batch.js";
import { cursorSchema, historySchema } from "../protocol/wire/client-messages.js";
import { count } from "../protocol/wire/basics.js";
import { stableRowsOf } from "../rows/row-store.js";
import { ClientRows } from "./rows.js";

/** The version of what a client keeps in its store. docs/storage-format.md describes it. */
export const CLIENT_FORMAT = 1;
export const [SELF_SPACE, PROGRESS_SPACE] = ["client", "progress"] as const;

const selfSchema = z.object({
  format: count,
  id: z.string(),
  app: z.object({ name: z.string(), variant: z.string(), version: count, fingerprint: count }),
  tables: z.array(z.tuple([z.string(), z.boolean()])),
  history: z.nullable(historySchema),
  /** Who a member last said that it is. */
  actor: z.nullable(z.tuple([z.unknown()])),
});

/** How many batches have been stored, the last checkpoint's cursor, whether the rows are those of a checkpoint, and their digest and totals. */
const progressSchema = z.tuple([count, z.nullable(cursorSchema), z.boolean(), count, totalsSchema]);

export type Self = Readonly<z.infer<typeof selfSchema>>;
export type Progress = z.infer<typeof progressSchema>;

export function newSelf({ name, variant, version, fingerprint, model }: CompiledApp, id: string): Self {
  const tables = model.tables.map(({ name, single }): [string, boolean] => [name, single]);
  return {
    format: CLIENT_FORMAT,
    id,
    app: { name, variant, version, fingerprint },
    tables,
    history: null,
    actor: null,
  };
}

export function isSameBuild(one: Self["app"], other: Self["app"]): boolean {
  return one.version === other.version && one.fingerprint === other.fingerprint && one.variant === other.variant;
}

/** Throws `bad-store` unless the records are this client's, and `malformed` if they are damaged. */
export function readSelf(app: CompiledApp, id: string, stored: StoredRecords): [Self, Progress] | undefined {
  if (stored.isEmpty) return undefined;
  const bad = (sentence: string): never => {
    throw new SyncError("bad-store", sentence);
  };
  if (stored.raw(SELF_SPACE).length === 0) bad("The store is not a client's. Give the client a store of its own.");
  const { format } = stored.only(SELF_SPACE, z.object({ format: count }));
  if (format !== CLIENT_FORMAT)
    bad(`The store is in format ${format}, and this noop-sync reads ${CLIENT_FORMAT}. Upgrade it.`);
  const self = stored.only(SELF_SPACE, selfSchema);
  if (self.id !== id || self.app.name !== app.name)
    bad(
      `The store belongs to the client ${self.id} of ${self.app.name}. Give ${id} a store of its own, or erase that client.`,
    );
  if (self.app.version > app.version)
    bad(
      `The store is of version ${self.app.version} of ${app.name}, and this is version ${app.version}. Upgrade the app, or reload the page.`,
    );
  return [self, stored.only(PROGRESS_SPACE, progressSchema)];
}

/** The app that wrote this client's store, if that is another build than the running one. Throws as {@link readSelf} does. */
export function otherBuildIn(app: CompiledApp, id: string, stored: StoredRecords): Self["app"] | undefined {
  const [self] = readSelf({ ...app, version: Infinity }, id, stored) ?? [];
  return self === undefined || isSameBuild(self.app, app) ? undefined : self.app;
}

/**
 * The stored rows, in the running version. A member has them all, so rows that are damaged, or that a state step cannot
 * convert without the others, are given up. It then gives `undefined`.
 */
export function readRows(
  app: CompiledApp,
  batch: WriteBatch,
  stored: StoredRecords,
  self: Self,
  progress: Progress,
): ClientRows | undefined {
  try {
    if (isSameBuild(self.app, app)) return ClientRows.open(app.model, batch, stored, progress[4], progress[3]);
    const old = storedState(stored, self.tables) as StoredState;
    const state = stepsFrom(app, self.app.version).reduce(
      (each, step) => (step.state?.(each) ?? each) as StoredState,
      old,
    );
    // Unlike a replica, it need not insist that no table is lost, nor say what has gone wrong.
    const rows = app.model.tables.map(({ name, single, initial, parse }): [string, RowList] => {
      const given = Object.hasOwn(state, name) ? state[name] : undefined;
      if (given === undefined) return [name, initial];
      return [name, Object.entries(single ? { "": given } : given).map(([key, row]) => [key, parse(row)])];
    });
    return ClientRows.replace(
      app.model,
      batch,
      self.tables.map(([name]) => name),
      stableRowsOf(rows),
    );
  } catch {
    return undefined;
  }
}
