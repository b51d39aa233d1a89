import type { Rule } from "../policy/rule.js";
import type { Side } from "./block-keys.js";
import type { Call } from "./call.js";
import type { Entry } from "./entry.js";
import type { Lane } from "./lane.js";
import { claimOf, hadSeen, isMadeAfter, outranks } from "./late.js";
import { firstWhere, Queue } from "./queue.js";

/**
 * One origin's calls of one rank on one side of a meeting. Along a stream, turns, times and what the author had seen only
 * grow, so the calls that a given call beats, or is beaten by, are one stretch of it. A call that would break this starts
 * a new stream. Only where a call has several copies are calls compared one by one.
 */
class Stream extends Queue<Entry> {
  constructor(
    readonly lane: Lane,
    readonly rank: number,
  ) {
    super();
  }

  dropFinal(): this {
    while (this.at(0)?.isFinal === true) this.shift();
    return this;
  }
}

/** Which of two concurrent calls with the same key a block takes effect on. */
type Reach = "all" | "earlier" | "later" | "none";

/** Whether a call entered the graph after any copy of another. */
function follows(entry: Entry, other: Entry): boolean {
  if (other.copies === undefined) return entry.saw(other);
  return entry.copies === other.copies || other.copies.entries.some((copy) => entry.saw(copy));
}

function authorSaw({ call }: Entry, other: Entry): boolean {
  return call.late !== undefined && hadSeen(call.late.seen, other.call);
}

/** Orders two calls as policies do. */
function isLater(one: Call, other: Call): boolean {
  const [ours, theirs] = [claimOf(one, 0), claimOf(other, 0)];
  return ours.time === theirs.time ? ours.author > theirs.author : ours.time > theirs.time;
}

/** The calls that have one key in one direction of a policy. */
export class Meeting {
  private readonly blocking: Stream[] = [];
  private readonly exposed: Stream[] = [];

  constructor(private readonly rule: Rule) {}

  /** Each origin's calls must come in order. */
  add(entry: Entry, side: Side, rank: number): void {
    let stream = this.streamOf(entry, side, rank);
    const last = stream?.at(stream.length - 1);
    if (last === entry) return;
    if (stream === undefined || (last !== undefined && !isMadeAfter(entry.call, last.call)))
      this[side].push((stream = new Stream(entry.lane, rank)));
    stream.push(entry);
  }

  /** Visits what the latest call to be added beats, short of what the call before it in its stream has beaten already. */
  forEachVictim(blocker: Entry, rank: number, visit: (victim: Entry) => void): void {
    if (this.exposed.length === 0) return;
    const own = (this.streamOf(blocker, "blocking", rank) as Stream).dropFinal();
    const previous = own.at(own.length - 2);
    for (const stream of this.exposed) {
      const reach = stream.lane === blocker.lane ? "none" : this.reachOf(rank, stream.rank);
      if (reach === "none") continue;
      const beats = (one: Entry, target: Entry): boolean => this.beats(one, rank, target, stream.rank);
      const { length } = stream.dropFinal();
      const isOrdered = !stream.lane.hasCopies && !blocker.lane.hasCopies;
      const isBeyond = (index: number): boolean => {
        const target = stream.at(index) as Entry;
        return authorSaw(target, blocker) || (reach === "earlier" && isLater(target.call, blocker.call));
      };
      const end = isOrdered ? firstWhere(length, isBeyond) : length;
      for (let index = end - 1; index >= 0; index--) {
        const target = stream.at(index) as Entry;
        const isVictim = beats(blocker, target);
        if (isOrdered ? !isVictim || (previous !== undefined && beats(previous, target)) : blocker.saw(target)) break;
        if (isVictim) visit(target);
      }
    }
  }

  /** Visits the earliest call of each stream that beats `target`. */
  forEachBlocker(target: Entry, rank: number, visit: (blocker: Entry) => void): void {
    for (const stream of this.blocking) {
      const reach = stream.lane === target.lane ? "none" : this.reachOf(stream.rank, rank);
      if (reach === "none") continue;
      const isOrdered = !stream.lane.hasCopies && !target.lane.hasCopies;
      const isUnseen = (index: number): boolean => {
        const blocker = stream.at(index) as Entry;
        const isTooEarly = authorSaw(target, blocker) || (reach === "earlier" && !isLater(blocker.call, target.call));
        return !target.saw(blocker) && !(isOrdered && isTooEarly);
      };
      for (let index = firstWhere(stream.dropFinal().length, isUnseen); index < stream.length; index++) {
        const blocker = stream.at(index) as Entry;
        const isFound = this.beats(blocker, stream.rank, target, rank);
        if (isFound) visit(blocker);
        if (isFound || isOrdered) break;
      }
    }
  }

  /**
   * The conflict test, for calls that are concurrent in the graph. A late call does not block a call that its carrier
   * had, which may be final elsewhere. Whether such a call blocks the late one is for the carrier to say.
   */
  private beats(blocker: Entry, rank: number, target: Entry, targetRank: number): boolean {
    if (blocker.isRepeat || follows(blocker, target) || follows(target, blocker)) return false;
    if (authorSaw(blocker, target) || authorSaw(target, blocker)) return false;
    return outranks(this.rule, claimOf(blocker.call, rank), claimOf(target.call, targetRank));
  }

  private reachOf(blockingRank: number, exposedRank: number): Reach {
    if (blockingRank < exposedRank) return "none";
    if (this.rule.winner === "left" || blockingRank > exposedRank) return "all";
    return this.rule.winner === "earlier" ? "later" : "earlier";
  }

  private streamOf({ lane }: Entry, side: Side, rank: number): Stream | undefined {
    return this[side].findLast((stream) => stream.lane === lane && stream.rank === rank);
  }
}
