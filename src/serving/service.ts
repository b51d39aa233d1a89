import { type Call, isClientCall, nameOf, type Ref } from "../graph/call.js";
import type { Entry } from "../graph/entry.js";
import type { Lane } from "../graph/lane.js";
import { clip, messageOf, SyncError } from "../model/errors.js";
import type { Attendant, Member } from "../protocol/attendant.js";
import type { Ledger } from "../protocol/log/ledger.js";
import type { News } from "../protocol/log/notices.js";
import { KIND, type MemberMessage } from "../protocol/wire/client-messages.js";
import { type ClientHello, decodeFromClient, sentCallOf } from "../protocol/wire/from-client.js";
import { pack } from "../protocol/wire/pack.js";
import type { Loop } from "../replica/driver.js";
import { contain } from "../replica/emitter.js";
import type { RunningReplica } from "../replica/replica.js";
import type { Channel, Connection, Replica } from "../replica/types.js";
import { Carrier } from "./carrier.js";
import { type Checkpoint, Checkpoints } from "./checkpoints.js";
import { Comparison } from "./comparison.js";
import { Framer } from "./framer.js";
import { callerOf, historyOf, isOverruled, needsMeaning, type Pass } from "./greeting.js";
import { renewLease } from "./lease.js";
import { Multimap } from "./multimap.js";
import { Readers } from "./readers.js";
import { type Desk, Session } from "./session.js";

export const DEFAULT_MAX_CALLS_PER_SECOND = 1000;
/** A client that is owed this many more changes than there are rows has stopped reading. */
const MAX_OWED_DELETIONS = 100_000;
/** A rule of `access` that keeps failing is reported this often. */
const FAULT_EVERY_MS = 10_000;
const MAX_REST_MS = 100;
/** A client whose rows do not change is still told of the group's calls this often, lest its offline calls count as concurrent with them. */
const [REFRESH_MS, SWEEP_MS, MAX_REFRESHED] = [30_000, 1000, 2000];

/**
 * How long a client waits, after an update, for the next that has only other clients' changes. Each update is a write to
 * a socket, so when hundreds of clients are due at once, several calls must share one. Below 100 clients it is 0.
 */
function restMsAmong(dueClients: number): number {
  return Math.min(10 * Math.floor(dueClients / 100), MAX_REST_MS);
}

/** One connection. */
interface Line {
  readonly channel: Channel;
  readonly pass: Pass;
  readonly maxCallsPerSecond: number;
  /** From its arrival until it has been answered. */
  hello?: ClientHello | undefined;
  session?: Session;
  /** For its meaning. */
  wasAsked?: boolean;
  isOverruled?: boolean;
  isPaused?: boolean;
}

/** Serves the clients of one member. Nothing goes to a client before the member has stored it. */
class Service implements Attendant, Desk {
  readonly carrier: Carrier;
  readonly checkpoints = new Checkpoints();
  readonly #readers: Readers;
  readonly #lines = new Set<Line>();
  readonly #sessions = new Map<Session, Line>();
  readonly #watchers = new Multimap<Session>();
  /** The lines that have said hello, and the sessions that have calls to carry, are owed something, or have frames to send. */
  readonly #greeted = new Set<Line>();
  readonly #calling = new Set<Session>();
  readonly #due = new Set<Session>();
  readonly #sending = new Set<Session>();
  /** How many calls of each lane have been looked at. */
  readonly #watched = new WeakMap<Lane, number>();
  readonly #faults = new Map<string, number>();
  #served: { readonly ledger: Ledger; readonly epoch: number } | undefined;
  #dueMs = Infinity;
  /** When it last looked for clients to refresh, and the news that all had then, if they had. */
  #swept = { atMs: -Infinity, news: 0 };

  constructor(
    private readonly member: Member,
    private readonly loop: Loop,
  ) {
    const onFault = (error: SyncError): void => this.#report(error);
    this.carrier = new Carrier(member, onFault);
    this.#readers = new Readers(member.log.app, onFault);
  }

