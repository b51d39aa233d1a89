import type { Fate } from "../graph/call.js";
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
import { Emitter } from "../replica/emitter.js";
import type { Store, StoreBatch } from "../replica/store.js";
import type { Channel, Connection, WaitOptions } from "../replica/types.js";
import { Connector, type LinkStatus } from "./connector.js";
import { ClientHandle, type Waits } from "./handle.js";
import type { Learnt } from "./link.js";
import { Maker } from "./maker.js";
import type { Pending, Stamp } from "./own-call.js";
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
}

/** The other tabs that share a client's store. */
export interface Siblings {
  /** As a guest: passes a call to the tab that holds the store. */
  forward(pending: Pending): void;
  /** As that tab: says what it has stored, in its batch with this number, and how its connection stands. */
  announce(batch: number, steps: readonly Step[], status: LinkStatus): void;
  /** The last step of closing or erasing. */
  leave(erases: boolean): Promise<void>;
  /** The first step of erasing. */
  dismiss(): void;
}

interface Output extends Drained {
  readonly number: number;
  readonly steps: readonly Step[];
  readonly notices: readonly Notice[];
  readonly send: (() => void) | undefined;
}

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
  readonly #events = new Emitter();
  readonly #lifetime = new AbortController();
  readonly #ready = new Deferred<void>();
  readonly #steps: Step[] = [];
  /** The last checkpoint's stamp, and this client's uptime when it came. */
  #checkpoint: readonly [Stamp, number] | undefined;
  #announcedState: AnyState | undefined;
  #stopped: SyncError | undefined;
  #closing: Promise<void> | undefined;

  readonly #waits: Waits = {
    durable: (pending) => (pending.isStored ? Promise.resolve() : this.#await((pending.durable ??= new Deferred()))),
    final: (pending) => {
      if (pending.final !== undefined || !pending.isFinal) return this.#await((pending.final ??= new Deferred()));
      const wait = new Deferred<Fate>();
      // A crash before its batch is stored would take the verdict back.
      this.#driver.flush().then(
        () => wait.resolve(pending.fate),
        (error) => wait.reject(error),
      );
      return wait.promise;
    },
  };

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
    this.#maker = new Maker(id, environment.secret, own, environment.clock);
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
      learn: (learnt) => this.take(learnt),
      onRefusal: (error, isNew) => (isNew ? this.#events.alarm(error) : this.#events.emit("error", error)),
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
      if (this.#guest === undefined) this.#steps.push({ type: "call", pending });
      else this.siblings?.forward(pending);
      this.#driver.wake();
    }
    return new ClientHandle(pending, this.#waits);
  }

  on(name: keyof ClientEvents, listener: (event: never) => unknown): () => void {
    if (name === "change" && !this.#events.has(name)) this.#announcedState = this.state;
    return this.#events.on(name, listener);
  }

  explain(id: string): Explanation | undefined {
    if (typeof id !== "string") throw new SyncError("bad-arguments", "A call is named by its id, as in call.id.");
    const pending = this.#state.calls.get(id);
    return pending && reportOf(pending.call, pending.fate, true, pending.isFinal);
  }

  final(id: string, { signal }: WaitOptions = {}): Promise<Fate> {
    const [pending, wait] = [this.#state.calls.get(id), new Deferred<Fate>()];
    if (pending !== undefined) this.#waits.final(pending).then(wait.resolve, (error) => wait.reject(error));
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
    await Promise.all(this.unstored.map((pending) => this.#waits.durable(pending)));
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close(false));
  }

  async erase(): Promise<void> {
    this.siblings?.dismiss();
    if (this.#closing === undefined) return (this.#closing = this.#close(true));
    await this.#closing.catch(() => undefined);
    await this.#letGo(true, false);
  }

  // For transports, tabs and the simulator.

  connect(channel: Channel): Connection {
    this.#checkRunning();
    return this.#connector.connect(this.#state, channel);
  }

  /** Goes on from a store's records: as the one that writes to it, or with `guest`, beside the tab that does. */
  load(stored: StoredRecords, store: Store | undefined, guest?: LinkStatus): void {
    this.#store = store;
    this.#state = new ClientState(this.app, this.id, stored, store !== undefined, this.#state);
    this.#guest = guest;
    if (guest === undefined) for (const pending of this.unstored) this.#steps.push({ type: "call", pending });
    this.#driver.wake();
  }

  /** Applies a step, from the link or from another tab. */
  take(step: Step): void {
    const state = this.#state;
    if (step.type === "welcome") state.welcome(step.welcome);
    else if (step.type === "update") {
      state.update(step.update);
      this.#checkpoint = [step.stamp, this.#environment.uptime()];
    } else if (state.calls.get(step.pending.id) === undefined) state.add(step.pending);
    if (this.#guest === undefined) this.#steps.push(step);
    else if (step.type === "call") this.#noteStored(step.pending);
    this.#driver.wake();
  }

  /** As a guest: the holder has stored so many batches, and its connection stands so. */
  follow(batches: number, status: LinkStatus): void {
    const latest = status.refusals.at(-1);
    if (latest !== undefined && latest.at !== this.#guest?.refusals.at(-1)?.at)
      this.#events.emit("error", new SyncError(latest.code, latest.message));
    this.#state.batches = batches;
    this.#guest = status;
    this.#driver.wake();
  }

  get batches(): number {
    return this.#state.batches;
  }

  /** Its calls that are in no store yet. */
  get unstored(): Pending[] {
    return this.#state.calls.pending.filter(({ isStored }) => !isStored);
  }

  get isIdle(): boolean {
    return this.#driver.isIdle;
  }

  /** Stops it, and lets go of its store. */
  fail(error: SyncError): void {
    if (this.signal.aborted) return;
    this.#stop(error);
    this.close().catch(() => undefined);
    if (error.code !== "closed") this.#events.alarm(error);
  }

  /** Another tab has erased the client. */
  dismiss(): void {
    this.fail(new SyncError("closed", `The client ${this.id} has been erased in another tab.`));
    void this.#driver.rested.then(() => this.#forget());
  }

  /** Closes it for another build of the app, once its calls are stored. */
  yieldTo(cause: SyncError): void {
    if (this.#stopped !== undefined) return;
    (this.#closing = this.#close(false, cause)).catch(() => undefined);
    this.#events.emit("error", cause);
  }

  #drain(): Output {
    const state = this.#state;
    const send = this.#connector.drain();
    const batch = state.takeBatch();
    const [steps, notices] = [takeAll(this.#steps), takeAll(state.notices)];
    return { batch, stored: () => undefined, more: false, number: state.batches, steps, notices, send };
  }

  #release({ number, steps, notices, send }: Output): void {
    const events = this.#events;
    send?.();
    for (const step of steps) if (step.type === "call") this.#noteStored(step.pending);
    if (this.#guest === undefined) this.siblings?.announce(number, steps, this.#connector.status);
    if (this.#state.hasData) this.#ready.resolve();
    for (const notice of notices) this.#announce(notice);
    if (events.has("change")) {
      const [{ state }, previous] = [this, this.#announcedState];
      this.#announcedState = state;
      if (state !== previous) events.emit("change", { state, previous });
    }
    if (events.has("status")) events.emit("status", undefined);
  }

  #noteStored(given: Pending): void {
    const pending = this.#state.calls.get(given.id) ?? given;
    pending.isStored = true;
    pending.durable?.resolve();
  }

  #announce(notice: Notice): void {
    const events = this.#events;
    if (notice.type === "rejoin") {
      const { resubmitted } = notice;
      events.emit("rejoin", { identity: this.#maker.author, lost: { resubmitted } });
      const message = `The group has accepted a data loss. ${this.id} sends its last ${resubmitted} final calls again, and none runs twice.`;
      return events.alarm(new SyncError("data-lost", message));
    }
    if (notice.type === "unknown") {
      (notice.pending.final ??= new Deferred()).reject(notice.error);
      return events.alarm(notice.error);
    }
    const { type, pending, fate, isFinal } = notice;
    if (type === "final") pending.final?.resolve(fate);
    if (events.has(type)) events.emit(type, reportOf(pending.call, fate, true, isFinal));
  }

  #await<T>(wait: Deferred<T>): Promise<T> {
    if (this.signal.aborted) wait.reject(this.#stopped);
    return wait.promise;
  }

  #checkRunning(): void {
    if (this.#stopped !== undefined) throw this.#stopped;
  }

  async #close(erases: boolean, cause?: SyncError): Promise<void> {
    const isSound = this.#stopped === undefined;
    const closed = (this.#stopped ??=
      cause ?? new SyncError("closed", `The client ${this.id} has been ${erases ? "erased" : "closed"}.`));
    try {
      if (isSound && !erases) await this.flush();
      this.#connector.close(undefined);
      while (isSound && !this.#driver.isIdle) await this.#driver.flush();
    } finally {
      this.#stop(closed);
      await this.#driver.rested;
      await this.#letGo(erases, true);
    }
  }

  async #letGo(erases: boolean, isOpen: boolean): Promise<void> {
    const [store, { spaces }] = [this.#store, this.#state];
    if (erases) this.#forget();
    try {
      if (!erases || this.siblings !== undefined || store === undefined) return;
      if (!isOpen) await store.load();
      isOpen = true;
      await (store.erase === undefined ? store.commit({ clear: spaces, changes: [] }) : store.erase());
    } finally {
      if (isOpen) await store?.close();
      await this.siblings?.leave(erases);
    }
  }

  /** What is on the screen goes too. */
  #forget(): void {
    const previous = this.state;
    this.#state = new ClientState(this.app, this.id, new StoredRecords([]), false);
    this.#events.emit("change", { state: this.state, previous });
    this.#events.emit("status", undefined);
  }

  #stop(cause: SyncError): void {
    if (this.signal.aborted) return;
    this.#stopped = cause;
    this.#connector.close(undefined);
    if (this.#guest !== undefined) this.#guest = { ...this.#guest, peers: [], synced: false };
    this.#ready.reject(cause);
    for (const { durable, final } of this.#state.calls.pending)
      for (const wait of [durable, final]) wait?.reject(cause);
    this.#lifetime.abort(cause);
    this.#events.emit("status", undefined);
  }
}
