import { microsOf } from "../../graph/call.js";
import type { Entry } from "../../graph/entry.js";
import type { Lane } from "../../graph/lane.js";
import type { Ledger } from "../log/ledger.js";
import type { Log } from "../log/log.js";
import type { MembershipArgs } from "../wire/system-calls.js";
import type { Departure } from "./roster.js";

// What the steward does about members that stay away: it evicts them, and in the end drops their records.

/** One `$prune` names at most this many, so that it fits any frame that the default allows. */
const MAX_PRUNED = 1000;

/** How often the steward looks for members to evict. It is also how long it waits for an answer that is overdue. */
export function evictionRoundMs(evictAfterMs: number): number {
  return Math.min(Math.ceil(evictAfterMs / 16), 5000);
}

/** For each lane, the last call that must be stable for the calls that arrived by a deadline to become final. */
function neededBy({ engine }: Ledger, deadlineMs: number): Map<Lane, Entry> {
  const entries = engine.dag.entries();
  const overdue = entries.slice(0, entries.findLastIndex(({ arrivedMs }) => arrivedMs <= deadlineMs) + 1);
  const needed = new Map<Lane, Entry>();
  for (const entry of overdue.flatMap((each) => [each, engine.noops.blockerOf(each) ?? each]))
    if (entry.call.seq > (needed.get(entry.lane)?.call.seq ?? entry.lane.stable)) needed.set(entry.lane, entry);
  return needed;
}

/**
 * The members to evict now. First, each that has held a call back for `afterMs`. That alone bounds nothing, since each
 * eviction must be witnessed by members who may have gone too. So as a call nears twice that age, whoever it waits for
 * gets one round to answer, and in the end only the witnesses that are connected stay.
 */
export function absentMembers(log: Log, isConnected: (member: string) => boolean, afterMs: number): string[] {
  const { roster, stability, engine } = log.ledger;
  // A member that serves clients is not late until its grace is over.
  const graceMs = Math.max(
    0,
    ...[...roster.servers].map(([id, { graceMs }]) => (roster.members.has(id) ? graceMs : 0)),
  );
  const [nowMs, roundMs, me] = [log.environment.uptime() - graceMs, evictionRoundMs(afterMs), log.self.identity];
  const absent = new Set<string>();
  for (const [member, { arrivedMs }] of stability.waitingFor(me)) if (nowMs - arrivedMs >= afterMs) absent.add(member);
  const waitedMs = [...engine.dag.active].reduce(
    (most, lane) => Math.max(most, nowMs - (lane.tentative.at(0)?.arrivedMs ?? nowMs)),
    0,
  );
  const overdueMs = Math.max(2 * afterMs - 4 * roundMs, afterMs);
  if (waitedMs >= overdueMs) {
    const needed = [...neededBy(log.ledger, nowMs - overdueMs).values()];
    const departures = [...roster.departing.values()].flatMap(
      ({ origin, seq }) => engine.dag.lanes.get(origin)?.at(seq) ?? [],
    );
    const isLastResort = waitedMs >= overdueMs + roundMs;
    for (const member of roster.members) {
      const isWitness = !roster.restricted.has(member);
      const holdsBack = ({ lane, call }: Entry): boolean => {
        const first = Math.max(lane.stable, stability.ackOf(member, lane)) + 1;
        return first <= call.seq && nowMs - (lane.at(first)?.arrivedMs ?? nowMs) >= roundMs;
      };
      const cannotWitness = isWitness && (departures.some(holdsBack) || (isLastResort && !isConnected(member)));
      if (needed.some(holdsBack) || cannotWitness) absent.add(member);
    }
  }
  return [...absent].filter((member) => member !== me && roster.members.has(member));
}

/** The departed members whose records are to go now, if any. No call that is still to come can name one of theirs. */
export function duePrune(log: Log): MembershipArgs<"$prune"> | undefined {
  const { roster, engine } = log.ledger;
  const { clock, maxAbsenceMs } = log.environment;
  let oldest: Departure | undefined;
  // An evictor's record stays, although it has expired.
  for (const [member, departure] of roster.departed) {
    if (departure.expired && roster.evictors.has(member)) continue;
    oldest = departure;
    break;
  }
  if (oldest === undefined || oldest.expired) return undefined;
  const clockUs = microsOf(clock());
  const before = Math.min(clockUs + log.shiftAt(clockUs) - maxAbsenceMs * 1000, engine.finalTurn);
  const isOld = ({ turn, arrivedAt }: Departure): boolean =>
    turn < before && Math.abs(clockUs / 1000 - arrivedAt) >= maxAbsenceMs;
  // One call serves all who departed within a while of each other.
  if (!isOld(oldest) || before < roster.prunedUpTo + (maxAbsenceMs * 1000) / 16) return undefined;
  const named = new Set(engine.dag.entries().flatMap(({ call }) => call.parents.map(({ origin }) => origin)));
  const members: string[] = [];
  let upTo = 0;
  for (const [member, departure] of roster.departed) {
    const { turn, closed, expired } = departure;
    if (!isOld(departure) || members.length === MAX_PRUNED) break;
    const lane = engine.dag.lanes.get(member);
    if (!closed || expired || named.has(member) || (lane !== undefined && !engine.dag.isSpent(lane))) continue;
    members.push(member);
    upTo = Math.max(upTo, turn);
  }
  return members.length === 0 ? undefined : { members, upTo };
}
