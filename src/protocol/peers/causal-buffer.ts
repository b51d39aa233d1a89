import { type Call, idOf } from "../../graph/call.js";
import { SyncError } from "../../model/errors.js";
import type { Peer } from "./peer.js";

/** A call as it came from a peer. */
export interface Arrival {
  readonly call: Call;
  readonly peer: Peer;
  readonly bytes: number;
}

const MAX_WAITING_BYTES = 64 * 1024 * 1024;

/** The calls that came ahead of one that they follow, until that arrives. */
export class CausalBuffer {
  readonly #byMissingId = new Map<string, Arrival[]>();
  readonly #usage = new Map<Peer, { calls: number; bytes: number }>();

  constructor(private readonly maxCalls: number) {}

  /** Throws `limit` if the peer has too much waiting. */
  hold(arrival: Arrival, missing: Pick<Call, "origin" | "seq">): void {
    const { call, peer, bytes } = arrival;
    const held = this.#byMissingId.get(idOf(missing)) ?? [];
    if (held.some((other) => other.peer === peer && other.call.seq === call.seq && other.call.origin === call.origin))
      return;
    const { calls, bytes: total } = this.#charge(peer, 1, bytes);
    if (calls > this.maxCalls || total > MAX_WAITING_BYTES) {
      throw new SyncError(
        "limit",
        `More than ${this.maxCalls} calls (maxWaitingCalls), or ${MAX_WAITING_BYTES} bytes, wait for calls that never came.`,
      );
    }
    held.push(arrival);
    this.#byMissingId.set(idOf(missing), held);
  }

  /** Takes out the calls that waited for this one. */
  release(call: Call): readonly Arrival[] | undefined {
    if (this.#byMissingId.size === 0) return undefined;
    const held = this.#byMissingId.get(idOf(call));
    this.#byMissingId.delete(idOf(call));
    for (const { peer, bytes } of held ?? []) this.#charge(peer, -1, -bytes);
    return held;
  }

  forget(peer: Peer): void {
    if (!this.#usage.delete(peer)) return;
    for (const [id, held] of this.#byMissingId) {
      const others = held.filter((arrival) => arrival.peer !== peer);
      if (others.length === 0) this.#byMissingId.delete(id);
      else this.#byMissingId.set(id, others);
    }
  }

  #charge(peer: Peer, calls: number, bytes: number): { calls: number; bytes: number } {
    const before = this.#usage.get(peer);
    const usage = { calls: (before?.calls ?? 0) + calls, bytes: (before?.bytes ?? 0) + bytes };
    if (usage.calls === 0) this.#usage.delete(peer);
    else this.#usage.set(peer, usage);
    return usage;
  }
}
