import { type Call, Context, idOf, isMembershipCall, labelOf, nameOf } from "../../graph/call.js";
import type { Entry } from "../../graph/entry.js";
import type { Lane } from "../../graph/lane.js";
import { clip, SyncError } from "../../model/errors.js";
import { hasHonestRanks } from "../../policy/blocks.js";
import { checkCall } from "../wire/call-codec.js";
import { unpackRef, type Vector } from "../wire/fields.js";
import { checkHello, outranks, standingOf } from "./handshake.js";
import type { Link } from "./peer.js";
import type { Restriction } from "./restriction.js";
import { decodeFrame, type Hello, type Status, type Sync } from "../wire/messages.js";
import type { Node } from "../node.js";
import type { Arrival } from "./causal-buffer.js";

/** The codes of a refusal that a peer can send. Any other is reported as `unreachable`. */
const REFUSALS = ["mismatch", "malformed", "limit", "forbidden", "unauthorized", "split", "rejoined"] as const;

/** Acts on the frames that arrive. What it throws closes the link. */
export class Inbound {
  constructor(private readonly node: Node) {}

  receive(link: Link, frame: Uint8Array): void {
    const { node } = this;
    const message = decodeFrame(frame);
    if (message.type === "refusal") {
      const code = REFUSALS.find((known) => known === message.body.code) ?? "unreachable";
      node.close(link, new SyncError(code, clip(message.body.message, 2000)));
    } else if (message.type === "hello") this.onHello(link, message.body);
    // A frame that overtook the hello is lost like any other, and repaired in the same way.
    else if (link.peer === undefined) return;
    else if (message.type === "sync") this.onSync(link, message.body);
    else if (message.type === "join") node.joining.onJoin(link, message.body);
    else if (message.type === "snapshot") node.joining.onSnapshot(link, message.body);
    else if (!this.listensTo(link)) return;
    else if (message.type === "status") this.onStatus(link, message.body);
    else {
      const { app, ledger } = node;
      const calls = message.calls.map((packed) => checkCall(app, ledger.codec.decode(packed)));
      this.onCalls(link, calls, Math.ceil(frame.length / calls.length));
      if (message.more && link.isOpen) node.links.catchingUp.add(link);
      else node.links.catchingUp.delete(link);
    }
  }

  /** Compares each peer's digest once this replica has as many final calls as the peer had. */
  compareDigests(): void {
    const { node } = this;
    const { engine, migratedAt } = node.ledger;
    for (const link of node.links.expectant) {
      if (link.digest !== undefined && link.digest[0] <= engine.finalCount) {
        const isComparable = link.digest[0] === engine.finalCount;
        const differs = isComparable && link.digest[1] !== engine.replay.digest;
        if (isComparable && !differs && node.diverged.size > 0) node.diverged.delete(nameOf(link.name));
        if (isComparable && !differs) link.hasDiverged = false;
        link.digest = undefined;
        // The two migrated at different points of one history. The one that had come further is followed.
        if (differs && migratedAt < link.migratedAt) node.joining.ask(link);
        else if (differs && !link.hasDiverged) this.onDivergence(link);
      }
      if (link.digest === undefined && link.earlyStatus === undefined) node.links.expectant.delete(link);
    }
  }

  private onDivergence(link: Link): void {
    const { node } = this;
    link.hasDiverged = link.owesStatus = true;
    node.links.owe(link);
    if (node.ledger.migratedAt > link.migratedAt) return;
    node.diverged.add(nameOf(link.name));
    node.errors.push(
      new SyncError(
        "diverged",
        `${node.self.identity} and ${link.name} have different states after the same ${node.ledger.engine.finalCount} ` +
          "calls. An effect or precondition is not deterministic, or their code differs. Move clocks and randomness " +
          "into prepare, then call rejoin() on the replica whose state is to go.",
      ),
    );
  }

  /** Only members vouch for calls. A follower holds nothing back, so it may learn from anyone. */
  private listensTo(link: Link): boolean {
    const { joining, self } = this.node;
    return link.isOpen && !joining.isAsking && (link.standing === "member" || self.follower);
  }

  private onHello(link: Link, hello: Hello): void {
    checkHello(this.node, link, hello);
    link.peer = hello;
    link.standing = standingOf(this.node, link);
    link.owesSync = true;
    if (hello.again) link.owesHello ??= "first";
    this.node.links.owe(link);
  }

