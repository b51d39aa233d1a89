import * as z from "zod/mini";
import type { Span } from "../../graph/copies.js";
import { SyncError } from "../../model/errors.js";
import type { RowList } from "../../model/rows.js";
import { type FormerLayout, formerLayouts } from "../../model/state.js";
import type { CompiledApp } from "../../policy/app.js";
import { stableRowsOf } from "../../rows/row-store.js";
import { type Departure, departureSchema } from "../membership/roster.js";
import { count } from "../wire/basics.js";
import { identity } from "../wire/fields.js";
import { pack } from "../wire/pack.js";
import { readRows, rowSpace } from "./pages.js";
import { orderedDigest } from "./released.js";
import { appSchema, type SavedApp } from "./self.js";
import { StoredRecords } from "./stored-records.js";
import type { StoreRecord } from "./write-batch.js";

// What a store of format 1 has and later ones do not. Every other difference is a field with a default.

const TABLE = "$resubmitted";
const spans = z.array(z.tuple([z.int(), z.int()]));

/** Under `origin:session`, the spans of calls that were submitted again and took effect. It was a hidden table. */
export const RESUBMITTED_SPACE = `rows/${TABLE}`;

/** Those calls by origin, and what their table added to the digest of the stable state. */
export function readResubmitted(stored: StoredRecords): { copies: Map<string, Span[]>; digest: number } {
  const rows = stored.entries(RESUBMITTED_SPACE, spans);
  const copies = new Map<string, Span[]>();
  for (const [key, row] of rows) {
    const colon = key.lastIndexOf(":");
    const [origin, session] = [key.slice(0, colon), Number(key.slice(colon + 1))];
    const more = row.map(([first, last]) => ({ session, first, last, carrier: null, carrierSeq: 0 }));
    copies.set(origin, [...(copies.get(origin) ?? []), ...more]);
  }
  return { copies, digest: stableRowsOf([[TABLE, rows]]).digest };
}

/** The digest that a store has for these rows. In format 1 the hidden table counts too. */
export function digestIn(stored: StoredRecords, lists: Iterable<readonly [table: string, rows: RowList]>): number {
  const digest =
    stored.only("app", appSchema).meaning === undefined ? orderedDigest(lists) : stableRowsOf(lists).digest;
  return (digest + readResubmitted(stored).digest) >>> 0;
}

const departure = z.pick(departureSchema, { how: true, origin: true, seq: true, successor: true, kept: true });
const oldRoster = z.object({
  departed: z._default(z.array(z.tuple([identity, departure])), []),
  since: z.array(z.tuple([identity, z.int()])),
});

/** The departed members, which were part of the roster's record. Their absence counts from `turn`. */
export function readDeparted(stored: StoredRecords, finalTurn: number, turn: number): [string, Departure][] {
  const { departed, since } = stored.only("roster", oldRoster);
  const joins = new Map(since);
  return departed.map(([member, each]) => {
    const needsFrom = each.how === "evicted" && each.successor === null ? finalTurn : null;
    const dates = { since: joins.get(member) ?? null, turn, arrivedAt: Math.floor(turn / 1000) };
    return [member, { ...each, ...dates, needsFrom, closed: false, expired: false }];
  });
}

export function formerLayoutsOf({ model }: CompiledApp): FormerLayout[] {
  return [...new Set(model.tables.flatMap(({ schema }) => formerLayouts.get(schema) ?? []))];
}

/**
 * Converts the tables that are in a type's former layout. It goes by their names alone, since a later version of the
 * app may mount the type elsewhere. Gives the new rows of each, and the tables that are left without the retired ones.
 */
export function convertLayouts(
  app: CompiledApp,
  tables: SavedApp["tables"],
  rowsOf: (table: string) => RowList,
): { converted: Map<string, RowList>; kept: SavedApp["tables"] } {
  const names = new Set(tables.map(([name]) => name));
  const converted = new Map<string, RowList>();
  for (const layout of formerLayoutsOf(app)) {
    for (const [name] of tables) {
      const mount = name.slice(0, -layout.table.length);
      const retired = layout.retired.map((own) => mount + own);
      if (!name.endsWith(`.${layout.table}`) || !retired.every((each) => names.has(each))) continue;
      for (const each of retired) names.delete(each);
      if (rowsOf(retired[0] as string).length > 0)
        converted.set(name, [...layout.convert((own) => rowsOf(mount + own))] as RowList);
    }
  }
  return { converted, kept: tables.filter(([name]) => names.has(name)) };
}

/** Records, with some spaces replaced. */
class Overlaid extends StoredRecords {
  constructor(
    private readonly below: StoredRecords,
    records: readonly StoreRecord[],
  ) {
    super(records);
  }

  override raw(space: string): readonly StoreRecord[] {
    return super.raw(space).length > 0 ? super.raw(space) : this.below.raw(space);
  }
}

/**
 * A store with no meaning as it would be had its types always had their present layouts, and its digest its present
 * hash. Gives its tables too. Throws `malformed`.
 */
export function withPresentLayouts(
  app: CompiledApp,
  stored: StoredRecords,
  saved: SavedApp,
): [StoredRecords, SavedApp] {
  const rows = new Map(saved.tables.map(([name]) => [name, readRows(stored, name)]));
  const prefix = stored.only("prefix", z.looseObject({ digest: count }));
  if (digestIn(stored, rows) !== prefix.digest) throw new SyncError("malformed", "its rows do not match their digest");
  const { converted, kept } = convertLayouts(app, saved.tables, (name) => rows.get(name) ?? []);
  const present = stableRowsOf(kept.map(([name]) => [name, converted.get(name) ?? rows.get(name) ?? []]));
  const digest = (present.digest + readResubmitted(stored).digest) >>> 0;
  const records = [...converted].flatMap(([name, list]) =>
    list.map(([key, row]) => ({ space: rowSpace(name), key, value: pack(row) })),
  );
  // With no totals, the pages are read whole and written anew.
  records.push({ space: "prefix", key: "", value: pack({ ...prefix, digest, tables: null }) });
  return [new Overlaid(stored, records), { ...saved, tables: kept }];
}
