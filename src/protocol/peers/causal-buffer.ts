import { type Call, idOf } from "../../graph/call.js";
import { SyncError } from "../../model/errors.js";
import type { Link } from "./peer.js";

/** A call as it came off a link. */
export interface Arrival {
  readonly call: Call;
  readonly link: Link;
  readonly bytes: number;
}

const MAX_WAITING_BYTES = 64 * 1024 * 1024;

/** Causal delivery's waiting room: the calls that came ahead of one that they follow. */
export class WaitingCalls {
  private readonly byMissingId = new Map<string, Arrival[]>();

  constructor(private readonly maxCalls: number) {}

  /** Throws `limit` if the link has too much waiting. */
  hold(arrival: Arrival, missing: Pick<Call, "origin" | "seq">): void {
    const { call, link, bytes } = arrival;
    const held = this.byMissingId.get(idOf(missing)) ?? [];
    if (held.some((other) => other.link === link && other.call.seq === call.seq && other.call.origin === call.origin))
      return;
    if (link.waitingCalls >= this.maxCalls || link.waitingBytes + bytes > MAX_WAITING_BYTES) {
      throw new SyncError(
        "limit",
        `More than ${this.maxCalls} calls (maxWaitingCalls), or ${MAX_WAITING_BYTES} bytes, wait for calls that never came.`,
      );
    }
    link.waitingCalls++;
    link.waitingBytes += bytes;
    held.push(arrival);
    this.byMissingId.set(idOf(missing), held);
  }

  /** Takes out the calls that waited for this one. */
  release(call: Call): readonly Arrival[] | undefined {
    if (this.byMissingId.size === 0) return undefined;
    const held = this.byMissingId.get(idOf(call));
    this.byMissingId.delete(idOf(call));
    for (const { link, bytes } of held ?? []) {
      link.waitingCalls--;
      link.waitingBytes -= bytes;
    }
    return held;
  }

  forget(link: Link): void {
    if (link.waitingCalls === 0) return;
    link.waitingCalls = link.waitingBytes = 0;
    for (const [id, held] of this.byMissingId) {
      const others = held.filter((arrival) => arrival.link !== link);
      if (others.length === 0) this.byMissingId.delete(id);
      else this.byMissingId.set(id, others);
    }
  }
}
