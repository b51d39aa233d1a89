import { type Fate, isSystemCall, nameOf } from "../graph/call.js";
import type { Entry } from "../graph/entry.js";
import type { Lane } from "../graph/lane.js";
import { takeAll } from "../graph/queue.js";
import type { DataObject } from "../model/data.js";
import { clip, messageOf, SyncError } from "../model/errors.js";
import type { CompiledApp } from "../policy/app.js";
import { HistoryLog } from "./log/history-log.js";
import { bootEmpty, bootSaved, type Start } from "./log/boot.js";
import { standingOf } from "./peers/handshake.js";
import { Inbound } from "./peers/receiver.js";
import { Joining } from "./membership/joining.js";
import type { StoredRecords } from "./log/stored-records.js";
import { WriteBatch, type StoreBatch } from "./log/write-batch.js";
import type { Ledger } from "./log/ledger.js";
import { Link } from "./peers/peer.js";
import type { Restriction } from "./peers/restriction.js";
import { Links } from "./peers/peers.js";
import { Origin } from "./origin/origin.js";
import { Orphans } from "./membership/resubmission.js";
import { type Frame, Outbound } from "./peers/sender.js";
import { OutcomeLog } from "./log/outcome-log.js";
import type { Intent } from "./log/report.js";
import type { Self } from "./log/self.js";
import { WaitingCalls } from "./peers/causal-buffer.js";

/** All that a node needs of the outside, as plain inputs. */
export interface Environment {
  /** Milliseconds since 1970. It may be wrong, and may jump. */
  readonly clock: () => number;
  /** Milliseconds since the replica opened. It never jumps. */
  readonly uptime: () => number;
  /** 32 random bits. */
  readonly random: () => number;
  readonly hasStore: boolean;
  /** A host has opened it, for a group whose name alone says which group it is. */
  readonly isHosted: boolean;
  readonly maxFrameBytes: number;
  readonly maxWaitingCalls: number;
  /** With 0, it keeps no history. */
  readonly maxHistoryEntries: number;
}

/** Something that the app is to be told, other than a call's leaving the graph. */
export type Notice =
  | {
      readonly type: "noop" | "restored" | "final";
      readonly call: Intent;
      readonly fate: Fate;
      readonly final: boolean;
    }
  | { readonly type: "rejoin" | "resubmit" };

/** What a node wants done. Store the batch first: everything else in it may depend on that. */
export interface Output {
  readonly batch: StoreBatch | undefined;
  /** To be called once the batch is stored. */
  readonly stored: () => void;
  readonly frames: readonly Frame[];
  /** The links to close, after their frames, with the cause if this end knows it. */
  readonly closed: readonly (readonly [Link, SyncError | undefined])[];
  readonly notices: readonly Notice[];
  /** The calls that have become final, in turn. */
  readonly finals: readonly Entry[];
  readonly errors: readonly SyncError[];
  /** The cursor of the newest outcome in the batch, or before it. */
  readonly lastOutcome: number;
  /** Whether to drain again without waiting for an input. */
  readonly more: boolean;
}

/**
 * One replica as a state machine with no I/O: calls, frames and links go in, and {@link drain} says what to store,
 * send and tell the app. The other classes of this folder are its parts, and share its fields.
 */
export class Node {
  self: Self;
  ledger: Ledger;
  readonly batch: WriteBatch;
  readonly origin: Origin;
  readonly outcomes: OutcomeLog;
  readonly orphans: Orphans;
  readonly archive: HistoryLog | undefined;
  readonly waiting: WaitingCalls;
  readonly links = new Links();
  readonly joining = new Joining(this);
  readonly errors: SyncError[] = [];
  /** The peers whose stable state differs from this one. */
  readonly diverged = new Set<string>();
  /** Calls whose verdict changed across a rejoin. */
  readonly carried: Entry[] = [];
  /** Whether it has synced with any peer since it opened. */
  hasSynced = false;
  /** The last of its own calls that a peer may have. */
  sentUpTo: number;

  private readonly inbound = new Inbound(this);
  private readonly outbound = new Outbound(this);
  private readonly closed: [Link, SyncError | undefined][] = [];
  private readonly notices: Notice[] = [];
  private hasNewCalls = false;

  constructor(
    readonly app: CompiledApp,
    start: Start,
    stored: StoredRecords,
    readonly outside: Environment,
  ) {
    this.batch = new WriteBatch(outside.hasStore);
    this.origin = new Origin(this, stored, outside.random());
    const boot = stored.isEmpty
      ? bootEmpty(app, start, this.batch, this.token())
      : bootSaved(app, start, this.batch, stored, () => this.token());
    this.self = boot.self;
    this.ledger = boot.ledger;
    this.outcomes = new OutcomeLog(this.batch, stored);
    this.orphans = new Orphans(this, stored);
    this.orphans.set(boot.orphans, boot.changed);
    this.waiting = new WaitingCalls(outside.maxWaitingCalls);
    this.sentUpTo = this.ledger.engine.dag.lane(this.self.identity).have;
    const { maxHistoryEntries } = outside;
    if (maxHistoryEntries > 0) this.archive = new HistoryLog(this.batch, stored, this.ledger.engine, maxHistoryEntries);
    if (!boot.changed) return;
    this.updateSelf({});
    this.ledger.saveWhole();
  }

