import TinyQueue from "tinyqueue";
import { compareTurns } from "../../graph/call.js";
import type { Entry } from "../../graph/entry.js";
import { takeAll } from "../../graph/queue.js";
import { packRef, type Vector } from "../wire/fields.js";
import { hasSay, helloOf, syncOf } from "./handshake.js";
import type { Link } from "./peer.js";
import { type Control, encodeCalls, encodeControl, type Status } from "../wire/messages.js";
import type { Node } from "../node.js";

export type Frame = readonly [Link, Uint8Array];

/** How many absent members a hub names to its leaves. */
const MAX_ABSENT = 64;

function byTurn(one: Entry, other: Entry): number {
  return compareTurns(one.call, other.call);
}

/** Turns what the links are owed into frames: at most one chunk of calls or of a snapshot for each, at a time. */
export class Outbound {
  private readonly frames: Frame[] = [];
  /** Each call is encoded once, for however many links. */
  private readonly encoded = new Map<Entry, Uint8Array>();
  /** For the chunk being made: the next call of each lane, and the calls so far. */
  private readonly next = new TinyQueue<Entry>([], byTurn);
  private readonly calls: Uint8Array[] = [];
  private absent: { readonly revision: string; readonly members: string[] } | undefined;

  constructor(private readonly node: Node) {}

  push(link: Link, message: Control): void {
    this.frames.push([link, encodeControl(message)]);
  }

  take(): readonly Frame[] {
    return takeAll(this.frames);
  }

  /** Sends handshakes, and a chunk of calls or of a snapshot. Call it before calls are folded. */
  sendCalls(): void {
    for (const link of this.node.links.due) {
      if (link.isPaused || link.isClosed) continue;
      this.sendHandshake(link);
      const part = link.owesTransfer?.next().value;
      if (part !== undefined) this.push(link, part);
      else link.owesTransfer = undefined;
      link.isBehind = this.speaksTo(link) && part === undefined && this.sendChunk(link);
    }
    if (this.encoded.size > 0) this.encoded.clear();
  }

  /** Sends acknowledgements to the links that have been sent every call, and leaves only the others due. */
  sendStatuses(): void {
    const { links } = this.node;
    const { due } = links;
    links.due = [];
    for (const link of due) {
      link.isDue = false;
      if (link.isPaused || link.isClosed) continue;
      // A digest that differs can lead to a join request after the calls have gone.
      if (link.isBehind || link.owesTransfer !== undefined) links.owe(link);
      else if (this.speaksTo(link)) this.sendStatus(link);
    }
  }

  private speaksTo(link: Link): boolean {
    const { joining, self } = this.node;
    return link.isOpen && !joining.isAsking && (!self.follower || link.standing === "follower");
  }

  private sendHandshake(link: Link): void {
    const { node } = this;
    if (link.owesHello !== undefined)
      this.push(link, { type: "hello", body: helloOf(node, link.owesHello === "again") });
    if (link.owesSync && link.peer !== undefined && hasSay(node, link.peer)) {
      this.push(link, { type: "sync", body: syncOf(node, link) });
    }
    link.owesHello = undefined;
    link.owesSync = false;
  }

  /** Sends the earliest calls that the peer lacks, and says whether there are more. Turn order is a causal order. */
  private sendChunk(link: Link): boolean {
    const { node } = this;
    const { dag } = node.ledger.engine;
    if (link.standing === "follower") this.checkFollower(link);
    const { next, calls } = this;
    for (const lane of dag.active) {
      const entry = lane.at(Math.max(link.reached(lane), lane.final) + 1);
      if (entry !== undefined && (link.isTrusted || lane.origin === node.self.identity)) next.push(entry);
    }
    for (let bytes = 0; next.length > 0;) {
      const entry = next.peek() as Entry;
      const encoded = this.encode(entry);
      bytes += encoded.length;
      if (bytes > link.chunkBytes && calls.length > 0) break;
      next.pop();
      calls.push(encoded);
      link.sent.set(entry.lane, entry.call.seq);
      const following = entry.lane.at(entry.call.seq + 1);
      if (following !== undefined) next.push(following);
    }
    if (calls.length === 0) return false;
    node.noteSent();
    const more = next.length > 0;
    this.frames.push([link, encodeCalls(calls, more)]);
    while (calls.length > 0) calls.pop();
    while (next.length > 0) next.pop();
    return more;
  }

