import { type Call, idOf, nameOf, parseId, type Ref } from "../../graph/call.js";
import type { Past } from "../../graph/dag.js";
import { NO_SESSION } from "../../graph/lane.js";
import { wasInGrace } from "../../graph/late.js";
import type { Ledger } from "../log/ledger.js";
import type { Pledge, Self } from "../log/self.js";
import { isAmong, lastOfEachSession, type PackedRef, packRef, unpackRef } from "../wire/fields.js";

// A replica never takes a final verdict back. So before it goes on from a snapshot, it checks that the snapshot keeps
// each of them. If the snapshot has some of those calls as tentative, the replica holds a pledge until they are final
// again: it takes no call that could change them. So does a member that it admits and that has none.

/** What going on from a snapshot would give up. */
export interface Shortfall {
  /** By the id of the replica that made them, how many final calls the snapshot does not have. */
  readonly missing: Readonly<Record<string, number>>;
  /** The ids of the final calls that have another verdict there, or may yet get one. */
  readonly changed: readonly string[];
}

/** The last call of each origin that its final verdicts rest on: the stable ones, which include blockers and departures. */
export function settledCalls({ engine }: Ledger, pledge: Pledge | null): Ref[] {
  const last = new Map((pledge?.settled ?? []).map((ref) => [ref[0], unpackRef(ref)]));
  for (const lane of engine.dag.lanes.values())
    if (lane.stable > (last.get(lane.origin)?.seq ?? 0)) last.set(lane.origin, lane.refAt(lane.stable));
  return [...last.values()];
}

/** Whether a call with this past leaves the pledged verdicts alone: it was known when they were reached, or follows them. */
export function keepsPledge({ final, known }: Pledge, { engine, roster }: Ledger, call: Call, past: Past): boolean {
  // The sessions of some final calls may have been forgotten.
  if (isAmong(known, call) || isAmong(known, { ...call, session: NO_SESSION })) return true;
  return final.every(([origin, seq]) => {
    if (roster.hasExpired(origin, 0)) return true;
    const lane = engine.dag.lane(origin);
    if (wasInGrace(call, origin, seq)) return false;
    return seq <= lane.final || origin === call.origin || (past.get(lane) ?? 0) >= seq;
  });
}

export function isFulfilled({ final }: Pledge, { engine, roster }: Ledger): boolean {
  return final.every(([origin, seq]) => roster.hasExpired(origin, 0) || seq <= engine.dag.lane(origin).final);
}

/** How many of each origin's calls the replica has known to be final. */
function finalCounts({ engine }: Ledger, pledge: Pledge | null): Map<string, number> {
  const counts = new Map(pledge?.final);
  for (const { origin, final } of engine.dag.lanes.values())
    if (final > (counts.get(origin) ?? 0)) counts.set(origin, final);
  return counts;
}

/** Whether `next` has dropped its record of an origin that `ledger` knows, or has dropped too. */
export function isPrunedIn({ roster, engine }: Ledger, ledger: Ledger, origin: string): boolean {
  if (roster.founding !== ledger.roster.founding || engine.dag.hasCallsOf(origin)) return false;
  const joinedAt = ledger.roster.joinedAt(origin);
  return roster.hasExpired(origin, joinedAt === Infinity && ledger.roster.hasExpired(origin, 0) ? 0 : joinedAt);
}

/**
 * Whether a ledger has an eviction that `next` never had, as the other side of a split does, or more calls of dropped
 * origins than `next` has dropped. If not, its final calls of those origins are taken to be in the state of `next`.
 */
function hasGoneItsOwnWay(ledger: Ledger, next: Ledger): boolean {
  const dropped = [...ledger.engine.dag.lanes.values()].filter(({ origin }) => isPrunedIn(next, ledger, origin));
  if (dropped.reduce((sum, { final }) => sum + final, 0) > next.prunedCount) return true;
  return [...ledger.roster.evictors].some((evictor) => {
    const [ours, theirs] = [ledger, next].map(({ engine }) => engine.dag.lanes.get(evictor));
    return ours !== undefined && ours.sharedWith(theirs) < ours.stable;
  });
}

