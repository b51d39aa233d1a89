import { openReplica } from "noop-sync";
import { listenHost } from "noop-sync/host";
import { dial } from "noop-sync/websocket";
import { expect, onTestFinished, test } from "vitest";
import { startNats } from "../nats/brokers.js";
import { app, Fleet, names, until } from "./fleet.js";

const TWO = ["h1", "h2"];
const THREE = ["h1", "h2", "h3"];
const groups = names(9);
const unloaded = (fleet: Fleet, id: string): Promise<void> =>
  until(() => expect(fleet.host(id).status().openGroups).toBe(0));

test("a wiped host is refilled, with groups that nobody uses too", async () => {
  const fleet = new Fleet((await startNats()).url);
  await fleet.up(THREE);
  await fleet.seed(groups);
  await fleet.settled(groups);
  await fleet.wipe("h2");
  await fleet.up(["h2"], THREE);
  await fleet.settled(groups);
});

test("a wiped host takes writes that need the rows it lost", async () => {
  const fleet = new Fleet((await startNats()).url);
  await fleet.up(TWO);
  const seeds = await fleet.seed(groups);
  await fleet.wipe("h1");
  await fleet.up(["h1"], TWO);
  await Promise.all(groups.map((group, at) => fleet.write("h1", group, { needs: seeds[at] })));
  await fleet.settled(groups);
});

test("hosts that are never up together make each other's calls final", async () => {
  const fleet = new Fleet((await startNats()).url, { maxGreetingMs: 1 });
  const artistsOn = (id: string, state: "state" | "stableState"): Promise<number[]> =>
    Promise.all(groups.map((group) => fleet.host(id).use(app, group, (replica) => replica[state].artists.size)));
  for (const [id, writes, state, artists] of [
    ["h1", true, "state", 1],
    ["h2", true, "state", 2],
    ["h1", false, "stableState", 2],
    ["h2", false, "stableState", 2],
  ] as const) {
    await fleet.up([id], TWO);
    if (writes) await Promise.all(groups.map((group) => fleet.write(id, group)));
    await until(async () => expect(await artistsOn(id, state)).toEqual(groups.map(() => artists)));
    await fleet.stop(id);
  }
});

test("groups written and unloaded with NATS down at start-up, or lost by it, are repaired", async () => {
  const nats = await startNats();
  const fleet = new Fleet(nats.url, { maxGreetingMs: 1, sweepMs: 600_000 });
  await nats.stop();
  for (const id of TWO) await fleet.start(id, TWO);
  for (const id of TWO) await Promise.all(groups.map((group) => fleet.write(id, group)));
  for (const id of TWO) await unloaded(fleet, id);
  await nats.start();
  await fleet.settled(groups);

  await fleet.stop("h2");
  await Promise.all(groups.map((group) => fleet.write("h1", group)));
  await unloaded(fleet, "h1");
  await nats.stop();
  await nats.start({ isEmpty: true });
  await fleet.up(["h2"], TWO);
  await fleet.settled(groups);
});

test("foundings of one group under different lists merge with every write", async () => {
  const nats = await startNats();
  const fleet = new Fleet(nats.url, { maxGreetingMs: 1 });
  await nats.stop();
  for (const id of THREE) await fleet.start(id, id === "h3" ? THREE : TWO);
  for (const id of THREE) await Promise.all(groups.map((group) => fleet.write(id, group)));
  fleet.setHosts(THREE);
  await nats.start();
  await fleet.settled(groups);
});

test("a founding whose calls are final only on a host that is down does not give way", async () => {
  const fleet = new Fleet((await startNats()).url, { maxGreetingMs: 1 });
  // The names make the newcomer's founding the lesser wherever it is the first home.
  const [old, all] = [TWO, ["a", ...TWO]];
  await fleet.up(["h1"], old);
  await Promise.all(groups.map((group) => fleet.write("h1", group)));
  await fleet.stop("h1");
  await fleet.up(["h2"], old);
  for (const group of groups)
    await fleet.host("h2").use(app, group, (replica) => until(() => expect(replica.status().final).toBe(1)));
  await fleet.stop("h2");
  // Under another stream, h1 never gets the acknowledgements that h2 has posted.
  const nats = { servers: fleet.url, stream: "other", minRepairMs: 200, maxRepairMs: 1000 };
  await fleet.up(["h1", "a"], all, { nats });
  const shared = groups.filter((group) => fleet.homesOf(group).join() === "a,h1");
  expect(shared.length).toBeGreaterThan(0);
  for (const group of shared) {
    await fleet.write("a", group);
    await fleet.host("h1").use(app, group, (replica) => until(() => expect(replica.state.artists.size).toBe(2)));
  }
  await fleet.up(["h2"], all, { nats });
  await fleet.settled(groups);
});

test("a client replica moves from one host of its group to another", async () => {
  const fleet = new Fleet((await startNats()).url);
  await fleet.up(TWO);
  const [seed = ""] = await fleet.seed(["g0"]);
  const client = await openReplica(app, { id: "client", group: "g0", join: true });
  onTestFinished(() => client.close());
  const identities = new Set<string>();
  for (const id of [...TWO, "h1"]) {
    const listener = await listenHost(fleet.host(id));
    const offline = client.call.addArtist({ artist: `offline ${identities.size} ${listener.port}`, country: id });
    fleet.expectArtist("g0", `offline ${identities.size} ${listener.port}`);
    const missed = await fleet.write(id === "h1" ? "h2" : "h1", "g0");
    const link = dial(client, `ws://127.0.0.1:${listener.port}/groups/albums/g0`);
    expect(await offline.final).toEqual({ verdict: "applied" });
    await until(() => expect([seed, missed].filter((artist) => !client.stableState.artists.has(artist))).toEqual([]));
    expect(await client.call.updArtist({ artist: missed, country: id }).final).toEqual({ verdict: "applied" });
    identities.add(client.status().identity);
    link.close();
    await listener.close();
  }
  expect(identities.size).toBe(1);
  await fleet.settled(["g0"], ["client"]);
});
