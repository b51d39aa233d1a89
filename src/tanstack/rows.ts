import type { SyncConfig } from "@tanstack/db";
import type { Source } from "../views/query.js";

/** A table's row in a collection, where rows are objects. Any other row, an array too, is the field `value`. */
export type CollectionRow<Row> = unknown extends Row
  ? Readonly<Record<string, unknown>>
  : [Extract<Row, object>] extends [readonly unknown[]]
    ? { readonly value: Row }
    : Row extends readonly unknown[] | string | number | boolean | null
      ? { readonly value: Row }
      : Row & object;

/** A row as a collection stores it. TanStack DB shows every row's key as `$key`, and keeps one that is already there. */
export interface KeyedRow {
  readonly $key: string;
}

/** What TanStack DB gives a source, for one run from a collection's start to its clean-up. */
export type SyncRun = Parameters<SyncConfig<KeyedRow, string>["sync"]>[0];

function keyed($key: string, row: unknown): KeyedRow {
  const fields = typeof row === "object" && row !== null && !Array.isArray(row) ? row : { value: row };
  return { ...fields, $key };
}

/** Writes a whole table to an empty collection, as one transaction. */
export function writeTable({ begin, write, commit }: SyncRun, table: Source<unknown>): void {
  const rows = Array.from(table.entries(), ([key, row]) => keyed(key, row));
  begin();
  for (const value of rows) write({ type: "insert", value });
  void commit();
}

/** Writes what differs between two snapshots of a table, as one transaction. */
export function writeChanges(
  { begin, write, commit }: SyncRun,
  earlier: Source<unknown>,
  later: Source<unknown>,
): void {
  const changes = earlier === later ? [] : later.changesSince(earlier as never);
  if (changes.length === 0) return;
  begin();
  for (const { key, before, after } of changes) {
    if (after === undefined) write({ type: "delete", key });
    else write({ type: before === undefined ? "insert" : "update", value: keyed(key, after) });
  }
  void commit();
}
