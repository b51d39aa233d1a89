import { eraseStore, peek, untilClosed } from "../browser/indexed-db.js";
import { type Release, takeLock, waitForLock } from "../browser/locks.js";
import { internalError, SyncError } from "../model/errors.js";
import { damagedStore, type StoredRecords } from "../protocol/log/stored-records.js";
import { Deferred } from "../replica/deferred.js";
import { load } from "../replica/outside.js";
import type { RunningClient, Siblings, Step } from "./client.js";
import type { LinkStatus } from "./connector.js";
import { isSameBuild, newSelf, readSelf, type Self, SELF_SPACE } from "./saved.js";
import { type Body, type Message, postedOf, stepOf, type Stored } from "./tab-messages.js";

/** How long a page that has gone may take to let go of the store, after it has let go of the lead. */
const HANDOVER_MS = 5000;
/** How long an erasure waits for the lead before it tells the other tabs again, in case one has opened since. */
const REMINDER_MS = 1000;

function errorOf(cause: unknown): SyncError {
  if (!(cause instanceof SyncError)) return internalError(cause);
  return cause.code === "malformed" ? damagedStore(cause) : cause;
}

/**
 * Lets the tabs of one user share a store and a connection. The tab with the lock, the holder, writes to the store and
 * talks to the member. The others, its guests, apply each batch that the holder announces, and pass it their calls.
 * When the holder goes, the browser gives the lock to a guest.
 *
 * The store is the truth, and a holder may die between any two steps. So a guest that has missed a batch reads the
 * store again. It keeps its calls until they are stored, and passes them all to each new holder. A holder takes only
 * calls that are addressed to it, since a call made during a handover would otherwise overtake an earlier one.
 */
export class Tabs implements Siblings {
  readonly #id = crypto.randomUUID();
  readonly #openedAt = performance.timeOrigin + performance.now();
  readonly #app: Self["app"];
  readonly #lock: string;
  readonly #channel: BroadcastChannel;
  readonly #joined = new Deferred<void>();
  #role: "joining" | "guest" | "holder" = "joining";
  #release: Release | undefined;
  /** Messages are handled one at a time, since one may have to wait for the store. */
  #queue = Promise.resolve();
  /** As a guest: the tab that last announced a batch. */
  #holder: string | undefined;
  /** As the holder: its last announcement. */
  #stored: Stored | undefined;

  constructor(
    private readonly client: RunningClient,
    private readonly name: string,
    private readonly lead: () => Promise<void>,
  ) {
    this.#app = newSelf(client.app, client.id).app;
    this.#lock = `noop-sync tabs ${name}`;
    // Another user or app that is given this store by mistake must not disturb its owner.
    this.#channel = new BroadcastChannel(JSON.stringify([this.#lock, client.app.name, client.id]));
    this.#channel.onmessage = ({ data }: MessageEvent<Message>) => this.#onMessage(data);
  }

