import { nameOf } from "../graph/call.js";
import { messageOf, SyncError } from "../model/errors.js";
import type { Peer } from "../protocol/peers/peer.js";
import type { Traffic } from "../protocol/peers/peers.js";
import type { Restriction } from "../protocol/peers/restriction.js";
import type { Node } from "../protocol/node.js";
import type { Loop } from "./driver.js";
import { contain } from "./emitter.js";
import { Refusals } from "./refusals.js";
import type { Channel, Connection } from "./types.js";

/** Joins the node's peers to the transports' channels. */
export class Connections {
  readonly refusals = new Refusals();
  private readonly channels = new Map<Peer, Channel>();

  constructor(
    private readonly node: Node,
    private readonly driver: Loop,
    private readonly clock: () => number,
    private readonly onRefusal: (error: SyncError) => void,
  ) {}

  add(channel: Channel, restriction: Restriction | undefined): Connection {
    const { node, driver } = this;
    const peer = node.connect(restriction);
    this.channels.set(peer, channel);
    const input = (step: () => void): void => {
      if (!peer.isClosed) driver.input(step);
    };
    driver.wake();
    return {
      get peer() {
        return peer.hello && nameOf(peer.name);
      },
      receive: (frame) => input(() => node.receive(peer, frame)),
      drained: () => input(() => node.setPaused(peer, false)),
      presume(name) {
        input(() => node.presume(peer, name));
        return peer.hello?.identity;
      },
      repair: () => input(() => node.repair(peer)),
      close: (cause) => input(() => (cause === undefined ? node.close(peer, undefined) : node.refuse(peer, cause))),
    };
  }

  release({ frames, closed }: Traffic): void {
    for (const { peer, frame } of frames) this.send(peer, frame);
    for (const [peer, cause] of closed) {
      if (cause !== undefined && cause.code !== "rejoined") this.noteRefusal(cause);
      this.end(peer, cause);
    }
  }

  closeAll(cause: SyncError): void {
    for (const peer of this.channels.keys()) {
      this.node.close(peer, undefined);
      this.end(peer, cause);
    }
  }

  private send(peer: Peer, frame: Uint8Array): void {
    try {
      const result: unknown = this.channels.get(peer)?.send(frame);
      if (result === false) this.node.setPaused(peer, true);
      else if (typeof result === "object") this.watch(peer, () => result);
    } catch (cause) {
      this.lose(peer, cause);
    }
  }

  private end(peer: Peer, cause: SyncError | undefined): void {
    this.watch(peer, () => this.channels.get(peer)?.close(cause));
    this.channels.delete(peer);
  }

  private watch(peer: Peer, use: () => unknown): void {
    contain("The transport", use, ({ cause }) => this.lose(peer, cause));
  }

  /** A transport that throws or rejects loses its connection, and nothing else. */
  private lose(peer: Peer, cause: unknown): void {
    this.node.close(peer, new SyncError("unreachable", `The transport failed: ${messageOf(cause)}`, { cause }));
    this.driver.wake();
  }

  private noteRefusal(error: SyncError): void {
    this.refusals.add(error, this.clock());
    this.onRefusal(error);
  }
}
