import { type Fate, isMembershipCall, nameOf } from "../graph/call.js";
import type { CallGraph } from "../graph/call-graph.js";
import { type DrawingFormat, drawingOf, render } from "../graph/drawing.js";
import type { Entry } from "../graph/entry.js";
import { messageOf, SyncError } from "../model/errors.js";
import { nest } from "../model/mount.js";
import { markTarget, seeThroughProxies } from "../model/proxies.js";
import type { AnyState } from "../model/views.js";
import type { App, StoredState } from "../policy/app.js";
import type { Attendant, Member } from "../protocol/attendant.js";
import type { Restriction } from "../protocol/peers/restriction.js";
import { evictionRoundMs } from "../protocol/membership/absence.js";
import { cannotLeave } from "../protocol/membership/changes.js";
import type { Node, Output } from "../protocol/node.js";
import type { Intent } from "../protocol/log/intent.js";
import { type Report, reportOf } from "../protocol/log/report.js";
import type { AlarmClock } from "./alarm-clock.js";
import { Connections } from "./connections.js";
import { Driver, type Loop } from "./driver.js";
import { Emitter } from "./emitter.js";
import { Fates } from "./fates.js";
import { Handle, type Registry } from "./handle.js";
import { History, type HistoryEntry, type HistoryQuery } from "./history.js";
import type { ReplicaOptions } from "./options.js";
import { retryForRights } from "./rights.js";
import { parseToken, tokenOf } from "./session-token.js";
import type { Store } from "./store.js";
import type {
  CallOptions,
  Channel,
  Connection,
  Explanation,
  ReplicaEvents,
  ReplicaStatus,
  WaitOptions,
} from "./types.js";
import { Conditions } from "./conditions.js";

