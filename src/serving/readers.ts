import { NONE } from "../graph/entry.js";
import type { Data } from "../model/data.js";
import { bucketName, bucketOf, type FrozenRows, refuseWrite, type RowSource } from "../model/rows.js";
import { type AnyState, viewOf } from "../model/views.js";
import { type OnFault, scopesOf } from "../policy/access.js";
import type { CompiledApp } from "../policy/app.js";
import type { RowStore } from "../rows/row-store.js";
import { Multimap } from "./multimap.js";
import { EVERYONE, rowId, ScopeIndex, type Version, versionOf } from "./scope-index.js";

/** A client, as far as reading goes. */
export interface Reader {
  readonly actor: Data;
  /** The only scopes that it wants, if it has named any. */
  readonly wanted: ReadonlySet<string> | undefined;
  /** `couldRead` says whether it could read the row just before. */
  owe(version: Version, couldRead: boolean): void;
}

interface Subscription {
  readonly scopes: ReadonlySet<string>;
  /** What `access.scopes` read to give those: rows, buckets of an index, and whole tables. */
  readonly reads: readonly string[];
}

function meet({ scopes }: Version, others: ReadonlySet<string>): boolean {
  return scopes.some((scope) => others.has(scope));
}

/** Tells each client of the changes to the rows that it may read. A change costs its readers, and no other client. */
export class Readers {
  readonly index: ScopeIndex;
  readonly #subscriptions = new Map<Reader, Subscription>();
  readonly #byScope = new Multimap<Reader>();
  readonly #byRead = new Multimap<Reader>();
  /** The index's tables, which note in {@link #reads} what is read of them. */
  readonly #state: AnyState;
  #reads = new Set<string>();

  constructor(
    private readonly app: CompiledApp,
    private readonly onFault: OnFault,
  ) {
    this.index = new ScopeIndex(app, onFault);
    this.#state = Object.freeze(
      Object.fromEntries(app.model.tables.map((table) => [table.name, viewOf(table, this.#noting(table.name))])),
    );
  }

  /** Gives the rows that it may read now. */
  add(reader: Reader): Version[] {
    return this.index.rowsIn(this.#subscribe(reader));
  }

  remove(reader: Reader): void {
    const { scopes = NONE, reads = NONE } = this.#subscriptions.get(reader) ?? {};
    for (const scope of scopes) this.#byScope.delete(scope, reader);
    for (const read of reads) this.#byRead.delete(read, reader);
    this.#subscriptions.delete(reader);
  }

  follow(rows: RowStore): void {
    const affected = new Set<Reader>();
    this.index.follow(rows, (before, after) => {
      this.#tell(before, after);
      if (this.#byRead.size === 0) return;
      const buckets = rows.tables
        .get(after.table)
        ?.model.indexes.flatMap((field) => [bucketOf(before.row, field), bucketOf(after.row, field)]);
      const reads = [
        after.id,
        after.table,
        ...(buckets ?? []).flatMap((each) => (each ? rowId(after.table, each) : [])),
      ];
      for (const read of reads) for (const reader of this.#byRead.get(read)) affected.add(reader);
    });
    for (const reader of affected) this.#review(reader);
  }

  #tell(before: Version, after: Version): void {
    const [old, now] = [this.#readersOf(before), this.#readersOf(after)];
    for (const reader of now) reader.owe(after, old === now || old.has(reader));
    if (old === now || old.size === 0) return;
    const deletion = versionOf(after.table, after.key, undefined);
    for (const reader of old) if (!now.has(reader)) reader.owe(deletion, true);
  }

  #readersOf({ scopes }: Version): ReadonlySet<Reader> {
    if (scopes.length === 1) return this.#byScope.get(scopes[0] as string);
    const readers = new Set<Reader>();
    for (const scope of scopes) for (const reader of this.#byScope.get(scope)) readers.add(reader);
    return readers;
  }

  /** Its scopes may have changed. */
  #review(reader: Reader): void {
    const { scopes: old } = this.#subscriptions.get(reader) as Subscription;
    this.remove(reader);
    const now = this.#subscribe(reader);
    for (const row of this.index.rowsIn([...old].filter((scope) => !now.has(scope))))
      if (!meet(row, now)) reader.owe(versionOf(row.table, row.key, undefined), true);
    for (const row of this.index.rowsIn([...now].filter((scope) => !old.has(scope))))
      if (!meet(row, old)) reader.owe(row, false);
  }

  #subscribe(reader: Reader): ReadonlySet<string> {
    const { actor, wanted } = reader;
    const reads = (this.#reads = new Set<string>());
    // A new object, since the faces of mounted types are remembered by it, and may remember what they have read.
    const granted = this.app.access && scopesOf(this.app.access, actor, { ...this.#state }, this.onFault);
    const scopes = new Set(granted?.filter((scope) => wanted?.has(scope) ?? true) ?? EVERYONE);
    this.#subscriptions.set(reader, { scopes, reads: [...reads] });
    for (const scope of scopes) this.#byScope.add(scope, reader);
    for (const read of reads) this.#byRead.add(read, reader);
    return scopes;
  }

  #noting(table: string): RowSource {
    const using = (read: string): FrozenRows => {
      this.#reads.add(read);
      return this.index.tables.get(table) as FrozenRows;
    };
    return {
      get: (key) => using(rowId(table, key)).get(key),
      put: refuseWrite,
      size: () => using(table).size(),
      range: (range) => using(table).range(range),
      where: (field, value) => using(rowId(table, bucketName(field, value))).where(field, value),
      count: (field, value) => using(rowId(table, bucketName(field, value))).count(field, value),
      summary: (kind, prefix) => using(table).summary(kind, prefix),
    };
  }
}
