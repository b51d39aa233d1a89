import type { Ref } from "../graph/call.js";
import { type CallGraph, callGraphOf } from "../graph/call-graph.js";
import { type Entry, NONE } from "../graph/entry.js";
import { type Lane, NO_SESSION } from "../graph/lane.js";
import { SyncError } from "../model/errors.js";
import { enableCompiler } from "../model/schema.js";
import type { AnyState } from "../model/views.js";
import type { CompiledApp } from "../policy/app.js";
import type { Attendant, Member } from "./attendant.js";
import type { Environment } from "./environment.js";
import type { Start } from "./log/boot.js";
import type { HistoryLog } from "./log/history-log.js";
import { HISTORY_SPACES } from "./log/history-records.js";
import { Log } from "./log/log.js";
import { type News, Notices } from "./log/notices.js";
import type { OutcomeLog } from "./log/outcome-log.js";
import type { StoredRecords } from "./log/stored-records.js";
import { Verdicts } from "./log/verdicts.js";
import type { StoreBatch } from "./log/write-batch.js";
import { absentMembers, duePrune } from "./membership/absence.js";
import { MembershipChanges } from "./membership/changes.js";
import { Grace } from "./membership/grace.js";
import { Joining } from "./membership/joining.js";
import { Resubmission } from "./membership/resubmission.js";
import { Origin } from "./origin/origin.js";
import type { CallOptions } from "./origin/request.js";
import { Requests } from "./origin/requests.js";
import { Upkeep } from "./origin/upkeep.js";
import { FinalTail } from "./peers/final-tail.js";
import { Handshake } from "./peers/handshake.js";
import type { Peer } from "./peers/peer.js";
import { Peers, type Traffic } from "./peers/peers.js";
import { Receiver } from "./peers/receiver.js";
import type { Restriction } from "./peers/restriction.js";
import { Sender } from "./peers/sender.js";
import { Skews } from "./peers/skews.js";
import { Statuses } from "./peers/statuses.js";
import { hubOf, type NodeStatus, statusOf } from "./status.js";

/** What a node wants done. Store the batch first: everything else in it may depend on that. */
export interface Output {
  readonly batch: StoreBatch | undefined;
  /** To be called once the batch is stored. */
  readonly stored: () => void;
  readonly traffic: Traffic;
  readonly news: News;
  /** The cursor of the newest outcome in the batch, or before it. */
  readonly lastOutcome: number;
  /** Whether to drain again without waiting for an input. */
  readonly more: boolean;
  /** The uptime at which to drain again at the latest. */
  readonly dueMs: number | undefined;
}

/**
 * One replica as a state machine with no I/O: calls, frames and connections go in, and {@link drain} says what to
 * store, send and tell the app. The folders beside this file are its parts, and none of them knows it.
 */
export class Node {
  attendant: Attendant | undefined;

  readonly #log: Log;
  readonly #notices: Notices;
  readonly #verdicts: Verdicts;
  readonly #origin: Origin;
  readonly #requests: Requests;
  readonly #upkeep: Upkeep;
  readonly #resubmission: Resubmission;
  readonly #joining: Joining;
  readonly #changes: MembershipChanges;
  readonly #peers: Peers;
  readonly #tail: FinalTail;
  readonly #handshake: Handshake;
  readonly #statuses: Statuses;
  readonly #receiver: Receiver;
  readonly #sender: Sender;
  readonly #grace: Grace;

