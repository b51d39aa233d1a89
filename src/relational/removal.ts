// What a delete does to the rows that refer to its row.
import type { Data, DataObject } from "../index.js";
import { type Entry, keyOf, type Link, valuesOf } from "./catalogue.js";
import { failedCheck, matching, type Tables } from "./integrity.js";
import { about, type Fault, faults } from "./violations.js";

type Located = [Entry, key: string, row: DataObject];

/** Rows by relation and key. */
export class RowSet {
  private readonly named = new Map<string, Located>();

  /** In the order in which they were added. It goes on to those that are added meanwhile. */
  [Symbol.iterator](): IterableIterator<Located> {
    return this.named.values();
  }

  get size(): number {
    return this.named.size;
  }

  get(entry: Entry, row: DataObject): DataObject | undefined {
    return this.named.get(`${entry.name}.${keyOf(entry, row)}`)?.[2];
  }

  add(entry: Entry, row: DataObject): void {
    const key = keyOf(entry, row);
    this.named.set(`${entry.name}.${key}`, [entry, key, row]);
  }

  of(entry: Entry): DataObject[] {
    return [...this].filter(([each]) => each === entry).map(([, , row]) => row);
  }
}

export function cascades({ onDelete }: Link): boolean {
  return onDelete === "cascade";
}

/**
 * Whether a delete takes the rows that refer to it along, once its origin has allowed it. Under restrict with
 * delete-wins, those can only be rows that the origin had not seen.
 */
export function yields({ onDelete, updateWins }: Link): boolean {
  return onDelete === "cascade" || (onDelete === "restrict" && !updateWins);
}

function childrenOf(tables: Tables, link: Link, parent: DataObject): DataObject[] {
  return matching(tables, link.child, link.columns, valuesOf(parent, link.parent.key) as Data[]);
}

/** A row and those that go with it, the nearest first. It stops at `most`. */
export function doomedBy(
  tables: Tables,
  entry: Entry,
  row: DataObject,
  takes: (link: Link) => boolean,
  most: number = Infinity,
): RowSet {
  const doomed = new RowSet();
  doomed.add(entry, row);
  for (const [parent, , each] of doomed) {
    for (const link of parent.incoming.filter(takes)) {
      for (const child of childrenOf(tables, link, each)) {
        if (doomed.size >= most) return doomed;
        doomed.add(link.child, child);
      }
    }
  }
  return doomed;
}

/** The rows that a delete removes, and those that it changes, as they are afterwards. */
export interface Removal {
  readonly doomed: RowSet;
  readonly cleared: RowSet;
}

/** What deleting a row does, or why it must stay. A row that goes too restricts nothing. */
export function removal(
  tables: Tables,
  entry: Entry,
  row: DataObject,
  takes: (link: Link) => boolean,
): Removal | Fault {
  const [doomed, cleared] = [doomedBy(tables, entry, row, takes), new RowSet()];
  for (const [parent, , each] of doomed) {
    for (const link of parent.incoming.filter((link) => !takes(link))) {
      const left = childrenOf(tables, link, each).filter((child) => doomed.get(link.child, child) === undefined);
      if (left.length > 0 && link.onDelete === "restrict")
        return faults.restricted(entry, row, link, valuesOf(each, parent.key) as Data[]);
      const nulls = Object.fromEntries(link.cleared.map((column) => [column, null]));
      for (const child of left) cleared.add(link.child, { ...(cleared.get(link.child, child) ?? child), ...nulls });
    }
  }
  for (const [child, , changed] of cleared) {
    const fault = failedCheck(child, changed);
    if (fault !== undefined) return { ...fault, ...about("check", entry, row), other: child.name };
  }
  return { doomed, cleared };
}
