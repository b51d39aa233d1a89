import { exchange, MemoryStore, send } from "noop-sync/testing";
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

/** Starts a leave. `outcome` is `pending`, `left` or the code that it was rejected with. */
function leave(replica: Albums): { outcome: string } {
  const leaving = { outcome: "pending" };
  replica.leave().then(
    () => (leaving.outcome = "left"),
    ({ code }) => (leaving.outcome = code),
  );
  return leaving;
}

/** A group can still make a call final, and has nothing else tentative. */
async function expectLive(...replicas: [Albums, ...Albums[]]): Promise<void> {
  const call = add(replicas[0], "probe");
  await exchange(...replicas);
  await replicas[0].flush();
  for (const replica of replicas) {
    expect(replica.explain(call.id)).toMatchObject({ verdict: "applied", final: true });
    expect(replica.status()).toMatchObject({ tentative: 0, resubmitting: 0, diverged: [] });
  }
}

describe("a group keeps a steward", () => {
  test.each([
    { when: "has already made its call to leave", isAhead: true, outcomes: ["forbidden", "left"], stays: "A" },
    { when: "hears of it first", isAhead: false, outcomes: ["left", "forbidden"], stays: "B" },
  ])("when the steward hands over and leaves, and its heir leaves and $when", async ({ isAhead, outcomes, stays }) => {
    const [a, b] = await group(["A", "B"]);
    const call = add(a, "Sam");
    a.appointSteward("B");
    const first = leave(a);
    if (!isAhead) await send(a, b);
    const second = leave(b);
    await exchange(a, b);
    expect([first.outcome, second.outcome]).toEqual(outcomes);
    expect(await call.final).toEqual({ verdict: "applied" });
    for (const replica of [a, b]) {
      const role = replica.id === stays ? "member" : "follower";
      expect(replica.status()).toMatchObject({ role, members: [stays], steward: stays, tentative: 0 });
    }
    await (stays === "A" ? expectLive(a, b) : expectLive(b, a));
  });

  test("when all three leave at once", async () => {
    const [a, b, c] = await group(["A", "B", "C"]);
    a.appointSteward("C");
    const leaves = [a, b, c].map(leave);
    await exchange(a, b, c);
    expect(leaves.map(({ outcome }) => outcome)).toEqual(["forbidden", "left", "left"]);
    expect(c.status()).toMatchObject({ members: ["A"], steward: "A" });
    await expectLive(a, b, c);
  });

  test("by falling back to whoever appointed the one that has gone", async () => {
    const [a, b, c] = await group(["A", "B", "C"]);
    a.appointSteward("B");
    await exchange(a, b, c);
    b.appointSteward("C");
    const left = leave(c);
    await exchange(a, b, c);
    expect([left.outcome, ...[a, b, c].map((replica) => replica.status().steward)]).toEqual(["left", "B", "B", "B"]);
  });

  test("by seniority, if the appointer has gone too", async () => {
    const [a, z, b, c] = await group(["A", "Z", "B", "C"]);
    b.appointSteward("C", { force: true });
    await send(b, z);
    for (const id of ["B", "C"]) a.evict(id);
    await Promise.all([b.close(), c.close()]);
    await exchange(a, z);
    for (const replica of [a, z]) expect(replica.status()).toMatchObject({ members: ["A", "Z"], steward: "A" });
    await expectLive(z, a);
  });
});

test("a former steward leaves only once its handover is stable", async () => {
  const [a, b, c] = await group(["A", "B", "C"]);
  a.appointSteward("B");
  const left = leave(a);
  await exchange(a, b);
  expect([left.outcome, b.status().members]).toEqual(["pending", ["A", "B", "C"]]);
  await exchange(a, b, c);
  expect([left.outcome, b.status().members]).toEqual(["left", ["B", "C"]]);
});

describe("a leaver that needs a snapshot", () => {
  test("uses no id twice when the snapshot lacks its call to leave", async () => {
    const members = ["A", "B", "C"];
    const store = new MemoryStore();
    const [a, c, first] = [
      await open("A", { members }),
      await open("C", { members }),
      await open("B", { members, store }),
    ];
    const backup = backupOf(store);
    add(a, "Ann");
    await exchange(a, first, c);
    await first.close();

    const b = await open("B", { store: backup });
    const [finals, call, left] = [heard(c, "final"), add(b, "Bob"), leave(b)];
    await b.flush();
    await exchange(a, b);
    expect(b.status().identity).toMatch(/^B~/);
    await exchange(a, b, c);
    expect([left.outcome, await call.final]).toEqual(["left", { verdict: "applied" }]);
    expect(finals).toMatchObject([{ id: `${b.status().identity}:1`, formerId: "B:1" }]);
    expect(a.status().members).toEqual(["A", "C"]);
    await expectLive(a, b, c);
  });

  test("finishes, though it holds a call that its author has forgotten", async () => {
    const [a, b, c] = await group(["A", "B", "C"]);
    const left = leave(b);
    await send(b, a);
    add(c, "forgotten");
    await send(c, b);
    await c.close();
    expect(artists(b)).toEqual(["forgotten"]);
    const wiped = await open("C", { join: true });
    add(a, "Ann");
    await exchange(a, wiped);
    await exchange(a, b);
    expect([left.outcome, artists(b)]).toEqual(["left", ["Ann"]]);
    await expectLive(a, b, wiped);
  });
});

