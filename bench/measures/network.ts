import { join } from "node:path";
import type { Orders } from "./network-peer.js";
import { Remote } from "./remote.js";
import { ensure, type Figures, inFolder, spread } from "./tools.js";

type Peer = Remote<Orders>;

async function withProcesses<T>(count: number, use: (remotes: Peer[]) => Promise<T>): Promise<T> {
  const remotes = Array.from({ length: count }, () => new Remote<Orders>("network-peer.js"));
  return use(remotes).finally(() => Promise.all(remotes.map((remote) => remote.stop())));
}

/** Three processes in a full mesh, each with SQLite. `inFlight` calls of the first are not yet final at any time. */
function mesh(calls: number, inFlight: number, delayMs: number, hasDisk: boolean): Promise<Figures> {
  const members = ["A", "B", "C"];
  return inFolder((folder) =>
    withProcesses(3, async (remotes) => {
      const urls: string[] = [];
      for (const [at, remote] of remotes.entries()) {
        const id = members[at] as string;
        urls.push(
          await remote.do("open", {
            ids: [id],
            members,
            peers: [...urls],
            folder: hasDisk ? join(folder, id) : undefined,
            delayMs,
          }),
        );
      }
      const [writer, ...readers] = remotes as [Peer, ...Peer[]];
      await writer.do("write", { tag: "warm", calls: delayMs > 0 ? 2 : 500, inFlight, writers: 1 });
      const { seconds, durable, final } = await writer.do("write", { tag: "run", calls, inFlight, writers: 1 });
      const visible = (await Promise.all(readers.map((reader) => reader.do("visible", "run")))).flat();
      return {
        perSecond: calls / seconds,
        ...spread("durable", durable),
        ...spread("visible", visible),
        ...spread("final", final),
      };
    }),
  );
}

export const meshIdle = (calls: number): Promise<Figures> => mesh(calls, 1, 0, true);
export const meshBusy = (calls: number): Promise<Figures> => mesh(calls, 1000, 0, true);

/** Every link is slowed to a round trip of 100 ms, which dwarfs all else. */
export async function roundTrips(calls: number): Promise<Figures> {
  return { trips: ((await mesh(calls, 1, 50, true)).finalP50 ?? NaN) / 100 };
}

/** A hub with SQLite, and its clients in memory in one other process. Each of 50 writers has one call in flight. */
function hubOf(clients: number): Promise<Figures> {
  const ids = Array.from({ length: clients }, (_, at) => `c${at}`);
  const members = ["hub", ...ids];
  const calls = 200;
  return inFolder((folder) =>
    withProcesses(2, async (remotes) => {
      const [hub, crowd] = remotes as [Peer, Peer];
      const url = await hub.do("open", { ids: ["hub"], members, peers: [], folder, delayMs: 0 });
      await crowd.do("open", { ids, members, peers: [url], folder: undefined, delayMs: 0 });
      await crowd.do("write", { tag: "warm", calls: 50, inFlight: 1, writers: 50 });
      const before = await hub.do("usage");
      const { seconds, final } = await crowd.do("write", { tag: "run", calls, inFlight: 1, writers: 50 });
      const after = await hub.do("usage");
      const visible = await crowd.do("visible", "run");
      ensure(after.peers === clients, "every client is still connected");
      const hubMsPerCall = (after.cpuMs - before.cpuMs) / calls;
      return {
        perSecond: calls / seconds,
        hubMsPerCall,
        heapBytes: after.heapBytes,
        rssBytes: after.rssBytes,
        ...spread("visible", visible),
        ...spread("final", final),
      };
    }),
  );
}

export async function hub(clients: number): Promise<Figures> {
  const [small, large] = [await hubOf(clients / 10), await hubOf(clients)];
  return { ...large, growth: (large.hubMsPerCall ?? NaN) / (small.hubMsPerCall ?? NaN) };
}
