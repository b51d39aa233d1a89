import { eraseStore, peek, untilClosed } from "../browser/indexed-db.js";
import { checkPlatform, type Release, takeLock, waitForLock } from "../browser/locks.js";
import { internalError, SyncError } from "../model/errors.js";
import { StoredRecords } from "../protocol/log/stored-records.js";
import { Deferred } from "../replica/deferred.js";
import type { RunningClient, Siblings, Step } from "./client.js";
import type { LinkStatus } from "./connector.js";
import type { Learnt } from "./link.js";
import { packPending, type Pending, type Stamp, unpackPending } from "./own-call.js";
import { changeOf } from "./rows.js";
import { isSameBuild, readSelf, type Self } from "./saved.js";

/** How long a page that has gone may take to let go of the store, after it has let go of the lead. */
const HANDOVER_MS = 5000;
const OFFLINE: LinkStatus = { peers: [], synced: false, refusals: [] };

type PostedCall = { readonly type: "call"; readonly packed: unknown; readonly stamp: Stamp | undefined };

type Message = { readonly app: Self["app"] } & (
  | { readonly type: "hello" | "erase" }
  | PostedCall
  /** With `isNew`, the tab has just taken the store, or has been greeted. */
  | {
      readonly type: "stored";
      readonly batch: number;
      readonly steps: readonly (Learnt | PostedCall)[];
      readonly status: LinkStatus;
      readonly isNew: boolean;
    }
);

function posted(pending: Pending): PostedCall {
  return { type: "call", packed: packPending(pending), stamp: pending.stamp };
}

function stepOf(step: Learnt | PostedCall): Step {
  if (step.type === "call")
    return { type: "call", pending: Object.assign(unpackPending(step.packed), { stamp: step.stamp }) };
  return step.type === "update"
    ? { ...step, update: { ...step.update, changes: step.update.changes.map(changeOf) } }
    : step;
}

function errorOf(cause: unknown): SyncError {
  return cause instanceof SyncError ? cause : internalError(cause);
}

/**
 * Lets the tabs of one user share a store and a connection. The tab with the lock, the holder, writes to the store and
 * talks to the member. The others, its guests, read the store once, apply each step that the holder has stored, and
 * pass it their calls. When the holder goes, the browser gives the lock to a guest.
 */
export class Tabs implements Siblings {
  readonly #channel: BroadcastChannel;
  readonly #lock: string;
  readonly #app: Self["app"];
  readonly #joined = new Deferred<void>();
  #isJoined = false;
  #release: Release | undefined;
  #role: "joining" | "guest" | "holder" = "joining";
  /** Messages are handled one at a time, since one may have to wait for the store. */
  #queue = Promise.resolve();
  #announced: { readonly batch: number; readonly status: LinkStatus } | undefined;

  constructor(
    private readonly client: RunningClient,
    private readonly name: string,
    private readonly lead: () => Promise<void>,
  ) {
    checkPlatform();
    const { variant, version, fingerprint } = client.app;
    this.#app = { name: client.app.name, variant, version, fingerprint };
    this.#lock = `noop-sync tabs ${name}`;
    this.#channel = new BroadcastChannel(this.#lock);
    this.#channel.onmessage = ({ data }: MessageEvent<Message>) => this.#onMessage(data);
  }