/** The pledge that a replica must hold if it goes on from `next`, if any. */
export function pledgeFor(ledger: Ledger, earlier: Pledge | null, next: Ledger): Pledge | null {
  const isAhead = (origin: string, seq: number): boolean =>
    seq > (next.engine.dag.lanes.get(origin)?.final ?? 0) && !isPrunedIn(next, ledger, origin);
  const final = [...finalCounts(ledger, earlier)].filter(([origin, seq]) => isAhead(origin, seq));
  if (final.length === 0) return null;
  const settled = settledCalls(ledger, earlier).filter(({ origin, seq }) => isAhead(origin, seq));
  const held = [...ledger.engine.dag.lanes.values()].flatMap((lane) =>
    lane.sessions.map(([, session], at): PackedRef => [
      lane.origin,
      (lane.sessions[at + 1]?.[0] ?? lane.have + 1) - 1,
      session,
    ]),
  );
  const known = [...held, ...(earlier?.known ?? [])].filter(([origin, seq]) => isAhead(origin, seq));
  return { final, settled: settled.map(packRef), known: lastOfEachSession(known.map(unpackRef)) };
}

/** How many of an origin's calls two ledgers share. A fork may have begun anywhere among the sessions that they have forgotten. */
function sharedCalls(ledger: Ledger, next: Ledger, origin: string): number {
  const [ours, theirs] = [ledger.engine.dag.lane(origin), next.engine.dag.lanes.get(origin)];
  const length = ours.sharedWith(theirs);
  if (theirs === undefined || length === Math.min(ours.have, theirs.have)) return length;
  if (next.engine.surelyHas(ours.refAt(length))) return length;
  return Math.min(length, ...[ours, theirs].map(({ sessions }) => (sessions[1]?.[0] ?? Infinity) - 1));
}

/** What `next` fails to keep of the verdicts that the replica has known to be final, if anything. */
export function shortfallOf(
  { ledger, self, sentUpTo }: { ledger: Ledger; self: Self; sentUpTo: number },
  next: Ledger,
): Shortfall | undefined {
  const earlier = self.pledge;
  const missing = new Map<string, number>();
  /** The final calls that both have. */
  const shared = new Map<string, number>();
  const isApart = next.roster.prunedUpTo > 0 && hasGoneItsOwnWay(ledger, next);
  for (const [origin, final] of finalCounts(ledger, earlier)) {
    if (!isApart && isPrunedIn(next, ledger, origin)) continue;
    // Past the bound on sessions a fork may not show, but a call that was never sent is nowhere else.
    const length = Math.min(origin === self.identity ? sentUpTo : final, final, sharedCalls(ledger, next, origin));
    shared.set(origin, length);
    if (length < final) missing.set(nameOf(origin), (missing.get(nameOf(origin)) ?? 0) + final - length);
  }
  const isShared = ({ origin, seq }: Pick<Ref, "origin" | "seq">): boolean => seq <= (shared.get(origin) ?? 0);
  const changed = [...new Set([...ledger.losses.keys(), ...next.losses.keys()])].filter((id) => {
    const call = parseId(id);
    if (call === undefined || !isShared(call)) return false;
    const [ours, theirs] = [ledger, next].map((each) => each.finalFate(call.origin, call.seq)?.verdict);
    return ours !== undefined && theirs !== undefined && ours !== theirs;
  });
  const pledge = pledgeFor(ledger, earlier, next);
  if (
    pledge !== null &&
    (missing.size > 0 || !canHonour(pledge, next, (call) => isShared(call) || isPrunedIn(ledger, next, call.origin)))
  ) {
    for (const { call } of next.engine.dag.entries()) if (isShared(call)) changed.push(idOf(call));
  }
  return missing.size + changed.length === 0 ? undefined : { missing: Object.fromEntries(missing), changed };
}

function canHonour(pledge: Pledge, next: Ledger, wasFinal: (call: Pick<Ref, "origin" | "seq">) => boolean): boolean {
  const { engine } = next;
  return (
    pledge.settled.every((ref) => engine.has(unpackRef(ref))) &&
    // Calls become final in turn, so a snapshot that is behind has made nothing else final.
    [...engine.dag.lanes.values()].every(({ origin, final }) => wasFinal({ origin, seq: final })) &&
    engine.dag.entries().every(({ call, run }) => keepsPledge(pledge, next, call, run.past))
  );
}