  constructor(
    readonly app: CompiledApp,
    start: Start,
    stored: StoredRecords,
    environment: Environment,
  ) {
    enableCompiler();
    const session = environment.random() || NO_SESSION + 1;
    const log = (this.#log = new Log(app, environment, start, stored));
    const notices = (this.#notices = new Notices(log));
    const origin = (this.#origin = new Origin(log, notices, stored, session));
    const peers = (this.#peers = new Peers(environment));
    this.#grace = new Grace(log, stored);
    this.#verdicts = new Verdicts(log);
    this.#requests = new Requests(log, origin, stored, start.actor);
    this.#upkeep = new Upkeep(log, origin);
    this.#resubmission = new Resubmission(log, notices, origin);
    this.#joining = new Joining(log, notices, origin, this.#resubmission);
    this.#changes = new MembershipChanges(log, origin);
    this.#tail = new FinalTail(log, peers);
    this.#handshake = new Handshake(log, peers, this.#joining, this.#changes, this.#tail);
    this.#statuses = new Statuses(log, notices, peers, this.#handshake);
    this.#receiver = new Receiver(
      log,
      peers,
      this.#handshake,
      this.#statuses,
      this.#resubmission,
      new Skews(log, notices),
    );
    this.#sender = new Sender(log, peers, this.#handshake, this.#tail);
  }

  // What can be read.

  get identity(): string {
    return this.#log.self.identity;
  }

  get isLeaving(): boolean {
    return this.#log.self.leaving;
  }

  get isSteward(): boolean {
    return this.#log.isSteward;
  }

  get isFollower(): boolean {
    return this.#log.self.follower;
  }

  get state(): AnyState {
    return this.app.model.present(this.#log.ledger.engine.getState());
  }

  get stableState(): AnyState {
    return this.app.model.present(this.#log.ledger.engine.rows.stableState);
  }

  /** Whether calls of a backlog have yet to be replayed. Reading the state would replay them. */
  get isCatchingUp(): boolean {
    return this.#log.ledger.engine.backlog > 0;
  }

  /** Whether a drain has anything of this replica's own to do. */
  get hasNews(): boolean {
    const { hasNewCalls, batch, ledger } = this.#log;
    return hasNewCalls || this.#notices.hasErrors || batch.hasChanges || ledger.engine.rows.isDamaged;
  }

  get verdicts(): Omit<Verdicts, "remember" | "forgetRecent"> {
    return this.#verdicts;
  }

  get outcomes(): Pick<OutcomeLog, "last" | "next" | "moveCursor"> {
    return this.#log.outcomes;
  }

  get member(): Member {
    return { log: this.#log, origin: this.#origin, grace: this.#grace, notices: this.#notices, changes: this.#changes };
  }

  get history(): HistoryLog | undefined {
    return this.#log.history;
  }

  status(): NodeStatus {
    const snapshot = this.#handshake.snapshotProgress;
    return { ...statusOf(this.#log, this.#peers, this.#statuses.diverged.keys()), ...(snapshot && { snapshot }) };
  }

  graph(): CallGraph {
    return callGraphOf(this.#log.ledger.engine);
  }

  /** The calls that no other follows, which stand for all that it has, and the latest turn. */
  frontier(): { heads: Ref[]; turn: number } {
    const { dag, latestTurn } = this.#log.ledger.engine;
    return { heads: [...dag.heads].map(([lane, seq]) => lane.refAt(seq)), turn: latestTurn };
  }

  /** Whether it has a call that is no later than `turn`, or a resubmission of it, or has dropped its record of it. */
  has(ref: Ref, turn: number): boolean {
    const { engine, roster } = this.#log.ledger;
    const isDropped = turn <= engine.finalTurn && roster.hasExpired(ref.origin, 0);
    return engine.has(ref) || engine.copies.has(ref) || isDropped;
  }

  // Inputs from the app.

  /** Gives the new call, or the id of the one that was made under the same idempotency key. */
  submit(operation: string, args: unknown, options: CallOptions | undefined): Entry | string {
    return this.#requests.submit(operation, args, options);
  }

  get rights(): Pick<Origin, "attempt" | "withdraw"> {
    return this.#origin;
  }

  /** Lets the app's types answer what has changed. */
  upkeep(): void {
    const { actor } = this.#requests;
    if (actor !== undefined && !this.isCatchingUp && this.#peers.sponsor === undefined) this.#upkeep.run(actor);
  }

  get membership(): Pick<MembershipChanges, "evict" | "appointSteward" | "startLeaving"> {
    return this.#changes;
  }

  /** As the steward, evicts the members that have held finality back too long. */
  evictAbsent(): void {
    const [log, peers] = [this.#log, this.#peers];
    const { evictAfterMs } = log.environment;
    if (evictAfterMs === undefined || !this.#mayGovern || hubOf(peers) !== undefined) return;
    const isConnected = (member: string): boolean => peers.isSyncingWith(member);
    for (const member of absentMembers(log, isConnected, evictAfterMs)) this.#changes.evict(member);
    this.saveAcks();
  }

  /** A steward that evicts keeps the acknowledgements too. */
  saveAcks(): void {
    if (this.#log.environment.evictAfterMs !== undefined && this.#log.isSteward) this.#log.ledger.saveAcks();
  }

  rejoin(): void {
    this.#joining.wantSnapshot();
    this.#peers.repairAll();
  }

  /** Makes this replica's history the one that stands. Every peer is asked to compare again. */
  acceptDataLoss(): void {
    const { sponsor } = this.#peers;
    this.#changes.acceptDataLoss();
    const reason = new SyncError("rejoined", `${this.identity} has accepted a data loss, and will connect again.`);
    // Its request to that peer no longer holds.
    if (sponsor !== undefined) this.#peers.refuse(sponsor, reason);
    this.#peers.repairAll();
  }

  /** Deletes what an earlier opening stored of a history that is now off. */
  dropStoredHistory(): void {
    this.#log.batch.clear(HISTORY_SPACES);
  }

  // Inputs from transports.

  connect(restriction: Restriction | undefined): Peer {
    return this.#peers.add(restriction);
  }

  /** Whatever the bytes are, the worst that they do is close this connection. If it throws, the node must stop. */
  receive(peer: Peer, frame: Uint8Array): void {
    const { ledger } = this.#log;
    this.#handshake.reviewRoles();
    this.#receiver.receive(peer, frame);
    if (this.#log.ledger === ledger) return;
    this.#statuses.diverged.clear();
    this.#verdicts.forgetRecent();
    this.#tail.stop();
    // At once, so that the app never sees a state without its own calls if that can be helped.
    this.#resume();
  }

  presume(peer: Peer, name: string): void {
    this.#handshake.presume(peer, name);
  }

  repair(peer: Peer): void {
    this.#peers.repair(peer);
  }

  setPaused(peer: Peer, isPaused: boolean): void {
    peer.isPaused = isPaused;
    if (!isPaused) this.#peers.owe(peer);
  }

  /** Closes a connection, and tells the peer why. */
  refuse(peer: Peer, cause: SyncError): void {
    this.#peers.refuse(peer, cause);
  }

  close(peer: Peer, cause: SyncError | undefined): void {
    this.#peers.close(peer, cause);
  }

  // The output.

  drain(): Output {
    const log = this.#log;
    const peers = this.#peers;
    const sender = this.#sender;
    const { batch, history, outcomes, ledger } = log;
    const { engine } = ledger;
    const { dag } = engine;
    engine.rows.throwIfDamaged();
    this.#resume();
    this.#handshake.reviewRoles();
    this.attendant?.takeCalls(this.#mayAct);
    if (this.#grace.advance()) peers.oweAck(log.self.identity, ledger.roster.members.size);
    const arrived: [Lane, number][] = [];
    for (const lane of dag.active) {
      if (!batch.isOn) lane.stored = lane.have;
      else if (lane.stored < lane.have) arrived.push([lane, lane.have]);
    }
    if (log.takeNewCalls()) peers.oweCalls();
    sender.sendCalls();
    log.saveSent(peers.all.size > 0);
    const isJudge = peers.sponsor === undefined && log.isMember;
    const hasClosed = isJudge && ledger.closeDepartures(log.self.identity);
    const moved = isJudge ? ledger.stability.advance(log.self.identity) : NONE;
    for (const lane of moved) peers.oweStable(lane);
    const committed = log.commit();
    this.#tail.add(committed);
    const lastHistory = history?.last ?? 0;
    // Each chunk of a backlog could undo the replay of the one before, so until the last the replay waits for the
    // graph to double. Reading the state does not wait.
    if (peers.catchingUp.size === 0 || engine.backlog * 2 >= dag.size) engine.settle();
    if (committed.length > 0) this.#origin.claims.releaseUpTo(dag.lanes.get(log.self.identity)?.final ?? 0);
    this.#statuses.compareDigests();
    sender.sendStatuses();
    const news = this.#notices.take(committed);
    const servingDueMs = this.attendant?.publish(news, committed);
    this.#verdicts.remember(news.finals);
    outcomes.save();
    const mayResume = (hasClosed || committed.length + moved.length > 0) && this.#hasWaitingWork;
    return {
      batch: batch.take(),
      stored: () => {
        for (const [lane, have] of arrived) lane.stored = have;
        if (history !== undefined) history.stored = lastHistory;
      },
      traffic: peers.takeTraffic(),
      news,
      lastOutcome: outcomes.last,
      more: peers.due.length > 0 || arrived.length > 0 || mayResume,
      dueMs: servingDueMs === undefined ? this.#grace.dueMs : Math.min(servingDueMs, this.#grace.dueMs ?? Infinity),
    };
  }

  /** Takes up what had to wait for the group: calls to submit again, leaving, and old records to drop. */
  #resume(): void {
    if (this.#peers.sponsor !== undefined) return;
    this.#resubmission.resume();
    this.#changes.resumeLeaving();
    if (this.#mayPrune) this.#changes.prune();
  }

  get #hasWaitingWork(): boolean {
    const log = this.#log;
    return log.pending.size > 0 || log.self.leaving || (this.#mayPrune && duePrune(log) !== undefined);
  }

  get #mayPrune(): boolean {
    return this.#log.ledger.roster.departed.size > 0 && this.#mayGovern;
  }

  get #mayGovern(): boolean {
    return this.#log.isSteward && this.#mayAct;
  }

  /** Whether it is a trusted member, and in a position to act for the group or for clients. */
  get #mayAct(): boolean {
    const [{ isMember, self, ledger }, peers] = [this.#log, this.#peers];
    return isMember && !self.leaving && !ledger.roster.restricted.has(self.identity) && peers.sponsor === undefined;
  }
}
