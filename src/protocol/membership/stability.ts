import type { ExecutionDag } from "../../graph/dag.js";
import { type Entry, NONE } from "../../graph/entry.js";
import type { Lane } from "../../graph/lane.js";
import { pushed } from "../../graph/queue.js";
import type { MembershipArgs } from "../wire/system-calls.js";
import type { Roster } from "./roster.js";

/**
 * Causal stability (§4.2). An acknowledgement is noted here only once this replica has every call that its sender
 * had, so a call that all members have acknowledged has no concurrent call still on its way.
 */
export class Stability {
  private readonly acks = new Map<string, Map<Lane, number>>();
  private readonly changed = new Set<string>();
  private counted: { readonly revision: number; readonly departing: number; readonly members: string[] } | undefined;
  /** For each lane, where in the member list the last search found someone behind. The next one starts there. */
  private readonly holdouts = new WeakMap<Lane, number>();

  constructor(
    private readonly dag: ExecutionDag,
    private readonly roster: Roster,
  ) {}

  /** Says whether this is news. */
  acknowledge(member: string, lane: Lane, seq: number): boolean {
    if (seq <= Math.max(lane.stable, this.ackOf(member, lane)) || !this.counts(member)) return false;
    const acks = this.acks.get(member) ?? new Map<Lane, number>();
    if (acks.size > 2 * this.dag.active.size)
      for (const [other, seq] of acks) if (seq <= other.stable) acks.delete(other);
    this.acks.set(member, acks.set(lane, seq));
    this.changed.add(member);
    return true;
  }

  /** A newcomer starts from its sponsor's snapshot, so a join stands for its acknowledgement of all up to that call. */
  noteJoin({ call, lane, run }: Entry): void {
    if (call.operation !== "$join") return;
    const { member } = call.args as MembershipArgs<"$join">;
    for (const [other, seq] of [...run.past, [lane, call.seq] as const]) this.acknowledge(member, other, seq);
  }

  /** The members whose acknowledgements have changed since this was last asked. */
  takeChanged(): string[] {
    const changed = [...this.changed];
    this.changed.clear();
    return changed;
  }

  /** The members whose acknowledgements are known. */
  acknowledgers(): Iterable<string> {
    return this.acks.keys();
  }

  /** What a member has acknowledged beyond the stable calls. */
  acksOf(member: string): [Lane, number][] {
    return [...(this.acks.get(member) ?? [])].filter(([lane, seq]) => seq > lane.stable);
  }

  /** Whether the group has agreed on which of a departed member's calls it has. */
  hasSettled(member: string): boolean {
    const departure = this.roster.departed.get(member);
    return departure !== undefined && (departure.closed || this.dag.isStable(departure));
  }

  /**
   * Closes the departures that every witness has seen, and says whether there were any. A witness is a member that could
   * hand on another's calls. One that has departed too is still a witness, unless both departures close together.
   */
  closeDepartures(me: string): boolean {
    const { departing, members, restricted } = this.roster;
    if (departing.size === 0) return false;
    const witnesses = [...members].filter((member) => !restricted.has(member));
    const closing = new Map(departing);
    for (let witness = witnesses.pop(); witness !== undefined && closing.size > 0; witness = witnesses.pop()) {
      for (const [member, departure] of witness === me ? [] : closing) {
        const lane = this.dag.lanes.get(departure.origin);
        if (lane === undefined || Math.max(lane.stable, this.ackOf(witness, lane)) >= departure.seq) continue;
        closing.delete(member);
        if (!restricted.has(member)) witnesses.push(member);
      }
    }
    for (const member of closing.keys()) {
      this.roster.close(member);
      if (this.acks.delete(member)) this.changed.add(member);
    }
    return closing.size > 0;
  }

  /** Marks what has become stable, as `me` can tell, and gives the lanes that moved. */
  advance(me: string): readonly Lane[] {
    let moved: readonly Lane[] = NONE;
    if (this.dag.size === 0) return moved;
    const required = this.required();
    for (const lane of this.dag.active) {
      let stable = Math.min(lane.stored, lane.acked);
      const start = this.holdouts.get(lane) ?? 0;
      for (let step = 0; step < required.length && stable > lane.stable; step++) {
        const at = (start + step) % required.length;
        const member = required[at] as string;
        if (member !== me) stable = Math.min(stable, this.ackOf(member, lane));
        if (stable <= lane.stable && at !== start) this.holdouts.set(lane, at);
      }
      if (stable <= lane.stable) continue;
      lane.stable = stable;
      moved = pushed(moved, lane);
    }
    return moved;
  }

  /** Each member that holds a call back, with the one that has waited for it longest. */
  waitingFor(me: string): Map<string, Entry> {
    const waiting = new Map<string, Entry>();
    for (const member of this.required()) {
      for (const lane of member === me ? [] : this.dag.active) {
        const entry = lane.at(Math.max(lane.stable, this.ackOf(member, lane)) + 1);
        if (entry !== undefined && entry.arrivedMs < (waiting.get(member)?.arrivedMs ?? Infinity))
          waiting.set(member, entry);
      }
    }
    return waiting;
  }

  /** How many of a lane's calls a member has acknowledged. To make a call is to acknowledge it, unless one serves clients. */
  ackOf(member: string, lane: Lane): number {
    const said = this.acks.get(member)?.get(lane) ?? 0;
    return member === lane.origin ? Math.max(said, this.roster.servers.get(member)?.since ?? lane.have) : said;
  }

  private counts(member: string): boolean {
    return this.roster.members.has(member) || this.roster.departing.has(member);
  }

  /** Whose acknowledgements stability needs. */
  private required(): string[] {
    const { revision, members, departing } = this.roster;
    if (this.counted?.revision !== revision || this.counted.departing !== departing.size)
      this.counted = { revision, departing: departing.size, members: [...members, ...departing.keys()] };
    return this.counted.members;
  }
}
