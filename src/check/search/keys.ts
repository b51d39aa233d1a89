import { canonical, type Data, isList } from "../../model/data.js";
import type { Made } from "../race/machine.js";

/** Part of a key: an argument, or a column of the row that the argument names. */
export interface Term {
  readonly field: string;
  readonly lookup?: { readonly table: string; readonly column: string };
}

/** A term of each of two calls. */
export type Equality = readonly [Term, Term];

function valueOf({ args, before }: Made, { field, lookup }: Term): Data | undefined {
  const value = args[field] ?? undefined;
  if (lookup === undefined || value === undefined) return value;
  const row = before.tables.find(({ model }) => model.name === lookup.table)?.get(value as string);
  return (row as Record<string, Data> | null | undefined)?.[lookup.column] ?? undefined;
}

function termsOf({ args, before, footprint }: Made): Term[] {
  const fields = Object.keys(args);
  const lookups = footprint.lookups.flatMap(([position, key]) => {
    const rows = before.tables[position];
    const row = rows?.get(key);
    // The tables of a mounted type are hidden from policies.
    if (rows === undefined || rows.model.name.includes(".")) return [];
    const columns = typeof row === "object" && row !== null && !isList(row) ? Object.keys(row) : [];
    return fields
      .filter((field) => args[field] === key)
      .flatMap((field) => columns.map((column) => ({ field, lookup: { table: rows.model.name, column } })));
  });
  return [...fields.map((field) => ({ field })), ...new Map(lookups.map((term) => [termText(term), term])).values()];
}

export function holds([left, right]: Equality, one: Made, other: Made): boolean {
  const [mine, theirs] = [valueOf(one, left), valueOf(other, right)];
  if (mine === undefined || theirs === undefined) return false;
  return mine === theirs || (typeof mine === "object" && canonical(mine) === canonical(theirs));
}

/** All that is equal in two calls. Of one operation, a policy can only compare a term with itself. */
export function equalitiesOf(one: Made, other: Made): Equality[] {
  const mine = termsOf(one);
  const theirs = termsOf(other);
  const all = mine.flatMap((left) =>
    (one.operation === other.operation ? [left] : theirs).map((right): Equality => [left, right]),
  );
  return all.filter((equality) => holds(equality, one, other));
}

/** The plainest key among equalities that every conflict had: arguments if there are any, or else one lookup. */
export function keyAmong(equalities: readonly Equality[]): Equality[] {
  const lookups = (equality: Equality): number => equality.filter(({ lookup }) => lookup).length;
  const name = ({ field, lookup }: Term): string => lookup?.column ?? field;
  const oddness = (equality: Equality): number =>
    2 * lookups(equality) + Number(name(equality[0]) !== name(equality[1]));
  const key: Equality[] = [];
  for (const equality of equalities.toSorted((one, other) => oddness(one) - oddness(other))) {
    if (lookups(equality) > 0) return key.length > 0 ? key : [equality];
    if (key.every(([left, right]) => left.field !== equality[0].field && right.field !== equality[1].field))
      key.push(equality);
  }
  return key;
}

/** `artist`, or `albums[album].artist`. */
export function termText({ field, lookup }: Term): string {
  return lookup === undefined ? field : `${lookup.table}[${field}].${lookup.column}`;
}
