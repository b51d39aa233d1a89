import * as z from "zod/mini";
import { execute, lossFrom } from "../graph/execute.js";
import { adopt, type Data, MAX_ROW_BYTES, sameData } from "../model/data.js";
import type { SyncError } from "../model/errors.js";
import type { Model } from "../model/model.js";
import { pageSpace, rowSpace, TablePages, type Totals } from "../protocol/log/pages.js";
import { damagedStore, type StoredRecords } from "../protocol/log/stored-records.js";
import type { WriteBatch } from "../protocol/log/write-batch.js";
import { RowStore, type StableRows } from "../rows/row-store.js";
import type { Cell, Table } from "../rows/table.js";
import type { Pending } from "./own-call.js";
import type { Change } from "./types.js";

const STAGED_SPACE = "staged";
const stagedSchema = z.array(z.tuple([z.string(), z.string(), z.optional(z.unknown())]));

export function rowSpaces(tables: readonly string[]): string[] {
  return [STAGED_SPACE, ...tables.flatMap((table) => [pageSpace(table), rowSpace(table)])];
}

export function changeOf([table, key, row]: readonly [string, string, unknown?]): Change {
  return row === undefined ? [table, key] : [table, key, adopt(row, table, MAX_ROW_BYTES)];
}

/** A client's rows. The member's are the stable state of a row store, and the pending calls are in its undo log. */
export class ClientRows {
  readonly store: RowStore;
  /** What has come of an update whose checkpoint has not. It is stored, so that a cut loses nothing, and is not shown. */
  #staged: (readonly Change[])[] = [];

  private constructor(
    private readonly model: Model,
    private readonly batch: WriteBatch,
    private readonly pages: ReadonlyMap<string, TablePages>,
    stable: StableRows | undefined,
  ) {
    this.store = new RowStore(model.tables, stable);
    if (batch.isOn) for (const table of this.store.tables.values()) table.unsaved = new Map();
  }

  /** With no row decoded yet. Throws `malformed`. */
  static open(model: Model, batch: WriteBatch, stored: StoredRecords, totals: Totals, digest: number): ClientRows {
    const pages = new Map(model.tables.map(({ name }) => [name, new TablePages(name)]));
    const damage: { error?: SyncError } = {};
    const onDamage = (cause: unknown): SyncError => (damage.error ??= damagedStore(cause));
    const tables = new Map([...pages].map(([name, each]) => [name, each.open(stored, totals, digest, onDamage)]));
    const rows = new ClientRows(model, batch, pages, { tables, digest, damage });
    const staged = stored.entries(STAGED_SPACE, stagedSchema).sort((a, b) => Number(a[0]) - Number(b[0]));
    rows.#staged = staged.map(([, changes]) => changes.map(changeOf));
    return rows;
  }

  /** In place of what the store has in these tables. */
  static replace(model: Model, batch: WriteBatch, old: readonly string[], stable?: StableRows): ClientRows {
    const pages = new Map(model.tables.map(({ name }) => [name, new TablePages(name)]));
    const rows = new ClientRows(model, batch, pages, stable);
    batch.clear(rowSpaces([...old, ...pages.keys()]));
    if (batch.isOn) for (const [name, each] of pages) each.saveWhole(batch, rows.#table(name).stableRows());
    return rows;
  }

  get totals(): Totals {
    return [...this.pages.values()].map((each) => each.totalsAt(this.store.digest));
  }

  stage(changes: readonly Change[]): void {
    this.batch.put(STAGED_SPACE, String(this.#staged.push(changes)), changes);
  }

  /** Gives all that is staged, and then these. */
  unstage(changes: readonly Change[]): readonly Change[] {
    if (this.#staged.length === 0) return changes;
    this.batch.clear([STAGED_SPACE]);
    return [...this.#staged.splice(0), changes].flat();
  }

  /** Visits each row that it has been sent, staged or not. */
  forEachHeld(visit: (table: string, key: string, row: Data) => void): void {
    const trees = new Map(Array.from(this.store.tables, ([name, table]) => [name, table.stableRows()]));
    for (const changes of this.#staged) for (const [table, key, row] of changes) trees.get(table)?.set(key, row);
    for (const [table, tree] of trees) tree.forEach((key, row) => visit(table, key, row));
  }

  /**
   * Takes the earliest calls out of the undo log, as if the member's rows had their writes. Gives the changes that then
   * remain: the member's where they differ from those writes, and the undoing of each write that it has not sent.
   */
  retire(calls: readonly Pending[], changes: readonly Change[]): readonly Change[] {
    const slots = calls.reduce((sum, each) => sum + each.slots, 0);
    if (slots === 0) return changes;
    const wanted = new Map<Cell, Data | undefined>();
    for (const use of this.store.log.recordsAt(0, slots))
      if ("cell" in use && use.before !== use.after) wanted.set(use.cell, use.cell.stable);
    const rest: Change[] = [];
    for (const change of changes) {
      const cell = this.#table(change[0]).cell(change[1]);
      if (wanted.has(cell)) wanted.set(cell, change[2]);
      else rest.push(change);
    }
    this.store.fold(slots);
    for (const each of calls) each.slots = 0;
    for (const [{ table, key, stable }, row] of wanted)
      if (!sameData(stable, row)) rest.push(row === undefined ? [table.model.name, key] : [table.model.name, key, row]);
    return rest;
  }

  /**
   * Changes the member's rows, and replays the calls on top. As on a replica, one that finds the same rows does not run.
   * Unless some are dirty, it leaves the calls alone if none of them uses a row that changes. Says whether it replayed.
   */
  rebase(changes: readonly Change[], calls: readonly Pending[], hasDirty: boolean): boolean {
    if (changes.length === 0 && !hasDirty) return false;
    const { store } = this;
    const { log } = store;
    const isEmpty = log.length === 0;
    log.rewind(log.length);
    for (const [name, key, row] of changes) {
      const table = this.#table(name);
      // A single value that may not be read stays as the app starts with it.
      log.write(table.cell(key), row === undefined && table.model.single ? table.model.initial[0]?.[1] : row);
    }
    const slots = log.keep();
    const replays = hasDirty || !(isEmpty || log.isUndisturbed);
    for (const each of replays ? calls : []) {
      if (!each.dirty && log.redo(each.slots)) continue;
      log.drop(each.slots);
      this.run(each);
    }
    log.endReplay();
    store.fold(slots);
    return replays;
  }

  /** Runs a call after all that are in the undo log, unless it is left to the member. */
  run(each: Pending): void {
    const runs = each.told === undefined && !each.isFinal && each.call.isOptimistic;
    const failure = runs ? execute(this.model, this.store, each.call) : undefined;
    each.loss = lossFrom(failure);
    each.slots = this.store.log.keep();
    each.dirty = false;
  }

  save(): void {
    for (const [name, pages] of this.batch.isOn ? this.pages : []) {
      const table = this.#table(name);
      if (table.unsaved === undefined || table.unsaved.size === 0) continue;
      pages.save(this.batch, table.unsaved, table.stableRows());
      table.unsaved.clear();
    }
  }

  #table(name: string): Table {
    return this.store.tables.get(name) as Table;
  }
}
