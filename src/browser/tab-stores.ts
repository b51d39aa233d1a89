import { SyncError } from "../model/errors.js";
import type { App } from "../policy/app.js";
import { appSchema, formatOf } from "../protocol/log/self.js";
import { StoredRecords } from "../protocol/log/stored-records.js";
import { ownerOf, tabIdOf } from "../protocol/peers/restriction.js";
import { openReplica } from "../replica/open.js";
import type { ReplicaOptions } from "../replica/options.js";
import type { Replica } from "../replica/types.js";
import type { DialOptions } from "../transport/socket/dialer.js";
import { dial, serverHas } from "./dial.js";
import { indexedDbStore, peek } from "./indexed-db.js";
import { type Release, takeLock } from "./locks.js";
import { seedFrom } from "./seed.js";
import { linkTabs } from "./tab-links.js";

const TAB_LOCK = "noop-sync tab ";

export function isLocked(error: unknown): boolean {
  return error instanceof SyncError && error.code === "store-locked";
}

/**
 * The stores of one user's tabs, for one app and group, by the id of the replica in each. A store has its own lock,
 * held by whoever has it open, and a second one, held by the tab whose store it is.
 */
export class TabStores {
  /** Names what the tabs share: their channels, and the note of which store a tab had before a reload. */
  readonly name: string;
  /** As `name`, but the same for every build. */
  readonly owner: string;
  private readonly prefix: string;

  /** With `build`, they are the stores of that build alone. */
  constructor(
    private readonly app: App,
    private readonly options: ReplicaOptions,
    private readonly url: string | URL,
    private readonly dialOptions: DialOptions | undefined,
    build?: string,
  ) {
    const group = `${app.name},${options.group ?? "default"},`;
    this.prefix = `noop-sync${build === undefined ? "" : ` ${build}`},${group}`;
    this.owner = `noop-sync,${group}${options.id}`;
    this.name = this.prefix + options.id;
  }

  databaseOf(id: string): string {
    return this.prefix + id;
  }

  async all(): Promise<string[]> {
    const names = (await indexedDB.databases()).map(({ name = "" }) => name);
    const ids = names.filter((name) => name.startsWith(this.prefix)).map((name) => name.slice(this.prefix.length));
    return ids.filter((id) => id !== this.options.id && ownerOf(id) === this.options.id).sort();
  }

  /** Whether a later version of the app, or of noop-sync, wrote a store. Any other fault shows when it is opened. */
  async isLater(id: string): Promise<boolean> {
    const read = async (space: string): Promise<StoredRecords> =>
      new StoredRecords(await peek(this.databaseOf(id), space));
    try {
      formatOf(await read("format"), "The store");
      return (await read("app")).only("app", appSchema).version > this.app.version;
    } catch (error) {
      return error instanceof SyncError ? error.code === "bad-store" : (error as Error).name === "VersionError";
    }
  }

  /** Those that are no open tab's, and that this version can open. */
  async abandoned(): Promise<string[]> {
    const [ids, { held = [] }] = await Promise.all([this.all(), navigator.locks.query()]);
    const free = ids.filter((id) => !held.some(({ name }) => name === TAB_LOCK + this.databaseOf(id)));
    const areLater = await Promise.all(free.map((id) => this.isLater(id)));
    return free.filter((_id, at) => areLater[at] === false);
  }

  reserve(id: string, waitMs?: number): Promise<Release | undefined> {
    return takeLock(TAB_LOCK + this.databaseOf(id), waitMs);
  }

  freshId(): string {
    return tabIdOf(this.options.id, crypto.getRandomValues(new Uint8Array(6)));
  }

  /** Fills a new store from another tab's, so that a tab which is opened offline does not start with nothing. */
  async seed(id: string, from: readonly string[]): Promise<void> {
    for (const other of from) {
      if (await this.isLater(other)) continue;
      // One that is empty yet, or has just been deleted, is passed over.
      const changes = await peek(this.databaseOf(other))
        .then((records) => seedFrom(records, `${id}~0`))
        .catch(() => undefined);
      if (changes === undefined) continue;
      const store = indexedDbStore(this.databaseOf(id));
      await store.load();
      return store.commit({ clear: [], changes }).finally(() => store.close());
    }
  }

  open(id: string): Promise<Replica> {
    return openReplica(this.app, { ...this.options, id, join: true, store: indexedDbStore(this.databaseOf(id)) });
  }

  /** A replica in memory with what a store holds now, even if that is open elsewhere. */
  openCopy(id: string): Promise<Replica> {
    const ignore = (): Promise<void> => Promise.resolve();
    const store = { load: () => peek(this.databaseOf(id)), commit: ignore, close: ignore };
    return openReplica(this.app, { ...this.options, id, join: true, store });
  }

  serverHas(sessionToken: string): Promise<boolean> {
    return serverHas(this.url, this.dialOptions ?? {}, sessionToken);
  }

  /** Tabs open their replicas under this lock as `shared`, and one erases the stores under it as `exclusive`. */
  async locked<T>(mode: LockMode, work: () => Promise<T>): Promise<T> {
    return await navigator.locks.request(`noop-sync stores ${this.name}`, { mode }, work);
  }

  /** Connects a replica to the server and to the other tabs, for as long as it runs. */
  async connect(replica: Replica): Promise<void> {
    dial(replica, this.url, this.dialOptions);
    await linkTabs(replica, this.options.id, `${this.name},links,${this.app.version}`);
  }
}
