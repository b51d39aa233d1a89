import * as z from "zod/mini";
import { compareTurns, describe, idOf, type Loss, nameOf } from "../graph/call.js";
import { SyncError } from "../model/errors.js";
import { CallCodec } from "../protocol/wire/call-codec.js";
import { count } from "../protocol/wire/basics.js";
import { label, loss } from "../protocol/wire/fields.js";
import { damagedStore, StoredRecords } from "../protocol/log/stored-records.js";
import { PENDING_SPACE, readPending } from "../protocol/log/pending-calls.js";
import { BOUNDS } from "../protocol/environment.js";
import { clockSchema } from "../protocol/log/group-clock.js";
import { OutcomeLog } from "../protocol/log/outcome-log.js";
import { WriteBatch } from "../protocol/log/write-batch.js";
import { digestIn } from "../protocol/log/format-1.js";
import { laneSchema, prefixSchema } from "../protocol/log/load-ledger.js";
import { readRows, rowSpace, TablePages } from "../protocol/log/pages.js";
import { readRoster } from "../protocol/log/load-roster.js";
import { appSchema, formatOf, selfSchema } from "../protocol/log/self.js";
import type { StoreRecord } from "../replica/store.js";

/** What can be told of a store without its app. */
export interface StoreSummary {
  readonly format: number;
  readonly id: string;
  readonly identity: string;
  readonly role: "member" | "joining" | "leaving" | "follower";
  readonly group: string;
  readonly app: { readonly name: string; readonly variant: string; readonly version: number };
  readonly members: readonly string[];
  readonly steward: string | null;
  /** How each former member went. */
  readonly departed: Readonly<Record<string, string>>;
  /** How many rows each table has in the stable state. */
  readonly tables: Readonly<Record<string, number>>;
  readonly final: number;
  /** In turn. Their verdicts depend on the app. */
  readonly tentative: readonly { readonly id: string; readonly call: string }[];
  /** The final No-Ops that the group still remembers, oldest first. */
  readonly lost: readonly ({ readonly id: string; readonly call: string } & Loss)[];
  readonly resubmitting: number;
  readonly outcomes: number;
  readonly cursors: Readonly<Record<string, number>>;
}

const lossSchema = z.tuple([count, z.tuple([label, loss])]);

/** Reads a replica's records. `name` is for the message if they are none, or damaged. */
function reading<T>(
  records: readonly StoreRecord[],
  name: string,
  read: (stored: StoredRecords, format: number) => T,
): T {
  if (records.length === 0) throw new SyncError("bad-store", `${name} is empty: no replica has written to it.`);
  try {
    const stored = new StoredRecords(records);
    return read(stored, formatOf(stored, name));
  } catch (cause) {
    if (!(cause instanceof SyncError) || cause.code !== "malformed") throw cause;
    throw new SyncError("bad-store", `${name} is damaged: ${cause.message}.`, { cause });
  }
}

/** Throws `bad-store` unless the records are a replica's. */
export function summaryOf(records: readonly StoreRecord[], name: string): StoreSummary {
  return reading(records, name, (stored, format) => {
    const app = stored.only("app", appSchema);
    const { identity, group, follower, leaving } = stored.only("self", selfSchema);
    const roster = readRoster(stored);
    const prefix = stored.only("prefix", prefixSchema);
    const sizeOf = (table: string): number =>
      prefix.tables?.find(([name]) => name === table)?.[1] ?? stored.raw(rowSpace(table)).length;
    const codec = new CallCodec(app.layout);
    const calls = stored.map("calls", (value) => codec.decode(value)).sort(compareTurns);
    const losses = stored.entries("losses", lossSchema).sort((a, b) => a[1][0] - b[1][0]);
    return {
      format,
      id: nameOf(identity),
      identity,
      role: follower ? "follower" : leaving ? "leaving" : roster.members.has(identity) ? "member" : "joining",
      group,
      app: { name: app.name, variant: app.variant, version: app.version },
      members: [...roster.members].sort(),
      steward: roster.steward ?? null,
      departed: Object.fromEntries([...roster.departed].map(([member, { how }]) => [member, how])),
      tables: Object.fromEntries(app.tables.map(([table]) => [table, sizeOf(table)])),
      final: prefix.finalCount,
      tentative: calls.map((call) => ({ id: idOf(call), call: describe(call) })),
      lost: losses.map(([id, [, [call, fate]]]) => ({ id, call, ...fate })),
      resubmitting: stored.raw(PENDING_SPACE).length,
      outcomes: stored.raw("outcomes").length,
      cursors: Object.fromEntries(stored.entries("cursors", count)),
    };
  });
}

/** Decodes every record, and holds the rows against their checksums, counts and digest. It has no app to check calls by. Throws `bad-store`. */
export function verify(records: readonly StoreRecord[], name: string): void {
  reading(records, name, (stored) => {
    for (const space of new Set(records.map((record) => record.space))) stored.map(space, () => undefined);
    const { tables: totals, digest, finalCount, prunedCount } = stored.only("prefix", prefixSchema);
    if (stored.entries("lanes", laneSchema).reduce((sum, [, [final]]) => sum + final, prunedCount) !== finalCount)
      throw new SyncError("malformed", "its counts of final calls do not add up");
    stored.entries("clock", clockSchema);
    readPending(stored);
    new OutcomeLog(new WriteBatch(false), stored, BOUNDS).all();
    const lists = stored.only("app", appSchema).tables.map(([table]) => [table, readRows(stored, table)] as const);
    for (const [table, rows] of lists) {
      if (totals !== null && new TablePages(table).open(stored, totals, digest, damagedStore).size !== rows.length)
        throw new SyncError("malformed", `the count of the rows of ${table} is wrong`);
    }
    if (digestIn(stored, lists) !== digest) throw new SyncError("malformed", "its rows do not match their digest");
  });
}

/** The stable state, as `{ table: { key: row } }`. */
export function stableStateOf(records: readonly StoreRecord[], name: string): Record<string, unknown> {
  return reading(records, name, (stored) => {
    const tables = stored.only("app", appSchema).tables.map(([table, single]): [string, unknown] => {
      const rows = readRows(stored, table);
      return [table, single ? rows[0]?.[1] : Object.fromEntries(rows)];
    });
    return Object.fromEntries(tables);
  });
}
