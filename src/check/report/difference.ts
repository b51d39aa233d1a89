import { canonical, type Data } from "../../model/data.js";
import { clip } from "../../model/errors.js";
import type { TableModel } from "../../model/rows.js";
import type { World } from "../race/world.js";

export function placeOf({ name, single }: TableModel, key: string): string {
  return single ? name : `${name}[${JSON.stringify(key)}]`;
}

/** The first row in which two worlds differ. `contrast` stands between its two values. */
export function differenceOf(one: World, other: World, contrast: string): string {
  const text = (row: Data | undefined): string => (row === undefined ? "absent" : canonical(row));
  for (const [at, rows] of one.tables.entries()) {
    const others = other.tables[at] ?? rows;
    const key = [...rows.range({}), ...others.range({})]
      .map(([key]) => key)
      .find((each) => text(rows.get(each)) !== text(others.get(each)));
    if (key === undefined) continue;
    return `${placeOf(rows.model, key)} is ${clip(text(rows.get(key)), 100)}, ${contrast} ${clip(text(others.get(key)), 100)}`;
  }
  return "the state differs";
}
