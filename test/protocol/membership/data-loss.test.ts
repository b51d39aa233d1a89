// A group's only server loses data, and its devices, which it holds to their own ids, have later calls.
import { exchange, MemoryStore, send } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { BOUNDS } from "../../../src/protocol/environment.js";
import {
  add,
  type Albums,
  artists,
  backupOf,
  group,
  heard,
  Network,
  open,
  stableArtists,
  visit,
} from "../../testing/network.js";

const REMEDY = /(restored from a backup|wiped).*acceptDataLoss\(\)/;

/** "Old" is in the backup. The three calls after it are final everywhere, and "Kim" has reached nobody. */
async function beforeTheLoss() {
  const store = new MemoryStore();
  const hub = await open("hub", { store });
  const [phone, tablet] = [await open("phone", { join: true }), await open("tablet", { join: true })];
  add(phone, "Old");
  await visit(hub, phone, tablet);
  const backup = backupOf(store);
  add(hub, "Hub");
  add(phone, "Sam");
  add(tablet, "Tab");
  await visit(hub, phone, tablet);
  return { hub, phone, tablet, backup, unsent: add(phone, "Kim") };
}

const LOSSES = [
  { how: "restored from a backup", options: (store: MemoryStore) => ({ store }), has: ["Old"] },
  { how: "wiped, and founds a group", options: () => ({}), has: [] },
  { how: "wiped, and waits to join", options: () => ({ join: true }), has: [] },
];

describe.each(LOSSES)("a hub that is $how", ({ options, has }) => {
  async function afterTheLoss() {
    const { hub, backup, ...devices } = await beforeTheLoss();
    await hub.close();
    return { hub: await open("hub", options(backup)), ...devices };
  }

  test("and its device both name the cause and the remedy, and keep their data", async () => {
    const { hub, phone } = await afterTheLoss();
    await visit(hub, phone);
    for (const replica of [hub, phone])
      expect(replica.status().refusals).toMatchObject([{ code: "forbidden", message: expect.stringMatching(REMEDY) }]);
    expect([artists(hub), artists(phone)]).toEqual([has, ["Hub", "Kim", "Old", "Sam", "Tab"]]);
  });

  test("gets each device's own calls back once it accepts the loss, and the devices are told", async () => {
    const { hub, phone, tablet, unsent } = await afterTheLoss();
    await visit(hub, phone, tablet);
    const [rejoins, errors, finals] = [heard(phone, "rejoin"), heard(phone, "error"), heard(hub, "final")];
    heard(tablet, "error");
    await hub.acceptDataLoss();
    expect(await visit(hub, phone, tablet)).toEqual([]);

    for (const replica of [hub, phone, tablet]) {
      expect(replica.status()).toMatchObject({ members: ["hub", "phone", "tablet"], steward: "hub", tentative: 0 });
      expect(stableArtists(replica)).toEqual(["Kim", "Old", "Sam", "Tab"]);
    }
    expect(await unsent.final).toEqual({ verdict: "applied" });
    expect(finals.map(({ verdict }) => verdict)).toEqual(Array(4 - has.length).fill("applied"));
    // A wiped hub also lacks its two admissions.
    const [missing, resubmitted] =
      has.length > 0 ? [{ hub: 1, phone: 1, tablet: 1 }, 1] : [{ hub: 3, phone: 2, tablet: 1 }, 2];
    expect(rejoins).toMatchObject([{ lost: { missing, changed: [], resubmitted } }]);
    const before = rejoins[0]?.lost?.stableState as Albums["state"];
    expect([...before.artists.keys()]).toEqual(["Hub", "Old", "Sam", "Tab"]);
    expect(errors).toMatchObject([
      { code: "data-lost", message: expect.stringContaining(`submits ${resubmitted} of`) },
    ]);
  });

  test("takes back a device that returns much later", async () => {
    const { hub, phone, tablet } = await afterTheLoss();
    for (const device of [phone, tablet]) heard(device, "error");
    await hub.acceptDataLoss();
    await visit(hub, phone);
    if (hub.status().members.includes("tablet")) hub.evict("tablet");
    add(hub, "New");
    await visit(hub, phone);
    expect(stableArtists(phone)).toEqual(["Kim", "New", "Old", "Sam"]);
    expect(await visit(hub, phone, tablet)).toEqual([]);
    expect(stableArtists(tablet)).toEqual(["Kim", "New", "Old", "Sam", "Tab"]);
  });
});

test("a restored hub that a trusted member can catch up loses nothing", async () => {
  const { hub, phone, tablet, backup } = await beforeTheLoss();
  await hub.close();
  const restored = await open("hub", { store: backup });
  const rejoins = heard(restored, "rejoin");
  await exchange(restored, tablet);
  expect(await visit(restored, phone, tablet)).toEqual([]);
  expect(stableArtists(restored)).toEqual(["Hub", "Kim", "Old", "Sam", "Tab"]);
  expect(rejoins.map(({ lost }) => lost)).toEqual([undefined]);
});

test("an acceptance with nothing lost disturbs nobody", async () => {
  const { hub, phone, tablet } = await beforeTheLoss();
  const events = [heard(phone, "rejoin"), heard(phone, "error")];
  await hub.acceptDataLoss();
  await visit(hub, phone, tablet);
  expect([events.flat(), stableArtists(phone)]).toEqual([[], ["Hub", "Kim", "Old", "Sam", "Tab"]]);
});

test("an acceptance does not take over the devices of another group", async () => {
  const { phone } = await beforeTheLoss();
  const stranger = await open("other");
  await stranger.acceptDataLoss();
  expect(await visit(stranger, phone)).toMatchObject([{ code: "mismatch" }]);
  expect([artists(stranger), phone.state.artists.size]).toEqual([[], 5]);
});

