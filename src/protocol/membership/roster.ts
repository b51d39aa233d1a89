import * as z from "zod/mini";
import { type Call, nameOf, type Ref } from "../../graph/call.js";
import type { Place } from "../../graph/copies.js";
import { compareText, hashData } from "../../model/data.js";
import { count, integer, seq } from "../wire/basics.js";
import { identity, isAmong, label, packedRef, type PackedRef, superseded } from "../wire/fields.js";
import type { MembershipArgs } from "../wire/system-calls.js";

export const DEPARTED_SPACE = "departed";

export const departureSchema = z.object({
  how: z.enum(["left", "evicted", "replaced"]),
  /** The call that says so. */
  origin: identity,
  seq,
  turn: count,
  /** When that call arrived, by the clock of the replica that got it. Another's wrong clock can make turns leap. */
  arrivedAt: count,
  /** The turn of its join, if the group ever saw that. */
  since: z.nullable(integer),
  successor: z.nullable(identity),
  /** The calls that its successors see to themselves. */
  kept: z.array(packedRef),
  /** The group has agreed on which of its calls exist. Until then, it still counts for stability. */
  closed: z.boolean(),
  /** While it may yet bring late calls: the turn from which it may have missed calls. */
  needsFrom: z.nullable(count),
  /** It has been away too long. The record goes once the call that says so is final. */
  expired: z.boolean(),
});

/** A member that serves clients: the sequence number of its first `$serve` call, and the arguments of its last. */
const serviceSchema = z.object({ since: seq, graceMs: count, untilMs: count });

export const rosterSchema = z.object({
  founding: z.nullable(label),
  members: z.array(identity),
  /** The members that were admitted with a restriction, and so hand on no calls but their own. */
  clients: z._default(z.array(identity), []),
  evictors: z._default(z.array(identity), []),
  /** The turn of each member's join, or its place in the first list, counted from minus the list's length. */
  since: z.array(z.tuple([identity, integer])),
  appointed: z.nullable(identity),
  /** The call that appointed it. */
  appointedBy: z._default(z.nullable(z.tuple([identity, seq])), null),
  term: count,
  epoch: z._default(count, 0),
  superseded: z._default(superseded, []),
  prunedUpTo: z._default(count, 0),
  servers: z._default(z.array(z.tuple([identity, serviceSchema])), []),
});

export type Departure = z.infer<typeof departureSchema>;
type Saved = z.infer<typeof rosterSchema>;

/** How a replica treats a peer: as a `member`, as a `follower` that it only sends to, or as one that is `out`. */
export type PeerRole = "member" | "follower" | "out";

const EMPTY: Saved = {
  founding: null,
  members: [],
  clients: [],
  evictors: [],
  since: [],
  appointed: null,
  appointedBy: null,
  term: 0,
  epoch: 0,
  superseded: [],
  prunedUpTo: 0,
  servers: [],
};

/** Who is in the group, by the calls received so far. An identity that has departed never comes back. */
export class Roster {
  founding: string | null;
  readonly members: Set<string>;
  /** The members that are no witnesses of departures. A departed one stays here until its departure is closed. */
  readonly restricted: Set<string>;
  /** Whoever has evicted a member. Their records are kept for good, to tell the two sides of a split apart. */
  readonly evictors: Set<string>;
  /** The members that serve clients, or did. */
  readonly servers: Map<string, z.infer<typeof serviceSchema>>;
  /** Until when a client may return, in ms since 1970, or 0. */
  servedUntilMs = 0;
  /** The departures that are not closed. */
  readonly departing = new Map<string, Departure>();
  /** The turn of the latest departure whose record has been dropped, or 0. */
  prunedUpTo: number;
  term: number;
  /** When the group last accepted a data loss, or 0. Of two histories that cannot be merged, the later epoch stands. */
  epoch: number;
  /** The other foundings that this epoch stands against. */
  superseded: string[];
  /** Grows with every change. */
  revision = 0;
  private appointed: string | null;
  private appointedBy: Saved["appointedBy"];
  private readonly since: Map<string, number>;
  private seniority: readonly string[] | undefined;
  readonly #departed = new Map<string, Departure>();
  /** By id, the departed identities that may yet bring late calls. */
  readonly #absent = new Map<string, Set<string>>();
  readonly #changed = new Set<string>();
  #neededFrom: number | undefined;

