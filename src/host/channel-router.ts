import type { IncomingMessage } from "node:http";
import { SyncError } from "../model/errors.js";
import type { Channel } from "../replica/types.js";
import { Multiplexer } from "../transport/socket/multiplexer.js";
import type { Gate } from "./gate.js";

/** What an early frame counts for beyond its length, so that empty ones are bounded too. */
const FRAME_OVERHEAD_BYTES = 256;

interface Entry {
  /** The frames that have come before the group is plugged in. */
  readonly early: Uint8Array[];
  readonly releases: (() => void)[];
}

/** The host's end of a shared connection: it authorises each channel, and plugs it into its group. */
export class ChannelRouter {
  readonly multiplexer: Multiplexer;
  private readonly entries = new Map<number, Entry>();
  /** The channels that are being opened, even those that the client has closed meanwhile. */
  private readonly opening = new Set<number>();
  private lastId = -1;
  private earlyBytes = 0;

  constructor(
    channel: Channel,
    private readonly gate: Gate,
    private readonly request: IncomingMessage,
  ) {
    this.multiplexer = new Multiplexer(channel, {
      onOpen: (id, key) => this.onOpen(id, key),
      onEarly: (id, frame) => this.onEarly(id, frame),
      onClose: (id) => this.forget(id),
      onEnd: () => [...this.entries.keys()].forEach((id) => this.forget(id)),
    });
  }

  private onOpen(id: number, key: string): void {
    if (id <= this.lastId) throw new SyncError("malformed", "The numbers of a connection's channels must rise.");
    this.lastId = id;
    void this.open(id, key).catch((error: unknown) => this.refuse(id, error));
  }

  private async open(id: number, key: string): Promise<void> {
    const { gate, multiplexer } = this;
    const { held, limits } = gate;
    gate.count();
    held.checkRoom();
    if (Math.max(this.entries.size, this.opening.size) >= limits.maxChannels)
      throw new SyncError("limit", `One connection carries at most ${limits.maxChannels} groups (maxChannels).`);
    const [app = "", ...name] = key.split("/");
    const group = gate.groupOf(app, name.join("/"));
    const end = (cause?: SyncError): void => multiplexer.end(id, cause);
    const entry: Entry = { early: [], releases: [held.add(end, undefined)] };
    this.entries.set(id, entry);
    this.opening.add(id);
    try {
      const grant = await gate.authenticate(this.request, group);
      const restriction = gate.restrictionOf(group, grant);
      if (!this.entries.has(id)) return;
      const { replica, release } = await gate.lease(group);
      if (!this.entries.has(id)) return release();
      entry.releases.pop()?.();
      entry.releases.push(release, held.add(end, grant.expiresAt));
      const connection = multiplexer.plug(id, replica, restriction);
      for (const frame of this.takeEarly(entry)) connection.receive(frame);
    } finally {
      this.opening.delete(id);
    }
  }

  private refuse(id: number, error: unknown): void {
    const { status, code, message } = this.gate.explain(error);
    // A client must not take a failure of the host's store for one of its own.
    const known = code === "not-found" ? "bad-arguments" : status >= 500 ? "unreachable" : code;
    this.multiplexer.end(id, new SyncError(known as SyncError["code"], message));
    if (code !== "unauthorized") return;
    // A client shows its token only as it connects. If that is no longer good at all, it has to connect again.
    this.gate.authenticate(this.request, undefined).catch((cause: unknown) => {
      if (this.gate.explain(cause).code === "unauthorized")
        this.multiplexer.close(new SyncError("unauthorized", message));
    });
  }

  private onEarly(id: number, frame: Uint8Array): void {
    const entry = this.entries.get(id);
    if (entry === undefined) return;
    const { maxEarlyBytes } = this.gate.limits;
    // A copy, since the frame is a view of all that the socket read with it.
    entry.early.push(new Uint8Array(frame));
    this.earlyBytes += frame.length + FRAME_OVERHEAD_BYTES;
    if (this.earlyBytes <= maxEarlyBytes) return;
    const message = `More than ${maxEarlyBytes} bytes came for groups that are not loaded yet (maxEarlyBytes).`;
    this.multiplexer.end(id, new SyncError("limit", message));
  }

  private takeEarly({ early }: Entry): Uint8Array[] {
    for (const frame of early) this.earlyBytes -= frame.length + FRAME_OVERHEAD_BYTES;
    return early.splice(0);
  }

  private forget(id: number): void {
    const entry = this.entries.get(id);
    if (entry === undefined) return;
    this.entries.delete(id);
    this.takeEarly(entry);
    for (const release of entry.releases) release();
  }
}