  /** Calls become final without a follower. One that has missed some learns from a sync that it needs a snapshot. */
  private checkFollower(link: Link): void {
    const missed = [...link.owesStable].filter((lane) => link.reached(lane) < lane.final);
    if (missed.length === 0) return;
    for (const lane of missed) link.sent.set(lane, lane.final);
    this.push(link, { type: "sync", body: syncOf(this.node, link) });
  }

  private encode(entry: Entry): Uint8Array {
    const { ledger, links } = this.node;
    if (links.due.length === 1) return ledger.codec.encode(entry.call);
    let bytes = this.encoded.get(entry);
    if (bytes === undefined) this.encoded.set(entry, (bytes = ledger.codec.encode(entry.call)));
    return bytes;
  }

  private sendStatus(link: Link): void {
    const { ledger, links, self } = this.node;
    const { engine, stability } = ledger;
    const absent = links.spares(link, ledger.roster.members.size) ? this.absentMembers() : undefined;
    const hasNews = link.owesStatus || link.owesStable.size > 0 || (absent !== undefined && absent !== link.toldAbsent);
    if (!hasNews && !link.owesAllAcks && link.owesAcks.size === 0) return;
    const acks: Status[1] = [];
    // Even a spared leaf hears everything once, since it may be carrying news between two parts of the group.
    for (const member of link.owesAllAcks ? new Set([self.identity, ...stability.acknowledgers()]) : link.owesAcks) {
      const vector = member === link.name ? [] : this.acksOf(member, link);
      if (vector.length > 0 && (link.isTrusted || member === self.identity)) acks.push([member, vector]);
    }
    if (hasNews || acks.length > 0) {
      const body: Status = [[], acks, [], engine.finalCount, engine.replay.digest, this.node.isLeaf];
      // A head that the peer has shown need not be named.
      engine.dag.heads.forEach(
        (seq, lane) => seq > (link.has.get(lane) ?? 0) && body[0].push(packRef(lane.refAt(seq))),
      );
      for (const lane of link.owesStable) body[2].push([lane.origin, lane.stable]);
      if (absent !== link.toldAbsent) body.push(absent ?? null);
      this.push(link, { type: "status", body });
      link.toldAbsent = absent;
    }
    link.owesStatus = link.owesAllAcks = false;
    if (link.owesAcks.size > 0) link.owesAcks.clear();
    if (link.owesStable.size > 0) link.owesStable.clear();
  }

  private acksOf(member: string, { acknowledged }: Link): Vector {
    const { ledger, self } = this.node;
    if (member !== self.identity) return ledger.stability.acksOf(member).map(([lane, seq]) => [lane.origin, seq]);
    const own: Vector = [];
    for (const lane of ledger.engine.dag.active) {
      const { origin, have, stable } = lane;
      if (origin === member || have <= stable || have === acknowledged.get(lane)) continue;
      own.push([origin, have]);
      acknowledged.set(lane, have);
    }
    return own;
  }

  private absentMembers(): string[] {
    const { ledger, links, self } = this.node;
    const revision = `${links.revision} ${ledger.roster.revision}`;
    if (this.absent?.revision !== revision) {
      const members = [...ledger.roster.members].filter((member) => member !== self.identity && !links.hasPeer(member));
      this.absent = { revision, members: members.slice(0, MAX_ABSENT) };
    }
    return this.absent.members;
  }
}
