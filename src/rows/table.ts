import { type Data, hashData, sameData } from "../model/data.js";
import { FrozenRows, IndexCache, type TableModel } from "../model/rows.js";
import type { Tree } from "../model/tree.js";
import { frozenView } from "../model/views.js";
import { Buckets } from "../model/buckets.js";

/** One row that has been used since the table was opened. */
export class Cell {
  /** After the last call that has run. */
  row: Data | undefined;
  /** As the table's tree has it, and as its indexes do. */
  inTree: Data | undefined;
  inIndexes: Data | undefined = undefined;
  /** A bit for each {@link Follower} that has yet to see its last change. */
  unseenBy = 0;
  /** How often the undo log names it, and where it last did. */
  uses = 0;
  loggedAt = 0;

  constructor(
    readonly table: Table,
    readonly key: string,
    /** After the last final call. */
    public stable: Data | undefined,
  ) {
    this.row = this.inTree = stable;
  }
}

/** Something that is made from the cells, and catches up with them only when it is read. */
class Follower {
  #changed: Cell[] = [];

  constructor(
    private readonly bit: number,
    private readonly cells: ReadonlyMap<string, Cell>,
    private readonly follow: (cell: Cell) => void,
  ) {}

  note(cell: Cell): void {
    if ((cell.unseenBy & this.bit) !== 0) return;
    cell.unseenBy |= this.bit;
    // Rows that come and go would otherwise lengthen the list for ever.
    if (this.#changed.push(cell) > 2 * this.cells.size + 64) this.catchUp();
  }

  /** A cell that was let go comes before any that has taken its key. */
  catchUp(): void {
    const changed = this.#changed;
    if (changed.length === 0) return;
    this.#changed = [];
    for (let at = 0; at < changed.length; at++) {
      const cell = changed[at] as Cell;
      cell.unseenBy &= ~this.bit;
      this.follow(cell);
    }
  }
}

/** The immutable views of a tree that changes. */
class Snapshots {
  readonly #indexes: IndexCache;
  #last: { readonly tree: Tree<Data>; readonly view: object } | undefined;

  constructor(private readonly model: TableModel) {
    this.#indexes = new IndexCache(model);
  }

  /** The same object until a row differs. The tree may have been changed, and changed back. */
  of(tree: Tree<Data>): object {
    const last = this.#last;
    if (last?.tree.isCloneOf(tree) === true) return last.view;
    let differs = last?.tree.size !== tree.size;
    if (!differs) last?.tree.forEachDifference(tree, (_key, before, after) => (differs ||= !sameData(before, after)));
    const copy = tree.clone();
    const view = differs || !last ? frozenView(this.model, new FrozenRows(copy, this.#indexes)) : last.view;
    this.#last = { tree: copy, view };
    return view;
  }
}

/** A row's part of the digest of a state. The seed is the hash of its table's name. */
export function hashRow(seed: number, key: string, row: Data | undefined): number {
  return row === undefined ? 0 : hashData(row, hashData(key, seed));
}

/**
 * One table, as it is now and as it is after the last final call. Calls work on hashed cells alone. The indexes and the
 * sorted trees follow when they are read, so a replica pays nothing for those that nobody reads.
 */
export class Table {
  size: number;
  /** How many scans of it the undo log has. */
  scans = 0;
  /** The stable rows that changed since a store last took them. Left out where there is no store. */
  unsaved: Map<string, Data | undefined> | undefined;

  readonly #cells = new Map<string, Cell>();
  /** A precondition and its effect tend to use one row several times running. */
  #lastUsed: Cell | undefined;
  readonly #seed: number;

  readonly #tree: Tree<Data>;
  readonly #treeFollower: Follower;
  readonly #snapshots: Snapshots;

  /** It has the right row for every key that has no cell. */
  readonly #stable: Tree<Data>;
  readonly #stableFollower: Follower;
  readonly #stableSnapshots: Snapshots;

  /** Built when a call first asks one of them. */
  #indexes: readonly Buckets<Cell>[] = [];
  #indexFollower: Follower | undefined;

  constructor(
    readonly model: TableModel,
    stable: Tree<Data>,
  ) {
    this.size = stable.size;
    this.#seed = hashData(model.name);
    this.#tree = stable.clone();
    this.#stable = stable.clone();
    this.#snapshots = new Snapshots(model);
    this.#stableSnapshots = new Snapshots(model);
    this.#treeFollower = new Follower(1, this.#cells, (cell) => {
      if (!sameData(cell.row, cell.inTree)) this.#tree.set(cell.key, (cell.inTree = cell.row));
    });
    this.#stableFollower = new Follower(2, this.#cells, ({ key, stable }) => {
      if (!sameData(stable, this.#stable.get(key))) this.#stable.set(key, stable);
    });
  }

  /** The row now. It makes no cell. */
  peek(key: string): Data | undefined {
    const cell = this.#cells.get(key);
    return cell === undefined ? this.#stable.get(key) : cell.row;
  }

  cell(key: string): Cell {
    let cell = this.#lastUsed;
    if (cell !== undefined && cell.key === key) return cell;
    cell = this.#cells.get(key);
    if (cell === undefined) this.#cells.set(key, (cell = new Cell(this, key, this.#stable.get(key))));
    return (this.#lastUsed = cell);
  }

  set(cell: Cell, row: Data | undefined): void {
    if (cell.row === undefined) this.size++;
    if (row === undefined) this.size--;
    cell.row = row;
    this.#treeFollower.note(cell);
    this.#indexFollower?.note(cell);
  }

  /** Changes a stable row, and gives what that adds to the digest. */
  fold(cell: Cell, row: Data | undefined): number {
    const { key, stable } = cell;
    cell.stable = row;
    if (row === undefined) this.#stable.set(key, undefined);
    else this.#stableFollower.note(cell);
    this.unsaved?.set(key, row);
    return hashRow(this.#seed, key, row) - hashRow(this.#seed, key, stable);
  }

  /** The undo log names a cell once less. One with no row and no use is forgotten. */
  release(cell: Cell): void {
    if (--cell.uses > 0 || cell.row !== undefined) return;
    this.#cells.delete(cell.key);
    this.#lastUsed = undefined;
  }

  index(field: string): Buckets<Cell> {
    (this.#indexFollower ?? this.#buildIndexes()).catchUp();
    return this.#indexes[this.model.indexes.indexOf(field)] as Buckets<Cell>;
  }

  /** A copy of the rows now, in order. */
  rows(): Tree<Data> {
    this.#treeFollower.catchUp();
    return this.#tree.clone();
  }

  stableRows(): Tree<Data> {
    this.#stableFollower.catchUp();
    return this.#stable.clone();
  }

  snapshot(): object {
    this.#treeFollower.catchUp();
    return this.#snapshots.of(this.#tree);
  }

  stableSnapshot(): object {
    this.#stableFollower.catchUp();
    return this.#stableSnapshots.of(this.#stable);
  }

  #buildIndexes(): Follower {
    const indexes = (this.#indexes = this.model.indexes.map((field) => new Buckets<Cell>(field)));
    const follow = (cell: Cell): void => {
      for (let at = 0; at < indexes.length; at++) (indexes[at] as Buckets<Cell>).move(cell, cell.inIndexes, cell.row);
      cell.inIndexes = cell.row;
    };
    this.#stable.forEach((key, row) => this.#cells.has(key) || this.#cells.set(key, new Cell(this, key, row)));
    for (const cell of this.#cells.values()) follow(cell);
    return (this.#indexFollower = new Follower(4, this.#cells, follow));
  }
}
