// The calls that an evicted member brings back. C is away; A and B go on without it.
import { defineApp, table } from "noop-sync";
import { exchange, MemoryStore, send } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import type { AnyReplica } from "../../../src/testing/wire.js";
import { add, type Albums, artists, backupOf, heard, Network, openAs, visit } from "../../testing/network.js";
import { addAlbum, agree, APPLIED, countryAt, DAY_MS, move, removeSam, team } from "./team.js";

/** C rejoins through A and carries its calls, but none of them gets there. */
async function rejoinOnly(a: AnyReplica, c: AnyReplica): Promise<void> {
  const network = new Network().chain(a, c);
  await network.run(({ from, type, frame }) =>
    from === "C" && (type === "calls" || type === "status") ? [] : [frame],
  );
  await network.cut();
}

const EXAMPLES = [
  {
    what: "a week-old edit loses to today's",
    variant: "add-wins",
    policy: /last-writer-wins/,
    old: (c: Albums) => move(c, "FR"),
    today: (a: Albums) => move(a, "US"),
    country: "US",
  },
  {
    what: "a guest's edit loses to an admin's",
    variant: "privilege",
    policy: /privilege/,
    old: (c: Albums) => move(c, "FR", "guest"),
    today: (a: Albums) => move(a, "US", "admin"),
    country: "US",
  },
  {
    what: "a removal loses to a new album",
    variant: "add-wins",
    policy: /add-wins/,
    old: removeSam,
    today: addAlbum,
    country: "UK",
  },
] as const;

describe.each(EXAMPLES)("$what", ({ variant, policy, old, today, country }) => {
  const lostTo = ({ id }: { id: string }) => ({ verdict: "blocked", by: id, policy: expect.stringMatching(policy) });

  test.each(["before", "after"])("that was made %s the eviction and is final", async (when) => {
    const { a, b, c, evict, pass } = await team(variant);
    const late = old(c);
    pass(7 * DAY_MS);
    if (when === "after") await evict();
    const winner = today(a);
    await (when === "after" ? agree(a, b) : evict());
    const [noops, finals] = [heard(c, "noop"), heard(b, "final")];
    await agree(a, b, c);
    expect([await late.final, await winner.final]).toMatchObject([lostTo(winner), APPLIED]);
    expect(noops).toMatchObject([{ uid: late.uid, ...lostTo(winner) }]);
    const { id } = finals.find(({ uid }) => uid === late.uid)!;
    const message = expect.stringMatching(/ on C did not take effect: the concurrent \w+\(.*Sam.*\) on A wins/);
    for (const explanation of [a.explain(id), b.explain(id), c.explain(late.id)])
      expect(explanation).toMatchObject({ ...lostTo(winner), final: true, formerId: late.id, message });
    expect(countryAt(c)).toBe(country);
  });

  test("that is still tentative", async () => {
    const { a, b, c, evict, pass } = await team(variant);
    const late = old(c);
    await evict();
    pass(7 * DAY_MS);
    const winner = today(a);
    await exchange(a, c);
    expect(c.explain(winner.id)).toMatchObject({ final: false });
    expect(c.explain(late.id)).toMatchObject({ ...lostTo(winner), final: false });
    await agree(a, b, c);
    expect([await late.final, countryAt(b)]).toMatchObject([lostTo(winner), country]);
  });

  test("that its carrier gets only afterwards", async () => {
    const { a, b, c, evict, pass } = await team(variant);
    const late = old(c);
    await evict();
    pass(7 * DAY_MS);
    const winner = today(b);
    await exchange(a, c);
    expect(late.verdict).toBe("applied");
    await agree(a, b, c);
    expect([await late.final, countryAt(a)]).toMatchObject([lostTo(winner), country]);
  });

  test("when it comes back as an untrusted device", async () => {
    const { a, b, c, evict } = await team(variant);
    const late = old(c);
    await evict();
    const winner = today(a);
    await agree(a, b);
    expect(await visit(a, c)).toEqual([]);
    await exchange(a, b);
    await visit(a, c);
    expect([await late.final, countryAt(b)]).toMatchObject([lostTo(winner), country]);
  });
});