  connect(channel: Channel, pass: Pass, maxCallsPerSecond: number): Connection {
    const line: Line = { channel, pass, maxCallsPerSecond };
    const input = (step: () => void): void => {
      if (this.#lines.has(line)) this.loop.input(() => this.#guard(line, step));
    };
    this.#lines.add(line);
    return {
      get peer() {
        return line.session?.caller.id ?? line.hello?.id;
      },
      receive: (frame) => input(() => this.#receive(line, frame)),
      drained: () => input(() => this.#resume(line)),
      repair: () => undefined,
      presume: () => undefined,
      close: (cause) => input(() => this.#close(line, cause)),
    };
  }

  watch(author: string, session: Session): void {
    this.#watchers.add(author, session);
  }

  markDue(session: Session): void {
    this.#due.add(session);
  }

  takeCalls(mayServe: boolean): void {
    const { log } = this.member;
    const { ledger, self, environment } = log;
    this.#dueMs = Infinity;
    if (this.#sessions.size + this.#greeted.size === 0) return;
    const name = nameOf(self.identity);
    if (!mayServe)
      return this.closeAll(
        new SyncError("unreachable", `${name} serves no clients: it is joining, leaving, or no full member.`),
      );
    if (this.#served?.ledger !== ledger || this.#served.epoch !== ledger.roster.epoch) {
      const cause = new SyncError("rejoined", `${name} has a new history; connect again.`);
      for (const line of this.#sessions.values()) this.#close(line, cause);
      this.#served = { ledger, epoch: ledger.roster.epoch };
      this.checkpoints.clear();
    }
    for (const line of this.#greeted) if (line.session === undefined) this.#guard(line, () => this.#admit(line));
    if (this.#sessions.size === 0) return;
    const nowMs = environment.uptime();
    this.#dueMs = nowMs + renewLease(this.member);
    for (const session of this.#calling) {
      const dueMs = this.#guard(this.#sessions.get(session) as Line, () => session.carryCalls(nowMs));
      if (dueMs === undefined) this.#calling.delete(session);
      else this.#dueMs = Math.min(this.#dueMs, dueMs);
    }
  }

  publish({ notices }: News, committed: readonly Entry[]): number | undefined {
    const { log } = this.member;
    const { engine } = log.ledger;
    if (this.#sessions.size === 0) return undefined;
    for (const lane of engine.dag.active) {
      for (let seq = Math.max(this.#watched.get(lane) ?? 0, lane.final) + 1; seq <= lane.have; seq++)
        this.#noteVerdict((lane.at(seq) as Entry).call);
      this.#watched.set(lane, lane.have);
    }
    for (const notice of notices) if ("call" in notice) this.#noteVerdict(notice.call);
    for (const { call } of committed) this.#noteVerdict(call);
    if (engine.backlog > 0) return this.#dueMs;
    this.#readers.follow(engine.rows);
    for (const line of this.#greeted) this.#guard(line, () => this.#welcome(line));
    const checkpoint = this.checkpoints.take(log);
    this.#refresh(checkpoint[3]);
    this.#updateDue(checkpoint, checkpoint[3]);
    return this.#dueMs;
  }

  send(): void {
    if (this.#sending.size === 0) return;
    const framer = new Framer();
    for (const session of this.#sending) {
      const line = this.#sessions.get(session) as Line;
      try {
        while (line.isPaused !== true && session.outbox.isSending)
          line.isPaused = line.channel.send(session.outbox.takeFrame(framer)) === false;
      } catch {
        this.#close(line, undefined);
      }
      if (this.#lines.has(line) && session.isOwed && session.isReady) this.loop.input(() => this.#due.add(session));
    }
    this.#sending.clear();
  }

  closeAll(cause: SyncError): void {
    for (const line of this.#lines) this.#close(line, cause);
  }

  #receive(line: Line, frame: Uint8Array): void {
    const messages = decodeFromClient(frame);
    for (const message of messages) {
      const { session, hello } = line;
      if (message[0] === KIND.hello && (session ?? hello) === undefined) {
        if (needsMeaning(this.member.log, message[1])) return this.#askForMeaning(line);
        line.hello = message[1];
        this.#greeted.add(line);
      } else if (session === undefined || hello !== undefined || message[0] === KIND.hello)
        throw new SyncError("malformed", "a message is out of turn");
      else if (message[0] === KIND.call) {
        session.addCall(sentCallOf(message), Math.ceil(frame.length / messages.length));
        this.#calling.add(session);
      } else if (session.comparison === undefined) throw new SyncError("malformed", "it lists a bucket too late");
      else {
        session.outbox.push(session.comparison.answer(message[1], message[2]));
        this.#due.add(session);
      }
    }
  }

  /** This says nothing of the state, so it need not wait for the store. */
  #askForMeaning(line: Line): void {
    if (line.wasAsked) throw new SyncError("malformed", "its second hello has no meaning");
    line.wasAsked = true;
    try {
      line.channel.send(pack([KIND.describe]));
    } catch {
      this.#close(line, undefined);
    }
  }

  #admit(line: Line): void {
    const { log, grace } = this.member;
    const hello = line.hello as ClientHello;
    const caller = callerOf(log, line.pass, hello);
    line.isOverruled = isOverruled(this.member, hello);
    const session = (line.session = new Session(this, caller, hello, line.maxCallsPerSecond));
    if (this.#sessions.set(session, line).size === 1) grace.setServing(true);
  }

  #welcome(line: Line): void {
    const { log } = this.member;
    const [session, { sums, sent }] = [line.session as Session, line.hello as ClientHello];
    const overruled = line.isOverruled === true;
    // A client that is overruled takes its final calls up again, and then says hello anew.
    const rows = overruled ? [] : this.#readers.add(session).filter((row) => session.knows(row));
    const comparison = (session.comparison = new Comparison(rows, overruled ? [0] : sums));
    const welcome = {
      member: nameOf(log.self.identity),
      version: log.app.version,
      actor: session.actor,
      history: historyOf(log),
      turn: log.ledger.engine.finalTurn,
      asks: [...comparison.asked.keys()],
      isOverruled: overruled,
    };
    session.outbox.push([[KIND.welcome, welcome]]);
    session.outbox.push(comparison.missing.splice(0));
    for (const [secret, seqs] of sent) for (const seq of seqs) session.oweVerdict(session.refOf(secret, seq));
    line.hello = undefined;
    this.#greeted.delete(line);
    this.#due.add(session);
  }

  #refresh(nowMs: number): void {
    const news = this.checkpoints.latestNews;
    if (news === this.#swept.news) return;
    if (nowMs >= this.#swept.atMs + SWEEP_MS) {
      const stale = [...this.#sessions.keys()].filter(({ checkpoint }) => (checkpoint?.[2] ?? news) < news);
      const due = stale.filter(({ checkpoint }) => (checkpoint?.[3] ?? nowMs) + REFRESH_MS <= nowMs);
      for (const session of due.slice(0, MAX_REFRESHED)) session.oweCheckpoint();
      this.#swept = { atMs: nowMs, news: stale.length === 0 ? news : 0 };
    }
    if (news !== this.#swept.news) this.#dueMs = Math.min(this.#dueMs, this.#swept.atMs + SWEEP_MS);
  }

  /** A session that is resting stays due. */
  #updateDue(checkpoint: Checkpoint, nowMs: number): void {
    const restsUntilMs = nowMs + restMsAmong(this.#due.size);
    for (const session of this.#due) {
      if (session.isRestingAt(nowMs)) {
        this.#dueMs = Math.min(this.#dueMs, session.restsUntilMs);
        continue;
      }
      this.#due.delete(session);
      if (session.outbox.owedRows > this.#readers.index.size + MAX_OWED_DELETIONS)
        this.#close(
          this.#sessions.get(session) as Line,
          new SyncError("limit", "The client is not reading what it is sent."),
        );
      else if (session.isOwed && session.isReady) session.update(checkpoint, restsUntilMs);
      if (this.#sessions.has(session) && session.outbox.isSending) this.#sending.add(session);
    }
  }

  #noteVerdict(call: Pick<Call, "was">): void {
    if (!isClientCall(call)) return;
    const was = call.was as Ref;
    for (const session of this.#watchers.get(was.origin)) session.oweVerdict(was);
  }

  #resume(line: Line): void {
    line.isPaused = false;
    if (line.session !== undefined) this.#due.add(line.session);
  }

  /** Runs a step on a client's behalf. If the step refuses the client, its connection closes. */
  #guard<T>(line: Line, step: () => T): T | undefined {
    try {
      return step();
    } catch (cause) {
      if (!(cause instanceof SyncError) || cause.code === "internal" || cause.code === "bad-store") throw cause;
      const isMalformed = cause.code === "malformed" || cause.code === "bad-value";
      this.#close(
        line,
        isMalformed ? new SyncError("malformed", `A client's frame is malformed: ${messageOf(cause)}.`) : cause,
      );
      return undefined;
    }
  }

  #close(line: Line, cause: SyncError | undefined): void {
    const { channel, session } = line;
    if (!this.#lines.delete(line)) return;
    this.#greeted.delete(line);
    // Why the member has stopped is for its own log.
    const isOwnFault = ["closed", "internal", "store-failed", "bad-store"].includes(cause?.code ?? "");
    const told = isOwnFault ? new SyncError("closed", "The member has stopped.") : cause;
    const refusal: MemberMessage | undefined = told && [KIND.refusal, told.code, clip(told.message, 2000)];
    contain("The transport", () => refusal && channel.send(pack(refusal)));
    contain("The transport", () => channel.close(told));
    if (session === undefined) return;
    for (const sessions of [this.#sessions, this.#calling, this.#due, this.#sending]) sessions.delete(session);
    for (const author of session.authors.values()) this.#watchers.delete(author, session);
    this.#readers.remove(session);
    if (this.#sessions.size === 0) this.member.grace.setServing(false);
  }

  #report(error: SyncError): void {
    const [rule = ""] = error.message.split(" ", 1);
    const nowMs = this.member.log.environment.uptime();
    if (nowMs - (this.#faults.get(rule) ?? -Infinity) < FAULT_EVERY_MS) return;
    this.#faults.set(rule, nowMs);
    this.member.notices.alarm(error);
  }
}

/** As `replica.connect`, for a channel whose other end is a client. */
export function connectClient(
  replica: Pick<Replica, "connect">,
  channel: Channel,
  pass: Pass,
  maxCallsPerSecond: number = DEFAULT_MAX_CALLS_PER_SECOND,
): Connection {
  const service = (replica as RunningReplica).attendant((member, loop) => new Service(member, loop));
  return service.connect(channel, pass, maxCallsPerSecond);
}
