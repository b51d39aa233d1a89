import { clip, SyncError } from "../model/errors.js";
import type { Store, StoreBatch, StoreRecord } from "../replica/store.js";
import { checkPlatform, type Release, takeLock } from "./locks.js";

/** The database's version: how records are laid out in it. What they hold has a format of its own. */
const FORMAT = 1;
const RECORDS = "records";
const STORE_LOCK = "noop-sync store ";
/** What browsers throw when a connection is lost, as a phone does to a page in the background. */
const CONNECTION_FAULTS = ["InvalidStateError", "UnknownError", "AbortError", "TransactionInactiveError"];
/** The wait before each further attempt at a commit. */
const REOPEN_AFTER_MS = [0, 100, 500, 2000];

/** An array sorts after every text. */
function rangeOf(space: string): IDBKeyRange {
  return IDBKeyRange.bound([space], [space, []]);
}

function errorOf({ error }: IDBRequest | IDBTransaction): DOMException {
  return error ?? new DOMException("It was aborted.", "AbortError");
}

function resultOf<T>(request: IDBRequest<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(errorOf(request));
  });
}

/** A request that fails aborts its transaction. */
function endOf(transaction: IDBTransaction): Promise<unknown> {
  return new Promise((resolve, reject) => {
    transaction.oncomplete = resolve;
    transaction.onabort = () => reject(errorOf(transaction));
  });
}

/** If there is no such database, `creates` is asked. Unless it agrees, this rejects with an `AbortError`. */
function openDatabase(name: string, creates: () => boolean): Promise<IDBDatabase> {
  const request = indexedDB.open(name, FORMAT);
  request.onupgradeneeded = () =>
    creates() ? request.result.createObjectStore(RECORDS) : request.transaction?.abort();
  return resultOf(request);
}

async function recordsIn(database: IDBDatabase, range?: IDBKeyRange): Promise<StoreRecord[]> {
  const records = database.transaction(RECORDS).objectStore(RECORDS);
  const [keys, values] = [records.getAllKeys(range), records.getAll(range)];
  await endOf(records.transaction);
  const bytes = values.result as Uint8Array[];
  return (keys.result as [string, string][]).map(([space, key], at) => ({
    space,
    key,
    value: bytes[at] as Uint8Array,
  }));
}

async function write(database: IDBDatabase, { clear, changes }: StoreBatch): Promise<void> {
  const records = database.transaction(RECORDS, "readwrite", { durability: "strict" }).objectStore(RECORDS);
  for (const space of clear) records.delete(rangeOf(space));
  for (const { space, key, value } of changes) {
    if (value === undefined) records.delete([space, key]);
    else records.put(value, [space, key]);
  }
  await endOf(records.transaction);
}

/** What a store, or one of its spaces, holds now, even if it is open elsewhere. Rejects if there is no such store. */
export async function peek(name: string, space?: string): Promise<StoreRecord[]> {
  const database = await openDatabase(name, () => false);
  return recordsIn(database, space === undefined ? undefined : rangeOf(space)).finally(() => database.close());
}

/** Waits until no replica has a store open. Gives false if one still has after `waitMs`. */
export async function untilClosed(name: string, waitMs: number): Promise<boolean> {
  const release = await takeLock(STORE_LOCK + name, waitMs);
  await release?.();
  return release !== undefined;
}

class IndexedDbStore implements Store {
  #database: IDBDatabase | undefined;
  #release: Release | undefined;
  /** Why the database cannot be opened again, if it cannot. */
  #loss: string | undefined;
  readonly #title: string;

  constructor(readonly name: string) {
    this.#title = `IndexedDB database "${clip(name, 200)}"`;
  }

  async load(): Promise<StoreRecord[]> {
    checkPlatform();
    const release = await takeLock(STORE_LOCK + this.name);
    if (release === undefined) {
      const advice = "Close that one, or use openTabReplica, which gives each tab a store.";
      throw new SyncError("store-locked", `The ${this.#title} is open in another replica. ${advice}`);
    }
    this.#release = release;
    this.#loss = undefined;
    try {
      this.#database = await this.#open(() => true);
      return await recordsIn(this.#database);
    } catch (cause) {
      await this.close();
      if (!["VersionError", "NotFoundError"].includes((cause as Error).name)) throw this.#explained(cause);
      const fault = "is not a store, or is of a later noop-sync. Use another name, or upgrade.";
      throw new SyncError("bad-store", `The ${this.#title} ${fault}`, { cause });
    }
  }

  async commit({ clear, changes }: StoreBatch): Promise<void> {
    // Read whole first, so that a batch which cannot be read changes nothing. A view would be stored with all its buffer.
    const copies = changes.map(({ space, key, value }) => ({ space, key, value: value && new Uint8Array(value) }));
    for (let failures = 0; this.#release !== undefined; failures++) {
      try {
        // To write a batch twice does no harm, so it does not matter how far a failed attempt got.
        return await write(this.#database ?? (await this.#reopen()), { clear, changes: copies });
      } catch (cause) {
        const waitMs = REOPEN_AFTER_MS[failures];
        if (waitMs === undefined || this.#loss !== undefined || !CONNECTION_FAULTS.includes((cause as Error).name)) {
          // The replica stops now, and the store must be free for the next.
          await this.close();
          throw this.#explained(cause);
        }
        this.#database?.close();
        this.#database = undefined;
        await new Promise((resolve) => setTimeout(resolve, waitMs));
      }
    }
    throw new SyncError("closed", `The ${this.#title} is not open.`);
  }

  async close(): Promise<void> {
    const [database, release] = [this.#database, this.#release];
    this.#database = this.#release = undefined;
    database?.close();
    await release?.();
  }

  /** A database that has gone is not made anew: it would hold the later batches without the earlier ones. */
  async #reopen(): Promise<IDBDatabase> {
    const database = await this.#open(() => {
      this.#loss = "was closed by the browser and is gone, as when a site's data is cleared";
      return false;
    });
    if (this.#release === undefined) database.close();
    else this.#database = database;
    return database;
  }

  async #open(creates: () => boolean): Promise<IDBDatabase> {
    const database = await openDatabase(this.name, creates);
    database.onversionchange = () => {
      this.#loss = "was deleted or upgraded from elsewhere";
      database.close();
    };
    return database;
  }

  #explained(cause: unknown): SyncError {
    const { name, message } = cause as Error;
    const fault = name === "QuotaExceededError" ? "has used up this site's quota" : `failed with ${name} (${message})`;
    return new SyncError("store-failed", `The ${this.#title} ${this.#loss ?? fault}`, { cause });
  }
}

/** The name of its database, if it is an IndexedDB store. */
export function nameOfStore(store: Store): string | undefined {
  return store instanceof IndexedDbStore ? store.name : undefined;
}

/** Deletes a store that nobody has open. */
export async function eraseStore(name: string): Promise<void> {
  await resultOf(indexedDB.deleteDatabase(name));
}

/** A store in the IndexedDB database of this name, for one replica at a time. A commit waits for the disk. */
export function indexedDbStore(name: string): Store {
  if (typeof name === "string" && name !== "") return new IndexedDbStore(name);
  throw new SyncError("bad-options", "indexedDbStore needs the name of a database.");
}