describe("a late call's turn", () => {
  test("follows all that its carrier has, and the call says when it was made", async () => {
    const { a, b, c, evict, pass } = await team();
    const late = add(c, "Cy");
    const { time } = c.explain(late.id)!;
    pass(DAY_MS);
    const finals = heard(a, "final");
    const ann = add(a, "Ann");
    await evict();
    const bob = add(a, "Bob");
    await exchange(a, c);
    const graph = a.graph();
    const [vertex, ...others] = graph.filterNodes((_id, { late }) => late !== undefined);
    expect([graph.getNodeAttributes(vertex).late, others]).toEqual([{ time }, []]);
    await agree(a, b, c);
    expect(finals.map(({ uid, late }) => [uid, late])).toEqual([
      [ann.uid, undefined],
      [bob.uid, undefined],
      [late.uid, { time }],
    ]);
    expect(finals[2]!.time).toBeGreaterThan(finals[1]!.time);
  });

  test("keeps the order of its author's calls, which do not block each other", async () => {
    const { a, b, c, evict } = await team();
    const calls = [move(c, "FR"), addAlbum(c), removeSam(c), add(c, "Sam"), move(c, "DE")];
    await evict();
    await agree(a, b, c);
    expect(await Promise.all(calls.map(({ final }) => final))).toEqual(calls.map(() => APPLIED));
    expect([countryAt(a), a.state.albums.size]).toEqual(["DE", 0]);
  });
});

describe("for policies, a late call keeps", () => {
  test("its rank, even if it was made later", async () => {
    const { a, b, c, evict } = await team("privilege");
    const winner = move(a, "US", "admin");
    await evict();
    const late = move(c, "FR", "guest");
    await agree(a, b, c);
    expect(await late.final).toMatchObject({ verdict: "blocked", by: winner.id });
  });

  test("a key that was read from a state which is gone", async () => {
    const { a, b, c, evict } = await team("remove-wins");
    addAlbum(a);
    await agree(a, b, c);
    const late = c.call.addTrack({ album: "A1", track: "t2" });
    const winner = removeSam(a);
    await evict();
    await agree(a, b, c);
    expect(await late.final).toMatchObject({ verdict: "blocked", by: winner.id });
  });

  test("what its author had seen, though that was not final", async () => {
    const { a, b, c, evict } = await team();
    addAlbum(a);
    await send(a, c);
    const late = removeSam(c);
    await evict();
    await agree(a, b, c);
    expect([await late.final, artists(a)]).toEqual([APPLIED, []]);
  });

  test("what its author had seen when it made that very call", async () => {
    const { a, b, c, evict } = await team("privilege");
    const early = move(c, "FR", "guest");
    const winner = move(a, "US", "admin");
    await exchange(a, b);
    await send(a, c);
    const after = move(c, "DE", "guest");
    await evict();
    await agree(a, b, c);
    expect([await early.final, await after.final]).toMatchObject([{ verdict: "blocked", by: winner.id }, APPLIED]);
    expect(countryAt(a)).toBe("DE");
  });

  test("its time, but none after its carrier's", async () => {
    const { a, b, c: old, evict, open, storeOf, pass } = await team();
    await old.close();
    let errorMs = 300_000;
    const c = await open("C", storeOf(old), { clock: () => a.explain("A:1")!.time! / 1000 + errorMs });
    const late = move(c, "FR");
    errorMs = 0;
    await evict();
    await exchange(a, c);
    pass(60_000);
    const winner = move(b, "US");
    await agree(a, b, c);
    expect([await late.final, countryAt(a)]).toMatchObject([{ verdict: "blocked", by: winner.id }, "US"]);
  });
});

describe("patterns", () => {
  async function withTracks() {
    const members = await team();
    addAlbum(members.a, ["t1", "t2", "t3"]);
    await agree(members.a, members.b, members.c);
    return members;
  }
  const drop = (replica: Albums, track: string) => replica.call.rmvTrack({ album: "A1", track });

  test("of a final call block the late calls that match, and no others, after a restart too", async () => {
    const { a: old, b, c, evict, crash } = await withTracks();
    const [other, vouched] = [drop(c, "t2"), drop(c, "t1")];
    const winner = drop(old, "t3");
    await evict();
    const a = await crash(old);
    await exchange(a, c);
    await agree(a, b, c);
    expect(await other.final).toEqual(APPLIED);
    expect(await vouched.final).toMatchObject({ verdict: "blocked", by: winner.id, policy: "keep a track" });
    expect(a.state.albums.get("A1")?.tracks).toEqual(["t1"]);
  });

  test("of a late call are those that it was made with", async () => {
    const { a, b, c, evict } = await withTracks();
    // C vouches for t1. On the state that it returns to, it would vouch for t0.
    drop(c, "t3");
    a.call.addTrack({ album: "A1", track: "t0" });
    await evict();
    const [free, vouched] = [drop(b, "t0"), drop(b, "t1")];
    await exchange(a, c);
    await agree(a, b, c);
    expect([await free.final, await vouched.final]).toMatchObject([APPLIED, { verdict: "blocked" }]);
  });
});

