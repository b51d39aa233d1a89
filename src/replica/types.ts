import type { Fate, Verdict } from "../graph/call.js";
import type { CallGraph } from "../graph/call-graph.js";
import type { DrawingFormat } from "../graph/drawing.js";
import type { Data, Frozen } from "../model/data.js";
import type { ErrorCode, SyncError } from "../model/errors.js";
import type { ArgsOf, InputOf, Nested, Operations, PreparedOf } from "../model/operation.js";
import type { StableSnapshot } from "../model/stable.js";
import type { Snapshot, StateSpec } from "../model/state.js";
import type { App, StoredState } from "../policy/app.js";
import type { Restriction } from "../protocol/peers/restriction.js";
import type { Details, Explanation, Summary } from "../protocol/log/report.js";
import type { CallOptions } from "../protocol/origin/request.js";
import type { DataLoss } from "../protocol/log/notices.js";
import type { NodeStatus } from "../protocol/status.js";
import type { HistoryEntry, HistoryQuery } from "./history.js";

export type { CallOptions, Explanation };

/** A call that this replica has made. */
export interface CallHandle<Prepared = unknown> {
  readonly id: string;
  /** The effect's `call.uid`, and so the key of a row that it made with that. For a repeat of a call of long ago, it throws. */
  readonly uid: string;
  /** What the operation's `prepare` returned. */
  readonly prepared: Prepared;
  /** As of now. It can change until the call is final. */
  readonly verdict: Verdict;
  /** Resolves once the call is in the store. */
  readonly durable: Promise<void>;
  /** Resolves once the verdict can no longer change. */
  readonly final: Promise<Fate>;
}

/** An app's operations as functions. Each applies its call at once, or throws if it is refused. */
export type Calls<Ops extends Operations, Actor> = Nested<{
  readonly [Name in keyof Ops]: Record<string, never> extends InputOf<Ops[Name]>
    ? (args?: InputOf<Ops[Name]>, options?: CallOptions<Actor>) => CallHandle<Frozen<PreparedOf<Ops[Name]>>>
    : (args: InputOf<Ops[Name]>, options?: CallOptions<Actor>) => CallHandle<Frozen<PreparedOf<Ops[Name]>>>;
}>;

/** A call of one of an app's operations. Checking `operation` narrows `args`. */
type Named<Ops extends Operations> = {
  [Name in keyof Ops & string]: { readonly operation: Name; readonly args: ArgsOf<Ops[Name]> };
}[keyof Ops & string];

/** A call and its fate. Checking `operation` narrows `args`. A batch has `calls`, and none of the app's operations. */
export type CallEvent<Ops extends Operations = Operations> = Summary &
  Pick<Details, "uid" | "time" | "actor" | "formerId" | "late"> & { readonly calls?: readonly Named<Ops>[] } & {
    [Name in keyof Ops & string]: {
      readonly operation: Name;
      readonly args: ArgsOf<Ops[Name]>;
      readonly prepared: Frozen<PreparedOf<Ops[Name]>>;
    };
  }[keyof Ops & string];

export interface ReplicaEvents<S extends StateSpec = StateSpec, Ops extends Operations = Operations> {
  /** A call of any origin has become a No-Op. Until it is final, it may be restored. */
  readonly noop: CallEvent<Ops>;
  /** A No-Op is applied again. */
  readonly restored: CallEvent<Ops>;
  /** A call's verdict can no longer change. */
  readonly final: CallEvent<Ops>;
  readonly change: { readonly state: Snapshot<S>; readonly previous: Snapshot<S> };
  /** `status()` may have changed. */
  readonly status: undefined;
  /** The replica has taken a member's snapshot, and goes on under this identity. `lost` is there if that cost final calls. */
  readonly rejoin: { readonly identity: string; readonly lost?: DataLoss<StableSnapshot<S>> };
  readonly error: SyncError;
}

/** A connection that ended because one side would not go on with the other. */
export interface Refusal {
  readonly code: ErrorCode;
  readonly message: string;
  /** When it last happened, in ms since 1970. */
  readonly at: number;
}

export interface ReplicaStatus extends NodeStatus {
  /** The latest ones. */
  readonly refusals: readonly Refusal[];
  /** Why it takes no more calls, if it does not. */
  readonly stopped: { readonly code: ErrorCode; readonly message: string } | undefined;
}

/** A transport's end of a connection to one peer. */
export interface Channel {
  /** Returns `false` to be sent nothing more until {@link Connection.drained}. */
  send(frame: Uint8Array): boolean | undefined;
  /** The replica has finished with the connection. Called once, after the last frame. */
  close(cause: SyncError | undefined): void;
}

