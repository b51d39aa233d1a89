// `decide`, as A sees B. Unless a row says otherwise, both are members and have two calls of each.
import { describe, expect, test } from "vitest";
import { Lane } from "../../../src/graph/lane.js";
import {
  decide,
  type OwnSummary,
  type PeerSummary,
  type Plea,
  type Request,
} from "../../../src/protocol/membership/recovery.js";
import type { PackedRef } from "../../../src/protocol/wire/fields.js";
import { summaryOf } from "./summaries.js";

type Row = [string, Partial<OwnSummary>, Partial<PeerSummary>, object];

const [SESSION, OTHER_SESSION] = [7, 8];
const ref = (origin: string, seq: number, session = SESSION): PackedRef => [origin, seq, session];
const laneOf = (origin: string) => Object.assign(new Lane(origin), { final: 2, sessions: [[1, SESSION] as const] });

function ownOf(identity: string, changes: Partial<OwnSummary>): OwnSummary {
  return {
    ...summaryOf(identity),
    follower: false,
    isMember: true,
    isSolitary: false,
    hasLeft: false,
    wantsSnapshot: false,
    mayHavePruned: () => false,
    finalCount: 4,
    lanes: new Map(["A", "B"].map((origin) => [origin, laneOf(origin)])),
    departed: new Set(),
    ...changes,
  };
}

function peerOf(identity: string, changes: Partial<PeerSummary>): PeerSummary {
  return {
    ...summaryOf(identity),
    follower: false,
    role: "member",
    isRestricted: false,
    hasMembersName: true,
    ...changes,
  };
}

function syncs(changes: Partial<PeerSummary["sync"]> = {}): Partial<PeerSummary> {
  return { sync: { out: false, have: [ref("A", 2), ref("B", 2)], floor: [["A", 2]], migratedAt: 0, ...changes } };
}

function requestOf(changes: Partial<Request> = {}): Request {
  return {
    identity: "B~new",
    contested: false,
    forked: null,
    sponsors: true,
    lacks: false,
    irreconcilable: false,
    solitary: false,
    finalCount: 4,
    epoch: 0,
    settled: [ref("A", 2), ref("B", 2)],
    ...changes,
  };
}

function asks(changes: Partial<Request> = {}): Partial<PeerSummary> {
  return { request: requestOf(changes), epoch: changes.epoch ?? 0 };
}

const [SYNC, WAIT, EXPEL, ADMIT] = ["sync", "wait", "expel", "admit"].map((action) => ({ action })) as [
  object,
  object,
  object,
  object,
];

function rejoin(plea: Partial<Plea> = {}): object {
  const plain = {
    contested: false,
    forked: null,
    lacks: false,
    asFollower: false,
    wasMistaken: false,
    isOverruled: false,
  };
  return { action: "rejoin", plea: { ...plain, ...plea } };
}

function refuse(code: string, hint = "acceptDataLoss()"): object {
  return { action: "refuse", code, message: expect.stringContaining(hint) };
}

function table(rows: Row[]): void {
  test.each(rows)("%s", (_, own, peer, decision) =>
    expect(decide(ownOf("A", own), peerOf("B", peer))).toEqual(decision),
  );
}

const NEWCOMER = { founding: null, isMember: false, lanes: new Map(), finalCount: 0 };
const FOLLOWING = { follower: true, isMember: false };
const CLIENT = { isRestricted: true };
const FOLLOWER = { follower: true, role: "follower" } as const;
const FORKED = syncs({ have: [ref("B", 2, OTHER_SESSION)] });
const AHEAD = syncs({ have: [ref("B", 3)], floor: [["B", 3]] });
const HAS_MORE = { settled: [ref("B", 3)] };

describe("after a hello", () => {
  table([
    ["it waits for the sync of its own group", {}, {}, WAIT],
    ["it waits for a newcomer to ask", {}, { founding: null, role: "out" }, WAIT],
    ["it refuses another group", {}, { founding: "another" }, refuse("mismatch")],
  ]);
});

