// The member's process for serving.ts.
import { openReplica } from "noop-sync";
import { listen, type Listener, type ListenOptions } from "noop-sync/middleware";
import { sqliteStore } from "noop-sync/sqlite";
import { obey } from "./remote.js";
import { contentsOf, noteOf, ROOMS } from "./serving-app.js";
import { cpuMs, heapBytes } from "./tools.js";

const open = (folder: string, members: string[]) =>
  openReplica(ROOMS, { id: "hub", members, store: sqliteStore(folder) });

/** A token is a client's id and its room. */
const authenticate: ListenOptions<{ room?: number | undefined }>["authenticate"] = (_request, token) => {
  const [replica, room] = token?.split("@") ?? [];
  return room === undefined ? undefined : { replica, actor: { room: Number(room) }, expiresAt: Date.now() + 3_600_000 };
};

let member: Awaited<ReturnType<typeof open>>;
let listener: Listener;

const orders = {
  /** Gives its address. Each client starts with a note of its own. */
  async open(folder: string, clients: number, perScope: number, members: string[] = ["hub"]): Promise<string> {
    member = await open(folder, members);
    for (let at = 0; at < clients; at++)
      member.call.write({ key: `c${at}`, note: noteOf(Math.floor(at / perScope), 0) });
    await member.flush();
    listener = await listen(member, { authenticate });
    return listener.url;
  },

  /** Ends every connection, and listens again on the same port. */
  async cut(): Promise<void> {
    const closed = listener.close();
    listener = await listen(member, { authenticate, port: listener.port });
    await closed;
  },

  cpuMs,
  memory: () => ({ heapBytes: heapBytes(), rssBytes: process.memoryUsage.rss() }),
  contents: (): Record<number, string> => contentsOf(member.state),
};

export type MemberOrders = typeof orders;

obey(orders);
