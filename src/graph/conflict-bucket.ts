import type { Rule } from "../policy/rule.js";
import type { Side } from "./block-keys.js";
import { type Call, compareTurns } from "./call.js";
import { authorSaw, comesTooLate, lastOutOfReach, opsConflict } from "./conflict.js";
import type { Entry } from "./entry.js";
import type { Lane } from "./lane.js";
import { claimOf, isMadeAfter, laterWins } from "./late.js";
import { firstWhere, Queue } from "./queue.js";

/** Is told that one call beats another. */
export type OnConflict = (target: Entry, blocker: Entry, rule: Rule) => void;

/** The earliest call that is known to block a call. */
export type BlockerOf = (entry: Entry) => Entry | "pinned" | undefined;

/**
 * One origin's calls of one rank on one side of a bucket. Along a stream, turns, times and what the author had seen only
 * grow, so the calls that a given call beats, or is beaten by, are one stretch of it. A call that would break this starts
 * a new stream. Only where a call has several copies are calls compared one by one.
 */
class Stream extends Queue<Entry> {
  /** All its calls up to this sequence number are blocked. */
  blockedUpTo = 0;

  constructor(
    readonly lane: Lane,
    readonly rank: number,
    /** The turn of its first call. */
    readonly start: number,
    /** Another stream of the same origin. */
    readonly sibling: Stream | undefined,
  ) {
    super();
  }

  /** Only late calls can block a call of their own lane. */
  get isLate(): boolean {
    return this.at(0)?.call.late !== undefined;
  }

  dropFinal(): this {
    while (this.at(0)?.isFinal === true) this.shift();
    return this;
  }
}

/** The streams of one side of a bucket. */
class Streams {
  /** By the turn of their first call. */
  readonly all: Stream[] = [];
  /** The greatest rank and turn, and the most turns that one stream spans. */
  topRank = -Infinity;
  lastTurn = 0;
  longest = 0;
  readonly #latest = new Map<Lane, Stream>();

  of({ lane }: Entry, rank: number): Stream | undefined {
    let stream = this.#latest.get(lane);
    while (stream !== undefined && stream.rank !== rank) stream = stream.sibling;
    return stream;
  }

  /** Each origin's calls must come in order. */
  add(entry: Entry, rank: number): Stream {
    const { lane, call } = entry;
    let stream = this.of(entry, rank);
    const last = stream?.at(stream.length - 1);
    if (stream === undefined || (last !== undefined && last !== entry && !isMadeAfter(call, last.call))) {
      this.#latest.set(lane, (stream = new Stream(lane, rank, call.turn, this.#latest.get(lane))));
      this.all.splice(this.from(call.turn + 1), 0, stream);
    }
    if (last !== entry) stream.push(entry);
    this.topRank = Math.max(this.topRank, rank);
    this.lastTurn = Math.max(this.lastTurn, call.turn);
    this.longest = Math.max(this.longest, call.turn - stream.start);
    return stream;
  }

  /** The place of the first stream that starts at a turn or later. */
  from(turn: number): number {
    return firstWhere(this.all.length, (at) => (this.all[at] as Stream).start >= turn);
  }

