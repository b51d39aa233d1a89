import { nameOf, type Ref } from "../../graph/call.js";
import type { Lane } from "../../graph/lane.js";
import type { ErrorCode } from "../../model/errors.js";
import { unpackRef } from "../wire/fields.js";
import type { Join, Sync } from "../wire/messages.js";
import { compareFoundings, type GroupSummary, supersedes } from "./foundings.js";
import type { PeerRole } from "./roster.js";

/** What a peer's calls, statuses or snapshot have shown, after its sync had shown nothing. */
export type Finding =
  /** It holds a call that cannot be part of this history. `forked` is the origin, if two calls have one id. */
  | { readonly kind: "conflict"; readonly forked: string | null }
  /** The group has gone on in a way that only a snapshot can bring here. */
  | { readonly kind: "stale" };

/** How a replica asks for a snapshot. */
export interface Plea extends Pick<Join, "contested" | "forked" | "lacks"> {
  readonly asFollower: boolean;
  /** It lost its store and took itself for the whole group, so it made its latest calls final too soon. */
  readonly wasMistaken: boolean;
  /** The peer has accepted a data loss, so its history stands whatever it lacks. */
  readonly isOverruled: boolean;
}

/** The part of a request to join that decides who admits whom. */
export type Request = Omit<Join, "former" | "abandoned" | "namesakes" | "kept" | "holds">;

export interface OwnSummary extends GroupSummary {
  readonly follower: boolean;
  readonly isMember: boolean;
  readonly isSolitary: boolean;
  /** It has made its call to leave, and the peer has shown that it has that call. */
  readonly hasLeft: boolean;
  /** The app has called `rejoin()`. */
  readonly wantsSnapshot: boolean;
  readonly finalCount: number;
  /** Whether it may have dropped its record of an origin, whose calls are then all final here. */
  readonly mayHavePruned: (origin: string) => boolean;
  /** The calls that it has, by origin. */
  readonly lanes: ReadonlyMap<string, Pick<Lane, "have" | "contradicts">>;
  readonly departed: Pick<ReadonlySet<string>, "has">;
  /** What it has asked of this peer, if anything. */
  readonly asking?: Request;
  readonly finding?: Finding;
}

