import { messageOf, SyncError } from "../model/errors.js";
import type { ClientHello } from "../protocol/wire/from-client.js";
import type { Loop } from "../replica/driver.js";
import { contain } from "../replica/emitter.js";
import { Refusals } from "../replica/refusals.js";
import type { Channel, Connection } from "../replica/types.js";
import { type Learnt, Link } from "./link.js";
import type { ClientState } from "./state.js";
import type { ClientStatus } from "./types.js";

/** What being offline looks like. The app is not alarmed by these. */
const PASSING = ["unreachable", "timeout", "rejoined", "closed"];

export type LinkStatus = Pick<ClientStatus, "peers" | "synced" | "refusals">;

/** What a connector needs of its client. */
export interface Owner {
  readonly loop: Loop;
  readonly asks: Pick<ClientHello, "actor" | "scopes">;
  readonly clock: () => number;
  readonly learn: (learnt: Learnt) => void;
  /** `isNew` unless the last refusals have it already. */
  readonly onRefusal: (error: SyncError, isNew: boolean) => void;
}

/** Joins a client to a transport's channel, one at a time. */
export class Connector {
  readonly #refusals = new Refusals();
  #current: { readonly link: Link; readonly channel: Channel } | undefined;

  constructor(private readonly owner: Owner) {}

  get status(): LinkStatus {
    const link = this.#current?.link;
    const peers = link?.welcome === undefined ? [] : [link.welcome.member];
    return { peers, synced: link?.isSynced ?? false, refusals: this.#refusals.latest };
  }

  connect(state: ClientState, channel: Channel): Connection {
    const { loop, asks, learn } = this.owner;
    const link = new Link(state, asks, learn);
    const input = (step: () => void): void => {
      if (this.#current?.link === link) loop.input(step);
    };
    this.close(undefined);
    this.#current = { link, channel };
    loop.wake();
    return {
      get peer() {
        return link.welcome?.member;
      },
      receive: (frame) => input(() => this.#receive(link, frame)),
      // Its window bounds what it sends.
      drained: () => undefined,
      repair: () => undefined,
      presume: () => undefined,
      close: (cause) => input(() => this.close(cause)),
    };
  }

  /** Gives what sends the frames that are due, once the batch is stored. */
  drain(): (() => void) | undefined {
    const current = this.#current;
    const frames = current?.link.takeFrames();
    if (frames === undefined || frames.length === 0) return undefined;
    return () => {
      const send = (): void => frames.forEach((frame) => this.#current === current && current?.channel.send(frame));
      contain("The transport", send, () => this.close(undefined));
    };
  }

  close(cause: SyncError | undefined): void {
    const channel = this.#current?.channel;
    if (channel === undefined) return;
    this.#current = undefined;
    contain("The transport", () => channel.close(cause));
    if (cause !== undefined && !PASSING.includes(cause.code))
      this.owner.onRefusal(cause, this.#refusals.add(cause, this.owner.clock()));
  }

  #receive(link: Link, frame: Uint8Array): void {
    try {
      link.receive(frame);
    } catch (cause) {
      if (!(cause instanceof SyncError) || cause.code === "internal" || cause.code === "bad-store") throw cause;
      const isOurs = cause.code === "bad-value" || (cause.code === "malformed" && !cause.message.endsWith("."));
      this.close(isOurs ? new SyncError("malformed", `A member's frame is malformed: ${messageOf(cause)}.`) : cause);
    }
  }
}
