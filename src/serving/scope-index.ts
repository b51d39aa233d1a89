import { type Data, sameData } from "../model/data.js";
import { FrozenRows, IndexCache } from "../model/rows.js";
import { Tree } from "../model/tree.js";
import { type OnFault, scopesOfRow } from "../policy/access.js";
import type { CompiledApp } from "../policy/app.js";
import type { RowStore } from "../rows/row-store.js";
import { Multimap } from "./multimap.js";

/** One version of a row. With no `row`, it stands for the row's deletion. */
export interface Version {
  /** Its table and key. */
  readonly id: string;
  readonly table: string;
  readonly key: string;
  readonly row: Data | undefined;
  readonly scopes: readonly string[];
  /** Its `placeOf` and `hashOf`, once a client's rows have been compared with it. */
  place: number;
  hash: number;
}

/** The scopes of every row and every actor of an app that has no `access`. */
export const EVERYONE: readonly string[] = [""];
const NOBODY: readonly string[] = [];

export function rowId(table: string, key: string): string {
  return `${table}\0${key}`;
}

export function versionOf(
  table: string,
  key: string,
  row: Data | undefined,
  scopes: readonly string[] = NOBODY,
): Version {
  return { id: rowId(table, key), table, key, row, scopes, place: -1, hash: 0 };
}

/** A member's rows as its clients were last told of them, by scope. */
export class ScopeIndex {
  /** By table. */
  readonly tables = new Map<string, FrozenRows>();
  readonly #indexes: ReadonlyMap<string, IndexCache>;
  /** The rows that anyone may read. */
  readonly #byId = new Map<string, Version>();
  readonly #byScope = new Multimap<Version>();

  constructor(
    private readonly app: CompiledApp,
    private readonly onFault: OnFault,
  ) {
    this.#indexes = new Map(app.model.tables.map((table) => [table.name, new IndexCache(table)]));
  }

  get size(): number {
    return this.#byId.size;
  }

  /** Catches up with the rows, at a cost that follows what has changed. */
  follow(rows: RowStore, visit: (before: Version, after: Version) => void): void {
    const { access } = this.app;
    for (const [name, table] of rows.tables) {
      const [last, now] = [this.tables.get(name)?.rows, table.rows()];
      if (last?.isCloneOf(now) === true) continue;
      this.tables.set(name, new FrozenRows(now, this.#indexes.get(name) as IndexCache));
      if (last === undefined && access?.rows.has(name) === false) continue;
      (last ?? new Tree<Data>()).forEachDifference(now, (key, old, row) => {
        if (sameData(old, row)) return;
        const scopes =
          row === undefined ? NOBODY : access ? scopesOfRow(access, name, key, row, this.onFault) : EVERYONE;
        const after = versionOf(name, key, row, scopes);
        const before = this.#byId.get(after.id) ?? versionOf(name, key, old);
        this.#replace(before, after);
        visit(before, after);
      });
    }
  }

  /** The rows that have one of some scopes. */
  rowsIn(scopes: Iterable<string>): Version[] {
    const rows: Version[] = [];
    const shared = new Set<Version>();
    for (const scope of scopes) {
      for (const row of this.#byScope.get(scope)) {
        if (row.scopes.length === 1) rows.push(row);
        else shared.add(row);
      }
    }
    return shared.size === 0 ? rows : rows.concat([...shared]);
  }

  #replace(before: Version, after: Version): void {
    for (const scope of after.scopes) this.#byScope.add(scope, after);
    for (const scope of before.scopes) this.#byScope.delete(scope, before);
    if (after.scopes.length > 0) this.#byId.set(after.id, after);
    else this.#byId.delete(after.id);
  }
}
