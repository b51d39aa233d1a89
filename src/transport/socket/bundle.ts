import { SyncError } from "../../model/errors.js";
import type { Channel, Connection, Replica } from "../../replica/types.js";
import { Backoff } from "../backoff.js";
import { Multiplexer } from "./multiplexer.js";
import type { Connectable } from "./socket.js";

type Member = Connectable & Pick<Replica, "status">;

/** Replicas of several groups, which `dial` takes in place of one replica, to sync them all over one connection. */
export interface Bundle extends Connectable {
  /** The replica's `group` and its app's name say which of the host's groups it is. It stays until it is closed. */
  add(replica: Member): void;
  /** Closes the connection, and leaves the replicas open. */
  close(): void;
}

const MIN_REOPEN_MS = 100;
const MAX_REOPEN_MS = 5000;

/** A bundle's use of one connection. A channel that ends is opened again, with a backoff of its own. */
class Line {
  readonly multiplexer: Multiplexer;
  private readonly channels = new Map<number, { replica: Member; backoff: Backoff; openedAt: number }>();
  private readonly timers = new Set<ReturnType<typeof setTimeout>>();
  private nextId = 0;
  private ending: { readonly cause: SyncError | undefined } | undefined;

  constructor(channel: Channel, onEnd: () => void) {
    this.multiplexer = new Multiplexer(channel, {
      onOpen: () => this.multiplexer.close(new SyncError("malformed", "A host does not open channels.")),
      onClose: (id, cause) => this.reopen(id, cause),
      onEnd: (cause) => {
        this.ending = { cause };
        for (const timer of this.timers) clearTimeout(timer);
        onEnd();
      },
    });
  }

  open(replica: Member, backoff: Backoff = new Backoff(MIN_REOPEN_MS, MAX_REOPEN_MS)): void {
    const { app, group, stopped } = replica.status();
    if (stopped !== undefined) return;
    const id = this.nextId++;
    try {
      // This is how a replica learns that the whole connection was refused.
      if (this.ending?.cause) replica.connect({ send: () => true, close: () => undefined }).close(this.ending.cause);
      if (this.ending) return;
      this.channels.set(id, { replica, backoff, openedAt: performance.now() });
      this.multiplexer.open(id, `${app.name}/${group}`);
      this.multiplexer.plug(id, replica);
    } catch {
      // The replica has begun to close.
      if (this.channels.delete(id)) this.multiplexer.end(id, undefined);
    }
  }

  private reopen(id: number, cause: SyncError | undefined): void {
    const channel = this.channels.get(id);
    if (!this.channels.delete(id) || channel === undefined) return;
    if (cause?.code === "rejoined" || performance.now() - channel.openedAt >= MAX_REOPEN_MS) channel.backoff.reset();
    const timer = setTimeout(
      () => this.timers.delete(timer) && this.open(channel.replica, channel.backoff),
      channel.backoff.nextMs(),
    );
    this.timers.add(timer);
  }
}

/** Makes a bundle: `dial(bundle(a, b), "wss://host/groups")`. */
export function bundle(...first: readonly Member[]): Bundle {
  const replicas = new Set<Member>();
  const lines = new Set<Line>();
  const lifetime = new AbortController();
  const made: Bundle = {
    signal: lifetime.signal,
    add(replica) {
      if (replicas.has(replica) || replica.signal.aborted) return;
      replicas.add(replica);
      replica.signal.addEventListener("abort", () => replicas.delete(replica));
      for (const line of lines) line.open(replica);
    },
    connect(channel): Connection {
      lifetime.signal.throwIfAborted();
      const line: Line = new Line(channel, () => lines.delete(line));
      lines.add(line);
      // After the transport has finished setting itself up.
      const waiting = [...replicas];
      queueMicrotask(() => waiting.forEach((replica) => line.open(replica)));
      return line.multiplexer;
    },
    close() {
      lifetime.abort(new SyncError("closed", "The bundle has been closed."));
      for (const line of lines) line.multiplexer.close();
    },
  };
  for (const replica of first) made.add(replica);
  return made;
}