  /**
   * How many streams at the start hold nothing after each lane's `last` call, or fewer. Clients that take turns make a
   * stream of each call. With few streams to a lane there is little to pass over, and it does not look.
   */
  countUpTo(last: (lane: Lane) => number): number {
    if (this.all.length <= 2 * this.#latest.size) return 0;
    let turn = Infinity;
    for (const lane of this.#latest.keys())
      turn = Math.min(turn, lane.at(Math.max(last(lane), lane.final) + 1)?.call.turn ?? Infinity);
    return this.from(turn - this.longest);
  }
}

/** Orders two calls as policies do. */
function isLater(one: Call, other: Call): boolean {
  const ours = claimOf(one, 0);
  const theirs = claimOf(other, 0);
  return ours.time === theirs.time ? ours.author > theirs.author : ours.time > theirs.time;
}

/** The calls that have one key in one direction of a policy. It compares streams, not calls, and passes over those that cannot matter. */
export class ConflictBucket {
  readonly #blocking = new Streams();
  readonly #blockable = new Streams();
  /** The blockable streams in which a call that is later than every blocker so far may be the earliest to beat one. */
  readonly #open = new Set<Stream>();

  constructor(
    private readonly rule: Rule,
    private readonly blockerOf: BlockerOf,
  ) {}

  add(entry: Entry, side: Side, rank: number): void {
    if (side === "blocking") this.#blocking.add(entry, rank);
    else this.#open.add(this.#blockable.add(entry, rank));
  }

  /** Visits what the latest call to be added beats, short of what an earlier call is known to beat. */
  forEachVictim(blocker: Entry, rank: number, visit: OnConflict): void {
    if (this.#blockable.all.length === 0) return;
    const own = (this.#blocking.of(blocker, rank) as Stream).dropFinal();
    const previous = own.at(own.length - 2);
    const isLast = blocker.call.turn >= this.#blocking.lastTurn;
    const { all } = this.#blockable;
    const passed = this.#blockable.countUpTo((lane) => lastOutOfReach(blocker, lane));
    for (const stream of isLast && this.#open.size <= all.length - passed ? this.#open : all.slice(passed)) {
      if (isLast && this.#isBlockedBefore(stream, blocker.call.turn)) this.#open.delete(stream);
      else if ((stream.lane !== blocker.lane || blocker.call.late !== undefined) && rank >= stream.rank)
        this.#forEachVictimIn(stream.dropFinal(), blocker, previous, rank, visit);
    }
  }

  /** The earliest call that beats `target`. */
  firstBlocker(target: Entry, rank: number, mustBeStable: boolean): Entry | undefined {
    const { all, topRank, longest } = this.#blocking;
    if (rank > topRank) return undefined;
    // A call that wins by being later has a turn after its victim's time.
    const mustBeLater = rank === topRank && laterWins(this.rule);
    let first: Entry | undefined;
    const earlier = mustBeLater ? this.#blocking.from(claimOf(target.call, 0).time - longest) : 0;
    const seen = this.#blocking.countUpTo((lane) => target.lastSeenOf(lane));
    for (let at = Math.max(earlier, seen); at < all.length; at++) {
      const stream = all[at] as Stream;
      if (first !== undefined && stream.start > first.call.turn) break;
      if ((stream.lane === target.lane && !stream.isLate) || stream.rank < rank) continue;
      const blocker = this.#firstBlockerIn(stream.dropFinal(), target, rank);
      if (blocker === undefined || (mustBeStable && !blocker.isStable)) continue;
      if (first === undefined || compareTurns(blocker.call, first.call) < 0) first = blocker;
    }
    return first;
  }

  #forEachVictimIn(stream: Stream, blocker: Entry, previous: Entry | undefined, rank: number, visit: OnConflict): void {
    const { rule } = this;
    const isOrdered = !stream.lane.hasCopies && !blocker.lane.hasCopies;
    const mustBeLater = rank === stream.rank && laterWins(rule);
    const isBeyond = (at: number): boolean => {
      const target = stream.at(at) as Entry;
      return authorSaw(target, blocker) || (mustBeLater && isLater(target.call, blocker.call));
    };
    for (let at = (isOrdered ? firstWhere(stream.length, isBeyond) : stream.length) - 1; at >= 0; at--) {
      const target = stream.at(at) as Entry;
      if (target === blocker) continue;
      const isVictim = opsConflict(rule, blocker, rank, target, stream.rank);
      if (!isOrdered) {
        if (comesTooLate(blocker, target)) return;
      } else if (!isVictim || (previous !== undefined && opsConflict(rule, previous, rank, target, stream.rank)))
        return;
      if (isVictim) visit(target, blocker, rule);
    }
  }

  #firstBlockerIn(stream: Stream, target: Entry, rank: number): Entry | undefined {
    const isOrdered = !stream.lane.hasCopies && !target.lane.hasCopies;
    const mustBeLater = rank === stream.rank && laterWins(this.rule);
    const isUnseen = (at: number): boolean => {
      const blocker = stream.at(at) as Entry;
      if (target.saw(blocker)) return false;
      return !isOrdered || !(authorSaw(target, blocker) || (mustBeLater && !isLater(blocker.call, target.call)));
    };
    for (let at = firstWhere(stream.length, isUnseen); at < stream.length; at++) {
      const blocker = stream.at(at) as Entry;
      if (blocker === target) continue;
      if (opsConflict(this.rule, blocker, stream.rank, target, rank)) return blocker;
      if (isOrdered) break;
    }
    return undefined;
  }

  /** Whether every call of a stream has a blocker before a turn. */
  #isBlockedBefore(stream: Stream, turn: number): boolean {
    const { length } = stream.dropFinal();
    const seqAt = (at: number): number => (stream.at(at) as Entry).call.seq;
    for (let at = firstWhere(length, (at) => seqAt(at) > stream.blockedUpTo); at < length; at++) {
      const blocker = this.blockerOf(stream.at(at) as Entry);
      if (blocker === undefined || (blocker !== "pinned" && blocker.call.turn >= turn)) return false;
      stream.blockedUpTo = seqAt(at);
    }
    return true;
  }
}
