import { type Call, isSystemCall, MAX_REASON_LENGTH } from "../../graph/call.js";
import type { Entry } from "../../graph/entry.js";
import { sameData } from "../../model/data.js";
import { clip, messageOf, SyncError } from "../../model/errors.js";
import type { Log } from "../log/log.js";
import { keepsPledge } from "../membership/pledge.js";
import type { Resubmission } from "../membership/resubmission.js";
import { unpackRef } from "../wire/fields.js";
import { checkCall, continues } from "../wire/call-codec.js";
import { reading } from "../wire/pack.js";
import { decodeFrame } from "../wire/messages.js";
import type { Arrival } from "./causal-buffer.js";
import type { Handshake } from "./handshake.js";
import type { Peer } from "./peer.js";
import type { Peers } from "./peers.js";
import { checkRestrictedCall, overstatesRank } from "./restriction.js";
import type { Skews } from "./skews.js";
import type { Statuses } from "./statuses.js";

/** The codes of a refusal that a peer can send. Any other is reported as `unreachable`. */
const REFUSALS = ["mismatch", "malformed", "limit", "forbidden", "unauthorized", "split", "rejoined"] as const;

/** Acts on the frames that arrive, and delivers their calls. */
export class Receiver {
  constructor(
    private readonly log: Log,
    private readonly peers: Peers,
    private readonly handshake: Handshake,
    private readonly statuses: Statuses,
    private readonly resubmission: Resubmission,
    private readonly skews: Skews,
  ) {}

  /** Whatever the bytes are, the worst that they do is close this connection. What it throws is our own fault. */
  receive(peer: Peer, frame: Uint8Array): void {
    this.#guard(peer, () => this.#receive(peer, frame));
  }

  #receive(peer: Peer, frame: Uint8Array): void {
    const { log, peers, handshake } = this;
    const { maxFrameBytes } = log.environment;
    if (frame.length > maxFrameBytes)
      throw new SyncError("limit", `A frame is over ${maxFrameBytes} bytes (maxFrameBytes).`);
    const message = reading(() => decodeFrame(frame));
    if (message.type === "refusal") {
      const code = REFUSALS.find((known) => known === message.body.code) ?? "unreachable";
      const { denied, message: reason } = message.body;
      if (denied !== undefined && !peer.isRestricted)
        this.resubmission.deny(unpackRef(denied[0]), clip(reason, MAX_REASON_LENGTH), (call, first) =>
          denied[1] ? sameData(call.actor, first.actor) : [call, first].every((each) => overstatesRank(log.app, each)),
        );
      peers.close(peer, new SyncError(code, clip(message.body.message, 2000)));
    } else if (message.type === "hello") {
      handshake.onHello(peer, message.body);
      if (peer.hasGreeted) this.skews.onHello(peer, message.body);
    }
    // A frame that overtook the hello is lost like any other, and repaired in the same way.
    else if (!peer.hasGreeted) return;
    else if (message.type === "sync") {
      this.skews.onSync(peer, message.body);
      handshake.onSync(peer, message.body);
    } else if (message.type === "join") handshake.onJoin(peer, message.body);
    else if (message.type === "snapshot") handshake.onSnapshot(peer, message.body);
    else if (!this.#listensTo(peer)) return;
    else if (message.type === "status") this.statuses.receive(peer, message.body);
    else {
      const calls = reading(() => this.#decode(message.calls));
      this.#onCalls(peer, calls, Math.ceil(frame.length / calls.length));
      if (message.more && peer.state.name === "syncing") peers.catchingUp.add(peer);
      else if (peers.catchingUp.size > 0) peers.catchingUp.delete(peer);
    }
  }

  #decode(packed: readonly unknown[]): Call[] {
    const calls = this.log.ledger.codec.decodeRuns(packed);
    for (let at = 0; at < calls.length; at++) checkCall(this.log.app, calls[at] as Call);
    return calls;
  }

