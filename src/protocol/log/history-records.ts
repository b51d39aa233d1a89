import * as z from "zod/mini";
import { APPLIED, type Fate } from "../../graph/call.js";
import { adopt, type Data, MAX_ROW_BYTES } from "../../model/data.js";
import { SyncError } from "../../model/errors.js";
import { fast, parseWith } from "../../model/schema.js";
import { count } from "../wire/basics.js";
import { loss } from "../wire/fields.js";
import { packIntent, unpackIntent } from "./intent.js";
import type { StoredRecords } from "./stored-records.js";
import type { WriteBatch } from "./write-batch.js";
import type { Intent } from "./intent.js";
import { appSchema, type SavedApp } from "./self.js";

const BASE = "history/base";
const ENTRIES = "history/entries";
const ROWS = "history/rows";

/** None of these is a ledger's, so no snapshot has them or replaces them. */
export const HISTORY_SPACES = [BASE, ENTRIES, ROWS];

/** A row that an entry changed. The store has only `after`. */
export interface Write {
  readonly table: string;
  readonly key: string;
  before: Data | undefined;
  readonly after: Data | undefined;
}

/** The version of the app that a state belongs to. */
export type Shape = Pick<SavedApp, "version" | "tables">;

/** Where an entry leaves the replica: how many calls are final, the time of the last, and under which app. */
export interface Mark {
  readonly final: number;
  readonly time: number;
  readonly shape: Shape;
}

const GAP_CAUSES = ["off", "snapshot", "migration"] as const;
export type GapCause = (typeof GAP_CAUSES)[number];

/** A final call, or a gap: a change of the stable state by anything but the folding of one call. */
export type HistoryItem = Mark & { readonly writes: readonly Write[] } & (
    { readonly call: Intent; readonly fate: Fate } | { readonly cause: GapCause }
  );

/** The state before the oldest entry. `cursor` is that of the last entry to have been folded into it. */
export interface Base extends Mark {
  readonly cursor: number;
  readonly rows: number;
}

const shape = z.pick(appSchema, { version: true, tables: true });
const markFields = { final: count, time: count, shape, rows: count };
const baseSchema = z.object({ ...markFields, cursor: count });
const gapSchema = z.object({ ...markFields, cause: z.enum(GAP_CAUSES) });
/** The row, or nothing for its removal. A row may be null. */
const rowSchema = z.array(z.unknown());
const callSchema = fast(
  z.tuple([z.unknown(), z.nullable(loss), z.array(z.tuple([z.string(), z.string(), rowSchema]))]),
);
const rowKeySchema = fast(z.tuple([count, z.string(), z.string()]));

function rowKey(cursor: number, { table, key }: Write): string {
  return JSON.stringify([cursor, table, key]);
}

function boxed({ after }: Write): Data[] {
  return after === undefined ? [] : [after];
}

function writeOf(table: string, key: string, box: readonly unknown[]): Write {
  const after = box.length === 0 ? undefined : adopt(box[0], "the row", MAX_ROW_BYTES);
  return { table, key, before: undefined, after };
}

export function saveEntry(batch: WriteBatch, cursor: number, entry: HistoryItem): void {
  if (!batch.isOn) return;
  const { final, time, shape, writes } = entry;
  if ("call" in entry) {
    const rows = writes.map((write) => [write.table, write.key, boxed(write)]);
    const lost = entry.fate.verdict === "applied" ? null : entry.fate;
    return batch.put(ENTRIES, String(cursor), [packIntent(entry.call), lost, rows]);
  }
  // A gap can change the whole state, which may be too much for one record.
  batch.put(ENTRIES, String(cursor), { cause: entry.cause, final, time, shape, rows: writes.length });
  for (const write of writes) batch.put(ROWS, rowKey(cursor, write), boxed(write));
}

export function deleteEntry(batch: WriteBatch, cursor: number, entry: HistoryItem): void {
  batch.put(ENTRIES, String(cursor), undefined);
  if ("cause" in entry) for (const write of entry.writes) batch.put(ROWS, rowKey(cursor, write), undefined);
}

/** `writes` lead from the saved base to this one. */
export function saveBase(batch: WriteBatch, base: Base, writes: readonly Write[]): void {
  if (!batch.isOn) return;
  batch.put(BASE, "", base);
  for (const [key, write] of new Map(writes.map((each) => [rowKey(0, each), each])))
    batch.put(ROWS, key, write.after === undefined ? undefined : boxed(write));
}

/** What a store holds of a history, if anything. Throws `malformed` if a part of it is missing. */
export function readHistory(stored: StoredRecords): { base: Base; rows: Write[]; entries: HistoryItem[] } | undefined {
  const rows = new Map<number, Write[]>();
  stored.map(ROWS, (value, name) => {
    const [cursor, table, key] = parseWith(rowKeySchema, JSON.parse(name), "key", "malformed");
    if (!rows.has(cursor)) rows.set(cursor, []);
    rows.get(cursor)?.push(writeOf(table, key, parseWith(rowSchema, value, "value", "malformed")));
  });
  const rowsAt = (cursor: number, expected: number): Write[] => {
    const found = rows.get(cursor) ?? [];
    if (found.length !== expected) throw new SyncError("malformed", "its history lacks rows");
    return found;
  };
  const saved = stored.map(ENTRIES, (value, key) => {
    const cursor = Number(key);
    if (!Array.isArray(value)) return { cursor, gap: parseWith(gapSchema, value, "gap", "malformed") };
    const [call, lost, written] = parseWith(callSchema, value, "entry", "malformed");
    return { cursor, call: unpackIntent(call), fate: lost ?? APPLIED, writes: written.map((row) => writeOf(...row)) };
  });
  if (saved.length + rows.size + stored.entries(BASE, baseSchema).length === 0) return undefined;
  const base = stored.only(BASE, baseSchema);
  let last: Mark = base;
  const entries = saved
    .sort((a, b) => a.cursor - b.cursor)
    .map(({ cursor, gap, call, fate, writes }, at): HistoryItem => {
      if (cursor !== base.cursor + 1 + at) throw new SyncError("malformed", "its history lacks an entry");
      const entry =
        gap === undefined
          ? { final: last.final + 1, time: call.time, shape: last.shape, writes, call, fate }
          : { ...gap, writes: rowsAt(cursor, gap.rows) };
      return (last = entry);
    });
  return { base, rows: rowsAt(0, base.rows), entries };
}
