import type { ExecutionDag } from "../../graph/dag.js";
import type { Entry } from "../../graph/entry.js";
import type { Lane } from "../../graph/lane.js";
import type { Departure, Roster } from "./roster.js";

/**
 * Causal stability (§4.2). An acknowledgement is noted here only once this replica has every call that its sender
 * had, so a call that all members have acknowledged has no concurrent call still on its way.
 */
export class Stability {
  private readonly acks = new Map<string, Map<Lane, number>>();
  private revision = -1;
  private members: string[] = [];
  /** Departed members whose departure is not stable yet. */
  private departing: [string, Departure][] = [];
  /** For each lane, where in the member list the last search found someone behind. The next one starts there. */
  private readonly holdouts = new Map<Lane, number>();

  constructor(
    private readonly dag: ExecutionDag,
    private readonly roster: Roster,
  ) {}

  /** Says whether this is news. */
  acknowledge(member: string, lane: Lane, seq: number): boolean {
    if (seq <= Math.max(lane.stable, this.ackOf(member, lane)) || !this.counts(member)) return false;
    const acks = this.acks.get(member) ?? new Map<Lane, number>();
    this.acks.set(member, acks.set(lane, seq));
    return true;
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
    return departure !== undefined && this.dag.lane(departure.origin).stable >= departure.seq;
  }

  /** Marks what has become stable, as `me` can tell, and gives the lanes that moved. */
  advance(me: string): Lane[] {
    const moved: Lane[] = [];
    if (this.dag.size === 0) return moved;
    const required = this.required(me);
    for (const lane of this.dag.active) {
      let stable = lane.stored;
      const start = this.holdouts.get(lane) ?? 0;
      for (let step = 0; step < required.length && stable > lane.stable; step++) {
        const at = (start + step) % required.length;
        const member = required[at] as string;
        if (member !== me) stable = Math.min(stable, this.ackOf(member, lane));
        if (stable <= lane.stable) this.holdouts.set(lane, at);
      }
      if (stable <= lane.stable) continue;
      lane.stable = stable;
      moved.push(lane);
    }
    return moved;
  }

  /** Each member that holds a call back, with the one that has waited for it longest. */
  waitingFor(me: string): Map<string, Entry> {
    const waiting = new Map<string, Entry>();
    for (const member of this.required(me)) {
      for (const lane of member === me ? [] : this.dag.active) {
        const entry = lane.at(Math.max(lane.stable, this.ackOf(member, lane)) + 1);
        if (entry !== undefined && entry.arrivedMs < (waiting.get(member)?.arrivedMs ?? Infinity))
          waiting.set(member, entry);
      }
    }
    return waiting;
  }

  private ackOf(member: string, lane: Lane): number {
    return member === lane.origin ? lane.have : (this.acks.get(member)?.get(lane) ?? 0);
  }

  private counts(member: string): boolean {
    return this.roster.members.has(member) || (this.roster.departed.has(member) && !this.hasSettled(member));
  }

  /**
   * Whose acknowledgements stability needs. Departed members drop out together, once all who remain have seen all
   * the departures: until then one of them could still hand on a call of another.
   */
  private required(me: string): string[] {
    if (this.revision !== this.roster.revision) {
      this.revision = this.roster.revision;
      this.members = [...this.roster.members];
      this.departing = [...this.roster.departed];
    }
    if (this.departing.length === 0) return this.members;
    for (const [member] of this.departing) if (this.hasSettled(member)) this.acks.delete(member);
    this.departing = this.departing.filter(([member]) => !this.hasSettled(member));
    const seenByAll = this.departing.every(([, { origin, seq }]) => {
      const lane = this.dag.lane(origin);
      return this.members.every((member) => (member === me ? lane.stored : this.ackOf(member, lane)) >= seq);
    });
    return seenByAll ? this.members : [...this.members, ...this.departing.map(([member]) => member)];
  }
}
