import { statSync } from "node:fs";
import { pathToFileURL } from "node:url";
import type Database from "libsql";
import { SyncError } from "../model/errors.js";
import { codeOf } from "./errors.js";

interface Writer {
  readonly path: string;
  readonly settings: string;
  /** The inodes of the file and of its log, when they were opened. */
  readonly file: bigint | undefined;
  readonly log: bigint | undefined;
}

function inodeOf(path: string): bigint | undefined {
  return statSync(path, { bigint: true, throwIfNoEntry: false })?.ino;
}

/**
 * A database file, attached to a connection in memory. libsql's close() keeps a file open until every prepared
 * statement has been garbage-collected, whereas DETACH lets go of it at once.
 *
 * On POSIX systems a process that closes a file, even after a plain `readFile`, loses all its locks on it. The next
 * outside reader then takes itself for the last one, and deletes the write-ahead log as it leaves. Commits to the
 * deleted log would be seen by nobody, and lost in a crash. So a writer watches its log, and attaches the file again.
 */
export class Attachment {
  private isAttached = false;
  private writer: Writer | undefined;

  constructor(
    private readonly db: Database.Database,
    private readonly schema: string,
  ) {}

  attach(path: string, mode: "rw" | "rwc"): void {
    this.db.prepare(`ATTACH ? AS ${this.schema}`).run([`${pathToFileURL(path).href}?mode=${mode}`]);
    this.isAttached = true;
  }

  detach(): void {
    if (!this.isAttached) return;
    if (this.hasLostLog()) this.saveLog();
    this.db.exec(`DETACH ${this.schema}`);
    this.isAttached = false;
  }

  /** Runs the pragmas in `settings`, now and after each repair, and starts to watch the log. */
  prepareToWrite(settings: string): void {
    // The read makes SQLite open the log, which it keeps beside the file that a symbolic link leads to.
    this.db.exec(`${settings}; SELECT count(*) FROM ${this.schema}.sqlite_schema`);
    const files = this.db.prepare("SELECT file FROM pragma_database_list WHERE name = ?");
    const [[path]] = files.raw().all([this.schema]) as [[string]];
    this.writer = { path, settings, file: inodeOf(path), log: inodeOf(`${path}-wal`) };
  }

  /** Runs a transaction, and runs it again if the log was deleted meanwhile. */
  write(transaction: () => void): void {
    this.repair();
    do transaction();
    while (this.repair());
  }

  /** Attaches the file again if its log was deleted, and says whether it did. */
  repair(): boolean {
    if (this.writer === undefined) return false;
    const { path, settings, file } = this.writer;
    if (this.isAttached && !this.hasLostLog()) return false;
    // If the database was deleted too, whatever has its name now is not ours to write to.
    if (inodeOf(path) !== file) return false;
    this.detach();
    this.checkUnused(path);
    this.attach(path, "rw");
    this.prepareToWrite(settings);
    return true;
  }

  private hasLostLog(): boolean {
    return this.writer !== undefined && inodeOf(`${this.writer.path}-wal`) !== this.writer.log;
  }

  /** Commits made while the reader was leaving are in the deleted log alone. DETACH saves them only if nobody reads. */
  private saveLog(): void {
    try {
      this.db.exec(`PRAGMA ${this.schema}.wal_checkpoint(FULL)`);
    } catch {
      // The disk is full or faulty, which the next write reports.
    }
  }

  /** Connections in one process share the log's index. If one still has the old index, a write would damage the file. */
  private checkUnused(path: string): void {
    this.db.exec("PRAGMA locking_mode = EXCLUSIVE");
    try {
      this.attach(path, "rw");
    } catch (cause) {
      if (!codeOf(cause).startsWith("SQLITE_BUSY")) throw cause;
      throw new SyncError(
        "store-failed",
        `${path} has lost its write-ahead log, and cannot be written until every other connection to it closes. ` +
          "That happens when this process reads or copies the file: do so from another process.",
        { cause },
      );
    } finally {
      this.detach();
      this.db.exec("PRAGMA locking_mode = NORMAL");
    }
  }
}