describe("after a sync", () => {
  table([
    ["it syncs with an equal", {}, syncs(), SYNC],
    ["it syncs with one that has more tentative calls", {}, syncs({ have: [ref("B", 9), ref("C", 1)] }), SYNC],
    ["it syncs with one that is behind", {}, syncs({ have: [], floor: [] }), SYNC],
    ["a newcomer joins", NEWCOMER, { role: "out", ...syncs() }, rejoin()],
    ["it rejoins if it is told that it is out", {}, syncs({ out: true }), rejoin()],
    ["it waits for a peer that is out", {}, { role: "out", ...AHEAD }, WAIT],
    ["it ignores a founding that gives way", {}, { founding: "new", alone: true, ...syncs({ out: true }) }, WAIT],
    ["it rejoins if it lacks what it once acknowledged", {}, AHEAD, rejoin()],
    ["it contests a fork", {}, FORKED, rejoin({ contested: true, forked: "B" })],
    [
      "it contests own calls that it lacks",
      {},
      syncs({ have: [ref("A", 3)] }),
      rejoin({ contested: true, forked: "A" }),
    ],
    ["it rejoins when the app asks", { wantsSnapshot: true }, syncs(), rejoin()],
    ["it rejoins one that migrated later in the history", {}, syncs({ migratedAt: 5 }), rejoin()],
    ["it syncs with one that migrated no later", {}, syncs({ migratedAt: 4 }), SYNC],
    ["a follower contests nothing", FOLLOWING, FORKED, rejoin({ asFollower: true })],
    ["one that has left asks as a follower", { hasLeft: true, isMember: false }, AHEAD, rejoin({ asFollower: true })],
    ["it knows that a later epoch overrules it", {}, { epoch: 1, ...AHEAD }, rejoin({ isOverruled: true })],
    ["a sole member that meets another was mistaken", { isSolitary: true }, AHEAD, rejoin({ wasMistaken: true })],
    ["but not if it evicted that one", { isSolitary: true }, { role: "out", ...syncs({ out: true }) }, rejoin()],
    ["nor if it has accepted a loss", { isSolitary: true, epoch: 1 }, AHEAD, rejoin()],
  ]);
});

describe("with a client or a follower", () => {
  const holdsDeparted = syncs({ have: [ref("D", 1)] });
  table([
    ["it takes no snapshot from a client", {}, { ...CLIENT, ...AHEAD }, refuse("forbidden")],
    ["a member takes none from a follower", {}, { ...FOLLOWER, ...AHEAD }, refuse("unreachable")],
    ["a follower takes one from a follower", FOLLOWING, { ...FOLLOWER, ...AHEAD }, rejoin({ asFollower: true })],
    ["a rejoin that the app asks for waits for a member", { wantsSnapshot: true }, { ...CLIENT, ...syncs() }, SYNC],
    ["it expels a client that is ahead, once it has accepted a loss", { epoch: 1 }, { ...CLIENT, ...AHEAD }, EXPEL],
    ["it expels a client with a fork", {}, { ...CLIENT, ...FORKED }, EXPEL],
    ["it expels a follower with a fork", {}, { ...FOLLOWER, ...FORKED }, EXPEL],
    [
      "it expels a client with a departed member's call",
      { departed: new Set("D") },
      { ...CLIENT, ...holdsDeparted },
      EXPEL,
    ],
    ["it takes such a call from a trusted member", { departed: new Set("D") }, holdsDeparted, SYNC],
  ]);
});

describe("after a finding", () => {
  const conflict = { finding: { kind: "conflict", forked: null } } as const;
  table([
    ["it contests a conflict with a member", conflict, {}, rejoin({ contested: true })],
    ["it expels a client for one", conflict, CLIENT, EXPEL],
    ["it rejoins if it is stale", { finding: { kind: "stale" } }, {}, rejoin()],
  ]);
});