  get isMember(): boolean {
    return !this.self.follower && this.ledger.roster.members.has(this.self.identity);
  }

  /** Whether its calls become final with no other replica's knowledge. */
  get isSolitary(): boolean {
    return this.isMember && this.ledger.roster.members.size === 1;
  }

  /** Whether it can do without the other members' acknowledgements. A steward needs them to tell who is absent. */
  get isLeaf(): boolean {
    return this.links.isLeaf && this.ledger.roster.steward !== this.self.identity;
  }

  /** Milliseconds since it opened. */
  get nowMs(): number {
    return Math.floor(this.outside.uptime());
  }

  isOwn(origin: string): boolean {
    return origin === this.self.identity || this.self.former.includes(origin);
  }

  /** Whether a drain has anything of this replica's own to do. */
  get hasNews(): boolean {
    return this.hasNewCalls || this.errors.length > 0;
  }

  callSystem(operation: string, args: DataObject): Entry {
    return this.origin.submit({ operation, args, actor: this.app.model.defaultActor ?? null });
  }

  connect(restriction: Restriction | undefined): Link {
    const link = new Link(restriction);
    this.links.all.add(link);
    this.links.owe(link);
    return link;
  }

  /** Whatever the bytes are, the worst that happens is that this link closes. */
  receive(link: Link, frame: Uint8Array): void {
    if (link.isClosed) return;
    this.guard(link, () => {
      const { maxFrameBytes } = this.outside;
      if (frame.length > maxFrameBytes)
        throw new SyncError("limit", `A frame is over ${maxFrameBytes} bytes (maxFrameBytes).`);
      this.inbound.receive(link, frame);
    });
  }

  /** Starts a link over, so that whatever it lost in either direction is sent again. */
  repair(link: Link): void {
    if (link.isClosed) return;
    link.owesHello = "again";
    link.owesSync = true;
    this.links.owe(link);
    this.joining.repeat(link);
  }

  setPaused(link: Link, isPaused: boolean): void {
    link.isPaused = isPaused;
    if (!isPaused && !link.isClosed) this.links.owe(link);
  }

  /** Closes a link, and tells the peer why. */
  refuse(link: Link, error: SyncError): void {
    if (!link.isClosed)
      this.outbound.push(link, { type: "refusal", body: { code: error.code, message: clip(error.message, 2000) } });
    this.close(link, error);
  }

  close(link: Link, cause: SyncError | undefined): void {
    if (link.isClosed) return;
    this.links.remove(link);
    this.waiting.forget(link);
    this.joining.abandon(link);
    this.closed.push([link, cause]);
  }

  drain(): Output {
    const { ledger, links, outbound, archive } = this;
    const { dag, replay } = ledger.engine;
    this.resume();
    const arrived: [Lane, number][] = [];
    for (const lane of dag.active) {
      if (!this.batch.isOn) lane.stored = lane.have;
      else if (lane.stored < lane.have) arrived.push([lane, lane.have]);
    }
    if (this.hasNewCalls) links.oweCalls();
    this.hasNewCalls = false;
    outbound.sendCalls();
    if (this.isMember && !this.joining.isAsking) {
      for (const lane of ledger.stability.advance(this.self.identity)) links.oweStable(lane);
    }
    const committed = ledger.commit(archive?.record);
    archive?.trim();
    const archived = archive?.last ?? 0;
    // Each chunk of a backlog could undo the replay of the one before, so until the last the replay waits for the
    // graph to double. Reading the state does not wait.
    if (links.catchingUp.size === 0 || replay.backlog * 2 >= dag.size) replay.settle();
    this.reportFlips(takeAll(this.carried));
    this.reportFlips(takeAll(replay.flipped));
    for (const { call } of committed) if (call.origin === this.self.identity) this.origin.claims.release(call.seq);
    const finals = this.announce(committed);
    this.inbound.compareDigests();
    outbound.sendStatuses();
    this.outcomes.save();
    const more = links.hasDue || arrived.length > 0 || this.mayResume(committed);
    return {
      batch: this.batch.take(),
      stored: () => {
        for (const [lane, have] of arrived) lane.stored = have;
        if (archive !== undefined) archive.stored = archived;
      },
      frames: outbound.take(),
      closed: takeAll(this.closed),
      notices: takeAll(this.notices),
      finals,
      errors: takeAll(this.errors),
      lastOutcome: this.outcomes.last,
      more,
    };
  }

