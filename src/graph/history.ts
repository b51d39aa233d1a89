import { compareText, type Data, hashData } from "../model/data.js";
import type { RowList, TableModel } from "../model/rows.js";
import { treeOf } from "../model/tree.js";
import { type Access, Cell, type CellTable } from "./cell.js";
import type { Entry } from "./entry.js";
import { Index, TableKeys } from "./key-set.js";
import { Publisher } from "./publisher.js";
import { RangeWatches, type Watch } from "./watch.js";

/** One table at every turn: its stable rows, and what each tentative call read and wrote. */
export class TableHistory implements CellTable {
  readonly cells = new Map<string, Cell>();
  readonly indexes: readonly Index[];
  readonly ranges = new RangeWatches();
  /** The table after the last tentative call. Read it only when the replay has settled. */
  readonly current: Publisher;
  readonly stable: Publisher;
  /** The sum of the stable rows' hashes. */
  digest = 0;
  /** The stable rows that changed since a store last took them. Left out where there is no store. */
  unsaved: Map<string, Data | undefined> | undefined;
  /** Whether any call has read one of its indexes, so that a write must look for such readers. */
  hasIndexReaders = false;

  private tableKeys: TableKeys | undefined;
  private stableSize: number;
  private readonly seed: number;

  constructor(
    readonly model: TableModel,
    rows: RowList,
    private readonly tentative: () => readonly Entry[],
  ) {
    this.indexes = model.indexes.map((field) => new Index(field));
    const sorted = rows.toSorted((a, b) => compareText(a[0], b[0]));
    const tree = treeOf(
      sorted.map((entry) => entry[0]),
      sorted.map((entry) => entry[1]),
    );
    this.current = new Publisher(model, this.cells, tree.clone(), (cell) => cell.latest, 1);
    this.stable = new Publisher(model, this.cells, tree, (cell) => cell.base, 2);
    this.stableSize = rows.length;
    this.seed = hashData(model.name);
    for (const [key, row] of rows) {
      const cell = new Cell(this, key, row, this.hash(key, row));
      this.cells.set(key, cell);
      this.digest = (this.digest + cell.hash) >>> 0;
      for (const index of this.indexes) {
        const name = index.nameOf(row);
        if (name !== undefined) index.bucket(name).change(cell, true);
      }
    }
  }

  /** Kept only from when a call first asks for the size or a range. */
  get allKeys(): TableKeys {
    const own = (entry: Entry): Access[] => entry.accesses.filter(({ cell }) => cell.table === this);
    return (this.tableKeys ??= new TableKeys(this.stableSize, this.tentative().flatMap(own), () => this.stable.rows()));
  }

  cell(key: string): Cell {
    let cell = this.cells.get(key);
    if (cell === undefined) this.cells.set(key, (cell = new Cell(this, key, undefined, 0)));
    return cell;
  }

  link(access: Access): void {
    const { cell, before, after } = access;
    cell.insert(access);
    if (before === after) return;
    if (before === undefined || after === undefined) this.tableKeys?.add(access, before === undefined);
    for (const index of this.indexes) {
      const left = index.nameOf(before);
      const joined = index.nameOf(after);
      if (left !== joined && left !== undefined) index.bucket(left).add(access, false);
      if (left !== joined && joined !== undefined) index.bucket(joined).add(access, true);
    }
  }

  retract(access: Access): void {
    access.cell.remove(access);
    for (let move = access.moves; move !== undefined; move = move.sibling) move.set.retract(move);
  }

  /** Moves the earliest tentative call's access into the stable rows. */
  fold(access: Access): void {
    const { cell, before, after } = access;
    cell.remove(access);
    for (let move = access.moves; move !== undefined; move = move.sibling) move.set.fold(move);
    if (before !== after) {
      const hash = after === undefined ? 0 : this.hash(cell.key, after);
      this.digest = (this.digest - cell.hash + hash) >>> 0;
      this.stableSize += Number(before === undefined) - Number(after === undefined);
      cell.base = after;
      cell.hash = hash;
      this.stable.noteChange(cell);
      this.unsaved?.set(cell.key, after);
    }
    this.release(cell);
  }

  /** Forgets a cell that has no row and no use. */
  release(cell: Cell): void {
    if (cell.base === undefined && cell.first === undefined) this.cells.delete(cell.key);
  }

  /** Visits the watches whose answer may differ if the row `key` is `after` instead of `before`. */
  forEachWatch(key: string, before: Data | undefined, after: Data | undefined, visit: (watch: Watch) => void): void {
    if ((before === undefined || after === undefined) && this.tableKeys?.counts) visit(this.tableKeys.counts);
    this.ranges.forEachOver(key, visit);
    if (!this.hasIndexReaders) return;
    for (const index of this.indexes) {
      const left = index.nameOf(before);
      const joined = index.nameOf(after);
      for (const name of left === joined ? [left] : [left, joined]) {
        const bucket = name === undefined ? undefined : index.buckets.get(name);
        if (bucket?.reads) visit(bucket.reads);
        if (bucket?.counts && left !== joined) visit(bucket.counts);
      }
    }
  }

  /** Signed, so that the engine keeps it as a small integer. */
  private hash(key: string, row: Data): number {
    return hashData(row, hashData(key, this.seed)) | 0;
  }
}
