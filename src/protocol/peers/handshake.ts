import { nameOf } from "../../graph/call.js";
import type { Lane } from "../../graph/lane.js";
import { assert, SyncError } from "../../model/errors.js";
import type { Log } from "../log/log.js";
import type { MembershipChanges } from "../membership/changes.js";
import { compareFoundings } from "../membership/foundings.js";
import type { Joining } from "../membership/joining.js";
import { decide, type Decision, type Finding, type PeerSummary, type Plea } from "../membership/recovery.js";
import type { PeerRole, Roster } from "../membership/roster.js";
import { packRef, unpackRef, type Vector } from "../wire/fields.js";
import type { Hello, Join, SnapshotPart, Sync } from "../wire/messages.js";
import type { FinalTail } from "./final-tail.js";
import { checkHello, explainBuild, helloOf } from "./hello.js";
import type { Peer } from "./peer.js";
import type { Peers } from "./peers.js";
import { partsOf, segmentsOf, SnapshotDownload, type SnapshotProgress } from "./snapshot-transfer.js";

/** Takes a peer from its hello to syncing, or through a join. `decide` makes each choice, and this carries it out. */
export class Handshake {
  #transfers = 0;
  /** The snapshot that it is taking, and the id of the peer that it last asked. */
  #download: { readonly from: string; readonly parts: SnapshotDownload } | undefined;
  /** The roster when the peers' roles were last worked out. */
  #reviewed: Pick<Roster, "revision" | "epoch">;

  constructor(
    private readonly log: Log,
    private readonly peers: Peers,
    private readonly joining: Joining,
    private readonly changes: MembershipChanges,
    private readonly tail: FinalTail,
  ) {
    this.#reviewed = { revision: 0, epoch: log.ledger.roster.epoch };
  }

  /** Whether this replica can do without the other members' acknowledgements. A steward needs them to tell who is absent. */
  get isLeaf(): boolean {
    return this.peers.isLeaf && !this.log.isSteward;
  }

  get snapshotProgress(): SnapshotProgress | undefined {
    const progress = this.#download?.parts.progress;
    if (progress === undefined || this.peers.sponsor !== undefined) return progress;
    // The transfer was cut. A replica that has since begun to sync with another peer is not waiting for it.
    return [...this.peers.identities].length > 0 ? undefined : progress;
  }

