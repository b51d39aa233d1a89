import { nameOf } from "../graph/call.js";
import { messageOf, SyncError } from "../model/errors.js";
import { presume } from "../protocol/peers/handshake.js";
import type { Link } from "../protocol/peers/peer.js";
import type { Restriction } from "../protocol/peers/restriction.js";
import type { Node, Output } from "../protocol/node.js";
import type { Channel, Connection, Refusal } from "./types.js";

const MAX_REFUSALS = 16;

/** Joins the node's links to the transports' channels. */
export class Connections {
  /** The latest refusals, by their message. */
  readonly refusals = new Map<string, Refusal>();
  private readonly channels = new Map<Link, Channel>();

  constructor(
    private readonly node: Node,
    private readonly wake: () => void,
    private readonly onRefusal: (error: SyncError) => void,
  ) {}

  add(channel: Channel, restriction: Restriction | undefined): Connection {
    const { node, wake } = this;
    const link = node.connect(restriction);
    this.channels.set(link, channel);
    const input = (step: () => void): void => {
      if (link.isClosed) return;
      step();
      wake();
    };
    wake();
    return {
      get peer() {
        return link.peer && nameOf(link.peer.identity);
      },
      receive: (frame) => input(() => node.receive(link, frame)),
      drained: () => input(() => node.setPaused(link, false)),
      presume(peer) {
        input(() => presume(node, link, peer));
        return link.peer?.identity;
      },
      repair: () => input(() => node.repair(link)),
      close: (cause) => input(() => (cause === undefined ? node.close(link, undefined) : node.refuse(link, cause))),
    };
  }

  release({ frames, closed }: Output): void {
    for (const [link, frame] of frames) {
      this.useChannel(link, (channel) => {
        if (channel.send(frame) === false) this.node.setPaused(link, true);
      });
    }
    for (const [link, cause] of closed) {
      if (cause !== undefined && cause.code !== "rejoined") this.noteRefusal(cause);
      this.end(link, cause);
    }
  }

  closeAll(cause: SyncError): void {
    for (const link of this.channels.keys()) {
      this.node.close(link, undefined);
      this.end(link, cause);
    }
  }

  private end(link: Link, cause: SyncError | undefined): void {
    this.useChannel(link, (channel) => channel.close(cause));
    this.channels.delete(link);
  }

  /** A transport that throws loses its connection, and nothing else. */
  private useChannel(link: Link, use: (channel: Channel) => void): void {
    const channel = this.channels.get(link);
    try {
      if (channel !== undefined) use(channel);
    } catch (cause) {
      this.node.close(link, new SyncError("unreachable", `The transport failed: ${messageOf(cause)}`, { cause }));
      this.wake();
    }
  }

  private noteRefusal(error: SyncError): void {
    const { code, message } = error;
    this.refusals.delete(message);
    this.refusals.set(message, { code, message, at: this.node.outside.clock() });
    if (this.refusals.size > MAX_REFUSALS) this.refusals.delete(this.refusals.keys().next().value as string);
    this.onRefusal(error);
  }
}
