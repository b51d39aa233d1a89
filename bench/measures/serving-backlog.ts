// Clients with many calls that are not final, all of which edit one note. Their member is in another process.
import { openClient } from "noop-sync/client";
import { Remote } from "./remote.js";
import { contentsOf, noteOf, ROOMS } from "./serving-app.js";
import type { MemberOrders } from "./serving-member.js";
import { cpuMs, ensure, type Figures, inFolder, until } from "./tools.js";

/** How many calls are made before the clients wait for the member to have them. */
const BURST = 10;

const open = (url: string, id: string) => openClient(ROOMS, { id, url, token: `${id}@0`, actor: { room: 0 } });

type Client = Awaited<ReturnType<typeof open>>;

interface Scenario {
  readonly members: string[];
  readonly clients: number;
  readonly work: (clients: readonly Client[], calls: number) => Promise<unknown>;
}

/** The clients take turns. */
function write(clients: readonly Client[], edit: number) {
  return (clients[edit % clients.length] as Client).call.write({ key: "c0", note: noteOf(0, edit) });
}

function carried(client: Client): Promise<void> {
  return new Promise((resolve) => {
    const stop = client.on("status", () => client.status().unsent === 0 && resolve(stop()));
  });
}

async function inBursts(clients: readonly Client[], calls: number): Promise<void> {
  for (let made = 1; made <= calls; made++) {
    write(clients, made);
    if (made % BURST === 0) await Promise.all(clients.map(carried));
  }
}

/** The processor time of the clients and of the member, in ms. */
function costOf({ members, clients: length, work }: Scenario, calls: number): Promise<[number, number]> {
  return inFolder(async (folder) => {
    const member = new Remote<MemberOrders>("serving-member.js");
    try {
      const url = await member.do("open", folder, 1, 1, members);
      const clients = await Promise.all(Array.from({ length }, (_, at) => open(url, `c${at}`)));
      await Promise.all(clients.map(({ ready }) => ready));
      const [memberBefore, before] = [await member.do("cpuMs"), cpuMs()];
      await work(clients, calls);
      const costs: [number, number] = [cpuMs() - before, (await member.do("cpuMs")) - memberBefore];
      const [contents, deadline] = [await member.do("contents"), performance.now() + 5000];
      const agree = (): boolean => clients.every(({ state }) => contentsOf(state)[0] === contents[0]);
      await until(() => agree() || performance.now() > deadline);
      ensure(agree(), "the clients hold the member's rows");
      await Promise.all(clients.map((client) => client.close()));
      return costs;
    } finally {
      await member.stop();
    }
  });
}

async function tenfold(calls: number, scenario: Scenario): Promise<Figures> {
  const [small, large] = [await costOf(scenario, calls / 10), await costOf(scenario, calls)];
  return {
    growth: large[0] / small[0],
    memberGrowth: large[1] / small[1],
    callUs: (1000 * large[0]) / calls,
    memberUs: (1000 * large[1]) / calls,
  };
}

/** All are made before the first is sent. The member carries them at its default rate, so this takes about a minute. */
export function offline(size: number): Promise<Figures> {
  const work: Scenario["work"] = (clients, length) =>
    Promise.all(Array.from({ length }, (_, at) => write(clients, at + 1).final));
  return tenfold(size, { members: ["hub"], clients: 1, work });
}

export function neverFinal(size: number): Promise<Figures> {
  return tenfold(size, { members: ["hub", "away"], clients: 1, work: inBursts });
}

export function contended(size: number): Promise<Figures> {
  return tenfold(size, { members: ["hub", "away"], clients: BURST, work: inBursts });
}