  /** Runs a step on a peer's behalf. If it throws, the link closes. */
  guard<T>(link: Link, step: () => T): T | undefined {
    try {
      return step();
    } catch (cause) {
      const known = cause instanceof SyncError && cause.code !== "malformed" && cause.code !== "bad-value";
      const message = `${this.self.identity} got a malformed frame from ${link.name}: ${messageOf(cause)}.`;
      this.refuse(link, known ? cause : new SyncError("malformed", message, { cause }));
      return undefined;
    }
  }

  /** To be told of each call that enters the graph, from here or from a peer. */
  accept(entry: Entry): void {
    this.ledger.record(entry);
    this.hasNewCalls = true;
    if (isSystemCall(entry.call)) for (const link of this.links.all) this.review(link);
  }

  open(link: Link): void {
    this.links.setOpen(link, true);
    this.hasSynced = true;
  }

  /** Works out again how a peer stands, and cuts it off at once if it is out. */
  review(link: Link): void {
    const standing = standingOf(this, link);
    if (standing === link.standing) return;
    if (link.standing === "out") this.repair(link);
    link.standing = standing;
    if (standing !== "out") return;
    this.links.setOpen(link, false);
    this.waiting.forget(link);
    link.owesSync = true;
    this.links.owe(link);
  }

  noteSent(): void {
    this.sentUpTo = this.ledger.engine.dag.lane(this.self.identity).have;
  }

  freshIdentity(): string {
    return `${nameOf(this.self.identity)}~${this.token()}`;
  }

  updateSelf(changes: Partial<Self>): void {
    this.self = { ...this.self, ...changes };
    this.batch.put("self", "", this.self);
  }

  /** Goes on from a snapshot. Every link closes, since its peer knew this replica as another. */
  adopt(next: Ledger, changes: Partial<Self>, isTrusted: boolean): void {
    const known = Math.max(this.self.announced, this.ledger.engine.finalCount);
    this.orphans.collect(next, isTrusted);
    this.updateSelf({ ...changes, announced: this.isSolitary ? next.engine.finalCount : known });
    this.ledger = next;
    this.origin.claims.clear();
    this.sentUpTo = next.engine.dag.lane(this.self.identity).have;
    next.saveWhole();
    this.archive?.bridgeTo(next.engine, "snapshot");
    this.diverged.clear();
    this.notices.push({ type: "rejoin" });
    const reason = new SyncError("rejoined", `${this.self.identity} has taken a snapshot, and will connect again.`);
    for (const link of [...this.links.all]) this.refuse(link, reason);
    // At once, so that the app never sees a state without its own calls if that can be helped.
    this.resume();
  }

  /** Ends an own call that is not in the graph: it became final elsewhere, or is handed back. */
  finish(call: Intent, fate: Fate, reportedLost: boolean): void {
    const isLost = fate.verdict !== "applied";
    if (isLost !== reportedLost) this.notices.push({ type: isLost ? "noop" : "restored", call, fate, final: true });
    this.notices.push({ type: "final", call, fate, final: true });
    this.outcomes.add(call, fate);
  }

  private token(): string {
    return (this.outside.random() * 512 + (this.outside.random() % 512)).toString(36);
  }

  /** Takes up what had to wait for the group: calls to submit again, and leaving. */
  private resume(): void {
    if (this.orphans.resubmit()) this.notices.push({ type: "resubmit" });
    const { self, ledger } = this;
    if (!self.leaving || this.orphans.size > 0 || this.joining.isAsking) return;
    if (this.isMember) this.callSystem("$leave", {});
    else if (
      ledger.roster.departed.get(self.identity)?.how === "left" &&
      ledger.engine.dag.lane(self.identity).tentative.length === 0
    ) {
      this.updateSelf({ leaving: false, follower: true });
    }
  }

  private mayResume(committed: readonly Entry[]): boolean {
    return committed.length > 0 && (this.orphans.size > 0 || this.self.leaving);
  }

  private reportFlips(entries: readonly Entry[]): void {
    for (const entry of entries) {
      if (entry.isLost === entry.reportedLost) continue;
      entry.reportedLost = entry.isLost;
      this.notices.push({
        type: entry.isLost ? "noop" : "restored",
        call: entry.call,
        fate: entry.fate,
        final: entry.isFinal,
      });
    }
  }

  /** Leaves out the calls that the app knew to be final before a rejoin. */
  private announce(committed: Entry[]): Entry[] {
    const known = this.self.announced - (this.ledger.engine.finalCount - committed.length);
    const finals = known > 0 ? committed.slice(known) : committed;
    for (const { call, fate } of finals) if (this.isOwn(call.origin)) this.outcomes.add(call, fate);
    return finals;
  }
}