  private onSync(link: Link, sync: Sync): void {
    const { joining, ledger, links, self } = this.node;
    const { dag } = ledger.engine;
    link.isTrusted = sync.trusted;
    link.hasSynced = true;
    if (joining.isAsking) return;
    // The peer spoke on the strength of an old hello, and is the one to give way.
    if (outranks(this.node, link.peer)) return;
    link.migratedAt = sync.migratedAt;
    if (sync.out || ledger.roster.founding === null) return joining.ask(link, { out: true });
    if (link.standing === "out") return;
    const have = sync.have.map(unpackRef);
    const forked = have.find((ref) => dag.lanes.get(ref.origin)?.contradicts(ref));
    if (forked !== undefined) return joining.onConflict(link, forked.origin);
    const lacks = (origin: string, seq: number): boolean => seq > (dag.lanes.get(origin)?.have ?? 0);
    if (sync.floor.some(([origin, seq]) => lacks(origin, seq))) return joining.ask(link);
    const forgotOwnCalls = have.some(({ origin, seq }) => origin === self.identity && lacks(origin, seq));
    if (forgotOwnCalls) return joining.onConflict(link, self.identity);
    // Calls that were final there before its upgrade have been converted here, and could get other verdicts.
    const migratedTooSoon = ledger.engine.finalCount < sync.migratedAt;
    if ((joining.wanted || migratedTooSoon) && link.standing === "member" && link.restriction === undefined)
      return joining.ask(link);
    link.has = new Map(
      have.flatMap(({ origin, seq }) => (ledger.roster.knows(origin) ? [[dag.lane(origin), seq]] : [])),
    );
    link.sent.clear();
    link.acknowledged.clear();
    link.owesAllAcks = link.owesStatus = true;
    for (const lane of dag.lanes.values()) if (lane.stable > 0) link.owesStable.add(lane);
    this.node.open(link);
    links.setLeaf(link, sync.leaf);
    links.owe(link);
  }

  private onCalls(link: Link, calls: readonly Call[], bytes: number): void {
    const { node } = this;
    const { dag } = node.ledger.engine;
    const before = dag.size;
    try {
      for (const call of calls) {
        const ready: Arrival[] = [{ call, link, bytes }];
        for (let arrival = ready.pop(); arrival !== undefined; arrival = ready.pop()) {
          if (this.offer(arrival, link)) for (const next of node.waiting.release(arrival.call) ?? []) ready.push(next);
        }
      }
    } finally {
      if (dag.size > before) node.links.oweAck(node.self.identity, node.ledger.roster.members.size);
    }
    for (const other of node.links.expectant) {
      if (other.earlyStatus !== undefined && this.listensTo(other)) this.onStatus(other, other.earlyStatus);
    }
  }

  /** A call that waited is not the fault of the link that brought its parent. */
  private offer(arrival: Arrival, current: Link): boolean {
    if (!this.listensTo(arrival.link)) return false;
    if (arrival.link === current) return this.deliver(arrival);
    return this.node.guard(arrival.link, () => this.deliver(arrival)) ?? false;
  }

  /** Causal, idempotent delivery (rule 3). Says whether the call entered the graph. */
  private deliver(arrival: Arrival): boolean {
    const { node } = this;
    const { call, link } = arrival;
    const { engine, roster } = node.ledger;
    const obstacle = engine.obstacleTo(call);
    if (obstacle?.kind === "forked") node.joining.onConflict(link, obstacle.ref.origin);
    else if (obstacle?.kind === "duplicate") this.notePeerHas(link, call);
    else {
      if (link.restriction !== undefined) this.checkClient(link, link.restriction, call);
      if (call.origin === node.self.identity) node.joining.onConflict(link, call.origin);
      else if (obstacle?.kind === "waiting") node.waiting.hold(arrival, obstacle);
      else if (!roster.knows(call.origin))
        throw new SyncError("forbidden", `${call.origin} is not a member of this group.`);
      else {
        const entry = engine.effect(call, node.nowMs);
        if (entry === undefined) node.joining.onConflict(link, null);
        else {
          this.notePeerHas(link, call);
          node.accept(entry);
          return true;
        }
      }
    }
    return false;
  }

