// What users of other sync libraries have run into. The cases that need sockets or SQLite are tested with those.
import { defineApp, type Store, table } from "noop-sync";
import { exchange, MemoryStore, send } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { add, type Albums, artists, group, heard, Network, open, openAs } from "./testing/network.js";

const members = ["A", "B"];

function expectSettled(replicas: readonly Albums[], names: string[]): void {
  for (const replica of replicas) {
    expect(replica.status()).toMatchObject({ role: "member", tentative: 0, resubmitting: 0, diverged: [] });
    expect(artists(replica)).toEqual(names);
  }
}

test.each([false, true])("each store call fails in turn (after it took effect: %s)", async (takesEffect) => {
  let hasFailed = true;
  let turn = 0;
  for (; hasFailed; turn++) {
    const disk = new MemoryStore();
    let calls = 0;
    const attempt = async <T>(step: () => Promise<T>): Promise<T> => {
      if (calls++ !== turn) return step();
      if (takesEffect) await step();
      throw new Error("the disk is full");
    };
    const store: Store = {
      load: () => attempt(() => disk.load()),
      commit: (batch) => attempt(() => disk.commit(batch)),
      close: () => disk.close(),
    };
    const b = await open("B");
    const acknowledged: string[] = [];
    const errors: unknown[] = [];
    add(b, "Bob");
    let a: Albums | undefined;
    try {
      a = await open("A", { join: true, store });
      a.on("error", (error) => errors.push(error));
      for (const name of ["one", "two", "three"]) {
        await add(a, name).durable;
        acknowledged.push(name);
        add(b, `after ${name}`);
        await exchange(a, b);
      }
    } catch (error) {
      if (a === undefined) errors.push(error);
    }
    await a?.close();
    hasFailed = calls > turn;
    const visible = { code: "store-failed", message: expect.stringContaining("the disk is full") };
    expect(errors, `turn ${turn}`).toMatchObject(hasFailed ? [visible] : []);
    const reopened = await open("A", { join: true, store: disk });
    expect(artists(reopened)).toEqual(expect.arrayContaining(acknowledged));
    await exchange(reopened, b);
    expectSettled([reopened, b], artists(b));
    expect(artists(b)).toEqual(expect.arrayContaining([...acknowledged, "Bob"]));
    expect(b.status().members).toEqual(members);
  }
  expect(turn).toBeGreaterThan(10);
});

describe("a store is copied or restored, and then written to", () => {
  test("both copies live on", async () => {
    const store = new MemoryStore();
    const [a, b] = [await open("A", { members }), await open("B", { members, store })];
    const finals = heard(a, "final");
    await add(b, "before").durable;
    const copy = await open("B", { store: new MemoryStore(store.records()) });
    const calls = [add(b, "original"), add(copy, "copy")];
    expect(calls.map(({ id }) => id)).toEqual(["B:2", "B:2"]);
    const network = new Network().chain(b, a, copy);
    await network.run();
    add(b, "original later");
    add(copy, "copy later");
    await network.run();
    expectSettled([a, b, copy], ["before", "copy", "copy later", "original", "original later"]);
    expect(await Promise.all(calls.map((call) => call.final))).toMatchObject([
      { verdict: "applied" },
      { verdict: "applied" },
    ]);
    expect(new Set(finals.map(({ id }) => id)).size).toBe(5);
    expect(finals).toHaveLength(5);
    expect(b.status().identity).not.toBe(copy.status().identity);
  });

  test.each([0, 1, 3])("it is restored, and takes %i writes before contact", async (writes) => {
    const store = new MemoryStore();
    const [a, b] = [await open("A", { members }), await open("B", { members, store })];
    const backup = store.records();
    for (const name of ["old 1", "old 2"]) add(b, name);
    await exchange(a, b);
    await b.close();
    const restored = await open("B", { store: new MemoryStore(backup) });
    const names = Array.from({ length: writes }, (_, n) => `new ${n}`);
    const calls = names.map((name) => add(restored, name));
    await exchange(a, restored);
    expectSettled([a, restored], [...names, "old 1", "old 2"]);
    expect(calls.map(({ id }) => restored.explain(id)?.args?.artist)).toEqual(names);
  });
});

test('three new replicas each create "Inbox" before first contact', async () => {
  const hub = await open("hub");
  const devices = await Promise.all(["phone", "laptop", "tablet"].map((id) => open(id, { join: true })));
  const noops = devices.map((device) => heard(device, "noop"));
  const calls = devices.map((device) => device.call.addArtist({ artist: "Inbox", country: device.id }));
  const network = new Network();
  for (const device of devices) network.link(hub, device);
  await network.run();
  expectSettled([hub, ...devices], ["Inbox"]);
  const winner = hub.state.artists.get("Inbox")?.country;
  for (const [at, { id }] of devices.entries()) {
    expect((await calls[at]!.final).verdict === "applied").toBe(id === winner);
    expect(noops[at]!.filter(({ local }) => local)).toMatchObject(id === winner ? [] : [{ args: { country: id } }]);
  }
});

