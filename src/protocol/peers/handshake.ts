import { nameOf } from "../../graph/call.js";
import { SyncError } from "../../model/errors.js";
import { packRef, type Vector } from "../wire/fields.js";
import type { Link } from "./peer.js";
import { ownerOf } from "./restriction.js";
import { type Hello, type Sync, WIRE_VERSION } from "../wire/messages.js";
import type { Node } from "../node.js";
import { foundersOf, type PeerRole } from "../membership/roster.js";

export function helloOf({ app, self, outside, ledger: { roster, engine } }: Node, again: boolean): Hello {
  return {
    wire: WIRE_VERSION,
    app: app.name,
    variant: app.variant,
    version: app.version,
    fingerprint: app.fingerprint,
    group: self.group,
    founding: roster.founding,
    identity: self.identity,
    follower: self.follower,
    alone: roster.isAlone && !self.follower,
    hosted: outside.isHosted ? engine.finalCount : null,
    via: self.via,
    maxFrameBytes: outside.maxFrameBytes,
    again,
  };
}

/** Why two replicas must not sync, in a sentence that reads the same on both sides. */
function mismatchOf(node: Node, peer: Hello): string | undefined {
  const own = helloOf(node, false);
  const differ = (what: string, field: keyof Hello, advice: string): string | undefined =>
    own[field] === peer[field]
      ? undefined
      : `The ${what} differ: ${own.identity} has ${JSON.stringify(own[field])} and ${peer.identity} has ` +
        `${JSON.stringify(peer[field])}. ${advice}`;
  // A founder that never had company may be a member of the other's group, started again after a wipe.
  const mayBeWiped = own.alone ? !peer.alone : peer.alone && node.ledger.roster.find(nameOf(peer.identity)).length > 0;
  const areHosts = own.hosted !== null && peer.hosted !== null;
  const foundingsMatter = own.founding !== null && peer.founding !== null && !mayBeWiped && !areHosts;
  return (
    differ("apps", "app", "Connect replicas of one app.") ??
    differ("policy variants", "variant", "Run the same one everywhere.") ??
    differ("app versions", "version", "Upgrade the older one; it keeps its writes.") ??
    differ(
      "app fingerprints",
      "fingerprint",
      "Tables, arguments, constraints or policies changed without a new version.",
    ) ??
    differ("group names", "group", "They belong to different groups.") ??
    (foundingsMatter
      ? differ(
          "foundings",
          "founding",
          "They belong to different groups. To join the other, start one again with an empty store; a fixed list must be in one order everywhere.",
        )
      : undefined) ??
    (own.identity === peer.identity ? `Both ends are called ${own.identity}. Give each replica its own id.` : undefined)
  );
}

/** Throws unless this peer may sync here. */
export function checkHello(node: Node, link: Link, peer: Hello): void {
  const mismatch = mismatchOf(node, peer);
  if (mismatch !== undefined) throw new SyncError("mismatch", mismatch);
  if (link.peer !== undefined && link.peer.identity !== peer.identity) {
    throw new SyncError("malformed", "it changes the sender's identity");
  }
  if (link.peer !== undefined || link.restriction === undefined) return;
  const [allowed, replica] = [link.restriction.replica, nameOf(peer.identity)];
  if (allowed !== ownerOf(replica)) {
    throw new SyncError("forbidden", `These credentials are for the replica ${allowed}, not ${replica}.`);
  }
  // From here on the link speaks for this one of its owner's tabs, and for no other.
  link.restriction = { ...link.restriction, replica };
}

export function standingOf({ ledger: { roster } }: Node, { peer, restriction, mustRejoin }: Link): PeerRole {
  if (peer === undefined || peer.founding !== roster.founding || mustRejoin) return "out";
  return peer.follower ? "follower" : roster.standingOf(peer.identity, restriction === undefined ? peer.via : []);
}

/**
 * Of two foundings of one hosted group, whether this replica's stands. Both ends agree on it. Final calls cannot be
 * made again, so the founding that has some stands; failing that, the one that could have some elsewhere. A founding
 * that lists the other end has none, since it has been waiting for that end all along.
 */
export function outranks({ outside, self, ledger: { roster, engine } }: Node, peer: Hello | undefined): boolean {
  const [ours, theirs] = [roster.founding, peer?.founding ?? null];
  if (!outside.isHosted || peer?.hosted == null || ours === null || theirs === null || ours === theirs) return false;
  if (engine.finalCount !== peer.hosted) return engine.finalCount > peer.hosted;
  const waitsForUs = foundersOf(theirs).includes(nameOf(self.identity));
  const waitsForThem = foundersOf(ours).includes(nameOf(peer.identity));
  return waitsForUs === waitsForThem ? ours < theirs : waitsForUs;
}

/** Whether there is a group to say anything about. A lone founder lets a real group speak first. */
export function hasSay(node: Node, peer: Hello): boolean {
  const { roster } = node.ledger;
  if (roster.founding === null) return false;
  if (peer.founding === null || peer.founding === roster.founding) return true;
  return node.outside.isHosted && peer.hosted !== null ? outranks(node, peer) : !roster.isAlone;
}

/**
 * Opens a link to a member that has not answered, for a transport that keeps frames until they are read. The peer is
 * taken to be like this replica and to have what it has acknowledged; its own hello and sync put that right.
 */
export function presume(node: Node, link: Link, name: string): void {
  const { roster, engine, stability } = node.ledger;
  const [identity] = link.peer === undefined ? roster.find(name) : [link.peer.identity];
  if (identity === undefined || identity === node.self.identity || link.isOpen || link.hasSynced || !node.isMember)
    return;
  link.peer ??= { ...helloOf(node, false), identity };
  link.standing = standingOf(node, link);
  if (link.standing !== "member") return;
  link.has = new Map([...engine.dag.lanes.values()].map((lane) => [lane, lane.stable]));
  for (const [lane, seq] of stability.acksOf(identity)) link.has.set(lane, seq);
  link.owesAllAcks = true;
  node.links.setOpen(link, true);
  node.links.setLeaf(link, false);
  node.links.owe(link);
}

export function syncOf({ ledger, isLeaf }: Node, link: Link): Sync {
  const lanes = link.standing === "out" ? [] : [...ledger.engine.dag.lanes.values()].filter((lane) => lane.have > 0);
  const isMember = link.standing === "member";
  const floor = new Map(lanes.map((lane) => [lane, isMember ? lane.stable : lane.final]));
  if (isMember) for (const [lane, seq] of ledger.stability.acksOf(link.name)) floor.set(lane, seq);
  return {
    out: link.standing === "out",
    trusted: link.restriction === undefined,
    leaf: isLeaf,
    have: lanes.map((lane) => packRef(lane.refAt(lane.have))),
    floor: [...floor].flatMap(([lane, seq]): Vector => (seq > 0 ? [[lane.origin, seq]] : [])),
    migratedAt: ledger.migratedAt,
  };
}
