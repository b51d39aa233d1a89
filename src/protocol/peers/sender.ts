import TinyQueue from "tinyqueue";
import type { Call } from "../../graph/call.js";
import { byTurn, type Entry, NONE } from "../../graph/entry.js";
import { pushed } from "../../graph/queue.js";
import type { Log } from "../log/log.js";
import { continues, MAX_RUN_HEAD_BYTES } from "../wire/call-codec.js";
import { type PackedRef, packRef, type Vector } from "../wire/fields.js";
import { endCalls, startCalls, type Status } from "../wire/messages.js";
import type { Writer } from "../wire/writer.js";
import type { FinalTail } from "./final-tail.js";
import type { Handshake } from "./handshake.js";
import type { Peer } from "./peer.js";
import type { Peers } from "./peers.js";
import type { Progress } from "./progress.js";

/** How many absent members a hub names to its leaves. */
const MAX_ABSENT = 64;

/** Turns what the peers are owed into frames: at most one chunk of calls or of a snapshot for each, at a time. */
export class Sender {
  /** A call that starts a run is encoded once, for however many peers. */
  readonly #encoded = new Map<Call, Uint8Array>();
  /** For the chunk being made: the next call of each lane. */
  readonly #next = new TinyQueue<Entry>([], byTurn);
  /** The peers that have just been sent a chunk, with more to follow. */
  readonly #behind = new Set<Peer>();
  #absent: { readonly revision: string; readonly members: string[] } | undefined;

  constructor(
    private readonly log: Log,
    private readonly peers: Peers,
    private readonly handshake: Handshake,
    private readonly tail: FinalTail,
  ) {}

  /** Sends handshakes, and a chunk of calls or of a snapshot. Call it before calls are folded. */
  sendCalls(): void {
    for (const peer of this.peers.due) {
      if (peer.isPaused || peer.isClosed) continue;
      this.handshake.send(peer);
      const part = peer.takeTransfer();
      const progress = this.#audience(peer);
      if (part !== undefined) this.peers.send(peer, part);
      else if (progress !== undefined && this.#sendChunk(peer, progress)) this.#behind.add(peer);
    }
    if (this.#encoded.size > 0) this.#encoded.clear();
  }

  /** Sends acknowledgements to the peers that have been sent every call, and leaves only the others due. */
  sendStatuses(): void {
    for (const peer of this.peers.takeDue()) {
      if (peer.isPaused || peer.isClosed) continue;
      const progress = this.#audience(peer);
      // A digest that differs can lead to a join request after the calls have gone.
      if ((this.#behind.size > 0 && this.#behind.has(peer)) || peer.hasTransfer) this.peers.owe(peer);
      else if (progress !== undefined) this.#sendStatus(peer, progress);
    }
    if (this.#behind.size > 0) this.#behind.clear();
  }

  /** The peer's progress, if it is to be sent calls and statuses. A follower sends them only to other followers. */
  #audience({ progress, role }: Peer): Progress | undefined {
    return this.peers.sponsor === undefined && (!this.log.self.follower || role === "follower") ? progress : undefined;
  }

  /** Sends the earliest calls that the peer lacks, and says whether there are more. Turn order is a causal order. */
  #sendChunk(peer: Peer, progress: Progress): boolean {
    const { ledger, self } = this.log;
    if (peer.role === "follower" && this.#catchUp(peer, progress)) return true;
    const next = this.#next;
    let stranded = 0;
    for (const lane of ledger.engine.dag.active) {
      const entry = lane.at(Math.max(progress.reached(lane), lane.final) + 1);
      if (entry === undefined) continue;
      if (peer.trustsUs || lane.origin === self.identity) next.push(entry);
      else if (ledger.roster.departed.has(lane.origin)) stranded += lane.have;
    }
    // The peer may never get those calls. A sync shows it them, so that it can have this replica rejoin without them.
    if (stranded > 0 && progress.noteStranded(stranded + ledger.roster.revision)) this.handshake.sendSync(peer);
    if (next.length === 0) return false;
    this.log.noteSent();
    const chunk = startCalls();
    let previous: Call | undefined;
    for (let entry = next.peek(); entry !== undefined; entry = next.peek()) {
      const { call, lane } = entry;
      const before = chunk.length;
      const goesOn = continues(call, previous);
      if (goesOn) ledger.codec.writeNext(chunk, call, previous as Call);
      else this.#write(chunk, call);
      if (chunk.length > peer.chunkBytes && before > 1) {
        chunk.length = before;
        break;
      }
      next.pop();
      progress.noteSent(lane, call.seq);
      previous = goesOn || chunk.length - before <= MAX_RUN_HEAD_BYTES ? call : undefined;
      const following = lane.at(call.seq + 1);
      if (following !== undefined) next.push(following);
    }
    const more = next.length > 0;
    while (next.length > 0) next.pop();
    return this.#endChunk(peer, chunk, more);
  }

  #write(chunk: Writer, call: Call): void {
    const { codec } = this.log.ledger;
    if (this.peers.due.length === 1) return codec.write(chunk, call);
    let bytes = this.#encoded.get(call);
    if (bytes === undefined) this.#encoded.set(call, (bytes = codec.encode(call)));
    chunk.raw(bytes);
  }

  #endChunk(peer: Peer, chunk: Writer, more: boolean): boolean {
    if (more) peer.noteFullChunk();
    this.peers.send(peer, endCalls(chunk, more));
    return more;
  }

  /**
   * Calls become final without a follower. Sends it a chunk of those that it has missed, and says whether there are more.
   * If they are no longer kept, it learns from a sync that it needs a snapshot.
   */
  #catchUp(peer: Peer, progress: Progress): boolean {
    const missed = progress.missedLanes();
    if (missed.length === 0) return false;
    if (peer.trustsUs && missed.every((lane) => progress.reached(lane) >= this.tail.floorOf(lane)))
      return this.#sendFinalCalls(peer, progress);
    for (const lane of missed) progress.noteSent(lane, lane.final);
    this.handshake.sendSync(peer, false);
    return false;
  }

  #sendFinalCalls(peer: Peer, progress: Progress): boolean {
    const chunk = startCalls();
    for (const { lane, seq, encoded } of this.tail) {
      if (seq <= progress.reached(lane)) continue;
      if (chunk.length + encoded.length > peer.chunkBytes && chunk.length > 1) break;
      chunk.raw(encoded);
      progress.noteSent(lane, seq);
    }
    return this.#endChunk(peer, chunk, progress.missedLanes().length > 0);
  }