test("an evicted laptop returns with a week of edits", async () => {
  const store = new MemoryStore();
  const all = ["A", "B", "laptop"];
  const [a, b] = [await open("A", { members: all }), await open("B", { members: all })];
  const away = await open("laptop", { members: all, store });
  add(a, "Sam");
  await exchange(a, b, away);
  const names = Array.from({ length: 700 }, (_, n) => `edit ${n}`).sort();
  for (const name of names) add(away, name);
  const stale = away.call.updArtist({ artist: "Sam", country: "PT" });
  await away.close();
  a.evict("laptop");
  a.call.rmvArtist({ artist: "Sam" });
  await exchange(a, b);
  const laptop = await open("laptop", { store });
  const [finals, noops] = [heard(a, "final"), heard(laptop, "noop")];
  await new Network().chain(a, b, laptop).run();
  expectSettled([a, b, laptop], names);
  expect(finals.map(({ formerId, verdict }) => [formerId, verdict])).toEqual([
    ...names.map((_, n) => [`laptop:${n + 1}`, "applied"]),
    [stale.id, "invalidated"],
  ]);
  expect(noops).toMatchObject([
    { formerId: stale.id, args: { artist: "Sam", country: "PT" }, reason: "there is no artist Sam" },
  ]);
});

test("a call loses on the far side of a relay, and its author restarts", async () => {
  const store = new MemoryStore();
  const all = ["A", "relay", "C"];
  const [a, relay, c] = await Promise.all(
    all.map((id) => open(id, { members: all, store: id === "A" ? store : undefined })),
  );
  add(c!, "Sam");
  const { id } = add(a!, "Sam");
  await send(a!, relay!);
  await a!.close();
  await exchange(relay!, c!);
  const author = await open("A", { store });
  await new Network().chain(author, relay!, c!).run();
  await author.close();
  const again = await open("A", { store });
  const why = { id, verdict: "blocked", by: "C:1", reason: expect.stringContaining("addArtist(Sam, UK) on C wins") };
  expect(again.explain(id)).toMatchObject(why);
  expect((await again.outcomes("app").next()).value).toMatchObject({ ...why, args: { artist: "Sam" } });
});

describe.each([
  ["a fixed list", { members: ["hub", "B", "C"] }, { members: ["hub", "B", "C"] }],
  ["a lone founder", {}, { join: true }],
])("a hub is wiped; a peer of another group dials in (%s)", (_kind, hubStart, clientStart) => {
  test.each([[[]], [["new 1", "new 2"]]])("with the writes %j before contact", async (writes: string[]) => {
    const hub = await open("hub", hubStart);
    const [b, c] = [await open("B", clientStart), await open("C", clientStart)];
    add(hub, "hub's");
    add(b, "B's");
    const network = new Network().chain(b, hub, c);
    await network.run();
    await network.cut();
    await hub.close();
    add(c, "C's");
    const wiped = await open("hub", hubStart);
    for (const name of writes) await add(wiped, name).durable;
    const [stranger, other] = await group(["X", "Y"]);
    add(stranger, "stranger's");
    await exchange(stranger, other);
    await expect(exchange(wiped, stranger)).rejects.toMatchObject({ code: "mismatch" });
    await network.chain(b, wiped, c).run();
    expectSettled([wiped, b, c], ["B's", "C's", "hub's", ...writes]);
    expect(b.status()).toMatchObject({ members: ["B", "C", "hub"], steward: "hub" });
    for (const outsider of [stranger, await open("Z")])
      await expect(exchange(wiped, outsider)).rejects.toMatchObject({ code: "mismatch" });
  });
});

test("an effect reads Math.random()", async () => {
  const dice = defineApp({
    name: "dice",
    state: { rolls: table(z.object({ value: z.number() })) },
    operations: (op) => ({
      roll: op({ args: z.object({}), effect: (s, _a, call) => s.rolls.set(call.uid, { value: Math.random() }) }),
    }),
  });
  const [a, b] = [await openAs(dice, { id: "A", members }), await openAs(dice, { id: "B", members })];
  const errors = [heard(a, "error"), heard(b, "error")];
  a.call.roll();
  await exchange(a, b);
  const reported = [{ code: "diverged", message: expect.stringContaining("not deterministic") }];
  expect(errors).toMatchObject([reported, reported]);
  expect([a.status().diverged, b.status().diverged]).toEqual([["B"], ["A"]]);
  b.rejoin();
  await exchange(a, b);
  expect(JSON.stringify(b.state)).toBe(JSON.stringify(a.state));
  expect([a.status().diverged, b.status().diverged]).toEqual([[], []]);
});
