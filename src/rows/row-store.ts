import { compareText, type Data, hashData } from "../model/data.js";
import type { SyncError } from "../model/errors.js";
import type { RowList, TableModel } from "../model/rows.js";
import { Tree } from "../model/tree.js";
import { type AnyState, viewOf } from "../model/views.js";
import { hashRow, Table } from "./table.js";
import { CallRows, type Mode, type Transaction } from "./transaction.js";
import { UndoLog } from "./undo-log.js";

/** The rows that a store starts from, by table, and the sum of their hashes. */
export interface StableRows {
  readonly tables: ReadonlyMap<string, Tree<Data>>;
  readonly digest: number;
  /** Is given an error when rows that were left unread turn out to be damaged. */
  readonly damage?: { error?: SyncError };
}

export function stableRowsOf(lists: Iterable<readonly [table: string, rows: RowList]>): StableRows {
  const tables = new Map<string, Tree<Data>>();
  let digest = 0;
  for (const [name, rows] of lists) {
    const [seed, sorted] = [hashData(name), rows.toSorted((a, b) => compareText(a[0], b[0]))];
    for (const [key, row] of sorted) digest = (digest + hashRow(seed, key, row)) >>> 0;
    tables.set(name, Tree.of([sorted.map(([key]) => key), sorted.map(([, row]) => row)]));
  }
  return { tables, digest };
}

/**
 * An app's tables: a stable state, and on top of it the writes of calls that may yet be undone. It knows nothing of
 * graphs or policies. Whoever runs a call sets {@link mode}, gives it {@link view}, and ends it in the {@link log}.
 */
export class RowStore implements Transaction {
  readonly tables: ReadonlyMap<string, Table>;
  readonly log = new UndoLog();
  /** The state that calls work on. */
  readonly view: AnyState;
  mode: Mode = "idle";
  /** Whether they are those of a group's only member. */
  isAlone = false;

  /** Signed, so that the engine keeps it as a small integer. */
  #digest: number;
  readonly #damage: StableRows["damage"];
  #state: AnyState = {};
  #stableState: AnyState = {};

  constructor(
    models: readonly TableModel[],
    stable: StableRows = stableRowsOf(models.map(({ name, initial }) => [name, initial])),
  ) {
    const tables = models.map((model) => new Table(model, stable.tables.get(model.name) ?? new Tree()));
    this.tables = new Map(tables.map((table) => [table.model.name, table]));
    this.view = Object.freeze(
      Object.fromEntries(tables.map((table) => [table.model.name, viewOf(table.model, new CallRows(table, this))])),
    );
    this.#digest = stable.digest | 0;
    this.#damage = stable.damage;
  }

  get isDamaged(): boolean {
    return this.#damage?.error !== undefined;
  }

  /** A call that has met damaged rows must get no verdict, even if it has caught the error. */
  throwIfDamaged(): void {
    if (this.#damage?.error !== undefined) throw this.#damage.error;
  }

  /** Of the stable state. */
  get digest(): number {
    return this.#digest >>> 0;
  }

  /** An immutable state, after the last call that has run. */
  get state(): AnyState {
    return (this.#state = this.#assemble(this.#state, (table) => table.snapshot()));
  }

  get stableState(): AnyState {
    return (this.#stableState = this.#assemble(this.#stableState, (table) => table.stableSnapshot()));
  }

  /** Runs code that only reads, and that no replay repeats. */
  read<T>(use: (view: AnyState) => T): T {
    this.mode = "untracked";
    try {
      return use(this.view);
    } finally {
      this.mode = "idle";
      this.throwIfDamaged();
    }
  }

  /** Moves the earliest call, which has this many slots in the log, into the stable state. */
  fold(slots: number): void {
    this.#digest = (this.#digest + this.log.fold(slots)) | 0;
  }

  /** The same state object as last time, unless a table has changed. */
  #assemble(last: AnyState, snapshotOf: (table: Table) => object): AnyState {
    let state: Record<string, object> | undefined;
    for (const [name, table] of this.tables) {
      const snapshot = snapshotOf(table);
      if (snapshot !== last[name]) (state ??= { ...last })[name] = snapshot;
    }
    return state === undefined ? last : Object.freeze(state);
  }
}
