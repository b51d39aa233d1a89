import type { Lane } from "../../graph/lane.js";
import type { Status } from "../wire/messages.js";

/** What a peer is to be told in its next status. */
export interface OwedStatus {
  /** It is sent even if it holds nothing new. */
  readonly isUrgent: boolean;
  /** The members whose acknowledgements have changed. */
  readonly acks: ReadonlySet<string> | "all";
  readonly stable: ReadonlySet<Lane>;
}

const NOTHING: ReadonlySet<never> = new Set();

/**
 * How far the exchange with one peer has come. What the peer is owed is kept as flags and not as a queue, so a slow
 * peer costs no memory.
 */
export class Progress {
  /** What the peer has shown that it has. */
  #has = new WeakMap<Lane, number>();
  /** What it has been sent since its last sync. */
  #sent = new WeakMap<Lane, number>();
  /** What this end has acknowledged to it since its last sync. */
  #acknowledged = new WeakMap<Lane, number>();
  #isUrgent = false;
  #owesAllAcks = false;
  #owedAcks: Set<string> | undefined;
  #owedStable: Set<Lane> | undefined;
  /** Which list of absent members the peer was last sent. */
  #toldAbsent: readonly string[] | undefined;
  /** The last status that came ahead of its calls. */
  #earlyStatus: Status | undefined;
  #hasMissedStatus = false;
  #stranded = 0;

  /** The peer's digest at a count of final calls that this replica has yet to reach. */
  digest: readonly [finalCount: number, digest: number] | undefined;
  hasDiverged = false;
  /** From a hub: the members that it has no connection to. */
  absent: readonly string[] | undefined;

  /** Starts over from what the peer has. */
  restart(has: Iterable<readonly [Lane, number]>): void {
    this.#has = new WeakMap(has);
    this.#sent = new WeakMap();
    this.#acknowledged = new WeakMap();
    this.oweAllAcks();
  }

  has(lane: Lane): number {
    return this.#has.get(lane) ?? 0;
  }

  noteHas(lane: Lane, seq: number): void {
    if (seq > this.has(lane)) this.#has.set(lane, seq);
  }

  /** The last call of a lane that the peer need not be sent. */
  reached(lane: Lane): number {
    return Math.max(this.has(lane), this.#sent.get(lane) ?? 0);
  }

  noteSent(lane: Lane, seq: number): void {
    this.#sent.set(lane, seq);
  }

  /** Notes that the peer is told of all that this end has of a lane. Says whether that is news to it. */
  acknowledge(lane: Lane): boolean {
    if (this.#acknowledged.get(lane) === lane.have) return false;
    this.#acknowledged.set(lane, lane.have);
    return true;
  }

  /** Notes a number that grows with the calls that a client cannot hand on. Says whether it has changed. */
  noteStranded(mark: number): boolean {
    const isNews = mark !== this.#stranded;
    this.#stranded = mark;
    return isNews;
  }

  oweStatus(): void {
    this.#isUrgent = true;
  }

  oweAllAcks(): void {
    this.#owesAllAcks = true;
  }

  oweAck(member: string): void {
    (this.#owedAcks ??= new Set()).add(member);
  }

  oweStable(lane: Lane): void {
    (this.#owedStable ??= new Set()).add(lane);
  }

  /** The lanes in which calls have become final that the peer was never sent. */
  missedLanes(): Lane[] {
    return [...(this.#owedStable ?? NOTHING)].filter((lane) => this.reached(lane) < lane.final);
  }

  takeOwed(): OwedStatus {
    const acks = this.#owesAllAcks ? "all" : (this.#owedAcks ?? NOTHING);
    const owed = { isUrgent: this.#isUrgent, acks, stable: this.#owedStable ?? NOTHING } as const;
    this.#isUrgent = this.#owesAllAcks = false;
    this.#owedAcks = this.#owedStable = undefined;
    return owed;
  }

  get toldAbsent(): readonly string[] | undefined {
    return this.#toldAbsent;
  }

  noteToldAbsent(absent: readonly string[] | undefined): void {
    this.#toldAbsent = absent;
  }

  get earlyStatus(): Status | undefined {
    return this.#earlyStatus;
  }

  /** Keeps a status until the calls that it speaks of have arrived. */
  holdStatus(status: Status): void {
    this.#hasMissedStatus ||= this.#earlyStatus !== undefined && this.#earlyStatus !== status;
    this.#earlyStatus = status;
  }

  /** Says whether an earlier status was dropped on the way. Each says only what is new, so the peer must start over. */
  acceptStatus(status: Status): boolean {
    this.holdStatus(status);
    const hasMissed = this.#hasMissedStatus;
    this.#earlyStatus = undefined;
    this.#hasMissedStatus = false;
    return hasMissed;
  }
}