  constructor(saved: Saved, departed: readonly (readonly [string, Departure])[] = []) {
    this.founding = saved.founding;
    this.members = new Set(saved.members);
    this.restricted = new Set(saved.clients);
    this.evictors = new Set(saved.evictors);
    this.servers = new Map(saved.servers);
    this.prunedUpTo = saved.prunedUpTo;
    this.appointed = saved.appointed;
    this.since = new Map(saved.since);
    this.appointedBy = saved.appointedBy;
    this.term = saved.term;
    this.epoch = saved.epoch;
    this.superseded = saved.superseded;
    for (const [member, departure] of departed.toSorted((a, b) => a[1].turn - b[1].turn)) this.#set(member, departure);
    this.#changed.clear();
    this.#sumUpServers();
  }

  /** A new group. Replicas that start from the same list, with no `token`, are in the same one. */
  static found(members: readonly string[], token?: string): Roster {
    const list = members.length <= 8 ? members.join(",") : `${members.length} members, #${hashData(members)}`;
    const founding = token === undefined ? `the list ${list}` : `${list} as ${token}`;
    const since = members.map((member, place): [string, number] => [member, place - members.length]);
    return new Roster({ ...EMPTY, founding, members: [...members], since, appointed: members[0] ?? null });
  }

  /** Of a replica that has yet to reach its group. */
  static none(): Roster {
    return new Roster(EMPTY);
  }

  /** In the order in which the departures arrived. */
  get departed(): ReadonlyMap<string, Departure> {
    return this.#departed;
  }

  /** Whether any departed member may yet bring late calls. */
  get hasAbsentees(): boolean {
    return this.#absent.size > 0;
  }