describe("the group goes on when a wiped replica", () => {
  const members = ["A", "B", "C"];

  test.each([{ members }, { join: true }])("had left, as only one member knows (%j)", async (options) => {
    const [a, b, c] = await group(["A", "B", "C"]);
    add(b, "Bob");
    leave(b);
    await exchange(b, c);
    await b.close();
    const wiped = await open("B", options);
    add(wiped, "Ben");
    await exchange(a, wiped);
    await exchange(a, wiped, c);
    expect([stableArtists(a), a.status().members]).toEqual([["Ben", "Bob"], members]);
    await expectLive(a, wiped, c);
  });

  test("leaves before it has heard of its past", async () => {
    const [a, b, c] = await group(["A", "B", "C"]);
    add(b, "Bob");
    await exchange(a, b, c);
    await b.close();
    const wiped = await open("B", { members });
    const left = leave(wiped);
    await wiped.flush();
    await exchange(a, wiped, c);
    expect([left.outcome, a.status().members]).toEqual(["left", ["A", "C"]]);
    await expectLive(a, wiped, c);
  });

  test("leaves, and its past has a call that only another member holds", async () => {
    const [a, b, c] = await group(["A", "B", "C"]);
    add(b, "Bob");
    await exchange(b, c);
    await b.close();
    const wiped = await open("B", { members });
    const left = leave(wiped);
    await exchange(a, wiped);
    await exchange(a, wiped, c);
    expect([left.outcome, a.status().members, stableArtists(a)]).toEqual(["left", ["A", "C"], ["Bob"]]);
    await expectLive(a, wiped, c);
  });

  test("was evicted, and meets first a member that does not know", async () => {
    const [a, b, c] = await group(["A", "B", "C"]);
    add(b, "Bob");
    await exchange(a, b);
    await b.close();
    a.evict("B");
    const wiped = await open("B", { members });
    add(wiped, "Ben");
    await exchange(wiped, c);
    await exchange(a, wiped, c);
    expect([stableArtists(a), a.status().members]).toEqual([["Ben", "Bob"], members]);
    await expectLive(a, wiped, c);
  });
});

test("a leaf of a large group leaves once, though a concurrent call becomes stable before its leave", async () => {
  const small = within({ smallGroup: 1 });
  const [hub, p, q] = [await small("hub"), await small("p", { join: true }), await small("q", { join: true })];
  const [toP, toQ] = [p, q].map((device) => {
    const network = new Network();
    network.link(hub, device, { replica: device.id, allows: () => true });
    return network;
  }) as [Network, Network];
  for (const network of [toP, toQ, toP]) await network.run();
  add(q, "Sam");
  await toQ.run();
  const [rejoins, leaving] = [heard(p, "rejoin"), leave(p)];
  for (const network of [toP, toQ, toP]) await network.run();
  expect([leaving.outcome, rejoins, hub.status().members]).toEqual(["left", [], ["hub", "q"]]);
});

test("a wiped last member that leaves is told the remedy by its followers, and the remedy works", async () => {
  const members = ["A", "B"];
  const [a, b] = await group(["A", "B"]);
  a.appointSteward("B");
  const left = a.leave();
  await exchange(a, b);
  await left;
  await b.close();
  const wiped = await open("B", { members });
  const leaving = leave(wiped);
  for (const replica of [a, wiped]) heard(replica, "error");
  await exchange(a, wiped).catch(() => undefined);
  const remedy = expect.objectContaining({ message: expect.stringContaining("acceptDataLoss()") });
  expect(wiped.status().refusals.at(-1)).toEqual(remedy);

  await wiped.acceptDataLoss();
  await exchange(a, wiped);
  expect(leaving.outcome).toBe("forbidden");
  await expectLive(wiped, a);
});

test("a leaver remembers an identity that it asked for, after it has taken another member's snapshot as a follower", async () => {
  const [a, b, c] = await group(["A", "B", "C"]);
  const leaving = leave(b);
  await send(b, c);
  b.rejoin();
  const network = new Network().chain(a, b);
  await network.run(({ type, frame }) => (type === "snapshot" ? [] : [frame]));
  await network.cut();
  await exchange(b, c);
  await exchange(a, b, c);
  expect([leaving.outcome, a.status().members]).toEqual(["left", ["A", "C"]]);
  await expectLive(a, c);
});
