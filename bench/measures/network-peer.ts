// A process of replicas for network.ts. Calls carry the time that they were made, on a clock that all processes share.
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import type { Replica, TableSnapshot } from "noop-sync";
import { listen } from "noop-sync/middleware";
import { sqliteStore } from "noop-sync/sqlite";
import { dial } from "noop-sync/websocket";
import { open } from "../systems/noop.js";
import { obey } from "./remote.js";
import { heapBytes } from "./tools.js";

const nowMs = (): number => Number(process.hrtime.bigint()) / 1e6;
const replicas: Replica[] = [];
/** For each run, how long each call took to show in the state of this process's last replica. */
const delays = new Map<string, number[]>();

/** A port that passes everything on to another, `delayMs` later in each direction. */
async function slowed(port: number, delayMs: number): Promise<number> {
  const pipe = (from: Socket, to: Socket): unknown =>
    from
      .setNoDelay()
      .on("data", (data) => setTimeout(() => to.write(data), delayMs))
      .on("error", () => to.destroy());
  const server = createServer((near) => {
    const far = connect(port, "127.0.0.1");
    pipe(near, far);
    pipe(far, near);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return (server.address() as AddressInfo).port;
}

function noteDelays(replica: Replica): void {
  replica.on("change", ({ state, previous }) => {
    const [now, before] = [state, previous].map(
      (each) => each.artists as unknown as TableSnapshot<{ country: string }>,
    );
    for (const { key, after } of now?.changesSince(before as never) ?? []) {
      const tag = key.slice(0, key.indexOf("-"));
      if (!delays.has(tag)) delays.set(tag, []);
      delays.get(tag)?.push(nowMs() - Number(after?.country));
    }
  });
}

const orders = {
  /** Gives the address of the first replica. */
  async open(given: {
    ids: string[];
    members: string[];
    peers: string[];
    folder: string | undefined;
    delayMs: number;
  }): Promise<string> {
    const { ids, members, peers, folder, delayMs } = given;
    for (const id of ids) {
      const replica = await open(id, members, {
        clock: Date.now,
        store: folder === undefined ? undefined : sqliteStore(folder),
      });
      for (const peer of peers) dial(replica, peer, { heartbeatMs: 60_000 });
      replicas.push(replica);
    }
    noteDelays(replicas.at(-1) as Replica);
    const { port } = await listen(replicas[0] as Replica, { heartbeatMs: 60_000 });
    return `ws://127.0.0.1:${delayMs > 0 ? await slowed(port, delayMs) : port}`;
  },

  async write({ tag, calls, inFlight, writers }: { tag: string; calls: number; inFlight: number; writers: number }) {
    const [durable, final, start] = [[] as number[], [] as number[], nowMs()];
    let made = 0;
    const keepWriting = async (replica: Replica): Promise<void> => {
      while (made < calls) {
        const at = nowMs();
        const call = replica.submit("addArtist", { artist: `${tag}-${made++}`, country: at.toFixed(3) });
        await call.durable;
        durable.push(nowMs() - at);
        await call.final;
        final.push(nowMs() - at);
      }
    };
    await Promise.all(
      replicas.slice(0, writers).flatMap((replica) => Array.from({ length: inFlight }, () => keepWriting(replica))),
    );
    return { seconds: (nowMs() - start) / 1000, durable, final };
  },

  visible: (tag: string): number[] => delays.get(tag) ?? [],

  usage() {
    const { user, system } = process.cpuUsage();
    const usage = {
      heapBytes: heapBytes(),
      rssBytes: process.memoryUsage.rss(),
      peers: replicas[0]?.status().peers.length,
    };
    // What collecting the garbage has just cost is left out of the next reading.
    const spent = process.cpuUsage({ user, system });
    const cpuMs = (user + system) / 1000 - measuringMs;
    measuringMs += (spent.user + spent.system) / 1000;
    return { ...usage, cpuMs };
  },
};

let measuringMs = 0;

export type Orders = typeof orders;

obey(orders);
