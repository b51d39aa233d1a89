import * as z from "zod/mini";
import { firstWhere } from "../../graph/queue.js";
import { compareText, type Data } from "../../model/data.js";
import { SyncError } from "../../model/errors.js";
import type { RowList } from "../../model/rows.js";
import { type LazyLeaf, Tree } from "../../model/tree.js";
import { count } from "../wire/basics.js";
import { pack } from "../wire/pack.js";
import { checksumOfRow, claimedChecksum, decodePage, encodePage } from "./page-codec.js";
import type { StoredRecords } from "./stored-records.js";
import type { StoreRecord, WriteBatch } from "./write-batch.js";

// A store has a table's rows in sorted pages, which are decoded when they are first used. A changed row is written by
// itself, as a loose row that overrides its page. A page is written anew once its loose rows come to an eighth of its
// size, and at once when one of its rows is deleted.

const MAX_PAGE_ROWS = 128;
const MAX_PAGE_BYTES = 16 * 1024;
const LOOSE_SHARE = 8;

export const pageSpace = (table: string): string => `pages/${table}`;
/** For loose rows. A snapshot and a store of format 1 have every row there. */
export const rowSpace = (table: string): string => `rows/${table}`;

/** For each table: its name, how many rows it has, and the sum of its records' checksums. */
export const totalsSchema = z.array(z.tuple([z.string(), count, count]));
export type Totals = z.infer<typeof totalsSchema>;

/** What must be known of a page to write it again. It has the keys up to where the next one starts. */
interface Page {
  readonly from: string;
  /** Of its record, if it has one. */
  readonly bytes: number;
  readonly checksum: number;
  /** The checksums of its loose rows, and what writing them has cost. */
  loose?: Map<string, number>;
  looseBytes: number;
}

/** A table's records, by page. The first page starts at "", whether or not it has a record. */
function byPage(stored: StoredRecords, table: string): { from: string; page?: StoreRecord; loose: StoreRecord[] }[] {
  const records = stored.copies(pageSpace(table)).sort((a, b) => compareText(a.key, b.key));
  const pages: ReturnType<typeof byPage> = records.map((page) => ({ from: page.key, page, loose: [] }));
  if (pages[0]?.from !== "") pages.unshift({ from: "", loose: [] });
  for (const row of stored.copies(rowSpace(table))) pages[placeOf(pages, row.key)]?.loose.push(row);
  return pages;
}

function placeOf(pages: readonly { readonly from: string }[], key: string): number {
  return firstWhere(pages.length, (at) => (pages[at] as Page).from > key) - 1;
}

/** Every row of a table. Throws `malformed`. */
export function readRows(stored: StoredRecords, table: string): RowList {
  return byPage(stored, table).flatMap(({ page, loose }) => {
    const [keys, rows] = decodePage(table, page, loose);
    return keys.map((key, at) => [key, rows[at] as Data] as const);
  });
}

/** The pages of one table in a store. */
export class TablePages {
  #pages: Page[] = [{ from: "", bytes: 0, checksum: 0, looseBytes: 0 }];
  #checksum = 0;
  #size = 0;

  constructor(private readonly table: string) {}