describe("a follower", () => {
  test.each(LOSSES)("keeps its state until a hub that is $how accepts the loss", async ({ options, has }) => {
    const store = new MemoryStore();
    const [first, follower] = [await open("hub", { store }), await open("F", { follow: true })];
    await add(first, "Old").final;
    const backup = backupOf(store);
    add(first, "Sam");
    await exchange(first, follower);
    await first.close();

    const hub = await open("hub", options(backup));
    const [rejoins, errors] = [heard(follower, "rejoin"), heard(follower, "error")];
    await expect(exchange(hub, follower)).rejects.toThrow(/acceptDataLoss\(\)/);
    expect(stableArtists(follower)).toEqual(["Old", "Sam"]);

    await hub.acceptDataLoss();
    add(hub, "New");
    await exchange(hub, follower);
    expect([follower.status().role, stableArtists(follower)]).toEqual(["follower", ["New", ...has]]);
    expect(rejoins).toMatchObject([{ lost: { missing: { hub: 2 - has.length }, resubmitted: 0 } }]);
    expect(errors.at(-1)?.code).toBe("data-lost");
  });

  test("cannot accept a loss", async () => {
    const [hub, follower] = [await open("hub"), await open("F", { follow: true })];
    await exchange(hub, follower);
    await expect(follower.acceptDataLoss()).rejects.toMatchObject({ code: "forbidden" });
  });
});

test("a device that stays connected while the hub accepts is let in", async () => {
  const { hub: first, phone } = await beforeTheLoss();
  await first.close();
  const hub = await open("hub", { join: true });
  const network = new Network();
  network.link(hub, phone, { replica: "phone", allows: () => true });
  heard(phone, "error");
  await Promise.all([hub.flush(), phone.flush()]);
  await hub.acceptDataLoss();
  await network.run();
  expect([network.refusals, stableArtists(hub)]).toEqual([[], ["Kim", "Old", "Sam"]]);
});

test.each([
  { history: false, resubmitted: BOUNDS.outcomes },
  { history: true, resubmitted: BOUNDS.outcomes + 1 },
])("past the bound on outcomes, a device submits again what it has whole: %j", async ({ history, resubmitted }) => {
  const [first, phone] = [await open("hub"), await open("phone", { join: true, history })];
  await visit(first, phone);
  for (let n = 0; n <= BOUNDS.outcomes; n++) add(phone, `n${n}`);
  await visit(first, phone);
  const hub = await open("hub");
  const [rejoins, errors] = [heard(phone, "rejoin"), heard(phone, "error")];
  await hub.acceptDataLoss();
  await visit(hub, phone);
  expect(rejoins).toMatchObject([{ lost: { missing: { phone: BOUNDS.outcomes + 1 }, resubmitted } }]);
  expect(errors).toMatchObject([{ code: "data-lost" }]);
  expect([hub.stableState.artists.size, hub.stableState.artists.has("n0")]).toEqual([resubmitted, history]);
});

describe("an acceptance", () => {
  test("gives a group no hold over a replica that was never of it", async () => {
    const [hub, solo] = [await open("hub"), await open("solo")];
    await exchange(hub, await open("phone", { join: true }));
    await hub.acceptDataLoss();
    await add(solo, "Sam").final;
    await expect(exchange(hub, solo)).rejects.toMatchObject({ code: "mismatch" });
    expect(stableArtists(solo)).toEqual(["Sam"]);
  });

  test("of a wiped server holds for the first old group that it meets, and for no other", async () => {
    const [ours, theirs] = [await beforeTheLoss(), await beforeTheLoss()];
    const hub = await open("hub");
    heard(ours.phone, "error");
    await hub.acceptDataLoss();
    expect(await visit(hub, ours.phone)).toEqual([]);
    expect(await visit(hub, theirs.tablet)).toMatchObject([{ code: "mismatch" }]);
    expect(stableArtists(theirs.tablet)).toEqual(["Hub", "Old", "Sam", "Tab"]);
  });

  test("lets a server under a new id take over the group that it has met", async () => {
    const [{ phone }, hub] = [await beforeTheLoss(), await open("hub2", { join: true })];
    heard(phone, "error");
    await visit(hub, phone);
    await hub.acceptDataLoss();
    expect(await visit(hub, phone)).toEqual([]);
    expect(stableArtists(hub)).toEqual(["Kim", "Old", "Sam"]);
  });

  test("calls a leave off, and the others follow although they have seen the leave", async () => {
    const [a, b] = await group(["A", "B"]);
    const leaving = b.leave().catch((error: unknown) => error);
    await send(b, a);
    heard(a, "error");
    await b.acceptDataLoss();
    expect(await leaving).toMatchObject({ code: "forbidden" });
    await exchange(a, b);
    expect([a.status().members, b.status().members]).toEqual([
      ["A", "B"],
      ["A", "B"],
    ]);
  });

  test("does not bring back a device that left after the backup", async () => {
    const { hub: old, phone, tablet, backup } = await beforeTheLoss();
    await Promise.all([phone.leave(), visit(old, phone, tablet)]);
    const hub = await open("hub", { store: backup });
    const rejoins = heard(phone, "rejoin");
    for (const device of [phone, tablet]) heard(device, "error");
    await hub.acceptDataLoss();
    await visit(hub, phone, tablet);
    expect(hub.status()).toMatchObject({ members: ["hub", "tablet"], tentative: 0 });
    // Nobody waits for a follower, so it may need further snapshots. Those cost it nothing.
    expect(rejoins.filter(({ lost }) => lost !== undefined)).toMatchObject([{ lost: { resubmitted: 0 } }]);
    expect([phone.status().role, stableArtists(phone)]).toEqual(["follower", stableArtists(hub)]);
  });
});
