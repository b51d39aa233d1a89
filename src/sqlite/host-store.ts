import { resolve } from "node:path";
import { SyncError } from "../model/errors.js";
import type { Store, StoreBatch, StoreChange } from "../replica/store.js";
import { Deferred } from "../replica/deferred.js";
import { CATALOGUE, groupRecordsOf, HOST, HOST_FORMAT, hostRecordsOf, MARK } from "../storage/host-records.js";
import type { HostStore } from "../storage/host-store.js";
import { SqliteStore } from "./store.js";

/** How many groups are looked at between two turns of the event loop. */
const SLICE = 1000;

function text(space: string, key: string, value: string): StoreChange {
  return { space, key, value: Buffer.from(value) };
}

/** All groups in one database, each in spaces that start with its name. Their commits share transactions. */
class SqliteHostStore implements HostStore {
  private names = new Set<string>();
  private waiting: { readonly batch: StoreBatch; readonly done: Deferred<void> }[] = [];
  private writing: Promise<void> | undefined;

  constructor(
    private readonly directory: string,
    private readonly store: SqliteStore,
  ) {}

  async start(): Promise<string | undefined> {
    const records = await this.store.load(MARK);
    const name = `The store in ${this.directory}`;
    try {
      if (await this.store.use((file) => file.hasSpace("format")))
        throw new SyncError("bad-store", `${name} is a single replica's. Give the host another directory.`);
      const own = hostRecordsOf(records, name);
      if (own === undefined) await this.write({ clear: [], changes: [text(HOST, "format", HOST_FORMAT)] });
      this.names = new Set(own?.groups);
      return own?.note;
    } catch (error) {
      await this.store.close();
      throw error;
    }
  }

  leaveNote(note: string): Promise<void> {
    return this.write({ clear: [], changes: [text(HOST, "note", note)] });
  }

  group(name: string): Store {
    const prefix = name + MARK;
    return {
      load: () => this.store.use((file) => groupRecordsOf(name, (start) => file.read(start))),
      commit: async ({ clear, changes }) => {
        const own = changes.map((change): StoreChange => ({ ...change, space: prefix + change.space }));
        if (!this.names.has(name)) own.push(text(CATALOGUE, name, ""));
        await this.write({ clear: clear.map((space) => prefix + space), changes: own });
        this.names.add(name);
      },
      close: () => Promise.resolve(),
    };
  }

  has(name: string): boolean {
    return this.names.has(name);
  }

  groups(): string[] {
    return [...this.names];
  }

  async unsettled(): Promise<string[]> {
    const [names, found] = [this.groups(), [] as string[]];
    for (let at = 0; at < names.length; at += SLICE) {
      const slice = names.slice(at, at + SLICE);
      found.push(...(await this.store.use((file) => slice.filter((name) => file.hasSpace(`${name}${MARK}calls`)))));
    }
    return found;
  }

  async drop(name: string): Promise<void> {
    const clear = await this.store.use((file) => [...new Set(file.read(name + MARK).map(({ space }) => space))]);
    await this.write({ clear, changes: [{ space: CATALOGUE, key: name, value: undefined }] });
    this.names.delete(name);
  }

  async close(): Promise<void> {
    await this.writing;
    await this.store.close();
  }

  private write(batch: StoreBatch): Promise<void> {
    const done = new Deferred<void>();
    this.waiting.push({ batch, done });
    this.writing ??= this.writeAll();
    return done.promise;
  }

  private async writeAll(): Promise<void> {
    await new Promise(setImmediate);
    while (this.waiting.length > 0) {
      const writes = this.waiting;
      this.waiting = [];
      const together = {
        clear: writes.flatMap(({ batch }) => batch.clear),
        changes: writes.flatMap(({ batch }) => batch.changes),
      };
      try {
        await this.store.commit(together);
        for (const { done } of writes) done.resolve();
      } catch {
        // One by one, so that a group whose batch does not fit fails alone.
        for (const { batch, done } of writes)
          await this.store.commit(batch).then(done.resolve, (error) => done.reject(error));
      }
    }
    this.writing = undefined;
  }
}

/** One SQLite database, in a directory that is made if need be, for all the groups of a host. */
export function sqliteHostStore(directory: string): HostStore {
  if (typeof directory !== "string" || directory === "" || directory.includes("\0")) {
    throw new SyncError("bad-options", "A SQLite store needs the path of a directory.");
  }
  return new SqliteHostStore(resolve(directory), new SqliteStore(resolve(directory), undefined));
}