  /** The size and the digest of the state are in the checksum, since opening can check them in no other way. */
  totalsAt(digest: number): Totals[number] {
    return [this.table, this.#size, (this.#checksum + this.#size + digest) >>> 0];
  }

  /** Gives the table, with no row decoded yet. Throws `malformed` unless it has just the records that were written. */
  open(stored: StoredRecords, totals: Totals, digest: number, onDamage: (cause: unknown) => Error): Tree<Data> {
    const { table } = this;
    const leaves: LazyLeaf<Data>[] = [];
    this.#pages = byPage(stored, table).map(({ from, page, loose }) => {
      const read: LazyLeaf<Data>["read"] = () => {
        try {
          return decodePage(table, page, loose);
        } catch (cause) {
          throw onDamage(cause);
        }
      };
      if (page !== undefined || loose.length > 0) leaves.push({ from, read });
      const known = {
        from,
        bytes: page?.value.length ?? 0,
        checksum: page ? this.#count(claimedChecksum(page)) : 0,
        looseBytes: 0,
      };
      for (const row of loose) {
        this.#noteLoose(known, row);
        known.looseBytes += row.key.length + row.value.length;
      }
      return known;
    });
    const [, size = 0, checksum] = totals.find(([name]) => name === table) ?? [];
    if (checksum !== (this.#checksum + size + digest) >>> 0)
      throw new SyncError("malformed", `a page or a row of ${table} is missing, or does not match its checksum`);
    return Tree.lazy(leaves, (this.#size = size));
  }

  /** Writes a table of which the store has nothing. */
  saveWhole(batch: WriteBatch, rows: Tree<Data>): void {
    this.#checksum = 0;
    this.#size = rows.size;
    this.#pages = this.#write(batch, "", [...rows.entries()]);
  }

  /** `rows` is the table after the changes. */
  save(batch: WriteBatch, changes: ReadonlyMap<string, Data | undefined>, rows: Tree<Data>): void {
    const due = new Set<Page>();
    const loose: [Page, StoreRecord][] = [];
    for (const [key, row] of changes) {
      const page = this.#pages[placeOf(this.#pages, key)] as Page;
      const value = row === undefined || due.has(page) ? undefined : pack(row);
      if (value === undefined || LOOSE_SHARE * (page.looseBytes += key.length + value.length) >= page.bytes)
        due.add(page);
      else loose.push([page, { space: rowSpace(this.table), key, value }]);
    }
    for (const [page, record] of loose) {
      if (due.has(page)) continue;
      this.#noteLoose(page, record);
      batch.putRecord(record);
    }
    for (const page of due) this.#rewrite(batch, page, rows);
    this.#size = rows.size;
  }

  #rewrite(batch: WriteBatch, { from, bytes, checksum, loose }: Page, rows: Tree<Data>): void {
    const at = placeOf(this.#pages, from);
    this.#checksum = (this.#checksum - checksum) | 0;
    for (const [key, each] of loose ?? []) {
      this.#checksum = (this.#checksum - each) | 0;
      batch.put(rowSpace(this.table), key, undefined);
    }
    const entries = [...rows.entries({ from, to: this.#pages[at + 1]?.from })];
    if (entries.length === 0 && bytes > 0) batch.put(pageSpace(this.table), from, undefined);
    const pages = entries.length === 0 && at > 0 ? [] : this.#write(batch, from, entries);
    if (pages.length === 1) this.#pages[at] = pages[0] as Page;
    else this.#pages = this.#pages.slice(0, at).concat(pages, this.#pages.slice(at + 1));
  }

  #write(batch: WriteBatch, from: string, entries: readonly [string, Data][]): Page[] {
    if (entries.length === 0) return [{ from, bytes: 0, checksum: 0, looseBytes: 0 }];
    const value = entries.length > MAX_PAGE_ROWS ? undefined : encodePage(from, entries);
    if (value === undefined || (value.length > MAX_PAGE_BYTES && entries.length > 1)) {
      const [left, right] = [entries.slice(0, entries.length >>> 1), entries.slice(entries.length >>> 1)];
      return this.#write(batch, from, left).concat(this.#write(batch, right[0]?.[0] as string, right));
    }
    const record = { space: pageSpace(this.table), key: from, value };
    batch.putRecord(record);
    return [{ from, bytes: value.length, checksum: this.#count(claimedChecksum(record)), looseBytes: 0 }];
  }

  #noteLoose(page: Page, row: StoreRecord): void {
    page.loose ??= new Map();
    this.#checksum = (this.#checksum - (page.loose.get(row.key) ?? 0)) | 0;
    page.loose.set(row.key, this.#count(checksumOfRow(row)));
  }

  /** Adds a record's checksum to the table's, and gives it back. */
  #count(checksum: number): number {
    this.#checksum = (this.#checksum + checksum) | 0;
    return checksum;
  }
}
