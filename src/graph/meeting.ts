import type { Rule } from "../policy/rule.js";
import { compareTurns } from "./call.js";
import type { Entry } from "./entry.js";
import type { Lane } from "./lane.js";
import { firstWhere, Queue } from "./queue.js";

export type Side = "blocking" | "exposed";

/**
 * One origin's calls of one rank on one side of a meeting. Along a stream, turns and causal pasts only grow, so the
 * calls that a given call beats, or is beaten by, are one stretch of it. That does not hold for calls that were
 * submitted again, so those have streams of their own, by their first origin, and are compared one by one.
 */
class Stream extends Queue<Entry> {
  constructor(
    readonly lane: Lane,
    readonly rank: number,
    readonly author: string | undefined,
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

/** Whether a call was made after seeing any copy of another. */
function knew(entry: Entry, other: Entry): boolean {
  if (other.copies === undefined) return entry.saw(other);
  return entry.copies === other.copies || other.copies.entries.some((copy) => entry.saw(copy));
}

function beats(blocker: Entry, target: Entry, reach: Reach): boolean {
  if (reach !== "all" && compareTurns(target.call, blocker.call) < 0 !== (reach === "earlier")) return false;
  return !knew(blocker, target) && !knew(target, blocker) && !blocker.isRepeat;
}

/** The calls that have one key in one direction of a policy. */
export class Meeting {
  private readonly blocking: Stream[] = [];
  private readonly exposed: Stream[] = [];

  constructor(private readonly rule: Rule) {}

  /** Each origin's calls must come in order. */
  add(entry: Entry, side: Side, rank: number): void {
    let stream = this.streamOf(entry, side, rank);
    if (stream === undefined) this[side].push((stream = new Stream(entry.lane, rank, entry.call.was?.origin)));
    if (stream.at(stream.length - 1) !== entry) stream.push(entry);
  }

  /** Visits what the latest call to be added beats, short of what the call before it in its stream has beaten already. */
  forEachVictim(blocker: Entry, rank: number, visit: (victim: Entry) => void): void {
    if (this.exposed.length === 0) return;
    const own = (this.streamOf(blocker, "blocking", rank) as Stream).dropFinal();
    const previous = own.at(own.length - 2);
    for (const stream of this.exposed) {
      const reach = stream.lane === blocker.lane ? "none" : this.reachOf(rank, stream.rank);
      if (reach === "none") continue;
      if (stream.author !== undefined || own.author !== undefined) {
        for (const target of stream.dropFinal().toArray()) if (beats(blocker, target, reach)) visit(target);
        continue;
      }
      const isLater = (index: number): boolean => compareTurns((stream.at(index) as Entry).call, blocker.call) > 0;
      const { length } = stream.dropFinal();
      for (let index = (reach === "earlier" ? firstWhere(length, isLater) : length) - 1; index >= 0; index--) {
        const target = stream.at(index) as Entry;
        if (!beats(blocker, target, reach) || (previous !== undefined && beats(previous, target, reach))) break;
        visit(target);
      }
    }
  }

  /** Visits the earliest call of each stream that beats `target`. */
  forEachBlocker(target: Entry, rank: number, visit: (blocker: Entry) => void): void {
    for (const stream of this.blocking) {
      const reach = stream.lane === target.lane ? "none" : this.reachOf(stream.rank, rank);
      if (reach === "none") continue;
      const isUnseen = (index: number): boolean => {
        const blocker = stream.at(index) as Entry;
        return (reach !== "earlier" || compareTurns(blocker.call, target.call) > 0) && !target.saw(blocker);
      };
      const found =
        stream.author !== undefined || target.copies !== undefined
          ? stream
              .dropFinal()
              .toArray()
              .find((blocker) => beats(blocker, target, reach))
          : stream.at(firstWhere(stream.dropFinal().length, isUnseen));
      if (found !== undefined && beats(found, target, reach)) visit(found);
    }
  }

  private reachOf(blockingRank: number, exposedRank: number): Reach {
    if (blockingRank < exposedRank) return "none";
    if (this.rule.winner === "left" || blockingRank > exposedRank) return "all";
    return this.rule.winner === "earlier" ? "later" : "earlier";
  }

  private streamOf({ lane, call }: Entry, side: Side, rank: number): Stream | undefined {
    return this[side].findLast(
      (stream) => stream.lane === lane && stream.rank === rank && stream.author === call.was?.origin,
    );
  }
}