/** The replica's end of a connection, for a transport to drive. */
export interface Connection {
  /** The peer's id, once it has said hello. */
  readonly peer: string | undefined;
  receive(frame: Uint8Array): void;
  drained(): void;
  /** Sends again what may have been lost. Only a transport that can lose frames needs this. */
  repair(): void;
  /**
   * Starts sending to the member with this id before it has answered, for a transport that keeps frames until they
   * are read. Gives the identity that the peer is taken to have, if it is a member or has said hello.
   */
  presume(peer: string): string | undefined;
  /** With a cause, the peer is told it, and it shows in `status().refusals`. */
  close(cause?: SyncError): void;
}

/** The options of a method that waits. */
export interface WaitOptions {
  /** Ends the wait, with the signal's reason. */
  readonly signal?: AbortSignal;
}

/** One copy of an app's state. */
export interface Replica<S extends StateSpec = StateSpec, Ops extends Operations = Operations, Actor = unknown> {
  readonly id: string;
  readonly app: App<S, Ops, Actor>;
  readonly call: Calls<Ops, Actor>;
  /** As `call[operation](args)`, for a name that is known only at run time. */
  submit(operation: string, args: unknown, options?: CallOptions): CallHandle<Data | undefined>;
  /**
   * Makes a call that needs rights or a lock. While it throws `no-rights`, it is tried again after each change, and
   * after `timeoutMs` (10,000 by default) that error is the answer.
   */
  withRights<T>(makeCall: () => T, options?: WaitOptions & { readonly timeoutMs?: number }): Promise<T>;
  /** With every call that is applied, tentative or final. */
  readonly state: Snapshot<S>;
  /** With final calls only. */
  readonly stableState: StableSnapshot<S>;

  /** Gives a function that removes the listener. */
  on<Name extends keyof ReplicaEvents>(name: Name, listener: (event: ReplicaEvents<S, Ops>[Name]) => void): () => void;
  /** What has become of a call, and why; `undefined` if it has not arrived or is too long ago. */
  explain(id: string): Explanation | undefined;
  /** Resolves once the call is final. Rejects with `outcome-unknown` if `explain` knows nothing of it. */
  final(id: string, options?: WaitOptions): Promise<Fate>;
  /**
   * This replica's own calls as they become final, from where the named consumer last got to. An outcome counts as
   * taken when the next is asked for, so a crash may repeat one and never skips one.
   */
  outcomes(
    consumer: string,
    options?: WaitOptions,
  ): AsyncIterableIterator<CallEvent<Ops> & { readonly cursor: number }>;
  /** Stops keeping outcomes for a consumer. */
  forgetConsumer(consumer: string): void;
  /** With the option `history`: the stored final calls of every origin, oldest first, and the gaps among them. */
  history(query?: HistoryQuery): HistoryEntry[];
  /**
   * The stable state just after an entry of the history, named by its call's id or its cursor. A state of an earlier
   * version of the app is migrated; with `raw` it is plain data, as it was.
   */
  stateAt(at: string | number): StableSnapshot<S>;
  stateAt(at: string | number, options: { readonly raw: true }): StoredState;
  /** Drops the entries up to and including a cursor, or all. With history off, drops all that the store has of it. */
  forgetHistory(through?: number): void;
  graph(): CallGraph;
  graph(format: DrawingFormat): string;
  status(): ReplicaStatus;

  /** Stands for every call that this replica has now. */
  sessionToken(): string;
  /** Resolves once this replica has every call that a token stands for. */
  caughtUp(token: string, options?: WaitOptions): Promise<void>;

  /** Removes a member. Only the steward may. */
  evict(member: string): CallHandle<undefined>;
  /** Hands the steward's role on. With `force`, takes it from a steward that is lost for good. */
  appointSteward(member: string, options?: { readonly force?: boolean }): CallHandle<undefined>;
  /**
   * Resolves once the group has all of this replica's calls and no longer waits for it. It is then a follower. Rejects
   * with `forbidden` if it is the steward, or becomes the steward before it has left.
   */
  leave(options?: WaitOptions): Promise<void>;
  /** Takes a member's stable state in place of its own at the next contact, and keeps its own tentative calls. */
  rejoin(): void;
  /**
   * Declares that this replica's history stands, after a restore, a wipe or a `split`. A replica with final calls that
   * it lacks then takes its state, submits its own calls again, and is told what was lost. Resolves once that decision
   * is stored.
   */
  acceptDataLoss(): Promise<void>;

  /** Aborts, with the cause, once the replica is closed or its store has failed. */
  readonly signal: AbortSignal;
  /** For transports. With a restriction, the peer is a client and not a trusted member. */
  connect(channel: Channel, restriction?: Restriction): Connection;
  /** Resolves once all that has happened so far is stored, sent and announced. */
  flush(): Promise<void>;
  /** Stores what is left, and closes the connections and the store. */
  close(): Promise<void>;
}
