import type { Data } from "../../model/data.js";
import type { Model } from "../../model/model.js";
import type { TableModel } from "../../model/rows.js";
import type { ReadonlyValue, RowChange, TableSnapshot } from "../../model/state.js";
import type { AnyState } from "../../model/views.js";
import { type AccessRules, type OnFault, scopesOf, scopesOfRow } from "../../policy/access.js";

export type Scopes = ReadonlySet<string>;

/** A row as a reader is told of it. `null` says that it is gone. */
type Shown = readonly [key: string, row: Data];

function rowsOf({ name, single }: TableModel, tables: AnyState): Iterable<readonly [string, Data]> {
  return single ? [["", (tables[name] as ReadonlyValue<unknown>).get() as Data]] : (tables[name] as Iterable<Shown>);
}

function changesOf({ name, single }: TableModel, tables: AnyState, previous: AnyState): RowChange<unknown>[] {
  const [now, then] = [tables[name], previous[name]];
  if (now === then) return [];
  if (!single) return (now as TableSnapshot<unknown>).changesSince(then as TableSnapshot<unknown>);
  return [{ key: "", before: (then as ReadonlyValue<unknown>).get(), after: (now as ReadonlyValue<unknown>).get() }];
}

/** `{ table: { key: row } }`, and for a single value `{ name: value }`. Tables with no row here are left out. */
function asJson(tables: Iterable<readonly [TableModel, readonly Shown[]]>): Record<string, unknown> {
  return Object.fromEntries(
    [...tables]
      .filter(([, rows]) => rows.length > 0)
      .map(([{ name, single }, rows]) => [name, single ? rows[0]?.[1] : Object.fromEntries(rows)]),
  );
}

/** A row that differs between two states, with its scopes in the later. */
interface Difference {
  readonly table: TableModel;
  readonly key: string;
  readonly after: Data | undefined;
  readonly scopes: readonly string[];
}

/** Picks from an app's states the rows that some scopes may read. All states here are the engine's tables. */
export class ReadableRows {
  private readonly listed: readonly TableModel[];

  constructor(
    private readonly model: Model,
    private readonly rules: AccessRules,
    private readonly onFault: OnFault,
  ) {
    this.listed = model.tables.filter(({ name }) => rules.rows.has(name));
  }

  scopesOf(actor: Data, tables: AnyState): Scopes {
    return new Set(scopesOf(this.rules, actor, tables, this.onFault));
  }

  /** Every table is there, if only empty. A single value is there if it may be read. */
  state(tables: AnyState, scopes: Scopes): object {
    const empty = this.model.tables.filter(({ single }) => !single).map(({ name }) => [name, {}] as const);
    const readable = this.listed.map((table) => [table, this.rowsIn(table, tables, scopes)] as const);
    return { ...Object.fromEntries(empty), ...asJson(readable) };
  }

  /** What has changed for a reader whose scopes have. It reads both states whole. */
  changeAcross(tables: AnyState, scopes: Scopes, previous: AnyState, formerScopes: Scopes): object {
    return asJson(
      this.listed.map((table) => {
        const changed = new Set(changesOf(table, tables, previous).map(({ key }) => key));
        const had = new Set(this.rowsIn(table, previous, formerScopes).map(([key]) => key));
        const shown: Shown[] = [];
        for (const [key, row] of this.rowsIn(table, tables, scopes))
          if (!had.delete(key) || changed.has(key)) shown.push([key, row]);
        for (const key of had) shown.push([key, null]);
        return [table, shown];
      }),
    );
  }

  /** What has changed for readers whose scopes have not. The rules run once for all of them. */
  changeWithin(tables: AnyState, previous: AnyState): (scopes: Scopes) => object {
    const byScope = new Map<string, Difference[]>();
    for (const table of this.listed) {
      for (const { key, before, after } of changesOf(table, tables, previous)) {
        const scopes = this.scopesOfRow(table, key, after as Data | undefined);
        const difference = { table, key, after: after as Data | undefined, scopes };
        for (const scope of new Set([...scopes, ...this.scopesOfRow(table, key, before as Data | undefined)]))
          append(byScope, scope, difference);
      }
    }
    return (held) => {
      const shown = new Map<TableModel, Shown[]>();
      for (const { table, key, after, scopes } of new Set([...held].flatMap((scope) => byScope.get(scope) ?? [])))
        append(shown, table, [key, scopes.some((scope) => held.has(scope)) ? (after ?? null) : null]);
      return asJson(shown);
    };
  }

  private scopesOfRow({ name }: TableModel, key: string, row: Data | undefined): readonly string[] {
    return row === undefined ? [] : scopesOfRow(this.rules, name, key, row, this.onFault);
  }

  private rowsIn(table: TableModel, tables: AnyState, scopes: Scopes): Shown[] {
    const readable: Shown[] = [];
    for (const [key, row] of rowsOf(table, tables))
      if (this.scopesOfRow(table, key, row).some((scope) => scopes.has(scope))) readable.push([key, row]);
    return readable;
  }
}

function append<Key, Item>(lists: Map<Key, Item[]>, key: Key, item: Item): void {
  const list = lists.get(key);
  if (list === undefined) lists.set(key, [item]);
  else list.push(item);
}
