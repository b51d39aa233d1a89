import { describe, type Fate } from "../graph/call.js";
import { takeAll } from "../graph/queue.js";
import { clip, SyncError } from "../model/errors.js";
import { nest } from "../model/mount.js";
import { markTarget, seeThroughProxies } from "../model/proxies.js";
import type { AnyState } from "../model/views.js";
import type { CompiledApp } from "../policy/app.js";
import { type Explanation, reportOf } from "../protocol/log/report.js";
import { StoredRecords } from "../protocol/log/stored-records.js";
import { type CallOptions, ownActor } from "../protocol/origin/request.js";
import { Deferred } from "../replica/deferred.js";
import { type Drained, Driver } from "../replica/driver.js";
import type { Store, StoreBatch } from "../replica/store.js";
import type { Channel, Connection, WaitOptions } from "../replica/types.js";
import { Connector, type LinkStatus } from "./connector.js";
import { ClientHandle } from "./handle.js";
import type { Learnt } from "./link.js";
import { Maker } from "./maker.js";
import type { Pending, Stamp } from "./own-call.js";
import { Reporter } from "./reporter.js";
import { ClientState, type Notice } from "./state.js";
import type { ClientEvents, ClientOptions, ClientStatus } from "./types.js";

/** What changes a client's state. The tab that holds the store passes these on to the others. */
export type Step = Learnt | { readonly type: "call"; readonly pending: Pending };

/** All that a client needs of the outside. */
export interface ClientEnvironment {
  readonly clock: () => number;
  /** Milliseconds from any start. It never jumps. */
  readonly uptime: () => number;
  readonly secret: string;
  /** `authorOf` its id and that secret. */
  readonly author: string;
}

/** The other tabs that share a client's store. */
export interface Siblings {
  /** As a guest: passes its calls to the tab that holds the store. */
  forward(steps: readonly Step[]): void;
  /** As that tab: says which batch it has stored, the steps that lead to it if any do, and how its connection stands. */
  announce(batch: number, steps: readonly Step[] | undefined, status: LinkStatus): void;
  /** The last step of closing. */
  leave(): Promise<void>;
  /** Closes the client in the other tabs, and deletes the store once all have left. */
  erase(): Promise<void>;
}

interface Output extends Drained {
  readonly number: number;
  readonly steps: readonly Step[];
  /** The rows have been loaded or dropped since the last output, which no step tells of. */
  readonly hasNewRows: boolean;
  readonly notices: readonly Notice[];
  readonly send: (() => void) | undefined;
}

const OFFLINE: LinkStatus = { peers: [], synced: false, refusals: [] };

