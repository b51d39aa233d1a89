import Database from "libsql";
import type { Data } from "../../model/data.js";
import { SyncError } from "../../model/errors.js";
import { KEY_COLUMN, type MirroredTable, quoted } from "./tables.js";
import { Attachment } from "../attachment.js";
import { codeOf } from "../errors.js";
import { lock } from "../lock.js";

/** "NoOM" in ASCII. */
const APPLICATION_ID = 0x4e6f4f4d;
const FORMAT = 1;
const GUARD = "_mirror";

/** A row under its key, or `undefined` for one that has gone. */
export type RowWrite = readonly [key: string, row: Data | undefined];

function lockMirror(path: string): Database.Database {
  try {
    return lock(`${path}.lock`);
  } catch (cause) {
    if (!codeOf(cause).startsWith("SQLITE_BUSY")) throw cause;
    throw new SyncError("store-locked", `${path} is the mirror of a replica that is running. Give each its own file.`);
  }
}

/** The mirror's database. Triggers refuse every write but those made while this connection has lifted the guard. */
export class MirrorFile {
  // It never waits for a lock: that would stop the replica too.
  private readonly db = new Database(":memory:", { timeout: 0 });
  private readonly attachment = new Attachment(this.db, "mirror");
  private holder: Database.Database | undefined;
  private readonly statements = new Map<string, Database.Statement>();

  constructor(path: string) {
    try {
      // libsql enforces foreign keys by default. Those of a user's table would delete its rows, or refuse our writes.
      this.db.exec("PRAGMA foreign_keys = OFF");
      this.attachment.attach(path, "rwc");
      const [id, format, objects] = [
        "PRAGMA mirror.application_id",
        "PRAGMA mirror.user_version",
        "SELECT count(*) FROM mirror.sqlite_master",
      ].map((sql) => this.column(sql)[0]);
      if (id === APPLICATION_ID ? (format as number) > FORMAT : objects !== 0) {
        const fact = id === APPLICATION_ID ? "is a mirror of a later format" : "is a database that is not a mirror";
        throw new SyncError("bad-store", `${path} ${fact}, and is left as it is. Name another file.`);
      }
      this.holder = lockMirror(path);
      // A mirror is made anew at each start, so it need not survive a loss of power.
      this.attachment.prepareToWrite("PRAGMA mirror.journal_mode = WAL; PRAGMA mirror.synchronous = NORMAL");
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Replaces the tables of an earlier mirror, and keeps whatever else users have put in the file. */
  rebuild(tables: readonly MirroredTable[], rowsOf: (table: MirroredTable) => Iterable<RowWrite>): void {
    this.transaction(() => {
      this.db.exec(`
        PRAGMA mirror.application_id = ${APPLICATION_ID}; PRAGMA mirror.user_version = ${FORMAT};
        CREATE TABLE IF NOT EXISTS mirror.${GUARD} (tables TEXT, writing INTEGER)`);
      for (const name of this.column(`SELECT value FROM mirror.${GUARD}, json_each(tables)`))
        this.db.exec(`DROP TABLE IF EXISTS mirror.${quoted(name as string)}`);
      this.db.exec(`DELETE FROM mirror.${GUARD}`);
      this.run(`INSERT INTO mirror.${GUARD} VALUES (?, 0)`, JSON.stringify(tables.map(({ name }) => name)));
      for (const table of tables) {
        this.db.exec(table.create);
        this.put(table, rowsOf(table));
        for (const write of ["INSERT", "UPDATE", "DELETE"]) {
          this.db.exec(`
            CREATE TRIGGER mirror.${quoted(`${table.name}: no ${write}`)} BEFORE ${write} ON ${quoted(table.name)}
            WHEN (SELECT writing FROM ${GUARD}) = 0
            BEGIN SELECT RAISE(ABORT, 'this is a read-only mirror: make a call instead'); END`);
        }
      }
    });
  }

  write(changes: readonly (readonly [MirroredTable, readonly RowWrite[]])[]): void {
    this.transaction(() => {
      this.run(`UPDATE mirror.${GUARD} SET writing = 1`);
      for (const [table, rows] of changes) this.put(table, rows);
      this.run(`UPDATE mirror.${GUARD} SET writing = 0`);
    });
  }

  close(): void {
    this.statements.clear();
    this.attachment.detach();
    this.db.close();
    this.holder?.close();
  }

  private put(table: MirroredTable, rows: Iterable<RowWrite>): void {
    const name = `mirror.${quoted(table.name)}`;
    const [replace, remove] = [
      `REPLACE INTO ${name} VALUES (${Array(table.width).fill("?").join()})`,
      `DELETE FROM ${name} WHERE ${KEY_COLUMN} = ?`,
    ];
    for (const [key, row] of rows) {
      if (row === undefined) this.run(remove, key);
      else this.run(replace, ...table.cellsOf(key, row));
    }
  }

  private transaction(work: () => void): void {
    this.attachment.write(() => {
      this.db.exec("BEGIN IMMEDIATE");
      try {
        work();
        this.db.exec("COMMIT");
      } catch (error) {
        if (this.db.inTransaction) this.db.exec("ROLLBACK");
        throw error;
      }
    });
  }

  private run(sql: string, ...values: unknown[]): Database.RunResult {
    const statement = this.statements.get(sql) ?? this.db.prepare(sql);
    this.statements.set(sql, statement);
    return statement.run(values);
  }

  private column(sql: string): unknown[] {
    return (this.db.prepare(sql).raw().all() as unknown[][]).map(([first]) => first);
  }
}
