import { existsSync } from "node:fs";
import { join } from "node:path";
import Database from "libsql";
import { clip, SyncError } from "../model/errors.js";
import type { StoreBatch, StoreRecord } from "../replica/store.js";
import { Attachment } from "./attachment.js";
import { CHECKSUM_BYTES, checksumOf, sealed, seedOf } from "./checksum.js";
import { codeOf, damaged, explained } from "./errors.js";

export const DATABASE_FILE = "store.db";
export const LOCK_FILE = "store.lock";

/** "NoOp" in ASCII. */
const APPLICATION_ID = 0x4e6f4f70;
const SCHEMA_VERSION = 1;
const PAGE_BYTES = 4096;
/** What the write-ahead log is cut back to after a larger transaction. */
const MAX_LOG_BYTES = 4 * 1024 * 1024;
/** How long to wait for a reader that is tidying up as it closes. */
const BUSY_MS = 5000;
/** A call into libsql costs more than the row that it writes, so one statement takes this many rows. */
const ROWS_PER_STATEMENT = [64, 8, 1];
/** No UTF-8 text has this byte, so it can stand between keys. */
const BETWEEN_KEYS = 0xff;

const SCHEMA = `
  CREATE TABLE store.records (
    space TEXT NOT NULL,
    key TEXT NOT NULL,
    value BLOB NOT NULL,
    PRIMARY KEY (space, key)
  ) WITHOUT ROWID;
  PRAGMA store.application_id = ${APPLICATION_ID};
  PRAGMA store.user_version = ${SCHEMA_VERSION};`;

// Text is read as bytes, because libsql cuts it off at a NUL, and aborts the process if it is not UTF-8.
const readBySpace = (where: string): string => `
  SELECT CAST(space AS BLOB), CAST(group_concat(key, x'ff') AS BLOB), CAST(group_concat(value, '') AS BLOB),
    json_group_array(length(value))
  FROM store.records ${where} GROUP BY space`;
const readByRecord = (where: string): string => `
  SELECT CAST(space AS BLOB), CAST(key AS BLOB), CAST(value AS BLOB), json_array(length(value))
  FROM store.records ${where}`;
const STARTS_WITH = "WHERE space >= ?1 AND space < ?1 || x'ff'";

/** Some records of one space: its name, their keys, their sealed values, and the lengths of those as JSON. */
type Run = [Buffer | null, Buffer | null, Buffer | null, string];

const put = (rows: number): string => `REPLACE INTO store.records VALUES ${Array(rows).fill("(?1, ?, ?)").join()}`;
const remove = (rows: number): string =>
  `DELETE FROM store.records WHERE space = ?1 AND key IN (${Array(rows).fill("?").join()})`;

/** One connection to the database of a store. It takes no lock of its own. */
export class SqliteFile {
  private readonly db = new Database(":memory:", { timeout: BUSY_MS });
  private readonly attachment = new Attachment(this.db, "store");
  private readonly statements = new Map<string, Database.Statement>();
  private isNew: boolean;

  constructor(
    private readonly directory: string,
    mode: "create" | "existing",
  ) {
    try {
      this.attachment.attach(join(directory, DATABASE_FILE), mode === "create" ? "rwc" : "rw");
      this.isNew = this.checkVersion();
    } catch (error) {
      this.close();
      throw error;
    }
  }

  prepareToWrite(maxBytes: number | undefined): void {
    if (this.isNew) this.db.exec(`PRAGMA store.page_size = ${PAGE_BYTES}; PRAGMA store.auto_vacuum = FULL`);
    const settings = `
      PRAGMA fullfsync = ON;
      PRAGMA store.synchronous = FULL;
      PRAGMA store.journal_mode = WAL;
      PRAGMA store.journal_size_limit = ${MAX_LOG_BYTES}`;
    this.db.exec(settings);
    if (this.isNew) this.transaction(() => this.db.exec(SCHEMA));
    this.isNew = false;
    const limit = maxBytes && `PRAGMA store.max_page_count = ${Math.max(1, Math.floor(maxBytes / PAGE_BYTES))}`;
    this.attachment.prepareToWrite(`${settings}; ${limit ?? ""}`);
  }

  /** The records of the spaces that start with `prefix`, as of one commit, each checked against its checksum. */
  read(prefix: string = ""): StoreRecord[] {
    if (this.isNew) return [];
    this.attachment.repair();
    const records: StoreRecord[] = [];
    for (const run of this.runs(prefix)) this.split(run, records);
    return records;
  }

  hasSpace(space: string): boolean {
    this.attachment.repair();
    return (
      this.statement("has", () => "SELECT 1 FROM store.records WHERE space = ? LIMIT 1")
        .raw()
        .all([space]).length > 0
    );
  }

  write({ clear, changes }: StoreBatch): void {
    const spaces = new Map<string, Map<string, Uint8Array | undefined>>();
    for (const { space, key, value } of changes) {
      const latest = spaces.get(space) ?? new Map<string, Uint8Array | undefined>();
      spaces.set(space, latest.set(key, value));
    }
    const apply = (): void => {
      for (const space of clear)
        this.statement("clear", () => "DELETE FROM store.records WHERE space = ?").run([space]);
      for (const [space, latest] of spaces) {
        const seed = seedOf(Buffer.from(space));
        const removed: string[] = [];
        const written: (string | Buffer)[] = [];
        latest.forEach((value, key) => (value ? written.push(key, sealed(seed, key, value)) : removed.push(key)));
        this.runInChunks(remove, 1, space, removed);
        this.runInChunks(put, 2, space, written);
      }
    };
    this.attachment.write(() => this.transaction(apply));
  }

