// Why a relation refuses a write: a sentence, and the same as data.
import type { Data, DataObject, Violation } from "../index.js";
import { type Entry, type Link, valuesOf } from "./catalogue.js";

/** What a precondition gives. */
export type Fault = Violation & { readonly reason: string };

/** Like `players with email "a"`. */
function described({ name }: Entry, columns: readonly string[], values: readonly Data[] = []): string {
  const parts = columns.map(
    (column, at) => `${column} ${JSON.stringify(values[at])?.replace(/(?<=^.{100}).+/su, "…")}`,
  );
  return `${name} with ${parts.join(" and ")}`;
}

function named(entry: Entry, row: DataObject): string {
  return described(entry, entry.key, valuesOf(row, entry.key));
}

export function picked(row: DataObject, columns: readonly string[]): DataObject {
  return Object.fromEntries(columns.map((column) => [column, row[column] ?? null]));
}

/** `row` is the one that the call is about. An insert that is yet to be given its id has no key. */
export function about(constraint: string, entry: Entry, row: DataObject): Violation {
  const key = valuesOf(row, entry.key) && (picked(row, entry.key) as Violation["key"]);
  return { constraint, table: entry.name, ...(key && { key }) };
}

export function aboutReference({ child, columns, parent }: Link, row: DataObject): Violation {
  return { ...about("reference", child, row), columns, other: parent.name };
}

export const faults = {
  taken: (entry: Entry, row: DataObject): Fault => ({
    ...about("key", entry, row),
    reason: `there is already a row of ${named(entry, row)}`,
  }),
  missing: (entry: Entry, row: DataObject): Fault => ({
    ...about("missing", entry, row),
    reason: `there is no row of ${named(entry, row)}`,
  }),
  clash: (entry: Entry, row: DataObject, columns: readonly string[]): Fault => ({
    ...about("unique", entry, row),
    columns,
    reason: `there is already a row of ${described(entry, columns, valuesOf(row, columns))}`,
  }),
  dangling: (link: Link, row: DataObject): Fault => ({
    ...aboutReference(link, row),
    reason: `there is no row of ${described(link.parent, link.parent.key, valuesOf(row, link.columns))}`,
  }),
  /** `key` is that of the row that is still referred to, which a cascade from `row` may have reached. */
  restricted: (entry: Entry, row: DataObject, { child, columns }: Link, key: readonly Data[]): Fault => ({
    ...about("restrict", entry, row),
    columns,
    other: child.name,
    reason: `there is still a row of ${described(child, columns, key)}`,
  }),
  cycle: ({ child, columns }: Link, row: DataObject): Fault => ({
    ...about("acyclic", child, row),
    columns,
    reason: `the row would lead back to itself by ${columns.join(" and ")} of ${child.name}`,
  }),
  check: (entry: Entry, row: DataObject, name: string, answer: string | false): Fault => ({
    ...about("check", entry, row),
    name,
    reason: `the row fails the check "${name}" of ${entry.name}${answer ? `: ${answer}` : ""}`,
  }),
  /** The sum is left out, since it tells of a row that the caller may not read. */
  sum: (entry: Entry, row: DataObject, column: string, cause: string): Fault => ({
    ...about("column", entry, row),
    columns: [column],
    reason: `${column} of ${entry.name} cannot take that: ${cause}`,
  }),
};
