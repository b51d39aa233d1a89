import type { Data } from "../model/data.js";
import type { TableModel } from "../model/rows.js";
import type { Call } from "./call.js";
import { Chain, type Step } from "./chain.js";
import type { Watch } from "./watch.js";

/** A call's use of one row. It wrote the row if `after` is not `before`. */
export interface Access extends Step<Access> {
  readonly cell: Cell;
  readonly before: Data | undefined;
  after: Data | undefined;
  /** The first of the key sets that the write took the row into or out of. */
  moves: Move | undefined;
}

/** A tentative write's taking a row into a key set, or out of it. */
export interface Move extends Step<Move> {
  readonly set: { retract(move: Move): void; fold(move: Move): void };
  readonly cell: Cell;
  readonly isIn: boolean;
  /** The same write's next move. */
  readonly sibling: Move | undefined;
}

/** What can be reached of a `TableHistory` through one of its cells. */
export interface CellTable {
  readonly model: TableModel;
  readonly current: { noteChange(cell: Cell): void };
  link(access: Access): void;
  retract(access: Access): void;
  fold(access: Access): void;
  release(cell: Cell): void;
  forEachWatch(key: string, before: Data | undefined, after: Data | undefined, visit: (watch: Watch) => void): void;
}

/** A row that is in the stable state or that a tentative call uses, with each such use in turn. */
export class Cell extends Chain<Access> {
  /** The running call's access. */
  open: Access | undefined = undefined;
  /** A bit for each snapshot that has it down as changed. */
  unpublished = 0;

  constructor(
    readonly table: CellTable,
    readonly key: string,
    /** The row in the stable state. */
    public base: Data | undefined,
    /** That row's part of the digest. */
    public hash: number,
  ) {
    super();
  }

  /** The row after the last tentative call. */
  get latest(): Data | undefined {
    return this.last === undefined ? this.base : this.last.after;
  }

  /** The row as a call finds it at its turn. */
  rowAt(call: Call): Data | undefined {
    const access = this.before(call);
    return access === undefined ? this.base : access.after;
  }

  /** The row as the running call has it. */
  peek(call: Call): Data | undefined {
    return this.open === undefined ? this.rowAt(call) : this.open.after;
  }
}
