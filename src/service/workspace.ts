import { type Data, sameData } from "../model/data.js";
import { SyncError } from "../model/errors.js";
import type { Table, Value } from "../model/state.js";
import type { AnyState } from "../model/views.js";
import { collectionOver } from "./collections.js";
import { AliasCheck, decodeValue, encodeRow, type Field, rowsIn, thaw } from "./encoding.js";
import type { Fields } from "./instance.js";
import { DELETED, WorkingRows } from "./working-rows.js";

/**
 * The fields as one run of a writing method sees them. The method works on plain copies of the rows that it touches,
 * not on drafts: they can be cloned, compared, moved between fields and returned like any object.
 */
export class Workspace implements Fields {
  private readonly values = new Map<Field, unknown>();
  /** By the stand-in that the method was given. A field that holds something else has been assigned. */
  private readonly tables = new Map<unknown, { readonly field: Field; readonly rows: WorkingRows }>();
  private isClosed = false;

  constructor(private readonly state: AnyState) {}

  get(field: Field): unknown {
    this.checkOpen();
    if (!this.values.has(field)) this.values.set(field, this.load(field));
    return this.values.get(field);
  }

  set(field: Field, value: unknown): void {
    this.checkOpen();
    this.values.set(field, value);
  }

  /** Checks what the method has left in its fields, and writes what differs to the state. */
  flush(): void {
    const aliases = new AliasCheck();
    // All is read before anything is written, since one field may now hold what stands in for another.
    const writes = [...this.values].map(([field, value]) => {
      aliases.note(value, field);
      if (field.kind === "value") return [field, [["", encodeRow(field, "", value)] as const]] as const;
      const rows = Array.from(this.rowsToWrite(field, value), ([key, row]) => {
        aliases.note(row, field, key);
        return [key, row === DELETED ? undefined : encodeRow(field, key, row)] as const;
      });
      return [field, rows] as const;
    });
    for (const [field, rows] of writes) for (const [key, row] of rows) this.write(field, key, row);
  }

  close(): void {
    this.isClosed = true;
  }

  private load(field: Field): unknown {
    if (field.kind === "value") return thaw(decodeValue(this.singleOf(field).get() as Data));
    const rows = new WorkingRows(() => this.tableOf(field));
    const collection = collectionOver(field, rows);
    this.tables.set(collection, { field, rows });
    return collection;
  }

  private rowsToWrite(field: Field, value: unknown): ReadonlyMap<string, unknown> {
    const working = this.tables.get(value);
    if (working?.field === field) return working.rows.touched;
    const cleared = Array.from(this.tableOf(field).keys(), (key) => [key, DELETED] as const);
    return new Map<string, unknown>([...cleared, ...rowsIn(field, value)]);
  }

  private write(field: Field, key: string, row: Data | undefined): void {
    if (field.kind === "value") {
      if (!sameData(this.singleOf(field).get() as Data, row)) this.singleOf(field).set(row);
      return;
    }
    const table = this.tableOf(field);
    if (row === undefined) table.delete(key);
    else if (!sameData(table.get(key) as Data | undefined, row)) table.set(key, row);
  }

  private tableOf(field: Field): Table<unknown> {
    this.checkOpen();
    return this.state[field.table] as Table<unknown>;
  }

  private singleOf(field: Field): Value<unknown> {
    return this.state[field.table] as Value<unknown>;
  }

  private checkOpen(): void {
    if (!this.isClosed) return;
    throw new SyncError("read-only", "A method's `this`, or one of its tables, was used after the method returned.");
  }
}