  /** Moves the write-ahead log into the database, unless a reader or the disk is in the way. */
  emptyLog(): void {
    try {
      this.db.exec("PRAGMA busy_timeout = 0; PRAGMA store.wal_checkpoint(TRUNCATE)");
    } catch {
      // The log still has everything, and a later checkpoint takes it.
    } finally {
      this.db.exec(`PRAGMA busy_timeout = ${BUSY_MS}`);
    }
  }

  close(): void {
    try {
      this.attachment.detach();
    } finally {
      this.db.close();
    }
  }

  /** Throws unless this is a database of ours, or an empty one. Says whether it is empty. */
  private checkVersion(): boolean {
    const number = (sql: string): unknown => this.rows<[unknown]>(sql)[0]?.[0];
    const [id, version, objects] = this.transaction(
      () =>
        ["PRAGMA store.application_id", "PRAGMA store.user_version", "SELECT count(*) FROM store.sqlite_schema"].map(
          number,
        ),
      "DEFERRED",
    );
    if (id === 0 && version === 0 && objects === 0) return true;
    const file = join(this.directory, DATABASE_FILE);
    if (id !== APPLICATION_ID)
      throw new SyncError("bad-store", `${file} is another program's database. Use another directory.`);
    if (version === SCHEMA_VERSION) return false;
    throw new SyncError(
      "bad-store",
      `${file} has schema version ${String(version)}, and this noop-sync reads ${SCHEMA_VERSION}. Upgrade it.`,
    );
  }

  /** Fetching a space as one row is five times as fast, but SQLite limits a row to a gigabyte. */
  private runs(prefix: string): Run[] {
    const [where, values] = prefix === "" ? ["", []] : [STARTS_WITH, [prefix]];
    const fetch = (sql: (where: string) => string): Run[] =>
      this.statement(`${sql.name} ${where}`, () => sql(where))
        .raw()
        .all(values) as Run[];
    try {
      return fetch(readBySpace);
    } catch (error) {
      if (codeOf(error) !== "SQLITE_TOOBIG") throw error;
      return fetch(readByRecord);
    }
  }

  private split([name, givenKeys, values, lengths]: Run, records: StoreRecord[]): void {
    if (name === null || values === null) throw damaged(this.directory, "a record is incomplete");
    const [space, seed, keys] = [name.toString(), seedOf(name), givenKeys ?? Buffer.alloc(0)];
    const { buffer, byteOffset } = values;
    let [keyStart, start] = [0, 0];
    for (const length of JSON.parse(lengths) as number[]) {
      let keyEnd = keyStart;
      while (keyEnd < keys.length && keys[keyEnd] !== BETWEEN_KEYS) keyEnd++;
      const key = keys.toString("utf8", keyStart, keyEnd);
      const [from, end] = [start + CHECKSUM_BYTES, start + length];
      const expected = from <= end && end <= values.length ? values.readInt32BE(start) : undefined;
      if (expected !== checksumOf(checksumOf(seed, keys, keyStart, keyEnd), values, from, end))
        throw damaged(this.directory, `its record ${clip(`${space}/${key}`, 100)} does not match its checksum`);
      records.push({ space, key, value: new Uint8Array(buffer, byteOffset + from, end - from) });
      keyStart = keyEnd + 1;
      start = end;
    }
  }

  private rows<Row>(sql: string): Row[] {
    return this.db.prepare(sql).raw().all() as Row[];
  }

  private statement(name: string, sql: () => string): Database.Statement {
    const statement = this.statements.get(name) ?? this.db.prepare(sql());
    this.statements.set(name, statement);
    return statement;
  }

  private runInChunks(sql: (rows: number) => string, perRow: number, space: string, values: unknown[]): void {
    let at = 0;
    for (const rows of ROWS_PER_STATEMENT) {
      for (const size = rows * perRow; at + size <= values.length; at += size)
        this.statement(`${sql.name} ${rows}`, () => sql(rows)).run([space, ...values.slice(at, at + size)]);
    }
  }

  private transaction<T>(step: () => T, kind: "IMMEDIATE" | "DEFERRED" = "IMMEDIATE"): T {
    this.db.exec(`BEGIN ${kind}`);
    try {
      const result = step();
      this.db.exec("COMMIT");
      return result;
    } catch (error) {
      // On a full disk SQLite has rolled back by itself.
      if (this.db.inTransaction) this.db.exec("ROLLBACK");
      throw error;
    }
  }
}

/** The records of a store as of its latest commit. A replica may have it open. */
export function readSqliteStore(directory: string, prefix?: string): StoreRecord[] {
  if (!existsSync(join(directory, DATABASE_FILE)))
    throw new SyncError(
      "bad-store",
      `There is no store in ${directory}. Name the directory that has ${DATABASE_FILE}.`,
    );
  let file: SqliteFile | undefined;
  try {
    file = new SqliteFile(directory, "existing");
    return file.read(prefix);
  } catch (cause) {
    throw explained(cause, directory);
  } finally {
    file?.close();
  }
}
