import { type Data, keyText } from "../model/data.js";
import { fieldOf } from "../model/rows.js";
import type { Tree } from "../model/tree.js";
import { type Call, compareTurns } from "./call.js";
import type { Access, Cell, Move } from "./cell.js";
import { Chain, type Turn } from "./chain.js";
import { type Scan, Watch } from "./watch.js";

/**
 * Which rows are in a table, or in one bucket of an index, at any turn. It logs the tentative moves, and keeps one copy
 * of the set, which it winds along that log. Replay goes forwards, so that is usually one step.
 */
export abstract class KeySet extends Chain<Move> {
  /** Who has counted it. */
  counts: Watch | undefined = undefined;
  protected size = 0;
  /** The last move that the copy includes. */
  private cursor: Move | undefined = undefined;

  sizeAt(call: Call): number {
    this.windTo(call);
    return this.size;
  }

  watchCount(entry: Turn): Scan {
    return (this.counts ??= new Watch(() => this.tidy())).add(entry);
  }

  add(access: Access, isIn: boolean): void {
    const { entry, cell } = access;
    this.rewindTo(entry.call);
    access.moves = { entry, previous: undefined, next: undefined, set: this, cell, isIn, sibling: access.moves };
    this.insert(access.moves);
  }

  retract(move: Move): void {
    this.rewindTo(move.entry.call);
    this.remove(move);
    this.tidy();
  }

  /** The first move has become final. */
  fold(move: Move): void {
    if (this.cursor === undefined) this.change(move.cell, move.isIn);
    else if (this.cursor === move) this.cursor = undefined;
    this.remove(move);
    this.tidy();
  }

  /** Puts a row into the copy, or takes it out. */
  change(_cell: Cell, isIn: boolean): void {
    this.size += isIn ? 1 : -1;
  }

  abstract holds(row: Data | undefined): boolean;

  /** Lets go of a set that nothing needs. */
  abstract tidy(): void;

  /** Makes the copy what a call finds at its turn, or with `undefined` the stable set. */
  protected windTo(call: Call | undefined): void {
    this.rewindTo(call);
    for (
      let move = this.after(this.cursor);
      move && call && compareTurns(move.entry.call, call) < 0;
      move = move.next
    ) {
      this.change(move.cell, move.isIn);
      this.cursor = move;
    }
  }

  private rewindTo(call: Call | undefined): void {
    while (this.cursor !== undefined && (call === undefined || compareTurns(this.cursor.entry.call, call) >= 0)) {
      this.change(this.cursor.cell, !this.cursor.isIn);
      this.cursor = this.cursor.previous;
    }
  }
}

/** All the keys of a table. */
export class TableKeys extends KeySet {
  /** Made when a call first reads a range. Its values mean nothing. */
  private ordered: Tree<unknown> | undefined;

  /** `accesses` are those of the table's tentative calls, in turn. */
  constructor(
    stableSize: number,
    accesses: readonly Access[],
    private readonly stableKeys: () => Tree<unknown>,
  ) {
    super();
    this.size = stableSize;
    for (const access of accesses) {
      if (this.holds(access.before) !== this.holds(access.after)) this.add(access, this.holds(access.after));
    }
  }

  /** A copy that the caller may change. */
  orderedAt(call: Call): Tree<unknown> {
    if (this.ordered === undefined) {
      this.windTo(undefined);
      this.ordered = this.stableKeys();
    }
    this.windTo(call);
    return this.ordered.clone();
  }

  override change(cell: Cell, isIn: boolean): void {
    super.change(cell, isIn);
    if (isIn) this.ordered?.set(cell.key, true);
    else this.ordered?.delete(cell.key);
  }

  holds(row: Data | undefined): boolean {
    return row !== undefined;
  }

  tidy(): void {}
}

/** The rows whose indexed field has one value. */
export class Bucket extends KeySet {
  /** Who has read its rows. */
  reads: Watch | undefined = undefined;
  /** Most buckets hold one row, and a set would cost more than the row. */
  private members: Set<Cell> | Cell | undefined = undefined;

  constructor(
    private readonly index: Index,
    private readonly name: string,
  ) {
    super();
  }

  /** In no order. */
  membersAt(call: Call): Cell[] {
    this.windTo(call);
    return this.members instanceof Set ? [...this.members] : this.members === undefined ? [] : [this.members];
  }

  watchRows(entry: Turn): Scan {
    return (this.reads ??= new Watch(() => this.tidy())).add(entry);
  }

  override change(cell: Cell, isIn: boolean): void {
    super.change(cell, isIn);
    const { members } = this;
    if (members instanceof Set) members[isIn ? "add" : "delete"](cell);
    else if (!isIn) this.members = undefined;
    else this.members = members === undefined ? cell : new Set<Cell>().add(members).add(cell);
  }

  holds(row: Data | undefined): boolean {
    return this.index.nameOf(row) === this.name;
  }

  tidy(): void {
    if (this.size === 0 && (this.first ?? this.counts?.first ?? this.reads?.first) === undefined)
      this.index.buckets.delete(this.name);
  }
}

/** One indexed field of a table. */
export class Index {
  readonly buckets = new Map<string, Bucket>();

  constructor(readonly field: string) {}

  /** The name of the bucket that a row is in. */
  nameOf(row: Data | undefined): string | undefined {
    const value = fieldOf(row, this.field);
    return value === undefined ? undefined : keyText(value);
  }

  bucket(name: string): Bucket {
    let bucket = this.buckets.get(name);
    if (bucket === undefined) this.buckets.set(name, (bucket = new Bucket(this, name)));
    return bucket;
  }
}