  private notePeerHas(link: Link, { origin, seq }: Pick<Call, "origin" | "seq">): void {
    const lane = this.node.ledger.engine.dag.lane(origin);
    if (seq > (link.has.get(lane) ?? 0)) link.has.set(lane, seq);
  }

  private checkClient(link: Link, { replica, allows }: Restriction, call: Call): void {
    const refuse = (deed: string): never => {
      throw new SyncError(
        "forbidden",
        `The client ${replica} may not ${deed}, as in ${labelOf(call)}, call ${idOf(call)}.`,
      );
    };
    if (call.origin !== link.name || nameOf(call.was?.origin ?? replica) !== replica)
      refuse("speak for another replica");
    const plan = this.node.app.plans.get(call.operation);
    if (isMembershipCall(call) && call.operation !== "$leave") refuse("change who is a member");
    if (plan === undefined) return;
    if (!allows(call.actor)) refuse(`act as ${JSON.stringify(call.actor).slice(0, 200)}`);
    if (!hasHonestRanks(plan, call, new Context(call))) refuse("claim a rank that its actor does not have");
  }

  private onStatus(link: Link, status: Status): void {
    const { joining, ledger, links } = this.node;
    const { dag } = ledger.engine;
    const [heads, acks, stable, finalCount, digest, isLeaf, absent] = status;
    links.setLeaf(link, isLeaf);
    links.expectant.add(link);
    const refs = heads.map(unpackRef);
    const forked = refs.find((ref) => dag.lanes.get(ref.origin)?.contradicts(ref));
    if (forked !== undefined) return joining.onConflict(link, forked.origin);
    // What a status says holds only for a replica that has all that its sender had.
    link.missedStatus ||= link.earlyStatus !== undefined && link.earlyStatus !== status;
    link.earlyStatus = refs.every((ref) => ledger.engine.has(ref)) ? undefined : status;
    if (link.earlyStatus !== undefined) return;
    if (link.missedStatus) this.node.repair(link);
    link.missedStatus = false;
    link.digest = [finalCount, digest];
    if (absent !== undefined && link.restriction === undefined) link.absent = absent ?? undefined;
    const believed = link.restriction === undefined;
    for (const [member, vector] of believed ? acks : [...acks, [link.name, stable] as const]) {
      if (!believed && member !== link.name) continue;
      let isNews = false;
      for (const [origin, seq] of vector) {
        const lane = dag.lanes.get(origin);
        if (lane !== undefined && member === link.name)
          this.notePeerHas(link, { origin, seq: Math.min(seq, lane.have) });
        if (lane !== undefined && ledger.stability.acknowledge(member, lane, Math.min(seq, lane.have))) isNews = true;
      }
      if (isNews) links.oweAck(member, ledger.roster.members.size, link);
    }
    for (const [origin, seq] of believed ? stable : []) {
      const lane = dag.lanes.get(origin);
      if (lane === undefined || Math.min(seq, lane.have) <= lane.stable) continue;
      lane.stable = Math.min(seq, lane.have);
      links.oweStable(lane, link);
    }
    if (believed && !this.node.isMember && this.holdsStrays(link, stable)) joining.ask(link);
  }

  /**
   * A follower vouches for nothing, so it can hold calls that the group has gone on without: their author was evicted,
   * or forgot them. A member has all that is concurrent with its stable calls, so what it lacks of that never comes.
   */
  private holdsStrays(link: Link, stable: Vector): boolean {
    const { engine, stability } = this.node.ledger;
    const { lanes, active, finalHeads } = engine.dag;
    const missed = ({ lane, run }: Entry, origin: string, seq: number): boolean => {
      const other = lanes.get(origin);
      // A past leaves out the final calls that are not the last ones.
      if (other === undefined || other === lane || (seq <= other.final && finalHeads.get(other) !== seq)) return false;
      return (run.past.get(other) ?? 0) < seq;
    };
    const isStray = (lane: Lane): boolean => {
      const entry = lane.at(Math.max(lane.stable, link.has.get(lane) ?? 0) + 1);
      if (entry === undefined) return false;
      return stability.hasSettled(lane.origin) || stable.some(([origin, seq]) => missed(entry, origin, seq));
    };
    return link.standing === "member" && [...active].some(isStray);
  }
}
