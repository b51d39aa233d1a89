import { nameOf, type Ref } from "../../graph/call.js";
import type { Lane } from "../../graph/lane.js";
import type { ErrorCode } from "../../model/errors.js";
import { unpackRef } from "../wire/fields.js";
import type { Join, Sync } from "../wire/messages.js";
import { compareFoundings, type GroupSummary } from "./foundings.js";
import type { PeerRole } from "./roster.js";

/** What a peer's calls or statuses have shown, after its sync had shown nothing. */
export type Finding =
  /** It holds a call that cannot be part of this history. `forked` is the origin, if two calls have one id. */
  | { readonly kind: "conflict"; readonly forked: string | null }
  /** The group has gone on in a way that only a snapshot can bring here. */
  | { readonly kind: "stale" };

/** What a request to join says of the two replicas, as against what it says of the sender's calls. */
export type Plea = Pick<Join, "contested" | "forked" | "sponsors"> & { readonly asFollower: boolean };

/** The part of a request to join that decides who admits whom. */
export type Request = Pick<
  Join,
  "identity" | "contested" | "forked" | "sponsors" | "solitary" | "finalCount" | "settled"
>;

export interface OwnSummary extends GroupSummary {
  readonly follower: boolean;
  readonly isMember: boolean;
  readonly isSolitary: boolean;
  readonly hasLeft: boolean;
  /** The app has called `rejoin()`. */
  readonly wantsSnapshot: boolean;
  readonly finalCount: number;
  /** The calls that it has, by origin. */
  readonly lanes: ReadonlyMap<string, Pick<Lane, "have" | "contradicts">>;
  /** What it has asked of this peer, if anything. */
  readonly asking?: Request;
  readonly finding?: Finding;
}

/** A peer's hello, how this replica regards it, and the sync or the request that has just come from it. */
export interface PeerSummary extends GroupSummary {
  readonly follower: boolean;
  readonly role: PeerRole;
  readonly isClient: boolean;
  readonly hasMembersName: boolean;
  readonly sync?: Pick<Sync, "out" | "have" | "floor" | "migratedAt">;
  readonly request?: Request;
}

export type Decision =
  /** Exchange calls. */
  | { readonly action: "sync" }
  /** This replica asks the peer for a snapshot. */
  | { readonly action: "rejoin"; readonly plea: Plea }
  /** The peer is told that it must rejoin. */
  | { readonly action: "expel" }
  /** The peer has asked for a snapshot, and gets it. */
  | { readonly action: "admit" }
  /** The next move is the peer's. */
  | { readonly action: "wait" }
  | { readonly action: "refuse"; readonly code: ErrorCode; readonly message: string };

const WAIT: Decision = { action: "wait" };

/** What a replica does about a peer: sync with it, rejoin through it, have it rejoin, or refuse it. */
export function decide(own: OwnSummary, peer: PeerSummary): Decision {
  const founding = compareFoundings(own, peer);
  if (founding === "unrelated") {
    const has = ({ identity, founding }: GroupSummary): string => `${identity} has ${JSON.stringify(founding)}`;
    return refuse(
      "mismatch",
      `The foundings differ: ${has(own)} and ${has(peer)}. They belong to different groups. To join the other, ` +
        "start one again with an empty store; a fixed list must be in one order everywhere.",
    );
  }
  if (peer.request !== undefined) return answer(own, peer, peer.request);
  if (own.finding?.kind === "conflict") return contest(own, peer, own.finding.forked);
  if (own.finding?.kind === "stale") return rejoin(own, peer);
  // A peer whose founding gives way has spoken on the strength of an old hello.
  if (peer.sync === undefined || founding === "ours") return WAIT;
  const { out, have, floor, migratedAt } = peer.sync;
  if (out || own.founding === null) return rejoin(own, peer, { asFollower: own.follower });
  if (peer.role === "out") return WAIT;

  const lacks = (origin: string, seq: number): boolean => seq > (own.lanes.get(origin)?.have ?? 0);
  const forked = have.map(unpackRef).find((ref) => own.lanes.get(ref.origin)?.contradicts(ref));
  if (forked !== undefined) return contest(own, peer, forked.origin);
  if (floor.some(([origin, seq]) => lacks(origin, seq))) return rejoin(own, peer);
  const forgotOwnCalls = have.some(([origin, seq]) => origin === own.identity && lacks(origin, seq));
  if (forgotOwnCalls) return contest(own, peer, own.identity);
  // Calls that were final there before its upgrade have been converted here, and could get other verdicts.
  const migratedTooSoon = own.finalCount < migratedAt;
  return (own.wantsSnapshot || migratedTooSoon) && canSponsor(peer) ? rejoin(own, peer) : { action: "sync" };
}