  /** Resolves once the client has what the store holds. */
  async join(): Promise<void> {
    const { client } = this;
    const release = await takeLock(this.#lock);
    client.siblings = this;
    client.signal.addEventListener("abort", () => this.#joined.reject(client.signal.reason));
    if (release !== undefined) this.#enqueue(() => this.#hold(release));
    else {
      this.#enqueue(async () => {
        await this.#reload();
        this.#post({ type: "hello" });
      });
      void waitForLock(this.#lock, client.signal).then((next) => {
        this.#release = next;
        if (client.signal.aborted) void next?.();
        else if (next !== undefined) this.#enqueue(() => this.#hold(next));
      });
    }
    if (release !== undefined) this.#release = release;
    return this.#joined.promise;
  }

  forward(pending: Pending): void {
    this.#post(posted(pending));
  }

  announce(batch: number, steps: readonly Step[], status: LinkStatus): void {
    const last = this.#announced;
    const isSame = last?.batch === batch && JSON.stringify(last.status) === JSON.stringify(status);
    if (this.#role !== "holder" || (isSame && steps.length === 0)) return;
    this.#announced = { batch, status };
    const all = steps.map((step) => (step.type === "call" ? posted(step.pending) : step));
    this.#post({ type: "stored", batch, steps: all, status, isNew: last === undefined });
  }

  dismiss(): void {
    // Its own channel may be closed.
    const channel = new BroadcastChannel(this.#lock);
    channel.postMessage({ type: "erase", app: this.#app } satisfies Message);
    channel.close();
  }

  async leave(erases: boolean): Promise<void> {
    this.#channel.close();
    await this.#queue;
    const release = this.#release ?? (erases ? await waitForLock(this.#lock) : undefined);
    this.#release = undefined;
    try {
      if (erases) await eraseStore(this.name);
    } finally {
      await release?.();
    }
  }

  #post(message: Omit<Message, "app"> & Record<string, unknown>): void {
    if (!this.client.signal.aborted) this.#channel.postMessage({ ...message, app: this.#app });
  }

  #enqueue(task: () => Promise<void> | void): void {
    const run = (): Promise<void> | void => (this.client.signal.aborted ? undefined : task());
    this.#queue = this.#queue.then(run).catch((cause: unknown) => {
      this.#joined.reject(errorOf(cause));
      this.client.fail(this.#isJoined ? errorOf(cause) : new SyncError("closed", "The client could not be opened."));
    });
  }

  #noteJoined(): void {
    this.#isJoined = true;
    this.#joined.resolve();
  }

  #onMessage(message: Message): void {
    if (message.type === "erase") return this.client.dismiss();
    if (isSameBuild(message.app, this.#app)) return this.#enqueue(() => this.#take(message));
    // The latest build to be opened takes over, as after a deployment or a hot reload, unless its version is older.
    if (message.type !== "hello" || message.app.version < this.#app.version) return;
    const sentence = `Another build of ${this.#app.name} has been opened, and has taken over. Reload this page.`;
    this.client.yieldTo(new SyncError("mismatch", sentence));
  }

  async #take(message: Message): Promise<void> {
    const { client } = this;
    if (this.#role === "holder") {
      if (message.type === "call") client.take(stepOf(message));
      if (message.type === "hello" && this.#announced !== undefined)
        this.#post({ type: "stored", ...this.#announced, steps: [], isNew: true });
    } else if (message.type === "stored") {
      const { batch, steps, status, isNew } = message;
      const follows = this.#role === "guest" && (batch === client.batches + 1 ? !isNew : batch <= client.batches);
      if (!follows) await this.#reload();
      else for (const step of steps) if (batch > client.batches || step.type === "call") client.take(stepOf(step));
      if (this.#role !== "guest") return;
      client.follow(Math.max(batch, client.batches), status);
      if (isNew) for (const pending of client.unstored) this.forward(pending);
    }
  }

  /** Until the holder has made the store, or has brought it to this build, there is nothing to read. */
  async #reload(): Promise<void> {
    const { client } = this;
    const stored = new StoredRecords(await peek(this.name).catch(() => []));
    const [self] = readSelf(client.app, client.id, stored) ?? [];
    if (self === undefined || !isSameBuild(self.app, this.#app) || client.signal.aborted) return;
    const { peers, synced, refusals } = this.#role === "guest" ? client.status() : OFFLINE;
    client.load(stored, undefined, { peers, synced, refusals });
    this.#role = "guest";
    this.#noteJoined();
  }

  async #hold(release: Release): Promise<void> {
    this.#release = release;
    if (this.#role === "guest") await untilClosed(this.name, HANDOVER_MS);
    this.#role = "holder";
    await this.lead();
    this.#noteJoined();
  }
}
