import { closeSync, existsSync, fsyncSync, mkdirSync, openSync, renameSync, rmSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import type Database from "libsql";
import { SyncError } from "../model/errors.js";
import type { Store, StoreBatch, StoreRecord } from "../replica/store.js";
import { HOST } from "../storage/host-records.js";
import { explained } from "./errors.js";
import { DATABASE_FILE, LOCK_FILE, SqliteFile } from "./file.js";
import { lock } from "./lock.js";

/** After this long with no commit, the write-ahead log is moved into the database and emptied. */
const IDLE_MS = 1000;
const FILES = [`${DATABASE_FILE}-wal`, `${DATABASE_FILE}-shm`, DATABASE_FILE];
const ASIDE = "aside";

export interface SqliteStoreOptions {
  /** A commit that would make the database larger fails, as on a full disk. The default is no limit. */
  readonly maxBytes?: number;
}

/** A new directory survives a power cut only once its parent is synced. */
function makeDirectory(directory: string): void {
  const first = mkdirSync(directory, { recursive: true, mode: 0o700 });
  if (first === undefined || process.platform === "win32") return;
  for (let made = directory; made.length >= first.length; made = dirname(made)) {
    const parent = openSync(dirname(made), "r");
    try {
      fsyncSync(parent);
    } finally {
      closeSync(parent);
    }
  }
}

function moveStore(from: string, to: string): void {
  makeDirectory(to);
  for (const name of FILES) if (existsSync(join(from, name))) renameSync(join(from, name), join(to, name));
}

export class SqliteStore implements Store {
  private open: { file: SqliteFile; holder: Database.Database; idle: NodeJS.Timeout } | undefined;

  constructor(
    private readonly directory: string,
    private readonly maxBytes: number | undefined,
  ) {}

  /** With a prefix, it gives only the spaces that start with it. */
  load(prefix?: string): Promise<StoreRecord[]> {
    return this.attempt(() => {
      makeDirectory(this.directory);
      const holder = lock(join(this.directory, LOCK_FILE));
      let file: SqliteFile | undefined;
      try {
        file = new SqliteFile(this.directory, "create");
        file.prepareToWrite(this.maxBytes);
        if (prefix === undefined && file.hasSpace(HOST)) {
          const advice = "Open it with noop-sync host or openHost, or use another directory";
          throw new SyncError("bad-store", `The store in ${this.directory} is a host's. ${advice}.`);
        }
        const records = file.read(prefix);
        this.open = { file, holder, idle: setTimeout(() => this.open?.file.emptyLog(), IDLE_MS).unref() };
        return records;
      } catch (error) {
        file?.close();
        holder.close();
        throw error;
      }
    });
  }

  commit(batch: StoreBatch): Promise<void> {
    return this.use((file) => {
      file.write(batch);
      this.open?.idle.refresh();
    });
  }

  use<T>(step: (file: SqliteFile) => T): Promise<T> {
    return this.attempt(() => {
      if (this.open === undefined) throw new SyncError("closed", `The store in ${this.directory} is not open.`);
      return step(this.open.file);
    });
  }

  close(): Promise<void> {
    return this.end(() => undefined);
  }

  /** Deleted records would stay in the file's free pages. The log goes first, so that it is never taken for another file's. */
  erase(): Promise<void> {
    return this.end(() => {
      for (const name of FILES) rmSync(join(this.directory, name), { force: true });
    });
  }

  /** Each build's data is a store of its own, in `aside/<name>`. */
  async setAside(as: string, next: string): Promise<void> {
    // The database is then whole without its log, so a crash between two moves loses nothing.
    await this.use((file) => file.emptyLog());
    return this.end(() => {
      const [kept, earlier] = [as, next].map((name) => join(this.directory, ASIDE, name)) as [string, string];
      // The option may have been off for a while.
      if (existsSync(kept)) renameSync(kept, `${kept}-until-${Date.now()}`);
      moveStore(this.directory, kept);
      if (!existsSync(earlier)) return;
      moveStore(earlier, this.directory);
      rmSync(earlier, { recursive: true });
    });
  }

  /** Closes the database, and runs `tidy` while it still has the lock. */
  private end(tidy: () => void): Promise<void> {
    return this.attempt(() => {
      if (this.open === undefined) return;
      const { file, holder, idle } = this.open;
      this.open = undefined;
      clearTimeout(idle);
      try {
        file.close();
        tidy();
      } finally {
        holder.close();
      }
    });
  }

  private async attempt<T>(step: () => T): Promise<T> {
    let result: T;
    try {
      result = step();
    } catch (cause) {
      throw explained(cause, this.directory);
    }
    // SQLite blocks the thread. Without this turn of the event loop, no request could be read between the start of
    // a commit and its end, and each would pay for an fsync of its own.
    await nextTurn();
    return result;
  }
}

/**
 * A store in a directory, which is made if need be. Each commit is one SQLite transaction, synced to the disk.
 * Only one replica can have it open; `noop-sync inspect` and `export` can read it meanwhile.
 */
export function sqliteStore(directory: string, { maxBytes }: SqliteStoreOptions = {}): Store {
  if (typeof directory !== "string" || directory === "" || directory.includes("\0"))
    throw new SyncError("bad-options", "A SQLite store needs the path of a directory.");
  if (maxBytes !== undefined && !(Number.isSafeInteger(maxBytes) && maxBytes > 0))
    throw new SyncError("bad-options", "maxBytes must be a whole number above 0.");
  return new SqliteStore(resolve(directory), maxBytes);
}