  /** Only members vouch for calls. A follower holds nothing back, so it may learn from anyone. */
  #listensTo({ state, role }: Peer): boolean {
    return (
      state.name === "syncing" && this.peers.sponsor === undefined && (role === "member" || this.log.self.follower)
    );
  }

  #onCalls(peer: Peer, calls: readonly Call[], bytes: number): void {
    const { log, peers } = this;
    const { dag } = log.ledger.engine;
    const before = dag.size;
    const arrivedMs = log.environment.uptime();
    try {
      let last: Entry | undefined;
      for (let at = 0; at < calls.length; at++) {
        const call = calls[at] as Call;
        last = this.#goesOn(peer, call, last)
          ? this.#enter(peer, call, arrivedMs)
          : this.#offer({ call, peer, bytes }, peer, arrivedMs);
        const ready = last && peers.buffer.release(call)?.slice();
        for (let arrival = ready?.pop(); arrival !== undefined; arrival = ready?.pop()) {
          last = undefined;
          if (this.#offer(arrival, peer, arrivedMs) === undefined) continue;
          for (const next of peers.buffer.release(arrival.call) ?? []) ready?.push(next);
        }
      }
    } finally {
      if (dag.size > before) peers.oweAck(log.self.identity, log.ledger.roster.members.size);
    }
    if (peers.expectant.size === 0) return;
    for (const other of peers.expectant) {
      const early = other.progress?.earlyStatus;
      if (early !== undefined && this.#listensTo(other)) this.#guard(other, () => this.statuses.receive(other, early));
    }
  }

  /** Whether a call is next in a run of the app's calls. What was checked of its origin for the last one then holds. */
  #goesOn(peer: Peer, call: Call, last: Entry | undefined): boolean {
    const isChecked = last !== undefined && peer.restriction === undefined && this.log.self.pledge === null;
    return isChecked && !isSystemCall(last.call) && continues(call, last.call);
  }

  /** A call that waited is not the fault of the peer that brought its parent. */
  #offer(arrival: Arrival, current: Peer, arrivedMs: number): Entry | undefined {
    const { peer, call } = arrival;
    if (!this.#listensTo(peer)) return undefined;
    if (peer === current) return this.#mayEnter(arrival) ? this.#enter(peer, call, arrivedMs) : undefined;
    return this.#guard(peer, () => this.#offer(arrival, peer, arrivedMs));
  }

  /** Causal, idempotent delivery (rule 3). A call that must wait is held. */
  #mayEnter(arrival: Arrival): boolean {
    const { log } = this;
    const { call, peer } = arrival;
    const { engine, roster } = log.ledger;
    // A peer that is behind may still have the calls of an origin whose record has been dropped here.
    if (call.turn <= engine.finalTurn && !engine.dag.hasCallsOf(call.origin) && roster.hasExpired(call.origin, 0))
      return false;
    const obstacle = engine.obstacleTo(call);
    if (obstacle?.kind === "forked") return this.#conflict(peer, obstacle.ref.origin);
    if (obstacle?.kind === "duplicate") {
      peer.progress?.noteHas(engine.dag.lane(call.origin), call.seq);
      return false;
    }
    const { restriction } = peer;
    if (restriction !== undefined) reading(() => checkRestrictedCall(log.app, restriction, peer.name, call));
    if (call.origin === log.self.identity) return this.#conflict(peer, call.origin);
    if (obstacle?.kind === "waiting") {
      this.peers.buffer.hold(arrival, obstacle);
      return false;
    }
    if (!roster.knows(call.origin)) throw new SyncError("forbidden", `${call.origin} is not a member of this group.`);
    // The witnesses have agreed on which of a departed member's calls exist, and a client was not asked.
    if (roster.departed.get(call.origin)?.closed === true && log.isMember && !roster.restricted.has(log.self.identity))
      return this.#conflict(peer, null);
    const { pledge } = log.self;
    if (
      pledge !== null &&
      !keepsPledge(pledge, log.ledger, call, engine.dag.pastOf(call, engine.dag.lane(call.origin)))
    )
      return this.#conflict(peer, null);
    return true;
  }

  #enter(peer: Peer, call: Call, arrivedMs: number): Entry | undefined {
    const { log, handshake } = this;
    const entry = log.ledger.engine.effect(call, arrivedMs);
    if (entry === undefined) return void this.#conflict(peer, null);
    peer.progress?.noteHas(entry.lane, call.seq);
    const before = log.ledger.clock.saved;
    log.record(entry);
    if (log.ledger.clock.saved !== before) this.skews.onLeap(call);
    if (isSystemCall(call)) handshake.reviewRoles();
    return entry;
  }

  #conflict(peer: Peer, forked: string | null): false {
    this.handshake.onFinding(peer, { kind: "conflict", forked });
    return false;
  }

  /** Runs a step on a peer's behalf. If the step refuses the peer, its connection closes. */
  #guard<T>(peer: Peer, step: () => T): T | undefined {
    try {
      return step();
    } catch (cause) {
      if (!(cause instanceof SyncError) || cause.code === "internal") throw cause;
      const isMalformed = cause.code === "malformed" || cause.code === "bad-value";
      const message = `${this.log.self.identity} got a malformed frame from ${peer.name}: ${messageOf(cause)}.`;
      this.peers.refuse(peer, isMalformed ? new SyncError("malformed", message, { cause }) : cause);
      return undefined;
    }
  }
}
