import type { Data } from "../../model/data.js";
import { bucketOf, type Rows } from "../../model/rows.js";
import type { World } from "./world.js";

// A footprint names a row as `3:key`, an index bucket as `3/field\0value\0`, and a whole table as `3`.
const AREA = /^\d+(?::|\/[^\0]*\0)?/;

/** What all places of one sort have in common: the rows of a table, the buckets of an index, or a whole table. */
export function areaOf(place: string): string {
  return AREA.exec(place)?.[0] ?? place;
}

/** What tells a place from the others of its area: a row's key, or the text of an indexed value. */
export function nameOf(place: string): string {
  return place.slice(areaOf(place).length);
}

export function isRow(place: string): boolean {
  return areaOf(place).endsWith(":");
}

export function tableAt({ tables }: World, place: string): Rows {
  return tables[parseInt(place, 10)] as Rows;
}

/** Whether the place is a row that is not there. */
export function isMissing(world: World, place: string): boolean {
  return isRow(place) && tableAt(world, place).get(nameOf(place)) === undefined;
}

/** The rows that a place holds, with their keys. */
export function rowsAt(world: World, place: string): [string, Data][] {
  const [area, name, table] = [areaOf(place), nameOf(place), tableAt(world, place)];
  const field = /\/([^\0]*)/.exec(area)?.[1];
  const holds = ([key, row]: [string, Data]): boolean =>
    field === undefined ? !isRow(place) || key === name : bucketOf(row, field) === `${field}\0${name}`;
  return [...table.range({})].filter(holds);
}

export function isEmpty(world: World, place: string): boolean {
  return rowsAt(world, place).length === 0;
}

/** The rows in which two worlds differ. */
export function differences(one: World, other: World): { place: string; before?: Data; after?: Data }[] {
  const found: ReturnType<typeof differences> = [];
  for (const [at, { rows }] of one.tables.entries()) {
    rows.forEachDifference((other.tables[at] as Rows).rows, (key, before, after) => {
      found.push({ place: `${at}:${key}`, before, after });
    });
  }
  return found;
}
