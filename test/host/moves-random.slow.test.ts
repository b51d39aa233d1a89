import { expect, test } from "vitest";
import { Random } from "../../src/testing/random.js";
import { startNats } from "../nats/brokers.js";
import { Fleet, names } from "./fleet.js";

const ALL = ["h1", "h2", "h3", "h4"];
const SEEDS = Array.from({ length: Number(process.env.RUNS ?? 2) }, (_, at) => Number(process.env.SEED ?? 1) + at);
const groups = names(6);

// The seed picks the steps. Their timing is that of the real server, so a failure may take several runs to show again.
test.each(SEEDS)("hosts come, go and restart under writes through any of them (seed %i)", async (seed) => {
  const random = new Random(seed);
  const fleet = new Fleet((await startNats()).url, { idleMs: 40, sweepMs: 300, maxGreetingMs: 20 });
  let hosts = ALL.slice(0, 2);
  await fleet.up(ALL, hosts);
  await fleet.seed(groups);
  for (let change = 0; change < 4; change++) {
    const id = random.pick(hosts.length > 2 ? ALL : ALL.filter((each) => !hosts.includes(each)));
    const [before, behind] = [hosts, new Set(ALL)];
    hosts = hosts.includes(id) ? hosts.filter((each) => each !== id) : [...hosts, id];
    for (let step = 0; step < 40 || behind.size > 0; step++) {
      const [one, dice] = [random.pick(ALL), random.next()];
      if (dice < 0.15 && behind.delete(one)) fleet.host(one).setHosts(hosts);
      else if (dice > 0.9) await fleet.stop(one).then(() => fleet.up([one], behind.has(one) ? before : hosts));
      else await fleet.write(one, random.pick(groups));
    }
    await fleet.settled(groups);
  }
  expect(fleet.host("h1").status().hosts).toEqual(hosts.toSorted());
});