  #sendStatus(peer: Peer, progress: Progress): void {
    const { ledger, self } = this.log;
    const { engine, stability, roster } = ledger;
    const absent = this.peers.spares(peer, roster.members.size) ? this.#absentMembers() : undefined;
    if (!progress.isOwedStatus && peer.role !== "follower" && (absent ?? progress.toldAbsent) === progress.toldAbsent)
      return;
    const owed = progress.takeOwed();
    let acks: readonly Status[1][number][] = NONE;
    // Even a spared leaf hears everything once, since it may be carrying news between two parts of the group.
    const members = owed.acks === "all" ? new Set([self.identity, ...stability.acknowledgers()]) : owed.acks;
    // A follower takes a call that this replica does not show, beside a stable one, for one that the group has lost.
    for (const member of peer.role === "follower" ? new Set([self.identity, ...members]) : members) {
      const vector = member === peer.name ? [] : this.#acksOf(member, progress, peer.role === "follower");
      if (vector.length > 0 && (peer.trustsUs || member === self.identity)) acks = pushed(acks, [member, vector]);
    }
    const hasNews = owed.isUrgent || owed.stable.length > 0 || (absent !== undefined && absent !== progress.toldAbsent);
    if (!hasNews && acks.length === 0) return;
    // A head that the peer has shown need not be named. One that it is past may be on another branch of a fork.
    let heads: readonly PackedRef[] = NONE;
    for (const [lane, seq] of engine.dag.heads)
      if (seq !== progress.has(lane)) heads = pushed(heads, packRef(lane.refAt(seq)));
    const stable: Vector = owed.stable.map(({ origin, stable }) => [origin, stable]);
    const body: Status = [
      heads as PackedRef[],
      acks as Status[1],
      stable,
      engine.finalCount,
      engine.rows.digest,
      this.handshake.isLeaf,
    ];
    if (absent !== progress.toldAbsent) body.push(absent ?? null);
    this.peers.send(peer, { type: "status", body });
    progress.noteToldAbsent(absent);
  }

  #acksOf(member: string, progress: Progress, isFollower: boolean): Vector {
    const { ledger, self } = this.log;
    if (member !== self.identity) return ledger.stability.acksOf(member).map(([lane, seq]) => [lane.origin, seq]);
    const own: Vector = [];
    for (const lane of ledger.engine.dag.active) {
      // Nothing becomes stable by what a follower hears, and it must learn which calls this replica has.
      const seq = isFollower ? lane.have : lane.acked;
      const isImplied = lane.origin === member && !ledger.roster.servers.has(member);
      if (!isImplied && seq > lane.stable && progress.acknowledge(lane, seq)) own.push([lane.origin, seq]);
    }
    return own;
  }

  #absentMembers(): string[] {
    const { peers } = this;
    const { ledger, self } = this.log;
    const revision = `${peers.revision} ${ledger.roster.revision}`;
    if (this.#absent?.revision !== revision) {
      const isAbsent = (member: string): boolean => member !== self.identity && !peers.isSyncingWith(member);
      this.#absent = { revision, members: [...ledger.roster.members].filter(isAbsent).slice(0, MAX_ABSENT) };
    }
    return this.#absent.members;
  }
}
