import { compareText, type Data, keyText } from "../model/data.js";
import { SyncError } from "../model/errors.js";
import type { RowSource, Stretch } from "../model/rows.js";
import type { KeyRange, Summary } from "../model/state.js";
import { Summaries, type SummaryClass } from "../model/summaries.js";
import type { TableView } from "../model/views.js";
import { Scan } from "./scan.js";
import type { Table } from "./table.js";
import type { UndoLog } from "./undo-log.js";

/** What the running code may do. Reads that happen at the origin only are `untracked`: no replay repeats them. */
export type Mode = "idle" | "untracked" | "read" | "write";

/** What all the tables of one store share. */
export interface Transaction {
  readonly mode: Mode;
  readonly log: UndoLog;
}

/** One table as the running call uses it. */
export class CallRows implements RowSource {
  readonly #summaries = new Summaries();

  constructor(
    private readonly table: Table,
    private readonly transaction: Transaction,
  ) {}

  get(key: string): Data | undefined {
    return this.#isTracked() ? this.transaction.log.read(this.table.cell(key)) : this.table.peek(key);
  }

  put(key: string, row: Data | undefined): void {
    if (!this.#isTracked() || this.transaction.mode !== "write")
      throw new SyncError("read-only", "only an effect may change the state");
    this.transaction.log.write(this.table.cell(key), row);
  }

  size(): number {
    this.#note(new Scan(this.table, true, undefined));
    return this.table.size;
  }

  count(field: string, value: Data): number {
    this.#note(new Scan(this.table, true, undefined, field, keyText(value)));
    return this.table.index(field).count(keyText(value));
  }

  where(field: string, value: Data): [string, Data][] {
    this.#note(new Scan(this.table, false, undefined, field, keyText(value)));
    const cells = this.table.index(field).members(keyText(value));
    if (cells.length > 1) cells.sort((a, b) => compareText(a.key, b.key));
    return cells.map(({ key, row }) => [key, row as Data]);
  }

  range(range: KeyRange): IterableIterator<[string, Data]> {
    this.#note(new Scan(this.table, false, range));
    return this.#stillThere(this.table.rows().entries(range));
  }

  summary(kind: SummaryClass, prefix: string, only?: Stretch): Summary<Data> {
    // A call that is being prepared sees what `replica.state` does, so one summary can serve both.
    if (!this.#isTracked()) return (this.table.snapshot() as TableView).summary(kind, prefix);
    this.#note(new Scan(this.table, false, only?.range ?? { prefix }, undefined, undefined, only?.order));
    return this.#summaries.of(this.table.rows(), kind, prefix);
  }

  /** The keys are those of the moment when iteration began; a row that has been deleted since is passed over. */
  *#stillThere(entries: Iterable<[string, Data]>): IterableIterator<[string, Data]> {
    for (const [key] of entries) {
      this.#isTracked();
      const row = this.table.peek(key);
      if (row !== undefined) yield [key, row];
    }
  }

  #note(scan: Scan): void {
    if (this.#isTracked()) this.transaction.log.scan(scan);
  }

  /** Throws unless a call is running. */
  #isTracked(): boolean {
    const { mode } = this.transaction;
    if (mode !== "idle") return mode !== "untracked";
    throw new SyncError("read-only", "an operation's state was used after it returned; read replica.state instead");
  }
}