describe("when it is asked for a snapshot", () => {
  const stuck = { ...HAS_MORE, lacks: true };
  table([
    ["it admits a newcomer", {}, { founding: null, ...asks({ settled: [], sponsors: false }) }, ADMIT],
    ["it admits one whose final calls it has", {}, asks(), ADMIT],
    ["a follower serves a follower", FOLLOWING, { ...FOLLOWER, ...asks({ identity: null, sponsors: false }) }, ADMIT],
    ["a follower admits no member", FOLLOWING, asks(), refuse("unreachable")],
    [
      "a newcomer admits nobody",
      NEWCOMER,
      { founding: null, ...asks({ settled: [], sponsors: false }) },
      refuse("unreachable"),
    ],
    ["a newcomer asks a member in turn", NEWCOMER, asks(), rejoin({ lacks: true })],
    ["a leaver gives way to a member that contests", { isMember: false }, asks({ contested: true }), rejoin()],
    ["it gives way to final calls that it lacks", {}, asks(HAS_MORE), rejoin({ lacks: true })],
    ["it gives way to a final fork", {}, asks({ settled: [ref("B", 2, OTHER_SESSION)] }), rejoin({ lacks: true })],
    ["it gives way if its snapshot was turned down", {}, asks({ irreconcilable: true }), rejoin({ lacks: true })],
    ["it says so only once", { asking: requestOf({ lacks: true }) }, asks(HAS_MORE), WAIT],
    ["it is a split if each lacks the other's", {}, asks(stuck), refuse("split")],
    ["it is a split if the asker cannot admit it", {}, asks({ ...HAS_MORE, sponsors: false }), refuse("split")],
    ["the later epoch admits", { epoch: 1 }, asks(stuck), ADMIT],
    ["the earlier epoch gives way", {}, asks({ ...stuck, epoch: 1 }), rejoin({ lacks: true, isOverruled: true })],
    ["a later epoch gives way if that loses nothing", { epoch: 1 }, asks(HAS_MORE), rejoin({ lacks: true })],
    ["it refuses a client with final calls that it lacks", {}, { ...CLIENT, ...asks(HAS_MORE) }, refuse("forbidden")],
    ["it admits that client once it has accepted the loss", { epoch: 1 }, { ...CLIENT, ...asks(HAS_MORE) }, ADMIT],
    [
      "it names rejoin() to a follower with such calls",
      {},
      { ...FOLLOWER, ...asks({ ...HAS_MORE, identity: null, sponsors: false }) },
      refuse("split", "rejoin() on the follower B"),
    ],
    [
      "a follower that is behind serves no follower",
      FOLLOWING,
      { ...FOLLOWER, ...asks({ ...HAS_MORE, identity: null, sponsors: false }) },
      refuse("unreachable", "A lacks final calls"),
    ],
  ]);
});

test.each<[string, Partial<Request>, Partial<Request>, string]>([
  ["contests", {}, { contested: true }, "B"],
  ["did not fork", { contested: true, forked: "A", finalCount: 9 }, { contested: true, forked: "A" }, "B"],
  ["has company", { solitary: true, finalCount: 9 }, {}, "B"],
  ["has more final calls", {}, { finalCount: 5 }, "B"],
  ["comes first by name", {}, {}, "A"],
  ["has the other's final calls", { lacks: true, finalCount: 9 }, {}, "B"],
])("of two that ask each other, the one that %s admits", (_, ofA, ofB, admitter) => {
  const [a, b] = [requestOf(ofA), requestOf(ofB)];
  // One that has seen that it lacks calls was asked by a peer that has them.
  const seenByA = a.lacks ? { ...b, ...HAS_MORE } : b;
  const actions = [
    decide(ownOf("A", { asking: a }), peerOf("B", { request: seenByA })).action,
    decide(ownOf("B", { asking: b }), peerOf("A", { request: a })).action,
  ];
  expect(actions).toEqual(admitter === "A" ? ["admit", "wait"] : ["wait", "admit"]);
});