/** Joins a client's state to a store, a transport and the app. Its typed face, with the documentation, is `Client`. */
export class RunningClient {
  static {
    seeThroughProxies(this, (value) => #state in value);
  }

  readonly id: string;
  readonly app: CompiledApp;
  readonly call: object;
  siblings: Siblings | undefined;

  #state: ClientState;
  #store: Store | undefined;
  /** Set while another tab holds the store and the connection. */
  #guest: LinkStatus | undefined;
  readonly #environment: ClientEnvironment;
  readonly #maker: Maker;
  readonly #driver: Driver<Output>;
  readonly #connector: Connector;
  readonly #reporter: Reporter;
  readonly #lifetime = new AbortController();
  readonly #ready = new Deferred<void>();
  readonly #steps: Step[] = [];
  /** The last checkpoint's stamp, and this client's uptime when it came. */
  #checkpoint: readonly [Stamp, number] | undefined;
  /** The batch with the first checkpoint of its latest connection. */
  #firstBatch = 0;
  #drainedRows: ClientState["rows"] | undefined;
  #stopped: SyncError | undefined;
  #closing: Promise<void> | undefined;
  #erasing: Promise<void> | undefined;

  constructor(
    app: CompiledApp,
    { id, actor, scopes }: Pick<ClientOptions, "id" | "actor" | "scopes">,
    environment: ClientEnvironment,
  ) {
    markTarget(this);
    const own = ownActor(app.model, actor);
    this.id = id;
    this.app = app;
    this.#environment = environment;
    this.#state = new ClientState(app, id, new StoredRecords([]), false);
    this.#maker = new Maker(environment.author, environment.secret, own, environment.clock);
    this.#reporter = new Reporter(this, this.#maker.author, () => this.#driver.flush());
    const { events } = this.#reporter;
    const store = { commit: (batch: StoreBatch) => (this.#store as Store).commit(batch) };
    this.#driver = new Driver(
      { drain: () => this.#drain() },
      store,
      (output) => this.#release(output),
      (error) => this.fail(error),
    );
    this.#connector = new Connector({
      loop: this.#driver,
      asks: { actor: own === undefined ? null : [own], scopes: scopes === undefined ? null : [...scopes] },
      clock: environment.clock,
      learn: (learnt) => this.#learn(learnt),
      onRefusal: (error, isNew) => (isNew ? events.alarm(error) : events.emit("error", error)),
    });
    const caller = (name: string) => (args: unknown, options?: CallOptions) => this.submit(name, args, options);
    this.call = Object.freeze(nest([...app.model.operations.keys()].map((name) => [name, caller(name)])));
  }

  get ready(): Promise<void> {
    return this.#ready.promise;
  }

  get state(): AnyState {
    return this.app.model.present(this.#state.rows.store.state);
  }

  get signal(): AbortSignal {
    return this.#lifetime.signal;
  }

  submit(operation: string, args: unknown, options?: CallOptions): ClientHandle {
    this.#checkRunning();
    const pending = this.#maker.make(this.#state, operation, args, options);
    if (this.#state.calls.get(pending.id) === undefined) {
      const [[number, uptimeMs] = [], cameAt = 0] = this.#checkpoint ?? [];
      if (number !== undefined && uptimeMs !== undefined)
        pending.stamp = [number, uptimeMs + Math.floor(this.#environment.uptime() - cameAt)];
      this.#state.add(pending);
      this.#steps.push({ type: "call", pending });
      this.#driver.wake();
    }
    return new ClientHandle(pending, this.#reporter);
  }

  on(name: keyof ClientEvents, listener: (event: never) => unknown): () => void {
    return this.#reporter.on(name, listener);
  }

  explain(id: string): Explanation | undefined {
    if (typeof id !== "string") throw new SyncError("bad-arguments", "A call is named by its id, as in call.id.");
    const pending = this.#state.calls.get(id);
    const report = pending && reportOf(pending.call, pending.fate, true, pending.isFinal);
    const hasRun = pending?.told !== undefined || pending?.call.isOptimistic === true;
    return report && !hasRun ? { ...report, message: `${describe(pending.call)} waits for a member.` } : report;
  }

  final(id: string, { signal }: WaitOptions = {}): Promise<Fate> {
    const [pending, wait] = [this.#state.calls.get(id), new Deferred<Fate>()];
    if (pending !== undefined) this.#reporter.final(pending).then(wait.resolve, (error) => wait.reject(error));
    else
      wait.reject(
        new SyncError(
          "outcome-unknown",
          `Call ${clip(String(id), 200)} is not this client's, or was final too long ago.`,
        ),
      );
    return wait.abortOn(signal, () => undefined).promise;
  }

  status(): ClientStatus {
    const { name, variant, version } = this.app;
    const { pending, untold } = this.#state.calls;
    return {
      id: this.id,
      identity: this.#maker.author,
      role: "client",
      app: { name, variant, version },
      tentative: pending.length,
      unsent: untold.length,
      ...(this.#guest ?? this.#connector.status),
      stopped: this.#stopped && { code: this.#stopped.code, message: this.#stopped.message },
    };
  }

  async flush(): Promise<void> {
    await this.#driver.flush();
    await Promise.all(this.#state.calls.pending.map((pending) => this.#reporter.durable(pending)));
  }

  close(): Promise<void> {
    return this.#closeAs(new SyncError("closed", `The client ${this.id} has been closed.`));
  }

  erase(): Promise<void> {
    return (this.#erasing ??= this.#erase().catch((error: unknown) => {
      this.#erasing = undefined;
      throw error;
    }));
  }

  // For transports, tabs and the simulator.

  connect(channel: Channel): Connection {
    this.#checkRunning();
    return this.#connector.connect(this.#state, channel);
  }

  /** Goes on from a store's records: as the one that writes to it, or as a guest of the tab that does. */
  load(stored: StoredRecords, store: Store | undefined, isGuest = false): void {
    this.#state = new ClientState(this.app, this.id, stored, store !== undefined, this.#state);
    this.#store = store;
    this.#guest = isGuest ? (this.#guest ?? OFFLINE) : undefined;
    // A stamp holds for one connection, and that may have ended since.
    this.#checkpoint = undefined;
    for (const pending of this.#state.calls.pending) pending.stamp = undefined;
    if (!isGuest) for (const step of this.unstored) this.#steps.push(step);
    this.#driver.wake();
  }

  /** As the holder: takes the calls of a guest that had applied this batch. */
  takeCalls(steps: readonly Step[], batch: number): void {
    const fresh = steps.filter((step) => step.type === "call" && !this.#state.calls.get(step.pending.id));
    for (const step of fresh) {
      if (step.type === "call" && batch < this.#firstBatch) step.pending.stamp = undefined;
      this.#steps.push(step);
    }
    this.#apply(fresh);
  }

  /** As a guest: the holder has stored these steps in this batch, and its connection stands so. */
  follow(batch: number, steps: readonly Step[], status: LinkStatus): void {
    const { refusals } = this.#guest ?? OFFLINE;
    const latest = status.refusals.at(-1);
    const isSame = latest?.at === refusals.at(-1)?.at && latest?.message === refusals.at(-1)?.message;
    this.#apply(steps);
    this.#noteStored(steps);
    this.#state.batches = batch;
    this.#guest = isSame ? { ...status, refusals } : status;
    if (latest !== undefined && !isSame)
      this.#reporter.events.emit("error", new SyncError(latest.code, latest.message));
  }

  get batches(): number {
    return this.#state.batches;
  }

  /** Its calls that are in no store yet. */
  get unstored(): Step[] {
    return this.#state.calls.pending.flatMap((pending) => (pending.isStored ? [] : { type: "call", pending }));
  }

  get isIdle(): boolean {
    return this.#driver.isIdle;
  }

  /** Stops it, and lets go of its store. With `isQuiet`, the caller tells the app. */
  fail(error: SyncError, isQuiet = false): void {
    if (this.signal.aborted) return;
    this.#stop(error);
    this.#closeAs(error).catch(() => undefined);
    if (!isQuiet && error.code !== "closed") this.#reporter.events.alarm(error);
  }

  /** Another tab has erased the client. */
  dismiss(): void {
    this.fail(new SyncError("closed", `The client ${this.id} has been erased in another tab.`));
    this.#forget();
  }

  /** Closes it for another build of the app, once its calls are stored. */
  yieldTo(cause: SyncError): void {
    if (this.#stopped !== undefined) return;
    this.#closeAs(cause).catch(() => undefined);
    this.#reporter.events.alarm(cause);
  }

  #learn(learnt: Learnt): void {
    if (learnt.type === "update" && learnt.update.isFirst) this.#firstBatch = this.#state.batches + 1;
    this.#apply([learnt]);
    this.#steps.push(learnt);
  }

  #apply(steps: readonly Step[]): void {
    const state = this.#state;
    const added: Pending[] = [];
    for (const step of steps) {
      if (step.type === "call") {
        if (state.calls.get(step.pending.id) === undefined) added.push(step.pending);
        continue;
      }
      state.addAll(takeAll(added));
      if (step.type === "welcome") state.welcome(step.welcome);
      else {
        state.update(step.update);
        this.#checkpoint = [step.stamp, this.#environment.uptime()];
      }
    }
    state.addAll(takeAll(added));
    this.#driver.wake();
  }

  #drain(): Output {
    const state = this.#state;
    const send = this.#connector.drain();
    const batch = state.takeBatch();
    const [steps, notices] = [takeAll(this.#steps), takeAll(state.notices)];
    const hasNewRows = this.#drainedRows !== state.rows;
    this.#drainedRows = state.rows;
    return { batch, stored: () => undefined, more: false, number: state.batches, steps, hasNewRows, notices, send };
  }

  #release({ number, steps, hasNewRows, notices, send }: Output): void {
    send?.();
    if (this.#guest !== undefined) this.siblings?.forward(steps);
    else {
      this.#noteStored(steps);
      if (this.#store !== undefined)
        this.siblings?.announce(number, hasNewRows ? undefined : steps, this.#connector.status);
    }
    if (this.#state.hasData) this.#ready.resolve();
    this.#reporter.report(notices);
  }

  #noteStored(steps: readonly Step[]): void {
    for (const step of steps) {
      if (step.type !== "call") continue;
      const pending = this.#state.calls.get(step.pending.id) ?? step.pending;
      pending.isStored = true;
      pending.durable?.resolve();
    }
  }

  #checkRunning(): void {
    if (this.#stopped !== undefined) throw this.#stopped;
  }

  #closeAs(cause: SyncError): Promise<void> {
    return (this.#closing ??= this.#close(cause, (store) => store.close()));
  }

  async #close(cause: SyncError, letGo: (store: Store) => Promise<void>): Promise<void> {
    const isSound = this.#stopped === undefined;
    this.#stopped ??= cause;
    try {
      if (isSound) await this.flush();
      this.#connector.close(undefined);
      while (isSound && !this.#driver.isIdle) await this.#driver.flush();
    } finally {
      this.#stop(cause);
      await this.#driver.rested;
      await Promise.resolve(this.#store && letGo(this.#store)).finally(() => this.siblings?.leave());
    }
  }

  async #erase(): Promise<void> {
    const [store, { spaces }] = [this.#store, this.#state];
    const cause = new SyncError("closed", `The client ${this.id} has been erased.`);
    const wipe = (open: Store): Promise<void> =>
      (open.erase?.() ?? open.commit({ clear: spaces, changes: [] })).finally(() => open.close());
    const wipes = this.#closing === undefined && this.siblings === undefined;
    this.#stop(cause);
    this.#forget();
    if (wipes) return (this.#closing ??= this.#close(cause, wipe));
    await Promise.all([this.#closeAs(cause).catch(() => undefined), this.siblings?.erase()]);
    if (this.siblings !== undefined || store === undefined) return;
    await store.load();
    await wipe(store);
  }

  /** What is on the screen goes too. */
  #forget(): void {
    this.#state = new ClientState(this.app, this.id, new StoredRecords([]), false);
    this.#steps.length = 0;
    this.#reporter.report([]);
  }

  #stop(cause: SyncError): void {
    if (this.signal.aborted) return;
    this.#stopped = cause;
    this.#connector.close(undefined);
    if (this.#guest !== undefined) this.#guest = { ...this.#guest, peers: [], synced: false };
    this.#ready.reject(cause);
    this.#reporter.stop(cause);
    this.#lifetime.abort(cause);
    this.#reporter.events.emit("status", undefined);
  }
}