  /** The earliest turn of a call that one of them may have missed. */
  get blocksNeededFrom(): number {
    return (this.#neededFrom ??= [...this.#absent.values()]
      .flatMap((members) => [...members])
      .reduce((least, member) => Math.min(least, this.#departed.get(member)?.needsFrom ?? least), Infinity));
  }

  /** Whether an earlier identity of this member has been replaced, and still counts as absent. */
  awaitsReturnOf(member: string): boolean {
    return this.hasAbsentees && this.#replacedNamesakes(member).length > 0;
  }

  /** Whether the group has dropped its record of an identity, or is about to. It had joined, or was there, at `turn`. */
  hasExpired(member: string, turn: number): boolean {
    const isUnknown = this.joinedAt(member) === Infinity;
    return (
      this.#departed.get(member)?.expired === true || (isUnknown && this.prunedUpTo > 0 && turn <= this.prunedUpTo)
    );
  }

  get steward(): string | undefined {
    const { appointed } = this;
    return appointed !== null && this.members.has(appointed) ? appointed : this.stewardship().steward;
  }

  /**
   * The steward, and the calls that make it so. The role follows a member into its next identity. If the one who was
   * appointed has gone, it falls to whoever appointed it, and then by seniority, so a group always has a steward.
   */
  stewardship(): { steward: string | undefined; restsOn: Place[] } {
    const [appointer, seq = 0] = this.appointedBy ?? [];
    const restsOn: Place[] = appointer === undefined ? [] : [{ origin: appointer, seq }];
    const heirOf = (first: string | null | undefined): string | undefined => {
      let member = first ?? "";
      for (let hops = this.departed.size; hops > 0; hops--) {
        const departure = this.departed.get(member);
        if (departure === undefined || departure.expired) break;
        restsOn.push(departure);
        member = departure.successor ?? "";
      }
      return this.members.has(member) ? member : undefined;
    };
    let steward = heirOf(this.appointed) ?? heirOf(appointer);
    for (let at = 0; steward === undefined && at < this.bySeniority.length; at++)
      steward = heirOf(this.bySeniority[at]);
    return { steward, restsOn };
  }

  /** The members and the departed, the earliest first. A sponsor comes before whom it admitted. */
  get bySeniority(): readonly string[] {
    return (this.seniority ??= [...this.members, ...this.#departed.keys()]
      .filter((member) => this.joinedAt(member) < Infinity)
      .sort((a, b) => this.joinedAt(a) - this.joinedAt(b) || compareText(a, b)));
  }

  /** The turn of an identity's join. A founder's is below 0. */
  joinedAt(member: string): number {
    return this.since.get(member) ?? this.#departed.get(member)?.since ?? Infinity;
  }

  /** Whether the steward has the role from another identity, whose record it then needs. */
  get isStewardAnHeir(): boolean {
    return this.appointed !== this.steward;
  }

  /** The first members. */
  get founders(): string[] {
    return this.bySeniority.filter((member) => this.joinedAt(member) < 0);
  }

  get isAlone(): boolean {
    return this.members.size === 1 && this.departed.size === 0 && this.prunedUpTo === 0;
  }

  knows(member: string): boolean {
    return this.members.has(member) || this.departed.has(member);
  }

  /** Whether a call's author has come back without it, and so will never submit it again. */
  isForgotten(call: Ref): boolean {
    const { successor = null, kept = [] } = this.departed.get(call.origin) ?? {};
    return successor !== null && !isAmong(kept, call);
  }

  /** The members with this identity, or with this name. */
  find(nameOrIdentity: string): string[] {
    return [...this.members].filter((member) => member === nameOrIdentity || nameOf(member) === nameOrIdentity);
  }

  /** Whether a member has this id. */
  hasName(name: string): boolean {
    for (const member of this.members) if (nameOf(member) === name) return true;
    return false;
  }

  /** A peer whose join has not arrived yet stands as well as the nearest of its sponsors that is known. */
  roleOf(peer: string, via: readonly string[]): PeerRole {
    if (this.departed.get(peer)?.how === "left") return "follower";
    return this.members.has([peer, ...via].find((member) => this.knows(member)) ?? "") ? "member" : "out";
  }

  /**
   * Applying a call twice, or concurrent ones in either order, gives the same members and steward. A member that departs
   * has seen every call before `finalTurn`.
   */
  apply(call: Call, finalTurn: number, arrivedAt: number): void {
    const event = { origin: call.origin, seq: call.seq, turn: call.turn, arrivedAt };
    if (call.operation === "$join") {
      const { member, replaces, kept, client } = call.args as MembershipArgs<"$join">;
      this.#admit(member, Math.min(call.turn, this.joinedAt(member)), client === true);
      for (const earlier of replaces) this.#depart(earlier, "replaced", event, finalTurn, member, kept);
    } else if (call.operation === "$back") {
      for (const earlier of this.#replacedNamesakes(call.origin)) this.#update(earlier, { needsFrom: null });
    } else if (call.operation === "$leave") {
      this.#depart(call.origin, "left", event, null);
    } else if (call.operation === "$evict") {
      this.#depart((call.args as MembershipArgs<"$evict">).member, "evicted", event, finalTurn);
      this.evictors.add(call.origin);
    } else if (call.operation === "$prune") {
      const { members, upTo } = call.args as MembershipArgs<"$prune">;
      for (const member of members) this.#update(member, { expired: true, needsFrom: null });
      this.prunedUpTo = Math.max(this.prunedUpTo, upTo);
    } else if (call.operation === "$serve") {
      const { graceMs, untilMs } = call.args as MembershipArgs<"$serve">;
      this.servers.set(call.origin, { since: this.servers.get(call.origin)?.since ?? call.seq, graceMs, untilMs });
      this.#sumUpServers();
    } else if (call.operation === "$steward") {
      const { member, term } = call.args as MembershipArgs<"$steward">;
      // Appointments of one term are concurrent. The first by name wins.
      const order = compareText(member, this.appointed ?? "") || compareText(call.origin, this.appointedBy?.[0] ?? "");
      if (term > this.term || (term === this.term && order < 0)) {
        [this.appointed, this.appointedBy, this.term] = [member, [call.origin, call.seq], term];
      }
    } else if (call.operation === "$accept") {
      const { epoch, superseded } = call.args as MembershipArgs<"$accept">;
      if (epoch > this.epoch || (epoch === this.epoch && superseded.join() < this.superseded.join()))
        [this.epoch, this.superseded] = [epoch, superseded];
    }
    this.revision++;
  }

  /** Makes it the roster of a new group, with this member in it. */
  refound(member: string, token: string): void {
    this.founding = `${member} as ${token}`;
    this.#admit(member, 0, false);
    this.revision++;
  }

  /** No client has been connected for so long that none is expected back. */
  endService(): void {
    for (const service of this.servers.values()) service.untilMs = 0;
    this.#sumUpServers();
  }

  close(member: string): void {
    this.#update(member, { closed: true });
  }

  /** Drops the record of a departed member. */
  forget(member: string): void {
    this.#update(member, { closed: true, needsFrom: null });
    this.#departed.delete(member);
    this.servers.delete(member);
    this.seniority = undefined;
  }

  /** The departed members whose records have changed since this was last asked. */
  takeChanged(): string[] {
    const changed = [...this.#changed];
    this.#changed.clear();
    return changed;
  }

  /** All but the departed, who have a record each. */
  save(): Saved {
    const { founding, appointed, appointedBy, term, epoch, superseded, prunedUpTo } = this;
    const lists = { members: [...this.members], clients: [...this.restricted], evictors: [...this.evictors] };
    const maps = { since: [...this.since], servers: [...this.servers] };
    return { founding, ...lists, ...maps, appointed, appointedBy, term, epoch, superseded, prunedUpTo };
  }

  #sumUpServers(): void {
    this.servedUntilMs = Math.max(0, ...[...this.servers.values()].map(({ untilMs }) => untilMs));
  }

  #replacedNamesakes(member: string): string[] {
    const namesakes = this.members.has(member) ? [...(this.#absent.get(nameOf(member)) ?? [])] : [];
    return namesakes.filter((earlier) => this.#departed.get(earlier)?.successor !== null);
  }

  #admit(member: string, since: number, isRestricted: boolean): void {
    this.seniority = undefined;
    if (this.#departed.has(member)) return this.#update(member, { since });
    this.members.add(member);
    this.since.set(member, since);
    if (isRestricted) this.restricted.add(member);
  }

  #depart(
    member: string,
    how: Departure["how"],
    event: Pick<Departure, "origin" | "seq" | "turn" | "arrivedAt">,
    needsFrom: number | null,
    successor: string | null = null,
    kept: readonly PackedRef[] = [],
  ): void {
    const since = this.since.get(member) ?? null;
    const fresh = { how, ...event, since, successor, kept: [], closed: false, needsFrom, expired: false };
    const known = this.#departed.get(member) ?? fresh;
    const successors = [known.successor, successor].filter((each) => each !== null).sort();
    const own = kept.filter((ref) => ref[0] === member);
    this.#set(member, { ...known, successor: successors[0] ?? null, kept: [...known.kept, ...own] });
  }

  #update(member: string, changes: Partial<Departure>): void {
    const known = this.#departed.get(member);
    if (known !== undefined) this.#set(member, { ...known, ...changes });
  }

  #set(member: string, departure: Departure): void {
    const absent = this.#absent.get(nameOf(member)) ?? new Set<string>();
    this.#departed.set(member, departure);
    this.#changed.add(member);
    for (const each of [this.members, this.since]) each.delete(member);
    if (departure.closed) for (const each of [this.departing, this.restricted]) each.delete(member);
    else this.departing.set(member, departure);
    if (departure.needsFrom !== null) absent.add(member);
    else if (absent.delete(member)) this.#neededFrom = undefined;
    if (this.#neededFrom !== undefined) this.#neededFrom = Math.min(this.#neededFrom, departure.needsFrom ?? Infinity);
    if (absent.size === 0) this.#absent.delete(nameOf(member));
    else this.#absent.set(nameOf(member), absent);
  }
}
