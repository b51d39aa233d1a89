import { nameOf } from "../../graph/call.js";
import type { Entry } from "../../graph/entry.js";
import type { Lane } from "../../graph/lane.js";
import { assert, SyncError } from "../../model/errors.js";
import type { Log } from "../log/log.js";
import type { Notices } from "../log/notices.js";
import { unpackRef, type Vector } from "../wire/fields.js";
import type { Status } from "../wire/messages.js";
import type { Handshake } from "./handshake.js";
import type { Peer } from "./peer.js";
import type { Peers } from "./peers.js";
import type { Progress } from "./progress.js";

/** Takes in what peers say of themselves: acknowledgements, what is stable, and the digest of their stable state. */
export class Statuses {
  /** By id, the identities of the peers whose stable state differs from this one. */
  readonly diverged = new Map<string, string>();

  constructor(
    private readonly log: Log,
    private readonly notices: Notices,
    private readonly peers: Peers,
    private readonly handshake: Handshake,
  ) {}

  receive(peer: Peer, status: Status): void {
    const { log, peers, handshake } = this;
    const { engine } = log.ledger;
    const { progress } = peer;
    assert(progress !== undefined, "only a syncing peer's status is read");
    const [heads, acks, stable, finalCount, digest, isLeaf, absent] = status;
    // It has rejoined since, and so has another state.
    if (this.diverged.size > 0 && this.diverged.get(nameOf(peer.name)) !== peer.name)
      this.diverged.delete(nameOf(peer.name));
    peers.setLeaf(peer, isLeaf);
    peers.expectant.add(peer);
    const refs = heads.map(unpackRef);
    const forked = refs.find((ref) => engine.dag.lanes.get(ref.origin)?.contradicts(ref));
    if (forked !== undefined) return handshake.onFinding(peer, { kind: "conflict", forked: forked.origin });
    // What a status says holds only for a replica that has all that its sender had.
    if (!refs.every((ref) => engine.has(ref))) return progress.holdStatus(status);
    if (progress.acceptStatus(status)) peers.repair(peer);
    progress.digest = [finalCount, digest];
    if (peer.isRestricted) {
      // A restricted replica speaks only for itself. What it calls stable, it has.
      for (const [member, vector] of acks) if (member === peer.name) this.#acknowledge(peer, member, vector);
      return this.#acknowledge(peer, peer.name, stable);
    }
    if (absent !== undefined) progress.absent = absent ?? undefined;
    for (const [member, vector] of acks) this.#acknowledge(peer, member, vector);
    // A call that the group has lost could change a verdict, so nothing becomes final beside it.
    if (!log.isMember && peer.role === "member" && this.#holdsStrays(progress, stable))
      return handshake.onFinding(peer, { kind: "stale" });
    for (const [origin, seq] of stable) {
      const lane = engine.dag.lanes.get(origin);
      if (lane === undefined || Math.min(seq, lane.have) <= lane.stable) continue;
      lane.stable = Math.min(seq, lane.have);
      peers.oweStable(lane, peer);
    }
  }

  /** Compares each peer's digest once this replica has as many final calls as the peer had. */
  compareDigests(): void {
    if (this.peers.expectant.size === 0) return;
    const { engine } = this.log.ledger;
    for (const peer of this.peers.expectant) {
      const { progress } = peer;
      assert(progress !== undefined, "only a syncing peer has a status to wait for");
      if (progress.digest !== undefined && progress.digest[0] <= engine.finalCount) {
        const [finalCount, digest] = progress.digest;
        progress.digest = undefined;
        if (finalCount === engine.finalCount) this.#compare(peer, progress, digest);
      }
      if (progress.digest === undefined && progress.earlyStatus === undefined) this.peers.expectant.delete(peer);
    }
  }

  #acknowledge(peer: Peer, member: string, vector: Vector): void {
    const { engine, stability, roster } = this.log.ledger;
    let isNews = false;
    for (const [origin, seq] of vector) {
      const lane = engine.dag.lanes.get(origin);
      if (lane === undefined) continue;
      if (member === peer.name) peer.progress?.noteHas(lane, Math.min(seq, lane.have));
      if (stability.acknowledge(member, lane, Math.min(seq, lane.have))) isNews = true;
    }
    if (isNews) this.peers.oweAck(member, roster.members.size, peer);
  }

  #compare(peer: Peer, progress: Progress, digest: number): void {
    const { engine, migratedAt } = this.log.ledger;
    if (digest === engine.rows.digest) {
      if (this.diverged.size > 0) this.diverged.delete(nameOf(peer.name));
      progress.hasDiverged = false;
      return;
    }
    // The two migrated at different points of one history. The one that had come further is followed.
    if (migratedAt < peer.migratedAt) return this.handshake.onFinding(peer, { kind: "stale" });
    if (progress.hasDiverged) return;
    progress.hasDiverged = true;
    progress.oweStatus();
    this.peers.owe(peer);
    if (migratedAt > peer.migratedAt) return;
    this.diverged.set(nameOf(peer.name), peer.name);
    const message =
      `${this.log.self.identity} and ${peer.name} have different states after the same ${engine.finalCount} ` +
      "calls. An effect or precondition is not deterministic, or their code differs, or their versions of zod do. " +
      "Move clocks and randomness into prepare, then call rejoin() on the replica whose state is to go.";
    this.notices.alarm(new SyncError("diverged", message));
  }

  /**
   * A follower vouches for nothing, so it can hold calls that the group has gone on without: their author was evicted,
   * or forgot them. A member has all that is concurrent with its stable calls, so what it lacks of that never comes.
   */
  #holdsStrays(progress: Progress, stable: Vector): boolean {
    const { engine, stability, roster } = this.log.ledger;
    const { lanes, active, finalHeads } = engine.dag;
    const missed = ({ lane, run }: Entry, origin: string, seq: number): boolean => {
      const other = lanes.get(origin);
      // A past leaves out the final calls that are not the last ones.
      if (other === undefined || other === lane || (seq <= other.final && finalHeads.get(other) !== seq)) return false;
      return (run.past.get(other) ?? 0) < seq;
    };
    const told = new Map(stable);
    const isStray = (lane: Lane): boolean => {
      const entry = lane.at(Math.max(lane.stable, told.get(lane.origin) ?? 0, progress.has(lane)) + 1);
      if (entry === undefined) return false;
      const departure = roster.departed.get(lane.origin);
      if (departure !== undefined && departure.seq <= (told.get(departure.origin) ?? 0)) return true;
      return stability.hasSettled(lane.origin) || stable.some(([origin, seq]) => missed(entry, origin, seq));
    };
    return [...active].some(isStray);
  }
}
