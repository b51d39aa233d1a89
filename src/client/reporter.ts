import type { Fate } from "../graph/call.js";
import { SyncError } from "../model/errors.js";
import type { AnyState } from "../model/views.js";
import { reportOf } from "../protocol/log/report.js";
import { Deferred } from "../replica/deferred.js";
import { Emitter } from "../replica/emitter.js";
import type { Pending } from "./own-call.js";
import type { Notice } from "./state.js";
import type { ClientEvents } from "./types.js";

/** What a reporter needs of its client. */
export interface Reported {
  readonly id: string;
  readonly state: AnyState;
  readonly signal: AbortSignal;
}

/** Tells the app what has happened: it emits a client's events, and settles the promises of its calls. */
export class Reporter {
  readonly events = new Emitter();
  readonly #awaited = new Set<Pick<Deferred<never>, "reject">>();
  #reportedState: AnyState | undefined;

  /** `stored` resolves once all that the client knows now is stored. */
  constructor(
    private readonly client: Reported,
    private readonly identity: string,
    private readonly stored: () => Promise<void>,
  ) {}

  on(name: keyof ClientEvents, listener: (event: never) => unknown): () => void {
    if (name === "change" && !this.events.has(name)) this.#reportedState = this.client.state;
    return this.events.on(name, listener);
  }

  durable(pending: Pending): Promise<void> {
    return pending.isStored ? Promise.resolve() : this.#await((pending.durable ??= new Deferred()));
  }

  final(pending: Pending): Promise<Fate> {
    if (pending.final !== undefined || !pending.isFinal) return this.#await((pending.final ??= new Deferred()));
    const wait = new Deferred<Fate>();
    // A crash before its batch is stored would take the verdict back.
    this.stored().then(
      () => wait.resolve(pending.fate),
      (error) => wait.reject(error),
    );
    return wait.promise;
  }

  /** Reports these, then the state if it has changed, then the status. */
  report(notices: readonly Notice[]): void {
    const { events } = this;
    for (const notice of notices) this.#tell(notice);
    if (events.has("change")) {
      const [{ state }, previous] = [this.client, this.#reportedState];
      this.#reportedState = state;
      if (state !== previous) events.emit("change", { state, previous });
    }
    if (events.has("status")) events.emit("status", undefined);
  }

  stop(cause: SyncError): void {
    for (const wait of this.#awaited) wait.reject(cause);
  }

  #tell(notice: Notice): void {
    const { events, identity } = this;
    if (notice.type === "rejoin") {
      const { resubmitted } = notice;
      events.emit("rejoin", { identity, lost: { resubmitted } });
      const message = `The group has accepted a data loss. ${this.client.id} sends its last ${resubmitted} final calls again, and none runs twice.`;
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
    const { signal } = this.client;
    const done = (): boolean => this.#awaited.delete(wait);
    this.#awaited.add(wait);
    wait.promise.then(done, done);
    if (signal.aborted) wait.reject(signal.reason);
    return wait.promise;
  }
}