  onHello(peer: Peer, hello: Hello): void {
    checkHello(helloOf(this.log, false), peer, hello);
    if (hello.fingerprint !== this.log.app.fingerprint) {
      if (peer.hasGreeted) throw new SyncError("malformed", "it changes the sender's app");
      // It is not greeted, so all else that it sends is passed over.
      return this.peers.send(peer, { type: "hello", body: explainBuild(this.log, hello) });
    }
    // A peer that was presumed may have rejoined since.
    if (peer.name !== hello.identity) this.peers.stopSyncing(peer);
    peer.greet(hello, false);
    this.changes.noteGroup(hello);
    peer.setRole(this.#roleOf(peer));
    this.#carryOut(peer, {});
    peer.oweSync();
    if (hello.again) peer.oweHello("first");
    this.peers.owe(peer);
  }

  onSync(peer: Peer, sync: Sync): void {
    peer.noteSync(sync);
    if (this.peers.sponsor === undefined) this.#carryOut(peer, { sync });
  }

  onJoin(peer: Peer, request: Join): void {
    const name = nameOf(peer.name);
    if (
      [request.identity ?? name, ...request.former, ...request.abandoned].some((identity) => nameOf(identity) !== name)
    )
      throw new SyncError("forbidden", `${name} may not join as, or in place of, another replica.`);
    if ((this.peers.sponsor ?? peer) !== peer)
      throw new SyncError("unreachable", `${this.log.self.identity} is itself joining the group; try again.`);
    this.#carryOut(peer, { request });
  }

  onSnapshot(peer: Peer, part: SnapshotPart): void {
    const { state, name, hello, trustsUs } = peer;
    // A request that was sent twice is answered twice, and this replica may have made another since.
    if (state.name !== "sponsoring" || part.admits !== state.request.identity) return;
    const download = this.#download;
    const snapshot = download?.parts.add(part);
    if (snapshot === undefined) return;
    const sponsor = { identity: name, via: hello?.via ?? [], trustsUs };
    // If the snapshot is damaged, the next is taken whole.
    this.#download = { from: nameOf(name), parts: new SnapshotDownload([]) };
    const isAdopted = this.joining.adopt(snapshot, state.request, state.plea, sponsor);
    this.#download = isAdopted ? undefined : download;
    // Asking again tells the peer that its snapshot will not do.
    if (!isAdopted) return this.#ask(peer, state.plea);
    // Every peer knew this replica as another.
    const reason = new SyncError("rejoined", `${this.log.self.identity} has taken a snapshot, and will connect again.`);
    for (const each of [...this.peers.all]) this.peers.refuse(each, reason);
    const { revision, epoch } = this.log.ledger.roster;
    this.#reviewed = { revision, epoch };
  }

  /** To be told when a peer's calls or status show that the two cannot simply go on. */
  onFinding(peer: Peer, finding: Finding): void {
    if (this.peers.sponsor === undefined) this.#carryOut(peer, {}, finding);
  }

  /**
   * Starts sending to a member that has not answered, for a transport that keeps frames until they are read. The peer
   * is taken to be like this replica and to have what it has acknowledged; its own hello and sync put that right.
   */
  presume(peer: Peer, name: string): void {
    const { ledger, self, isMember } = this.log;
    const [identity] = peer.hello === undefined ? ledger.roster.find(name) : [peer.name];
    const isFresh = !peer.hasSentSync && (peer.state.name === "connecting" || peer.state.name === "comparing");
    if (identity === undefined || identity === self.identity || !isFresh || !isMember) return;
    // Its own hello will be refused.
    if (peer.isRestricted && this.log.app.access !== undefined) return;
    peer.greet(peer.hello ?? { ...helloOf(this.log, false), identity }, true);
    peer.setRole(this.#roleOf(peer));
    if (peer.role !== "member") return;
    const stable = [...ledger.engine.dag.lanes.values()].map((lane) => [lane, lane.stable] as const);
    this.peers.startSyncing(peer, [...stable, ...ledger.stability.acksOf(identity)], false);
  }

  /** After a change to the roster, cuts off at once the peers that are out, and starts over with those that are in. */
  reviewRoles(): void {
    const { revision, epoch } = this.log.ledger.roster;
    if (revision === this.#reviewed.revision) return;
    // The epoch in a hello decides which of two sides gives way, so the other side must hear of a new one.
    if (epoch !== this.#reviewed.epoch)
      for (const peer of this.peers.all) if (peer.role === "out") this.peers.repair(peer);
    this.#reviewed = { revision, epoch };
    if (this.joining.hasGhost && this.peers.sponsor === undefined) this.peers.repairAll();
    for (const peer of this.peers.all) this.#review(peer);
  }

  /** Sends the hello and the sync that a peer is owed. */
  send(peer: Peer): void {
    const hello = peer.takeHello();
    if (hello !== undefined) this.peers.send(peer, { type: "hello", body: helloOf(this.log, hello === "again") });
    if (hello === "again") this.#renewRequest(peer);
    if (!peer.takeSync() || peer.hello === undefined) return;
    // Of two foundings, only the one that stands has a group to speak for.
    const founding = compareFoundings(helloOf(this.log, false), this.#summaryOf(peer));
    if (founding === "same" || founding === "ours") this.sendSync(peer);
  }

  /** `offersTail` says that a follower can be sent the latest final calls, and so need not have them. */
  sendSync(peer: Peer, offersTail: boolean = true): void {
    const { engine, stability, migratedAt } = this.log.ledger;
    const lanes = peer.role === "out" ? [] : [...engine.dag.lanes.values()].filter((lane) => lane.have > 0);
    const isMember = peer.role === "member";
    const finalFloor = (lane: Lane): number => (offersTail ? this.tail.floorOf(lane) : lane.final);
    const floor = new Map(lanes.map((lane) => [lane, isMember ? lane.stable : finalFloor(lane)]));
    if (isMember) for (const [lane, seq] of stability.acksOf(peer.name)) floor.set(lane, seq);
    const body: Sync = {
      out: peer.role === "out",
      trusted: !peer.isRestricted,
      leaf: this.isLeaf,
      have: lanes.map((lane) => packRef(lane.refAt(lane.have))),
      floor: [...floor].flatMap(([lane, seq]): Vector => (seq > 0 ? [[lane.origin, seq]] : [])),
      migratedAt,
      ...(peer.leadMs !== undefined && { leadMs: peer.leadMs }),
    };
    this.peers.send(peer, { type: "sync", body });
  }

  #carryOut(peer: Peer, { sync, request }: { sync?: Sync; request?: Join }, finding?: Finding): void {
    const { state } = peer;
    const asking = state.name === "sponsoring" ? state.request : undefined;
    const own = {
      ...helloOf(this.log, false),
      ...this.joining.summary(),
      hasLeft: this.#knowsWeLeft(peer, sync),
      asking,
      finding,
    };
    const decision: Decision = decide(own, { ...this.#summaryOf(peer), sync, request });
    switch (decision.action) {
      case "wait":
        return;
      case "sync":
        assert(sync !== undefined, "calls flow only after a sync");
        return this.#startSyncing(peer, sync);
      case "rejoin":
        return this.#ask(peer, decision.plea);
      case "expel":
        peer.expel();
        return this.#review(peer);
      case "admit":
        assert(request !== undefined, "only a peer that asks is admitted");
        return this.#admit(peer, request);
      case "refuse":
        throw new SyncError(decision.code, decision.message);
    }
  }

  #knowsWeLeft({ progress }: Peer, sync: Sync | undefined): boolean {
    const { hasLeft, self, ledger } = this.log;
    const lane = ledger.engine.dag.lane(self.identity);
    if (!hasLeft || sync === undefined) return hasLeft && progress?.has(lane) === lane.have;
    const last = sync.have.map(unpackRef).find(({ origin }) => origin === self.identity);
    return last?.seq === lane.have && !lane.contradicts(last);
  }

  #summaryOf(peer: Peer): PeerSummary {
    const { hello, role, isRestricted } = peer;
    assert(hello !== undefined, "a peer has said hello before it is compared");
    return { ...hello, role, isRestricted, hasMembersName: this.log.ledger.roster.hasName(nameOf(hello.identity)) };
  }

  #startSyncing(peer: Peer, { have, leaf }: Sync): void {
    const { roster, engine } = this.log.ledger;
    const has = have.flatMap(([origin, seq]): [Lane, number][] =>
      engine.dag.lanes.has(origin) || roster.joinedAt(origin) < Infinity ? [[engine.dag.lane(origin), seq]] : [],
    );
    const progress = this.peers.startSyncing(peer, has, leaf);
    progress.oweStatus();
    for (const lane of engine.dag.lanes.values()) if (lane.stable > 0) progress.oweStable(lane);
    this.joining.noteSynced();
    if (this.#download?.from === nameOf(peer.name)) this.#download = undefined;
  }

  #ask(peer: Peer, plea: Plea): void {
    const { ledger, environment } = this.log;
    const request = this.joining.request(peer.name, plea);
    const parts =
      this.#download?.parts ?? new SnapshotDownload(segmentsOf(ledger.records(), environment.maxFrameBytes));
    this.#download = { from: nameOf(peer.name), parts };
    this.peers.ask(peer, { ...request, holds: parts.start(request.identity, peer.maxFrameBytes) }, plea);
  }

  /** A repair repeats the request for a snapshot, which must then name the segments that have arrived since. */
  #renewRequest(peer: Peer): void {
    const [{ state }, parts] = [peer, this.#download?.parts];
    if (state.name !== "sponsoring" || parts?.progress === undefined) return;
    const holds = parts.start(state.request.identity, peer.maxFrameBytes);
    this.peers.ask(peer, { ...state.request, holds }, state.plea);
  }

  #admit(peer: Peer, request: Join): void {
    this.peers.stopAsking(peer);
    this.changes.noteAdmitted(this.#summaryOf(peer));
    const records = this.joining.admit(request, peer.name, peer.isRestricted);
    if (request.identity === null) this.tail.start(records.reduce((sum, { value }) => sum + value.length, 0));
    this.reviewRoles();
    this.peers.stopSyncing(peer);
    peer.oweTransfer(partsOf(records, request, this.#transfers++, peer.maxFrameBytes).values());
    this.peers.owe(peer);
  }

  #roleOf({ hello, isRestricted, isExpelled }: Peer): PeerRole {
    const { roster } = this.log.ledger;
    if (hello === undefined || hello.founding !== roster.founding || isExpelled) return "out";
    if (hello.follower) return "follower";
    return roster.hasExpired(hello.identity, hello.since ?? Infinity)
      ? "out"
      : roster.roleOf(hello.identity, isRestricted ? [] : hello.via);
  }

  #review(peer: Peer): void {
    const role = this.#roleOf(peer);
    if (role === peer.role) return;
    if (peer.role === "out") this.peers.repair(peer);
    peer.setRole(role);
    if (role !== "out") return;
    this.peers.stopSyncing(peer);
    peer.oweSync();
    this.peers.owe(peer);
  }
}