describe("a late call is blocked by", () => {
  test("a final call that lost itself", async () => {
    const { a, b, c, evict } = await team();
    const late = removeSam(c);
    add(b, "Kim");
    b.call.addAlbum({ album: "A1", artist: "Kim", genre: "pop", tracks: ["t1"] });
    const loser = addAlbum(a);
    await evict();
    await agree(a, b, c);
    expect([await loser.final, await late.final]).toMatchObject([{ verdict: "blocked" }, { by: loser.id }]);
  });

  test.each(["first", "last"])("another late call by their authors' times, if the later returns %s", async (when) => {
    const { a, b, c } = await team();
    const [older, newer] = [move(b, "FR"), move(c, "DE")];
    for (const id of ["B", "C"]) a.evict(id);
    for (const replica of when === "first" ? [c, b] : [b, c]) await exchange(a, replica);
    await agree(a, b, c);
    const verdicts = [(await older.final).verdict, (await newer.final).verdict];
    expect([verdicts, countryAt(a)]).toEqual([[when === "first" ? "blocked" : "applied", "applied"], "DE"]);
  });

  test("no late call whose author had seen it", async () => {
    const { a, b, c } = await team("privilege");
    const first = move(c, "FR", "guest");
    await send(c, b);
    move(b, "DE", "admin");
    for (const id of ["B", "C"]) a.evict(id);
    for (const replica of [b, c]) await exchange(a, replica);
    await agree(a, b, c);
    expect((await first.final).verdict).toBe("applied");
  });
});

describe("a late call that beats another", () => {
  test.each(["final", "tentative"])("leaves it be if its carrier had it, %s, and is replayed after it", async (how) => {
    const { a, b, c, evict } = await team("privilege");
    const late = move(c, "FR", "admin");
    await evict();
    const guest = move(a, "US", "guest");
    if (how === "final") await agree(a, b);
    const noops = heard(a, "noop");
    await exchange(a, c);
    await agree(a, b, c);
    expect([await guest.final, await late.final, noops, countryAt(b)]).toEqual([APPLIED, APPLIED, [], "FR"]);
  });

  test("is left to the re-check, which it may fail", async () => {
    const { a, b, c, evict } = await team();
    const [late, removal] = [addAlbum(c), removeSam(a)];
    await evict();
    await agree(a, b, c);
    expect(await removal.final).toEqual(APPLIED);
    expect(await late.final).toEqual({ verdict: "invalidated", reason: "there is no artist Sam" });
  });

  test("blocks it if its carrier did not have it", async () => {
    const { a, b, c, evict } = await team();
    const late = addAlbum(c);
    await evict();
    const removal = removeSam(b);
    await exchange(a, c);
    await agree(a, b, c);
    expect(await removal.final).toMatchObject({ verdict: "blocked", by: c.explain(late.id)!.id });
    expect([await late.final, b.state.albums.size]).toEqual([APPLIED, 1]);
  });
});

test("a late call whose precondition fails at its carrier is applied once what was in its way has lost", async () => {
  const { a, b, c, evict } = await team();
  const late = addAlbum(c);
  await evict();
  const removal = removeSam(a);
  move(b, "US");
  const restored = heard(c, "restored");
  await exchange(a, c);
  expect(c.explain(late.id)).toMatchObject({ verdict: "invalidated", final: false });
  await agree(a, b, c);
  expect([await removal.final, await late.final]).toMatchObject([{ verdict: "blocked" }, APPLIED]);
  expect(restored).toMatchObject([{ uid: late.uid }]);
});

