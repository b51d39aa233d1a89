// What keeps a schema's constraints: each function reads only the rows that one write concerns.
import type { Data, DataObject, ReadonlyTable } from "../index.js";
import { textOf } from "../types/json.js";
import { type Entry, keyOf, keyText, type Link, valuesOf } from "./catalogue.js";
import { type Fault, faults } from "./violations.js";

/** A schema's tables, by name. */
export type Tables<T = ReadonlyTable<DataObject, string>> = Readonly<Record<string, T>>;

export function tableOf<T>(tables: Tables<T>, { name }: Entry): T {
  return tables[name] as T;
}

/** The row that has the same key. */
export function find(tables: Tables, entry: Entry, row: DataObject): DataObject | undefined {
  return tableOf(tables, entry).get(keyOf(entry, row));
}

/** The row that one refers to. */
export function parentOf(tables: Tables, { columns, parent }: Link, row: DataObject): DataObject | undefined {
  const values = valuesOf(row, columns);
  return values && tableOf(tables, parent).get(keyText(values));
}

/** The rows that have these values, found through the index that has the fewest. */
export function matching(
  tables: Tables,
  entry: Entry,
  columns: readonly string[],
  values: readonly Data[],
): DataObject[] {
  const table = tableOf(tables, entry);
  const counts = columns.length === 1 ? [0] : columns.map((column, at) => table.count(column, values[at] as never));
  const best = counts.indexOf(Math.min(...counts));
  const rows = table.where(columns[best] as string, values[best] as never).map(([, row]) => row);
  return columns.length === 1
    ? rows
    : rows.filter((row) => columns.every((column, at) => textOf(row[column]) === textOf(values[at])));
}

export function failedCheck(entry: Entry, row: DataObject): Fault | undefined {
  for (const [name, holds] of entry.checks) {
    const answer = holds(row);
    if (answer !== true) return faults.check(entry, row, name, answer);
  }
  return undefined;
}

export function clash(tables: Tables, entry: Entry, columns: readonly string[], row: DataObject): Fault | undefined {
  const [values, key] = [valuesOf(row, columns), keyOf(entry, row)];
  const isTaken = values && matching(tables, entry, columns, values).some((other) => keyOf(entry, other) !== key);
  return isTaken ? faults.clash(entry, row, columns) : undefined;
}

function namesItself({ child, columns, parent }: Link, row: DataObject): boolean {
  const values = valuesOf(row, columns);
  return parent === child && values !== undefined && keyText(values) === keyOf(child, row);
}

export function dangling(tables: Tables, link: Link, row: DataObject): Fault | undefined {
  const holds = valuesOf(row, link.columns) === undefined || parentOf(tables, link, row) !== undefined;
  return holds || namesItself(link, row) ? undefined : faults.dangling(link, row);
}

/** It reads the rows above `row`. A cycle among those, which only a migration can bring, ends the walk too. */
export function cycle(tables: Tables, link: Link, row: DataObject): Fault | undefined {
  const passed = new Set<string>();
  for (let at: DataObject | undefined = row; at !== undefined; at = parentOf(tables, link, at)) {
    if (passed.has(keyOf(link.child, at))) return faults.cycle(link, row);
    passed.add(keyOf(link.child, at));
  }
  return undefined;
}

/** Why `row` may not be stored. Constraints on columns that are not `written` held before, and still do. */
export function violation(tables: Tables, entry: Entry, row: DataObject, written: DataObject): Fault | undefined {
  const isWritten = (columns: readonly string[]): boolean => columns.some((column) => column in written);
  let fault = failedCheck(entry, row);
  for (const columns of entry.unique) if (isWritten(columns)) fault ??= clash(tables, entry, columns, row);
  for (const link of entry.outgoing) {
    if (!isWritten(link.columns)) continue;
    fault ??= dangling(tables, link, row);
    if (!link.isAcyclic || fault !== undefined) continue;
    // Nothing refers to a new row, so only it can close a cycle.
    if (namesItself(link, row)) fault = faults.cycle(link, row);
    else if (written !== row) fault = cycle(tables, link, row);
  }
  return fault;
}
