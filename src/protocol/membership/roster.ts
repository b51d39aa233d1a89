import * as z from "zod/mini";
import { type Call, nameOf, type Ref } from "../../graph/call.js";
import type { Place } from "../../graph/copies.js";
import { compareText, hashData } from "../../model/data.js";
import { count, identity, isAmong, label, packedRef, type PackedRef, seq, superseded } from "../wire/fields.js";
import type { MembershipArgs } from "../wire/system-calls.js";

const departure = z.object({
  how: z.enum(["left", "evicted", "replaced"]),
  /** The call that says so. Until it is stable, the member still counts for stability. */
  origin: identity,
  seq,
  successor: z.nullable(identity),
  /** The calls that its successors see to themselves. */
  kept: z.array(packedRef),
});

export const rosterSchema = z.object({
  founding: z.nullable(label),
  members: z.array(identity),
  departed: z.array(z.tuple([identity, departure])),
  /** The time of each identity's join, or its place in the first list, counted from minus the list's length. */
  since: z.array(z.tuple([identity, z.int()])),
  appointed: z.nullable(identity),
  /** The call that appointed it. */
  appointedBy: z._default(z.nullable(z.tuple([identity, seq])), null),
  term: count,
  epoch: z._default(count, 0),
  superseded: z._default(superseded, []),
});

export type Departure = z.infer<typeof departure>;
type Saved = z.infer<typeof rosterSchema>;

/** How a replica treats a peer: as a `member`, as a `follower` that it only sends to, or as one that is `out`. */
export type PeerRole = "member" | "follower" | "out";

const EMPTY: Saved = {
  founding: null,
  members: [],
  departed: [],
  since: [],
  appointed: null,
  appointedBy: null,
  term: 0,
  epoch: 0,
  superseded: [],
};

/** Who is in the group, by the calls received so far. An identity that has departed never comes back. */
export class Roster {
  founding: string | null;
  readonly members: Set<string>;
  readonly departed: Map<string, Departure>;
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

  constructor(saved: Saved) {
    this.founding = saved.founding;
    this.members = new Set(saved.members);
    this.departed = new Map(saved.departed);
    this.appointed = saved.appointed;
    this.since = new Map(saved.since);
    this.appointedBy = saved.appointedBy;
    this.term = saved.term;
    this.epoch = saved.epoch;
    this.superseded = saved.superseded;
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

  get steward(): string | undefined {
    return this.stewardship().steward;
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
        if (departure === undefined) break;
        restsOn.push(departure);
        member = departure.successor ?? "";
      }
      return this.members.has(member) ? member : undefined;
    };
    let steward = heirOf(this.appointed) ?? heirOf(appointer);
    for (let at = 0; steward === undefined && at < this.since.size; at++) steward = heirOf(this.bySeniority[at]);
    return { steward, restsOn };
  }

  /** Everyone who has ever been a member, the earliest first. A sponsor comes before whom it admitted. */
  get bySeniority(): readonly string[] {
    return (this.seniority ??= [...this.since]
      .sort((a, b) => a[1] - b[1] || compareText(a[0], b[0]))
      .map(([member]) => member));
  }

  /** The time of a member's join. A founder's is below 0. */
  joinedAt(member: string): number {
    return this.since.get(member) ?? Infinity;
  }

  /** The first members. */
  get founders(): string[] {
    return [...this.since].filter(([, since]) => since < 0).map(([member]) => member);
  }

  get isAlone(): boolean {
    return this.members.size === 1 && this.departed.size === 0;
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

  /** Applying a call twice, or concurrent ones in either order, gives the same members and steward. */
  apply(call: Call): void {
    if (call.operation === "$join") {
      const { member, replaces, kept } = call.args as MembershipArgs<"$join">;
      if (!this.departed.has(member)) this.members.add(member);
      this.since.set(member, Math.min(call.time, this.since.get(member) ?? Infinity));
      this.seniority = undefined;
      for (const earlier of replaces) this.depart(earlier, "replaced", call, member, kept);
    } else if (call.operation === "$leave") {
      this.depart(call.origin, "left", call, null);
    } else if (call.operation === "$evict") {
      this.depart((call.args as MembershipArgs<"$evict">).member, "evicted", call, null);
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
    this.members.add(member);
    this.since.set(member, 0);
    this.seniority = undefined;
    this.revision++;
  }

  save(): Saved {
    const { founding, appointed, appointedBy, term, epoch, superseded } = this;
    return {
      founding,
      members: [...this.members],
      departed: [...this.departed],
      since: [...this.since],
      appointed,
      appointedBy,
      term,
      epoch,
      superseded,
    };
  }

  private depart(
    member: string,
    how: Departure["how"],
    { origin, seq }: Call,
    successor: string | null,
    kept: readonly PackedRef[] = [],
  ): void {
    this.members.delete(member);
    const known = this.departed.get(member) ?? { how, origin, seq, successor, kept: [] };
    const successors = [known.successor, successor].filter((each) => each !== null).sort();
    const own = kept.filter((ref) => ref[0] === member);
    this.departed.set(member, { ...known, successor: successors[0] ?? null, kept: [...known.kept, ...own] });
  }
}