function refuse(code: ErrorCode, message: string): Decision {
  return { action: "refuse", code, message };
}

function canSponsor({ isClient, role }: PeerSummary): boolean {
  return !isClient && role === "member";
}

function holds({ lanes }: OwnSummary, ref: Ref): boolean {
  const lane = lanes.get(ref.origin);
  return lane !== undefined && ref.seq <= lane.have && !lane.contradicts(ref);
}

/** The two histories cannot be merged, so one of the two must give way. */
function contest(own: OwnSummary, peer: PeerSummary, forked: string | null): Decision {
  if (own.follower) return rejoin(own, peer);
  return canSponsor(peer) ? rejoin(own, peer, { contested: true, forked }) : { action: "expel" };
}

function rejoin(own: OwnSummary, peer: PeerSummary, given: Partial<Plea> = {}): Decision {
  const asFollower = own.follower || own.hasLeft;
  const plea = { contested: false, forked: null, sponsors: own.isMember, asFollower, ...given };
  if (peer.isClient) {
    const message = `${own.identity} must join its group again, and cannot do so through the client ${peer.identity}.`;
    return refuse("forbidden", message);
  }
  if (!plea.asFollower && (peer.follower || peer.role === "follower")) {
    const message = `${own.identity} must join its group, and cannot do so through the follower ${peer.identity}.`;
    return refuse("unreachable", message);
  }
  return { action: "rejoin", plea };
}

function answer(own: OwnSummary, peer: PeerSummary, theirs: Request): Decision {
  if (!peer.isClient && (own.asking !== undefined || theirs.contested) && !prevails(own, peer, theirs))
    return own.asking === undefined ? rejoin(own, peer) : WAIT;
  if (own.founding === null || (theirs.identity !== null && !own.isMember))
    return refuse("unreachable", `${own.identity} is not a member, so it cannot admit ${nameOf(peer.identity)}.`);
  if (theirs.identity === null || theirs.settled.every((ref) => holds(own, unpackRef(ref)))) return { action: "admit" };
  return refuse(
    "split",
    `${peer.identity} has final calls that ${own.identity} lacks, so the group has split in two. Export the data of ` +
      "one side, and start its replicas again with empty stores.",
  );
}

/** Of two replicas that could each admit the other, whether this one does. Both agree on it. */
function prevails(own: OwnSummary, peer: PeerSummary, theirs: Request): boolean {
  const { isMember: sponsors, isSolitary: solitary, finalCount } = own;
  const mine = own.asking ?? { sponsors, contested: true, forked: theirs.forked, solitary, finalCount };
  const strength = (request: typeof mine, identity: string): number[] => [
    Number(request.sponsors),
    Number(request.contested),
    // The author of a fork is the one that lost data.
    Number(identity !== mine.forked && identity !== theirs.forked),
    Number(!request.solitary),
    request.finalCount,
  ];
  const others = strength(theirs, peer.identity);
  const difference = strength(mine, own.identity).map((value, at) => value - (others[at] ?? 0));
  return (difference.find((value) => value !== 0) ?? (own.identity < peer.identity ? 1 : -1)) > 0;
}
