// Calls whose id, or whose author's identity, comes back with a backup or a wipe.
import { exchange, MemoryStore } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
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
  within,
} from "../../testing/network.js";

describe("a call with the id of one that its author has forgotten", () => {
  const members = ["A", "B"];

  test.each(["before", "after"])("is applied though that one lost, asked %s the rejoin", async (when) => {
    const [a, b] = await group(["A", "B"]);
    add(a, "Sam");
    const old = add(b, "Sam");
    await exchange(a, b);
    expect(await old.final).toMatchObject({ verdict: "blocked" });
    const wiped = await open("B", { members });
    const call = add(wiped, "Bob");
    expect(call.id).toBe(old.id);
    const early = when === "before" ? call.final : undefined;
    await exchange(a, wiped);
    expect([await (early ?? call.final), call.verdict]).toEqual([{ verdict: "applied" }, "applied"]);
    expect(wiped.explain(call.id)).toMatchObject({ verdict: "applied", args: { artist: "Bob" } });
  });

  test("is not final just because that one becomes so", async () => {
    const [a, b, c] = await group(["A", "B", "C"]);
    add(b, "Sam");
    await exchange(a, b);
    const wiped = await open("B", { members: ["A", "B", "C"] });
    const call = wiped.call.addArtist({ artist: "Sam", country: "FR" });
    const { final } = call;
    await exchange(a, wiped);
    await exchange(a, wiped, c);
    expect(a.explain(call.id)).toMatchObject({ verdict: "applied", final: true });
    expect(await final).toMatchObject({ verdict: "invalidated", reason: expect.stringContaining("already exists") });
  });
});

describe("copies of one call", () => {
  const members = ["A", "B", "C"];

  /** C makes a call and is evicted. `restore` opens its store as it was then. A rival call of B's reaches nobody yet. */
  async function evicted(openOne = open, hasRival = false) {
    const store = new MemoryStore();
    const [a, b, c] = [
      await openOne("A", { members }),
      await openOne("B", { members }),
      await openOne("C", { members, store }),
    ];
    a.evict("C");
    await exchange(a, b);
    if (hasRival) add(b, "Sam");
    const call = c.call.addArtist({ artist: "Sam", country: "FR" });
    await call.durable;
    const backup = backupOf(store);
    return { a, b, c, call, restore: () => openOne("C", { store: backupOf(backup) }) };
  }

  /** The first copy loses to a call of B's, and then that call's artist is removed: a second run would be applied. */
  async function lostOnce(openOne = open) {
    const { a, b, c, call, restore } = await evicted(openOne, true);
    await exchange(a, c);
    await exchange(a, b, c);
    expect(await call.final).toMatchObject({ verdict: "blocked" });
    a.call.rmvArtist({ artist: "Sam" });
    await exchange(a, b, c);
    return { a, b, c, call, restore };
  }

  test("that two members carry at once run once, and do not block each other", async () => {
    const { a, b, c, call, restore } = await evicted();
    await exchange(a, c);
    await c.close();
    const restored = await restore();
    const [final, finals] = [restored.final(call.id), heard(a, "final")];
    await exchange(b, restored);
    await exchange(a, b, restored);
    a.evict(c.status().identity);
    await exchange(a, b, restored);
    expect(await final).toEqual({ verdict: "applied" });
    expect(finals).toMatchObject(Array(2).fill({ uid: call.uid, verdict: "applied" }));
    expect([a, b, restored].map(stableArtists)).toEqual([["Sam"], ["Sam"], ["Sam"]]);
  });

  test("all lose if the first has lost", async () => {
    const { a, b, c, call, restore } = await lostOnce();
    await c.close();
    const restored = await restore();
    const final = restored.final(call.id);
    await exchange(a, b, restored);
    expect(await final).toEqual(await call.final);
    expect([a, b, restored].map(artists)).toEqual([[], [], []]);
  });

  test("get no second verdict once the group has forgotten the first", async () => {
    const { a, b, c, call, restore } = await lostOnce(within({ losses: 1 }));
    for (const replica of [a, b, c]) add(replica, "Kim");
    await exchange(a, b, c);
    await c.close();
    const restored = await restore();
    const [errors, finals] = [heard(restored, "error"), [a, restored].map((replica) => heard(replica, "final"))];
    const rejection = expect(restored.final(call.id)).rejects.toMatchObject({ code: "outcome-unknown" });
    await exchange(a, b, restored);
    await rejection;
    expect(errors).toMatchObject([{ code: "outcome-unknown", cause: { uid: call.uid, args: { country: "FR" } } }]);
    expect(finals.flat()).toEqual([]);
    expect([a, b, restored].map(artists)).toEqual([["Kim"], ["Kim"], ["Kim"]]);
  });
});

test.each<[string, (a: Albums, b: Albums) => unknown]>([
  ["is still a member", () => undefined],
  ["has been evicted", (a) => a.evict("B").final],
  ["has left", (a, b) => Promise.all([b.leave(), exchange(a, b)])],
  ["has been replaced", (a, b) => (b.rejoin(), exchange(a, b))],
])("a backup from the middle of a join gets in, when the identity that it asks for %s", async (_, since) => {
  const store = new MemoryStore();
  const [a, b] = [await open("A"), await open("B", { join: true, store })];
  add(b, "Bob");
  const network = new Network().chain(a, b);
  await network.run(({ type, frame }) => (type === "snapshot" ? [] : [frame]));
  await network.cut();
  const backup = backupOf(store);
  await exchange(a, b);
  await since(a, b);
  await b.close();

  const restored = await open("B", { store: backup });
  const finals = heard(a, "final");
  add(restored, "Ben");
  await exchange(a, restored);
  expect(restored.status()).toMatchObject({ role: "member", members: ["A", "B"], tentative: 0 });
  expect(stableArtists(a)).toEqual(["Ben", "Bob"]);
  expect(finals.filter(({ verdict }) => verdict !== "applied")).toEqual([]);
});

test("an identity that a newcomer asked for in vain is retired, even if the sponsor that it joined through was evicted", async () => {
  const [a, c] = await group(["A", "C"]);
  const b = await open("B", { join: true });
  a.evict("C");
  const network = new Network().chain(a, b);
  await network.run(({ type, frame }) => (type === "snapshot" ? [] : [frame]));
  await network.cut();
  await exchange(b, c);

  add(b, "Sam");
  await exchange(a, b);
  await exchange(a, b, c);
  expect(a.status()).toMatchObject({ members: ["A", "B", "C"], tentative: 0 });
});
