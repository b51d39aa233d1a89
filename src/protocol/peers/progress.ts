import { NONE } from "../../graph/entry.js";
import type { Lane } from "../../graph/lane.js";
import { pushed } from "../../graph/queue.js";
import type { Status } from "../wire/messages.js";

/** What a peer is to be told in its next status. */
export interface OwedStatus {
  /** It is sent even if it holds nothing new. */
  readonly isUrgent: boolean;
  /** The members whose acknowledgements have changed. */
  readonly acks: readonly string[] | "all";
  readonly stable: readonly Lane[];
}

/** How many of one lane's calls. */
interface Marks {
  readonly lane: Lane;
  /** The peer has shown that it has. */
  has: number;
  /** It has been sent since its last sync. */
  sent: number;
  /** This end has acknowledged to it since its last sync. */
  acknowledged: number;
  isOwedStable: boolean;
}

/** Past this many members, a peer is owed the acknowledgements of all. */
const MAX_OWED_ACKS = 256;

/**
 * How far the exchange with one peer has come. What the peer is owed is kept as flags and not as a queue, so a slow
 * peer costs no memory.
 */
export class Progress {
  #marks = new WeakMap<Lane, Marks>();
  #lastMarks: Marks | undefined;
  #isUrgent = false;
  #owesAllAcks = false;
  #owedAcks: readonly string[] = NONE;
  #owedStable: readonly Lane[] = NONE;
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
    this.#marks = new WeakMap();
    this.#lastMarks = undefined;
    for (const [lane, seq] of has) this.#marksOf(lane).has = seq;
    for (const lane of this.#owedStable) this.#marksOf(lane).isOwedStable = true;
    this.oweAllAcks();
  }

  has(lane: Lane): number {
    return this.#marksOf(lane).has;
  }

  noteHas(lane: Lane, seq: number): void {
    if (seq > this.has(lane)) this.#marksOf(lane).has = seq;
  }

  /** The last call of a lane that the peer need not be sent. */
  reached(lane: Lane): number {
    const { has, sent } = this.#marksOf(lane);
    return Math.max(has, sent);
  }

  noteSent(lane: Lane, seq: number): void {
    this.#marksOf(lane).sent = seq;
  }

  /** Notes that this end acknowledges so many of a lane's calls to the peer. Says whether that is news to it. */
  acknowledge(lane: Lane, seq: number): boolean {
    const marks = this.#marksOf(lane);
    if (marks.acknowledged === seq) return false;
    marks.acknowledged = seq;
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
    if (this.#owedAcks.length === MAX_OWED_ACKS) this.oweAllAcks();
    else if (!this.#owedAcks.includes(member)) this.#owedAcks = pushed(this.#owedAcks, member);
  }

  oweStable(lane: Lane): void {
    const marks = this.#marksOf(lane);
    if (!marks.isOwedStable) this.#owedStable = pushed(this.#owedStable, lane);
    marks.isOwedStable = true;
  }

  /** The lanes in which calls have become final that the peer was never sent. */
  missedLanes(): Lane[] {
    return this.#owedStable.filter((lane) => this.reached(lane) < lane.final);
  }

  get isOwedStatus(): boolean {
    return this.#isUrgent || this.#owesAllAcks || this.#owedAcks.length + this.#owedStable.length > 0;
  }

  takeOwed(): OwedStatus {
    const acks = this.#owesAllAcks ? "all" : this.#owedAcks;
    const owed = { isUrgent: this.#isUrgent, acks, stable: this.#owedStable } as const;
    this.#isUrgent = this.#owesAllAcks = false;
    for (const lane of this.#owedStable) this.#marksOf(lane).isOwedStable = false;
    this.#owedAcks = this.#owedStable = NONE;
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

  #marksOf(lane: Lane): Marks {
    let marks = this.#lastMarks?.lane === lane ? this.#lastMarks : this.#marks.get(lane);
    if (marks === undefined)
      this.#marks.set(lane, (marks = { lane, has: 0, sent: 0, acknowledged: 0, isOwedStable: false }));
    return (this.#lastMarks = marks);
  }
}