/** Joins a node to a store, transports and the app. Its typed face, with the documentation, is `Replica` in types.ts. */
export class RunningReplica {
  static {
    seeThroughProxies(this, (value) => #node in value);
  }

  readonly id: string;
  readonly app: App;
  readonly call: object;

  readonly #node: Node;
  readonly #store: Store | undefined;
  readonly #driver: Driver<Output>;
  readonly #alarmClock: AlarmClock | undefined;
  readonly #fates: Fates;
  readonly #history: History;
  readonly #registry: Registry;
  readonly #connections: Connections;
  readonly #events = new Emitter();
  readonly #lifetime = new AbortController();
  readonly #conditions = new Conditions();
  readonly #consumers = new Set<string>();
  readonly #evictionTimer: ReturnType<typeof setInterval> | undefined;
  /** The state that listeners for `change` last heard of. */
  #announcedState: AnyState | undefined;
  /** The newest outcome that is in the store. */
  #storedOutcome: number;
  #stopped: SyncError | undefined;
  #closing: Promise<void> | undefined;

  constructor(node: Node, { store, evictAfterMs }: ReplicaOptions, clock: () => number, alarmClock?: AlarmClock) {
    markTarget(this);
    this.id = nameOf(node.identity);
    this.app = node.app;
    this.#node = node;
    this.#store = store;
    this.#alarmClock = alarmClock;
    this.#storedOutcome = node.outcomes.last;
    this.#fates = new Fates(node, () => this.#driver.flush());
    this.#history = new History(node);
    this.#driver = new Driver(
      node,
      store,
      (output) => this.#release(output),
      (error) => this.#fail(error),
    );
    this.#registry = { driver: this.#driver, fates: this.#fates };
    this.#connections = new Connections(node, this.#driver, clock, (error) => this.#events.emit("error", error));
    const caller = (name: string) => (args: unknown, options?: CallOptions) => this.submit(name, args, options);
    this.call = Object.freeze(nest([...node.app.model.operations.keys()].map((name) => [name, caller(name)])));
    this.#driver.wake();
    if (evictAfterMs === undefined) return;
    this.#evictionTimer = setInterval(() => this.evictAbsent(), evictionRoundMs(evictAfterMs));
    (this.#evictionTimer as { unref?: () => void }).unref?.();
  }

  get state(): AnyState {
    return this.#node.state;
  }

  get signal(): AbortSignal {
    return this.#lifetime.signal;
  }

  get stableState(): AnyState {
    return this.#node.stableState;
  }

  submit(operation: string, args: unknown, options?: CallOptions): Handle {
    this.#checkRunning();
    try {
      return this.#handle(this.#node.submit(operation, args, options));
    } finally {
      // A refused call may have asked for rights.
      if (this.#node.hasNews) this.#driver.wake();
    }
  }

  withRights<T>(
    makeCall: () => T,
    { signal, timeoutMs = 10_000 }: WaitOptions & { timeoutMs?: number } = {},
  ): Promise<T> {
    return retryForRights(
      { node: this.#node, conditions: this.#conditions, driver: this.#driver },
      makeCall,
      timeoutMs,
      signal,
    );
  }

  on(name: keyof ReplicaEvents, listener: (event: never) => unknown): () => void {
    if (name === "change" && !this.#events.has(name)) this.#announcedState = this.state;
    return this.#events.on(name, listener);
  }

  explain(id: string): Explanation | undefined {
    return this.#fates.explain(id);
  }

  final(id: string, { signal }: WaitOptions = {}): Promise<Fate> {
    return this.#fates.final(id, signal);
  }

  outcomes(consumer: string, { signal }: WaitOptions = {}): AsyncIterableIterator<Report & { cursor: number }> {
    this.#checkRunning();
    if (!/^[^\p{C}]{1,128}$/u.test(consumer))
      throw new SyncError("bad-arguments", "A consumer needs a name of 1 to 128 characters.");
    this.#checkFree(consumer);
    // From here on its outcomes are kept, whether or not it has begun to ask for them.
    this.#node.outcomes.next(consumer);
    this.#driver.wake();
    return this.#consume(consumer, signal);
  }

  forgetConsumer(consumer: string): void {
    this.#checkRunning();
    this.#node.outcomes.moveCursor(consumer, undefined);
    this.#driver.wake();
  }

  history(query?: HistoryQuery): HistoryEntry[] {
    return this.#history.page(query);
  }

  stateAt(at: string | number, options?: { readonly raw?: boolean }): AnyState | StoredState {
    return this.#history.stateAt(at, options);
  }

  forgetHistory(through?: number): void {
    this.#checkRunning();
    this.#history.forget(through);
    this.#driver.wake();
  }

  graph(format?: DrawingFormat): CallGraph | string {
    const graph = this.#node.graph();
    if (format === undefined) return graph;
    if (["dot", "mermaid"].includes(format)) return render(drawingOf(graph), format);
    throw new SyncError("bad-arguments", `A graph is drawn as "dot" or "mermaid", not as "${format}".`);
  }

  status(): ReplicaStatus {
    const stopped = this.#stopped && { code: this.#stopped.code, message: this.#stopped.message };
    return { ...this.#node.status(), refusals: [...this.#connections.refusals.latest], stopped };
  }

  sessionToken(): string {
    return tokenOf(this.#node.frontier());
  }

  async caughtUp(token: string, { signal }: WaitOptions = {}): Promise<void> {
    const { heads, turn } = parseToken(token);
    await this.#conditions.until(() => heads.every((ref) => this.#node.has(ref, turn)), signal);
  }

  evict(member: string): Handle {
    this.#checkRunning();
    return this.#handle(this.#node.membership.evict(member));
  }

  appointSteward(member: string, { force = false } = {}): Handle {
    this.#checkRunning();
    return this.#handle(this.#node.membership.appointSteward(member, force));
  }

  async leave({ signal }: WaitOptions = {}): Promise<void> {
    this.#checkRunning();
    this.#node.membership.startLeaving();
    this.#driver.wake();
    await this.#conditions.until(() => !this.#node.isLeaving, signal);
    if (!this.#node.isFollower) throw cannotLeave(this.#node.isSteward);
  }

  rejoin(): void {
    this.#checkRunning();
    this.#node.rejoin();
    this.#driver.wake();
  }

  async acceptDataLoss(): Promise<void> {
    this.#checkRunning();
    this.#node.acceptDataLoss();
    this.#driver.wake();
    await this.flush();
  }

  connect(channel: Channel, restriction?: Restriction): Connection {
    this.#checkRunning();
    return this.#connections.add(channel, restriction);
  }

  flush(): Promise<void> {
    return this.#driver.flush();
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  /** What serves its clients. `make` is asked for it once. */
  attendant<T extends Attendant>(make: (member: Member, driver: Loop) => T): T {
    this.#checkRunning();
    return (this.#node.attendant ??= make(this.#node.member, this.#driver)) as T;
  }

  /** Lets it do what has become due. */
  readonly wake = (): void => {
    if (this.#stopped === undefined) this.#driver.wake();
  };

  /** One round of `evictAfterMs`. */
  evictAbsent(): void {
    if (this.#stopped !== undefined) return;
    this.#node.evictAbsent();
    if (this.#node.hasNews) this.#driver.wake();
  }

  /** Whether it has nothing left to store, send or announce. */
  get isIdle(): boolean {
    return this.#driver.isIdle;
  }

  async #close(): Promise<void> {
    const failedBefore = this.#stopped !== undefined;
    const closed = (this.#stopped ??= new SyncError("closed", `The replica ${this.id} has been closed.`));
    try {
      if (!failedBefore) await this.flush();
      this.#connections.closeAll(closed);
      this.#node.attendant?.closeAll(closed);
      if (!failedBefore) this.#driver.input(() => this.#node.saveAcks());
      while (!failedBefore && !this.#driver.isIdle) await this.flush();
    } finally {
      this.#stop(closed);
      await this.#driver.rested;
      await this.#store?.close();
    }
  }

  async *#consume(consumer: string, signal: AbortSignal | undefined): AsyncGenerator<Report & { cursor: number }> {
    const { outcomes } = this.#node;
    const isReady = (): boolean => (outcomes.next(consumer)?.cursor ?? Infinity) <= this.#storedOutcome;
    // Again, since a generator starts only when it is first asked.
    this.#checkFree(consumer);
    this.#consumers.add(consumer);
    try {
      while (this.#stopped === undefined && signal?.aborted !== true) {
        await this.#conditions.until(isReady, signal);
        const outcome = outcomes.next(consumer);
        if (outcome === undefined) continue;
        const { call, fate, cursor } = outcome;
        if (!isMembershipCall(call)) yield { ...reportOf(call, fate, true, true), cursor };
        if (this.#stopped !== undefined) break;
        outcomes.moveCursor(consumer, cursor);
        this.#driver.wake();
      }
    } catch (error) {
      if (signal?.aborted !== true && (error as SyncError).code !== "closed") throw error;
    } finally {
      this.#consumers.delete(consumer);
    }
  }

  #checkFree(consumer: string): void {
    if (this.#consumers.has(consumer))
      throw new SyncError("bad-arguments", `The consumer "${consumer}" is already running.`);
  }

  #handle(call: Entry | string): Handle {
    this.#driver.wake();
    return new Handle(this.#registry, call);
  }

  #checkRunning(): void {
    if (this.#stopped !== undefined) throw this.#stopped;
  }

  /** It lets go of its store, so that the app can open that again. */
  #fail(error: SyncError): void {
    this.#stop(error);
    this.close().catch(() => undefined);
    this.#events.alarm(error);
  }

  #stop(cause: SyncError): void {
    this.#stopped = cause;
    clearInterval(this.#evictionTimer);
    this.#alarmClock?.clear();
    this.#connections.closeAll(cause);
    this.#node.attendant?.closeAll(cause);
    this.#fates.stop(cause);
    this.#conditions.stop(cause);
    this.#lifetime.abort(cause);
    this.#events.emit("status", undefined);
  }

  /** Lets go of an output whose batch is stored. */
  #release(output: Output): void {
    const events = this.#events;
    this.#storedOutcome = output.lastOutcome;
    this.#connections.release(output.traffic);
    this.#node.attendant?.send();
    if (this.#stopped === undefined) this.#alarmClock?.set(output.dueMs, this.wake);
    const { notices, finals } = output.news;
    for (const notice of notices) {
      if ("call" in notice) this.#announce(notice.type, notice.call, notice.fate, notice.final);
      else if (notice.type === "rejoin")
        events.emit("rejoin", { identity: notice.identity, ...(notice.lost && { lost: notice.lost }) });
    }
    if (events.has("final") || this.#fates.isAwaited)
      for (const entry of finals) this.#announce("final", entry.call, entry.fate, true);
    if (notices.some((notice) => !("call" in notice))) this.#fates.reconsider();
    for (const error of output.news.errors) events.alarm(error);
    if (events.has("change") && !this.#node.isCatchingUp) {
      const { state } = this;
      const previous = this.#announcedState;
      this.#announcedState = state;
      if (state !== previous) events.emit("change", { state, previous });
    }
    // Calls that waited for rights go first, before upkeep can give the rights away again.
    this.#conditions.check();
    this.#upkeep();
    if (events.has("status")) events.emit("status", undefined);
  }

  #upkeep(): void {
    try {
      if (this.#stopped === undefined) this.#node.upkeep();
    } catch (cause) {
      this.#events.alarm(new SyncError("bad-app", `A type's upkeep threw: ${messageOf(cause)}`, { cause }));
    }
    if (this.#node.hasNews) this.#driver.wake();
  }

  #announce(name: "noop" | "restored" | "final", call: Intent, fate: Fate, final: boolean): void {
    if (name === "final") this.#fates.onFinal(call, fate);
    if (!this.#events.has(name) || isMembershipCall(call)) return;
    this.#events.emit(name, this.#node.verdicts.report(call, fate, final));
  }
}
