// One client with many calls that are not final, all of which edit one note. Its member is in another process.
import { type Client, openClient } from "noop-sync/client";
import { Remote } from "./remote.js";
import { contentsOf, noteOf, ROOMS } from "./serving-app.js";
import type { MemberOrders } from "./serving-member.js";
import { cpuMs, ensure, type Figures, inFolder } from "./tools.js";

/** How many calls the client makes before it waits for the member to have them. */
const BURST = 10;

type Work = (client: Client, write: () => Promise<unknown>, calls: number) => Promise<unknown>;

/** The processor time of the client and of the member, in ms. */
function costOf(members: string[], calls: number, work: Work): Promise<[number, number]> {
  return inFolder(async (folder) => {
    const member = new Remote<MemberOrders>("serving-member.js");
    try {
      const url = await member.do("open", folder, 1, 1, members);
      const client = await openClient(ROOMS, { id: "c0", url, token: "c0@0", actor: { room: 0 } });
      await client.ready;
      const [memberBefore, before] = [await member.do("cpuMs"), cpuMs()];
      let edit = 0;
      await work(
        client as unknown as Client,
        () => client.call.write({ key: "c0", note: noteOf(0, ++edit) }).final,
        calls,
      );
      const costs: [number, number] = [cpuMs() - before, (await member.do("cpuMs")) - memberBefore];
      ensure(contentsOf(client.state)[0] === (await member.do("contents"))[0], "the client holds the member's rows");
      await client.close();
      return costs;
    } finally {
      await member.stop();
    }
  });
}

async function tenfold(members: string[], calls: number, work: Work): Promise<Figures> {
  const [small, large] = [await costOf(members, calls / 10, work), await costOf(members, calls, work)];
  return { growth: large[0] / small[0], memberGrowth: large[1] / small[1], callUs: (1000 * large[0]) / calls };
}

function carried(client: Client): Promise<void> {
  return new Promise((resolve) => {
    const stop = client.on("status", () => client.status().unsent === 0 && resolve(stop()));
  });
}

/** All are made before the first is sent. The member carries them at its default rate, so this takes about a minute. */
export function offline(size: number): Promise<Figures> {
  return tenfold(["hub"], size, (_client, write, calls) => Promise.all(Array.from({ length: calls }, write)));
}

export function neverFinal(size: number): Promise<Figures> {
  return tenfold(["hub", "away"], size, async (client, write, calls) => {
    for (let made = 1; made <= calls; made++) {
      write().catch(() => undefined);
      if (made % BURST === 0) await carried(client);
    }
  });
}
