import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { type GroupName, openHost } from "noop-sync/host";
import { expect, onTestFinished, test } from "vitest";
import { Placement } from "../../src/host/placement.js";
import { tokenOf } from "../../src/nats/options.js";
import { startNats } from "../nats/brokers.js";
import { app, Fleet, names } from "./fleet.js";

const FOUR = ["h1", "h2", "h3", "h4"];

test("hosts get even shares, and a new one takes only its own", () => {
  const hosts = names(9);
  const [before, after] = [hosts, ["new", ...hosts]].map((each) => new Placement(each, 3, undefined)) as [
    Placement,
    Placement,
  ];
  const shares = new Map<string, number>();
  for (const name of names(3000)) {
    const [was, homes] = [before.homesOf({ app: "a", name }), after.homesOf({ app: "a", name })];
    const kept = homes.filter((home) => home !== "new");
    expect(kept).toEqual(was.slice(0, kept.length));
    for (const home of homes) shares.set(home, (shares.get(home) ?? 0) + 1);
  }
  expect([...shares.values()].map((share) => Math.abs(share - 900) < 90)).toEqual(Array(10).fill(true));
});

test.each([{ copies: 1 }, { copies: 9 }, { copies: 2.5 }, { hosts: [] }, { hosts: ["a,b"] }, { hosts: FOUR }])(
  "%j is refused",
  async (options) => {
    await expect(openHost({ id: "h1", apps: [app], ...options })).rejects.toMatchObject({ code: "bad-options" });
  },
);

test.each([2, 3])("each group is on exactly %i hosts", async (copies) => {
  const fleet = new Fleet((await startNats()).url, { copies });
  const groups = names(12);
  await fleet.up(FOUR);
  await Promise.all(groups.map((group, at) => fleet.write(FOUR[at % 4] as string, group)));
  await fleet.settled(groups);
  expect(groups.map((group) => fleet.holdersOf(group).length)).toEqual(groups.map(() => copies));
});

test("a rule keeps a group out of the other hosts' stores and subjects", async () => {
  const { url } = await startNats();
  const placement = ({ name }: GroupName) => (name.startsWith("eu-") ? ["h1", "h2", "h3"] : undefined);
  const fleet = new Fleet(url, { placement });
  const [kept, free] = [names(6).map((name) => `eu-${name}`), names(6)];
  await fleet.up(FOUR);
  await fleet.seed([...kept, ...free]);
  await expect(fleet.write("h4", "eu-g0")).rejects.toMatchObject({ code: "misplaced" });
  fleet.setHosts(["h2", "h3", "h4"]);
  await fleet.settled([...kept, ...free]);

  const connection = await connect({ servers: url });
  onTestFinished(() => connection.close());
  const { state } = await (await jetstreamManager(connection)).streams.info("noop-sync", { subjects_filter: ">" });
  const sentTo = (id: string) => (group: string) =>
    `noop-sync.${id}.${tokenOf(`albums/${group}`)}` in (state.subjects ?? {});
  expect(kept.filter(sentTo("h2"))).toEqual(kept);
  expect(free.some(sentTo("h4"))).toBe(true);
  expect(kept.filter(sentTo("h4"))).toEqual([]);
  expect(kept.map((group) => fleet.holdersOf(group))).toEqual(kept.map(() => ["h2", "h3"]));
});

test("a host that a new rule shuts out hands its groups over and keeps nothing", async () => {
  const fleet = new Fleet((await startNats()).url);
  const [hosts, groups] = [FOUR.slice(0, 3), names(9)];
  await fleet.up(hosts);
  await fleet.seed(groups);
  for (const id of hosts) await fleet.stop(id);
  await fleet.up(hosts, hosts, { placement: () => ["h1", "h2"] });
  await fleet.settled(groups);
  expect(fleet.host("h3").status().storedGroups).toBe(0);
});
