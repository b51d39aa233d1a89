import { APPLIED, type Call, compareTurns, type Fate, type Loss, type Ref } from "./call.js";
import { firstWhere, Queue } from "./queue.js";

/** Stands for a session that is too long ago to tell. */
export const NO_SESSION = 0;

/** The calls of one origin, which every replica receives in order. Each count is of its first so many calls. */
export class Lane {
  /** Folded into the stable state. */
  final = 0;
  stable = 0;
  /** In the graph's topological order. */
  sorted = 0;
  /** Acknowledged by this replica, or about to be. */
  acked = 0;
  /** Safe in this replica's store. */
  stored = 0;
  /** The first sequence number of each session, and the session. */
  sessions: (readonly [number, number])[] = [];
  /** Whether one of its calls has met a copy of itself. */
  hasCopies = false;
  readonly tentative = new Queue<Entry>();

  constructor(readonly origin: string) {}

  /** Received. */
  get have(): number {
    return this.final + this.tentative.length;
  }

  /** The call with this sequence number, while it is tentative. */
  at(seq: number): Entry | undefined {
    return this.tentative.at(seq - this.final - 1);
  }

  append(entry: Entry): void {
    const { seq, session } = entry.call;
    const { sessions } = this;
    if (sessions.length === 0 || sessions[sessions.length - 1]?.[1] !== session) sessions.push([seq, session]);
    this.tentative.push(entry);
  }

  /**
   * Forgets the sessions of final calls but for the latest, and the first, which tells a wiped replica from its past.
   * Those of tentative calls are needed to store and send them.
   */
  trimSessions(keep: number): void {
    if (this.sessions.length <= keep + 2) return;
    const final = firstWhere(this.sessions.length, (at) => (this.sessions[at]?.[0] ?? 0) > this.final);
    if (final > keep + 2) this.sessions.splice(1, final - keep - 1, [this.sessions[1]?.[0] ?? 0, NO_SESSION]);
  }

  /** The session of a call that has been received, unless that is too long ago. */
  sessionAt(seq: number): number | undefined {
    const last = this.sessions.at(-1);
    if (last === undefined || last[0] <= seq) return last?.[1];
    const at = firstWhere(this.sessions.length, (at) => (this.sessions[at]?.[0] ?? 0) > seq) - 1;
    return this.sessions[at]?.[1] === NO_SESSION ? undefined : this.sessions[at]?.[1];
  }

  refAt(seq: number): Ref {
    return { origin: this.origin, seq, session: this.sessionAt(seq) ?? NO_SESSION };
  }

  /** Whether this lane holds another call in the place that `ref` names. */
  contradicts(ref: Ref): boolean {
    return (
      ref.seq <= this.have && (this.sessionAt(ref.seq) ?? ref.session) !== ref.session && ref.session !== NO_SESSION
    );
  }

  /** How many calls it may have in common with another log of its origin. They can differ only from a session's start. */
  sharedWith(other: Lane | undefined): number {
    const starts = [...this.sessions, ...(other?.sessions ?? [])].map(([first]) => first);
    const forks = starts.filter((seq) => seq <= this.have && other?.contradicts(this.refAt(seq)));
    return forks.reduce((least, seq) => Math.min(least, seq - 1), Math.min(this.have, other?.have ?? 0));
  }
}

/** For each other lane, the last call in a causal past. A lane is left out once that can no longer matter. */
export type Past = ReadonlyMap<Lane, number>;

/** A vertex: consecutive calls of one origin, which received nothing in between and so share one past. */
export interface Run {
  readonly key: string;
  lane: Lane;
  past: Past;
  /** The sequence numbers that it still holds. */
  first: number;
  last: number;
  /** Whether an edge leaves it. It then takes no more calls. */
  isFollowed: boolean;
  /** Until it has been sorted: how many of the vertices that it follows have not, and whether any waits for it. */
  waitsFor: number;
  holdsBack: boolean;
}

/** Not frozen, since loops over frozen arrays are slow. */
export const NONE: readonly never[] = [];

/** The copies of one call that was submitted again. */
export interface CopySet {
  /** The tentative ones, by turn. */
  readonly entries: Entry[];
  /** The fate of the first, once that is final. */
  decided: Fate | undefined;
}

export function byTurn(one: Entry, other: Entry): number {
  return compareTurns(one.call, other.call);
}

/** A tentative call, with what this replica has worked out about it. */
export class Entry {
  /** The vertex that holds it. */
  run!: Run;
  /** Why it is blocked, or failed the re-check when it last ran. */
  loss: Loss | undefined;
  /** Only for a call that was submitted again. */
  copies: CopySet | undefined;
  /** How much of the undo log is its. */
  slots = 0;
  /** It has yet to run, or to run again. */
  dirty = false;
  /** Whether the app was last told that it is a No-Op. */
  reportedLost = false;

  constructor(
    readonly call: Call,
    readonly lane: Lane,
    /** When it reached this replica, in ms since the replica opened. */
    readonly arrivedMs: number,
  ) {}

  /** Whether an earlier copy of the same call speaks for it. It then neither runs nor blocks. */
  get isRepeat(): boolean {
    return this.copies !== undefined && (this.copies.decided !== undefined || this.copies.entries[0] !== this);
  }

  get isLost(): boolean {
    return this.fate.verdict !== "applied";
  }

  get isStable(): boolean {
    return this.call.seq <= this.lane.stable;
  }

  get isFinal(): boolean {
    return this.call.seq <= this.lane.final;
  }

  /** Up to date only once the replay has settled. */
  get fate(): Fate {
    const { copies } = this;
    return copies === undefined ? (this.loss ?? APPLIED) : (copies.decided ?? copies.entries[0]?.loss ?? APPLIED);
  }

  /** Whether another tentative call is in this one's causal past. */
  saw(other: Entry): boolean {
    return other.call.seq <= this.lastSeenOf(other.lane);
  }

  /** The last call of a lane in its causal past. It may be too low if that call is final. */
  lastSeenOf(lane: Lane): number {
    return lane === this.lane ? this.call.seq - 1 : (this.run.past.get(lane) ?? 0);
  }
}