/** A peer's hello, how this replica regards it, and the sync or the request that has just come from it. */
export interface PeerSummary extends GroupSummary {
  readonly follower: boolean;
  readonly role: PeerRole;
  readonly isRestricted: boolean;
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

/**
 * What a replica does about a peer: sync with it, rejoin through it, have it rejoin, or refuse it. When two histories
 * cannot be merged, the one that can give way without losing a final call does. If neither can, the one that has
 * accepted a data loss more recently stands. Failing that, both are kept and the two refuse each other.
 */
export function decide(own: OwnSummary, peer: PeerSummary): Decision {
  const founding = compareFoundings(own, peer);
  if (founding === "unrelated") return unrelated(own, peer);
  const sharesEpochs = founding === "same" || supersedes(own, peer) || supersedes(peer, own);
  if (!sharesEpochs && own.epoch !== peer.epoch)
    return decide({ ...own, epoch: 0 }, { ...peer, epoch: 0, request: peer.request && { ...peer.request, epoch: 0 } });
  if (peer.request !== undefined) return answer(own, peer, peer.request, founding !== "ours");
  if (own.finding?.kind === "conflict") return contest(own, peer, own.finding.forked);
  if (own.finding?.kind === "stale") return rejoin(own, peer);
  // A peer whose founding gives way has spoken on the strength of an old hello.
  if (peer.sync === undefined || founding === "ours") return WAIT;
  const { out, have, floor, migratedAt } = peer.sync;
  if (out || own.founding === null) return rejoin(own, peer);
  if (peer.role === "out") return WAIT;

  const lacks = (origin: string, seq: number): boolean => seq > (own.lanes.get(origin)?.have ?? 0);
  const forked = have.map(unpackRef).find((ref) => own.lanes.get(ref.origin)?.contradicts(ref));
  if (forked !== undefined) return contest(own, peer, forked.origin);
  if (floor.some(([origin, seq]) => lacks(origin, seq) && !isPruned(own, peer, origin))) return rejoin(own, peer);
  const forgotOwnCalls = have.some(([origin, seq]) => origin === own.identity && lacks(origin, seq));
  if (forgotOwnCalls) return contest(own, peer, own.identity);
  // A client cannot hand on the calls of a departed member, so whatever it makes after them could never be delivered.
  if (
    peer.isRestricted &&
    peer.role === "member" &&
    have.some(([origin, seq]) => own.departed.has(origin) && lacks(origin, seq) && !isPruned(own, peer, origin))
  )
    return { action: "expel" };
  // Calls that were final there before its upgrade have been converted here, and could get other verdicts.
  const migratedTooSoon = own.finalCount < migratedAt;
  return (own.wantsSnapshot || migratedTooSoon) && isTrustedMember(peer) ? rejoin(own, peer) : { action: "sync" };
}

function isTrustedMember({ isRestricted, role }: PeerSummary): boolean {
  return !isRestricted && role === "member";
}

/** An origin whose join this replica merely lacks shows in another way: that join is a call of a known origin. */
function isPruned(own: OwnSummary, peer: PeerSummary, origin: string): boolean {
  return own.founding === peer.founding && own.mayHavePruned(origin);
}

function holds({ lanes }: OwnSummary, ref: Ref): boolean {
  const lane = lanes.get(ref.origin);
  return lane !== undefined && ref.seq <= lane.have && !lane.contradicts(ref);
}

/** The two histories cannot be merged, so one of the two must give way. */
function contest(own: OwnSummary, peer: PeerSummary, forked: string | null): Decision {
  if (own.follower) return rejoin(own, peer);
  return isTrustedMember(peer) ? rejoin(own, peer, { contested: true, forked }) : { action: "expel" };
}

function rejoin(own: OwnSummary, peer: PeerSummary, given: Partial<Plea> = {}): Decision {
  // A member whom the only member does not know was admitted by a part of its past that it has lost, unless it was
  // admitted by a member whose record has been dropped.
  const isForgottenMember = peer.role === "member" && !own.mayHavePruned(peer.identity);
  const plea: Plea = {
    contested: false,
    forked: null,
    lacks: false,
    asFollower: own.follower || own.hasLeft,
    wasMistaken: own.isSolitary && (own.alone || isForgottenMember) && own.epoch <= peer.epoch,
    isOverruled: own.epoch < peer.epoch,
    ...given,
  };
  const isFollower = peer.follower || peer.role === "follower";
  if (!peer.isRestricted && (plea.asFollower || !isFollower)) return { action: "rejoin", plea };
  return own.isMember && own.epoch > peer.epoch ? { action: "expel" } : noSponsor(own, peer);
}

/** Answers a request to join. `mayGiveWay` is false if the asker is of a founding that gives way to ours. */
function answer(own: OwnSummary, peer: PeerSummary, theirs: Request, mayGiveWay: boolean): Decision {
  const { asking } = own;
  const couldSponsor = mayGiveWay && !peer.isRestricted && theirs.sponsors;
  const isOpen = asking !== undefined || theirs.contested;
  const giveWay = (lacks: boolean): Decision =>
    asking !== undefined && (asking.lacks || !lacks) ? WAIT : rejoin(own, peer, { lacks });
  const holdsTheirs = theirs.settled.every((ref) => holds(own, unpackRef(ref)) || isPruned(own, peer, ref[0]));
  if (own.founding === null || (theirs.identity !== null && !own.isMember)) {
    const mustYield = isOpen || !holdsTheirs || own.epoch < theirs.epoch;
    return couldSponsor && mustYield ? giveWay(!holdsTheirs) : noMember(own, peer);
  }
  if (!theirs.irreconcilable && holdsTheirs) {
    const mayLose = couldSponsor && isOpen && !theirs.lacks && asking?.irreconcilable !== true;
    return mayLose && !prevails(own, peer, theirs) ? giveWay(false) : { action: "admit" };
  }
  // Admitting the peer would cost it final calls.
  if (couldSponsor && (!theirs.lacks || own.epoch < theirs.epoch)) return giveWay(true);
  if (own.isMember && own.epoch > theirs.epoch) return { action: "admit" };
  if (!own.isMember) return noMember(own, peer, "lacks final calls, and is not a member");
  return peer.isRestricted ? noSponsor(own, peer) : split(own, peer);
}

/** Of two replicas that could each admit the other, whether this one does. Both agree on it. */
function prevails(own: OwnSummary, peer: PeerSummary, theirs: Request): boolean {
  const mine = own.asking ?? {
    contested: true,
    forked: theirs.forked,
    solitary: own.isSolitary,
    finalCount: own.finalCount,
  };
  const strength = (request: typeof mine, identity: string): number[] => [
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

function refuse(code: ErrorCode, message: string): Decision {
  return { action: "refuse", code, message };
}

function unrelated(own: OwnSummary, peer: PeerSummary): Decision {
  const has = ({ identity, founding }: GroupSummary): string => `${identity} has ${JSON.stringify(founding)}`;
  return refuse(
    "mismatch",
    `The foundings differ: ${has(own)} and ${has(peer)}. They belong to different groups. To join the other, ` +
      "start one again with an empty store; a fixed list must be in one order everywhere. If one was the group's " +
      "only server and was wiped, restore it from a backup, or call acceptDataLoss() on it now that it has met the other.",
  );
}

function noMember(own: OwnSummary, peer: PeerSummary, fact: string = "is not a member"): Decision {
  return refuse(
    "unreachable",
    `${own.identity} ${fact}, so it cannot admit ${nameOf(peer.identity)}. Connect them to a member. If the ` +
      "group has none left, call acceptDataLoss() on the replica whose state is to stand.",
  );
}

/** This replica needs a snapshot, and takes none from a client or a follower. */
function noSponsor(own: OwnSummary, peer: PeerSummary): Decision {
  const [code, kind] = peer.isRestricted ? (["forbidden", "client"] as const) : (["unreachable", "follower"] as const);
  const [name, other] = [nameOf(own.identity), nameOf(peer.identity)];
  return refuse(
    code,
    `${name} must join its group again, and cannot do so through the ${kind} ${other}. It lacks calls that ${other} ` +
      "has, as it does after it was restored from a backup, wiped or evicted. Connect it to a trusted member. If none " +
      `is left, call acceptDataLoss() on ${name}: the others then take its state, and submit their own calls again.`,
  );
}

function split(own: OwnSummary, peer: PeerSummary): Decision {
  const orRejoin = peer.follower ? `, or rejoin() on the follower ${nameOf(peer.identity)}` : "";
  return refuse(
    "split",
    `${peer.identity} has final calls that ${own.identity} lacks or has judged otherwise, so the group has split in ` +
      `two. Both sides keep their data. Call acceptDataLoss() on one member of the side that is to stand${orRejoin}: ` +
      "the other side then takes its state, and submits its own calls again.",
  );
}
