import type { Channel, Connection, Replica } from "noop-sync";

/**
 * A replica as `dial` sees it, except that the frames which reach it wait their turn in a queue. On loopback a call is
 * final within milliseconds, which is too soon to watch.
 */
export class SlowEnd implements Pick<Replica, "connect" | "signal"> {
  /** Counts of the frames of the current connection. */
  sent = 0;
  arrived = 0;
  private queue: { readonly frame: Uint8Array; readonly arrivedAt: number }[] = [];
  private connection: Connection | undefined;
  private timer: ReturnType<typeof setTimeout> | undefined;

  /** `delayMs` is asked for each frame; `Infinity` holds them all back. */
  constructor(
    private readonly replica: Pick<Replica, "connect" | "signal">,
    private readonly delayMs: () => number,
    private readonly onConnect?: () => void,
  ) {}

  get signal(): AbortSignal {
    return this.replica.signal;
  }

  /** It has met its peer, and has nothing that it may hand over. */
  get isIdle(): boolean {
    return this.connection?.peer !== undefined && (this.queue.length === 0 || this.delayMs() === Infinity);
  }

  connect(channel: Channel): Connection {
    this.sent = this.arrived = 0;
    this.queue = [];
    const connection = this.replica.connect({
      send: (frame) => {
        this.sent++;
        return channel.send(frame);
      },
      close: (cause) => {
        if (this.connection === connection) this.connection = undefined;
        channel.close(cause);
      },
    });
    this.connection = connection;
    this.onConnect?.();
    return {
      get peer() {
        return connection.peer;
      },
      receive: (frame) => {
        if (this.connection !== connection) return;
        this.arrived++;
        this.queue.push({ frame, arrivedAt: performance.now() });
        this.deliver();
      },
      drained: () => connection.drained(),
      presume: (peer) => connection.presume(peer),
      repair: () => connection.repair(),
      close: (cause) => connection.close(cause),
    };
  }

  /** Hands over the frames that have waited long enough. Call it when the delay has changed. */
  deliver(): void {
    clearTimeout(this.timer);
    for (let next = this.queue[0]; next !== undefined && this.connection !== undefined; next = this.queue[0]) {
      const waitMs = next.arrivedAt + this.delayMs() - performance.now();
      if (waitMs === Infinity) return;
      if (waitMs > 0) return void (this.timer = setTimeout(() => this.deliver(), waitMs));
      this.queue.shift();
      this.connection.receive(next.frame);
    }
  }
}

type Links = ReadonlyMap<unknown, { readonly ends: readonly [SlowEnd, SlowEnd] }>;

/** How many frames the links have carried, or `undefined` if any is under way. */
function traffic(links: Links): number | undefined {
  const pairs = [...links.values()].map(({ ends }) => ends);
  const isIdle = pairs.every(([a, b]) => a.isIdle && b.isIdle && a.sent === b.arrived && b.sent === a.arrived);
  return isIdle ? pairs.reduce((sum, [a, b]) => sum + a.sent + b.sent, 0) : undefined;
}

/** Whether every link is up, and every frame that is not held back has been delivered and answered. */
export async function isQuiet(peers: readonly Pick<Replica, "flush">[], links: Links): Promise<boolean> {
  const before = traffic(links);
  await Promise.all(peers.map((peer) => peer.flush()));
  // A frame that came during the flush may not have been answered yet.
  return before !== undefined && before === traffic(links);
}