describe("a call that is carried twice", () => {
  const tally = defineApp({
    name: "tally",
    state: { runs: table(z.int()) },
    operations: (op) => ({
      count: op({ args: z.object({}), effect: (s) => s.runs.set("count", (s.runs.get("count") ?? 0) + 1) }),
      note: op({ args: z.object({}), effect: (s) => s.runs.set("note", 1) }),
    }),
    policies: (p) => [p.firstWriterWins({ of: "count" }), p.addWins({ add: "count", remove: "note" })],
  });

  async function counted() {
    const [members, store] = [["A", "B", "C"], new MemoryStore()];
    const [a, b] = [await openAs(tally, { id: "A", members }), await openAs(tally, { id: "B", members })];
    const c = await openAs(tally, { id: "C", members, store });
    const call = c.call.count({});
    await call.durable;
    const backup = backupOf(store);
    return { a, b, c, call, restore: () => openAs(tally, { id: "C", store: backup }) };
  }

  test.each(["at once", "one after the other"])("%s runs once, and blocks no call that saw a copy", async (how) => {
    const { a, b, c, call, restore } = await counted();
    a.evict("C");
    await exchange(a, b);
    await exchange(a, c);
    await c.close();
    const note = a.call.note({});
    if (how !== "at once") await exchange(a, b);
    const restored = await restore();
    const final = restored.final(call.id);
    await exchange(b, restored);
    await exchange(a, b, restored);
    if (how === "at once") a.evict(c.status().identity);
    await exchange(a, b, restored);
    expect([await final, await note.final]).toEqual([APPLIED, APPLIED]);
    for (const replica of [a, b, restored])
      expect(Object.fromEntries(replica.stableState.runs)).toEqual({ count: 1, note: 1 });
  });

  test("runs once if the group has the original, which a member got before it heard of the eviction", async () => {
    const { a, b, c, call, restore } = await counted();
    await send(c, b);
    await c.close();
    const note = b.call.note({});
    a.evict("C");
    const restored = await restore();
    const final = restored.final(call.id);
    await exchange(a, restored);
    await exchange(a, b, restored);
    expect([await final, await note.final]).toEqual([APPLIED, APPLIED]);
    for (const replica of [a, b, restored])
      expect(Object.fromEntries(replica.stableState.runs)).toEqual({ count: 1, note: 1 });
  });

  test("runs once if the original turns up beside the copy", async () => {
    const { a, b, c, call, restore } = await counted();
    // C rejoins through A, and is sure that it never sent the call. Its backup sends it to B.
    c.rejoin();
    await rejoinOnly(a, c);
    expect(c.explain(call.id)).toMatchObject({ formerId: call.id, late: expect.anything() });
    const restored = await restore();
    await send(restored, b);
    await restored.close();
    const note = b.call.note({});
    await exchange(a, b, c);
    expect([await call.final, await note.final]).toEqual([APPLIED, APPLIED]);
    for (const replica of [a, b, c])
      expect(Object.fromEntries(replica.stableState.runs)).toEqual({ count: 1, note: 1 });
  });
});

describe("the verdict is the same when", () => {
  /** C has a call that must lose, and one that must stand because it had seen the admin's first edit. */
  async function absence() {
    const members = await team("privilege");
    const { a, c, evict } = members;
    add(a, "Kim");
    a.call.updArtist({ artist: "Kim", country: "US" }, { actor: { role: "admin" } });
    await send(a, c);
    const standing = c.call.updArtist({ artist: "Kim", country: "KR" }, { actor: { role: "guest" } });
    const [losing, winner] = [move(c, "FR", "guest"), move(a, "US", "admin")];
    await evict();
    const check = async (...replicas: [Albums, Albums, Albums]) => {
      await agree(...replicas);
      const back = replicas[2];
      expect([back.explain(standing.id), back.explain(losing.id)]).toMatchObject([
        { verdict: "applied", final: true },
        { verdict: "blocked", by: winner.id, final: true },
      ]);
      expect([countryAt(back), back.state.artists.get("Kim")?.country]).toEqual(["US", "KR"]);
    };
    return { ...members, check };
  }

  test("everyone restarts during the absence", async () => {
    const { a, b, c, crash, check } = await absence();
    await check(await crash(a), await crash(b), await crash(c));
  });

  test("the carrier crashes before it has sent the calls", async () => {
    const { a, b, c, crash, check } = await absence();
    await rejoinOnly(a, c);
    await check(a, b, await crash(c));
  });

  test("everyone restarts while the calls are tentative", async () => {
    const { a, b, c, crash, check } = await absence();
    await exchange(a, c);
    await check(await crash(a), await crash(b), await crash(c));
  });

  test("the carrier is evicted again before it has sent them, three times", async () => {
    const { a, b, c, evict, check } = await absence();
    for (let round = 0; round < 3; round++) {
      await rejoinOnly(a, c);
      await evict();
    }
    await check(a, b, c);
  });

  test("the carrier is evicted again once it has sent them", async () => {
    const { a, b, c, evict, check } = await absence();
    await exchange(a, c);
    await evict();
    await check(a, b, c);
  });

  test("the carrier crashes while it waits to hear which of its calls the group has", async () => {
    const { a, b, c: old, crash } = await team();
    const late = move(old, "FR");
    await late.durable;
    const c = await crash(old);
    const winner = move(a, "US");
    a.evict("C");
    await exchange(a, c);
    expect(c.status().resubmitting).toBe(1);
    const again = await crash(c);
    await agree(a, b, again);
    expect(again.explain(late.id)).toMatchObject({ verdict: "blocked", by: winner.id, final: true });
  });
});