  /** Resolves once the client has what the store holds. */
  join(): Promise<void> {
    const { client } = this;
    const { signal } = client;
    client.siblings = this;
    signal.addEventListener("abort", () => this.#joined.reject(signal.reason));
    this.#post({ type: "opened", at: this.#openedAt });
    this.#enqueue(async () => {
      this.#release = await takeLock(this.#lock);
      if (this.#release !== undefined) return this.#hold();
      const onLock = (release: Release | undefined): void => {
        if (signal.aborted) return void release?.();
        this.#release = release;
        this.#enqueue(() => this.#hold());
      };
      waitForLock(this.#lock, signal).then(onLock, (cause) => this.#fail(cause));
      await this.#readStore();
    });
    return this.#joined.promise;
  }

  forward(steps: readonly Step[]): void {
    if (this.#holder !== undefined && steps.length > 0)
      this.#post({ type: "calls", to: this.#holder, batch: this.client.batches, steps: steps.map(postedOf) });
  }

  announce(batch: number, steps: readonly Step[] | undefined, status: LinkStatus): void {
    const last = this.#stored;
    if (last?.batch === batch && JSON.stringify(last.status) === JSON.stringify(status)) return;
    this.#stored = { type: "stored", batch, status };
    this.#post({ ...this.#stored, steps: steps?.map(postedOf) });
  }

  async leave(): Promise<void> {
    // One that did not stop by choice may still be on the screen, and so has to hear of an erasure.
    if (this.#role === "joining" || this.client.status().stopped?.code === "closed") this.#channel.close();
    await this.#queue;
    await this.#release?.();
  }

  async erase(): Promise<void> {
    const channel = new BroadcastChannel(this.#channel.name);
    let release: Release | undefined;
    this.#channel.close();
    try {
      // A store that cannot be read is erased too.
      while (await this.#isOurs(true).catch(() => true)) {
        if (release !== undefined) return await eraseStore(this.name);
        channel.postMessage({ type: "erase", app: this.#app, from: this.#id } satisfies Message);
        release = await takeLock(this.#lock, REMINDER_MS);
      }
    } finally {
      channel.close();
      await release?.();
    }
  }

  #post(body: Body): void {
    if (!this.client.signal.aborted) this.#channel.postMessage({ ...body, app: this.#app, from: this.#id });
  }

  #enqueue(task: () => Promise<void> | void): void {
    const run = (): Promise<void> | void => (this.client.signal.aborted ? undefined : task());
    this.#queue = this.#queue.then(run).catch((cause: unknown) => this.#fail(cause));
  }

  /** While it is joining, the app has no client to listen to, and `join` rejects instead. */
  #fail(cause: unknown): void {
    this.client.fail(errorOf(cause), this.#role === "joining");
  }

  #onMessage(message: Message): void {
    const { client } = this;
    if (message.type === "erase") {
      client.dismiss();
      return this.#channel.close();
    }
    if (isSameBuild(message.app, this.#app)) return this.#enqueue(() => this.#take(message));
    // The latest build to be opened takes over, as after a deployment or a hot reload, unless its version is older.
    const isJoining = this.#role === "joining";
    const lead = message.app.version - this.#app.version;
    const isLater = message.type === "opened" && (!isJoining || message.at > this.#openedAt);
    if (lead < 0 || (lead === 0 && !isLater)) return;
    const sentence = `Another build of ${this.#app.name} has been opened, and has taken over. Reload this page.`;
    const error = new SyncError("mismatch", sentence);
    if (isJoining || message.type !== "opened") this.#fail(error);
    else client.yieldTo(error);
  }

  async #take(message: Message): Promise<void> {
    if (this.#role !== "holder") return message.type === "stored" ? this.#follow(message) : undefined;
    if (message.type === "calls") {
      if (message.to === this.#id) this.client.takeCalls(message.steps.map(stepOf), message.batch);
    } else if (message.type !== "stored" && this.#stored !== undefined) this.#post(this.#stored);
  }

  async #follow({ batch, steps, status, from }: Stored & Message): Promise<void> {
    const { client } = this;
    if (this.#role === "guest" && batch <= client.batches) client.follow(client.batches, [], status);
    else if (this.#role === "guest" && batch === client.batches + 1 && steps !== undefined)
      client.follow(batch, steps.map(stepOf), status);
    else if (await this.#readStore()) client.follow(client.batches, [], status);
    else return;
    if (from === this.#holder) return;
    // The last message of a holder that has gone may arrive after the first of the next.
    if (this.#holder !== undefined) this.#post({ type: "ask" });
    this.#holder = from;
    this.forward(client.unstored);
  }

  /** Gives false until the holder has made the store, or has brought it to this build. */
  async #readStore(): Promise<boolean> {
    const { client } = this;
    const stored = await this.#peek();
    const [self] = readSelf(client.app, client.id, stored) ?? [];
    if (self === undefined || !isSameBuild(self.app, this.#app) || client.signal.aborted) return false;
    client.load(stored, undefined, true);
    this.#become("guest");
    return true;
  }

  async #hold(): Promise<void> {
    // The lock can come before the news of an erasure, and the store must not be made anew.
    if (this.#role === "guest" && !(await this.#isOurs(false))) return this.client.dismiss();
    await untilClosed(this.name, HANDOVER_MS);
    await this.lead();
    this.#become("holder");
  }

  #become(role: "guest" | "holder"): void {
    this.#role = role;
    this.#joined.resolve();
  }

  /** After an erasure, the next user may have been given a store of the same name. */
  async #isOurs(ifEmpty: boolean): Promise<boolean> {
    const [id] = (await this.#peek(SELF_SPACE)).map(SELF_SPACE, (self) => (self as Self).id);
    return id === undefined ? ifEmpty : id === this.client.id;
  }

  #peek(space?: string): Promise<StoredRecords> {
    const orNothing = (cause: Error): [] => {
      if (cause.name === "AbortError") return [];
      throw cause;
    };
    return load({ load: () => peek(this.name, space).catch(orNothing) });
  }
}