test("a call that stood when it was first carried loses to a call made during a second absence", async () => {
  const { a, b, c, evict } = await team();
  const late = move(c, "FR");
  await evict();
  await rejoinOnly(a, c);
  expect(late.verdict).toBe("applied");
  const winner = move(a, "US");
  await evict();
  await agree(a, b, c);
  expect(await late.final).toMatchObject({ verdict: "blocked", by: winner.id });
});

describe("across an upgrade of the app", () => {
  const till = (version: 1 | 2, hasPolicy = true, name?: string) =>
    defineApp({
      name: "till",
      version,
      ...(version === 2 && {
        migrations: {
          2: { call: (call) => ({ ...call, args: { ...call.args, price: Number(call.args.price) * 100 } }) },
        },
      }),
      actor: z.object({ rank: z.int().default(0) }),
      state: { prices: table(z.number()) },
      operations: (op) => ({
        price: op({
          args: z.object({ item: z.string(), price: z.number() }),
          effect: (s, a) => s.prices.set(a.item, a.price),
        }),
      }),
      policies: (p) =>
        hasPolicy ? [p.privilege({ of: "price", on: "item", name, rank: (_s, _a, call) => call.actor.rank })] : [],
    });

  async function upgraded(next: ReturnType<typeof till>) {
    const [members, stores] = [["A", "C"], { A: new MemoryStore(), C: new MemoryStore() }];
    const oldA = await openAs(till(1), { id: "A", members, store: stores.A });
    const oldC = await openAs(till(1), { id: "C", members, store: stores.C });
    oldA.evict("C");
    const winner = oldA.call.price({ item: "tea", price: 2 }, { actor: { rank: 1 } });
    oldA.call.price({ item: "bun", price: 2 }, { actor: { rank: 1 } });
    const ids = [0, 2].map((rank) => oldC.call.price({ item: rank ? "bun" : "tea", price: 3 }, { actor: { rank } }).id);
    await Promise.all([oldA.close(), oldC.close()]);
    const [a, c] = [await openAs(next, { id: "A", store: stores.A }), await openAs(next, { id: "C", store: stores.C })];
    await exchange(a, c);
    return { winner, prices: Object.fromEntries(a.stableState.prices), fates: ids.map((id) => c.explain(id)) };
  }

  test("late calls are converted, and judged with the ranks that they were made with", async () => {
    const { winner, prices, fates } = await upgraded(till(2));
    expect(fates).toMatchObject([{ verdict: "blocked", by: winner.id, args: { price: 300 } }, APPLIED]);
    expect(prices).toEqual({ tea: 2, bun: 300 });
  });

  test("a call that shares a key with a concurrent one under a renamed policy is handed back", async () => {
    const { prices, fates } = await upgraded(till(2, true, "seniority"));
    const handedBack = { verdict: "invalidated", reason: expect.stringContaining("an upgrade changed the policy") };
    expect([fates, prices]).toMatchObject([[handedBack, handedBack], { tea: 2, bun: 2 }]);
  });

  test("an untrusted device's calls from before a policy was added are not denied for their rank", async () => {
    const [members, store] = [["A", "C"], new MemoryStore()];
    const old = await openAs(till(1, false), { id: "C", members, store });
    const { id } = old.call.price({ item: "tea", price: 3 }, { actor: { rank: 2 } });
    await old.close();
    const [a, c] = [await openAs(till(2), { id: "A", members }), await openAs(till(2), { id: "C", store })];
    expect(await visit(a, c)).toEqual([]);
    expect(await c.final(id)).toEqual(APPLIED);
  });

  test("a policy that is gone blocks nothing", async () => {
    const { prices, fates } = await upgraded(till(2, false));
    expect([fates, prices]).toMatchObject([[APPLIED, APPLIED], { tea: 300, bun: 300 }]);
  });
});
