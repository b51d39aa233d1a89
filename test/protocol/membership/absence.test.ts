// What the steward does by itself about members that stay away: `evictAfterMs` and `maxAbsenceMs`.
import { exchange, MemoryStore, send } from "noop-sync/testing";
import { beforeEach, describe, expect, test, vi } from "vitest";
import { add, type Albums, artists, backupOf, heard, keysIn, Network, open, visit } from "../../testing/network.js";
import { agree, APPLIED, countryAt, DAY_MS, move, team } from "./team.js";

describe("evictAfterMs", () => {
  const clock = () => Date.now();
  beforeEach(() => {
    vi.useFakeTimers();
    return () => void vi.useRealTimers();
  });

  describe("is counted across restarts", () => {
    const options = { members: ["A", "B", "C"], evictAfterMs: 7 * DAY_MS, clock };

    /** The steward is down for all but a minute of each day, and meets B only before the first restart. */
    async function membersByDay(restart: (a: Albums, store: MemoryStore) => Promise<MemoryStore>) {
      let store = new MemoryStore();
      let a = await open("A", { ...options, store });
      add(a, "Sam");
      await exchange(a, await open("B", options));
      const days: string[] = [];
      for (let day = 1; day <= 7; day++) {
        await vi.advanceTimersByTimeAsync(60_000);
        store = await restart(a, store);
        vi.setSystemTime(Date.now() + DAY_MS - 60_000);
        a = await open("A", { ...options, store });
        await vi.advanceTimersByTimeAsync(5000);
        days.push(a.status().members.join(""));
      }
      return days;
    }

    test.each<[string, Parameters<typeof membersByDay>[0]]>([
      ["deploy", async (a, store) => (await a.close(), store)],
      [
        "crash",
        async (a, store) => {
          const left = backupOf(store);
          await a.close();
          return left;
        },
      ],
    ])("so with a daily %s, whoever was away for a week is evicted, and nobody else", async (_how, restart) => {
      expect(await membersByDay(restart)).toEqual([...Array(6).fill("ABC"), "AB"]);
    });

    test("also for the calls of a store that was written without it", async () => {
      const store = new MemoryStore();
      const first = await open("A", { ...options, evictAfterMs: undefined, store });
      add(first, "Sam");
      await first.close();
      const since = Date.now();
      await (await open("A", { ...options, store })).close();
      vi.setSystemTime(since + DAY_MS);
      expect((await open("A", { ...options, store })).status().waitingSince).toEqual({ B: since, C: since });
    });

    test.each([Infinity, NaN, -1])("and a clock that says %d leaves the store whole", async (ms) => {
      const store = new MemoryStore();
      const a = await open("A", { ...options, store, clock: () => ms });
      add(a, "Sam");
      await a.close();
      expect(artists(await open("A", { ...options, store }))).toEqual(["Sam"]);
    });

    test("and status says since when", async () => {
      const store = new MemoryStore();
      const [a, since] = [await open("A", { ...options, store }), Date.now()];
      add(a, "Sam");
      await a.close();
      vi.setSystemTime(since + DAY_MS);
      expect((await open("A", { ...options, store })).status().waitingSince).toEqual({ B: since, C: since });
    });
  });

  describe.each(["untrusted", "trusted"])("with %s devices", (kind) => {
    const [AFTER_MS, TICK_MS] = [2000, 50];
    const link = (network: Network, hub: Albums, device: Albums) =>
      network.link(hub, device, kind === "trusted" ? undefined : { replica: device.id, allows: () => true });

    /** Each device in turn writes offline and then connects. Gives the longest that a call was tentative at the hub. */
    async function inTurn(size: number, onlineMs: number, gapMs: number, visits: number) {
      const hub = await open("hub", { evictAfterMs: AFTER_MS, clock });
      const devices = await Promise.all(Array.from({ length: size }, (_, at) => open(`u${at}`, { join: true, clock })));
      const [arrivals, finals] = [new Map<string, number>(), heard(hub, "final")];
      let longestMs = 0;
      const pass = async (ms: number, network?: Network) => {
        for (let passed = 0; passed < ms; passed += TICK_MS) {
          await network?.run();
          for (const id of hub.graph().nodes()) {
            if (!arrivals.has(id)) arrivals.set(id, Date.now());
            longestMs = Math.max(longestMs, Date.now() + TICK_MS - arrivals.get(id)!);
          }
          await vi.advanceTimersByTimeAsync(TICK_MS);
        }
      };
      for (let at = 0; at < visits; at++) {
        const [device, network] = [devices[at % size]!, new Network()];
        add(device, `a${at}`);
        link(network, hub, device);
        await pass(onlineMs, network);
        await network.cut();
        expect([network.refusals, device.state.artists.has(`a${at}`)]).toEqual([[], true]);
        await pass(gapMs);
      }
      await pass(2 * AFTER_MS);
      // A call that may have been sent before waits for its device's next visit.
      const waiting = devices.reduce((sum, device) => sum + device.status().resubmitting, 0);
      expect([hub.status().tentative, finals.length + waiting]).toEqual([0, visits]);
      expect(finals.filter(({ verdict }) => verdict !== "applied")).toEqual([]);
      return longestMs;
    }

    test.each([
      { size: 6, onlineMs: 400, gapMs: 400, visits: 24 },
      { size: 12, onlineMs: 50, gapMs: 200, visits: 36 },
      { size: 3, onlineMs: 100, gapMs: 1800, visits: 9 },
      { size: 8, onlineMs: 1500, gapMs: 0, visits: 12 },
    ])("no call waits over twice as long, with $size online in turn for $onlineMs ms", async (given) => {
      const longestMs = await inTurn(given.size, given.onlineMs, given.gapMs, given.visits);
      expect(longestMs).toBeGreaterThanOrEqual(AFTER_MS);
      expect(longestMs).toBeLessThanOrEqual(2 * AFTER_MS);
    });

    test("one that stays connected is never evicted, however the others come and go", async () => {
      const hub = await open("hub", { evictAfterMs: AFTER_MS, clock });
      const [desk, steady] = [await open("desk", { join: true, clock }), new Network()];
      link(steady, hub, desk);
      await steady.run();
      const rejoins = heard(desk, "rejoin");
      for (let at = 0; at < 20; at++) {
        const network = new Network();
        link(network, hub, await open(`u${at}`, { join: true, clock }));
        await network.run();
        await network.cut();
        add(desk, `a${at}`);
        for (let passed = 0; passed < 500; passed += TICK_MS) {
          await steady.run();
          await vi.advanceTimersByTimeAsync(TICK_MS);
        }
      }
      expect([rejoins, desk.stableState.artists.has("a11")]).toEqual([[], true]);
    });
  });
});

test.each([
  ["an untrusted device need not", true],
  ["a trusted member must", false],
])("%s witness an eviction", async (_who, isFinal) => {
  const hub = await open("hub");
  const [gone, witness] = [await open("gone", { join: true }), await open("witness", { join: true })];
  const meet = (device: Albums) => (isFinal ? visit(hub, device) : exchange(hub, device));
  for (const device of [gone, witness, gone]) await meet(device);
  const call = add(hub, "Sam");
  await meet(witness);
  hub.evict("gone");
  await hub.flush();
  expect(hub.explain(call.id)?.final).toBe(isFinal);
});

describe("a member that returns", () => {
  /** C has an edit that a policy could block, and a new album that none could. The days pass with C evicted. */
  async function after(days: number) {
    const members = await team();
    const { a, b, c, evict, pass } = members;
    a.call.addAlbum({ album: "A1", artist: "Sam", genre: "rock", tracks: ["t1"] });
    await agree(a, b, c);
    const [blockable, safe] = [move(c, "FR"), c.call.addTrack({ album: "A1", track: "t2" })];
    await c.flush();
    await evict();
    pass(days * DAY_MS);
    add(a, "Kim");
    // The steward drops records once a later call is final.
    await exchange(a, b);
    await agree(a, b);
    return { ...members, blockable, safe };
  }

  test("within maxAbsenceMs has its calls judged", async () => {
    const { a, b, c, blockable, safe } = await after(29);
    await agree(a, b, c);
    expect([await blockable.final, await safe.final]).toEqual([APPLIED, APPLIED]);
  });

  test.each(["has run all along", "has restarted"])(
    "after it, and %s, gets a blockable call back with its arguments, and the others are applied",
    async (how) => {
      const { a, b, c: old, blockable, safe, crash, storeOf } = await after(31);
      expect([a, b].map((replica) => keysIn(storeOf(replica), "departed"))).toEqual([[], []]);
      const c = how === "has restarted" ? await crash(old) : old;
      const [noops, theirs, outcomes] = [heard(c, "noop"), heard(a, "final"), c.outcomes("mailer")];
      await agree(a, b, c);
      const handedBack = {
        ...{ uid: blockable.uid, verdict: "invalidated", reason: expect.stringContaining("maxAbsenceMs") },
        ...{ operation: "updArtist", args: { artist: "Sam", country: "FR" }, final: true },
      };
      expect([noops, (await outcomes.next()).value, c.explain(blockable.id)]).toMatchObject([
        [handedBack],
        handedBack,
        handedBack,
      ]);
      expect(theirs).toMatchObject([{ uid: safe.uid, verdict: "applied" }]);
      expect([countryAt(c), c.state.albums.get("A1")?.tracks]).toEqual(["UK", ["t1", "t2"]]);
    },
  );

  test("after it is told that the outcome is unknown of a call that it had sent, which does not run again", async () => {
    const { a, b, c, evict, pass } = await team();
    const sent = add(c, "Cy");
    await send(c, a);
    await evict();
    a.call.rmvArtist({ artist: "Cy" });
    pass(31 * DAY_MS);
    add(a, "Kim");
    // The steward drops records once a later call is final.
    await exchange(a, b);
    await agree(a, b);
    const errors = heard(c, "error");
    const rejection = expect(sent.final).rejects.toMatchObject({ code: "outcome-unknown" });
    await agree(a, b, c);
    await rejection;
    expect(errors).toMatchObject([{ code: "outcome-unknown", cause: { args: { artist: "Cy" } } }]);
    expect(artists(c)).toEqual(["Kim", "Sam"]);
  });

  test("after it is a member like any other, whose next absence is judged again", async () => {
    const { a, b, c, evict } = await after(31);
    await agree(a, b, c);
    const [late, winner] = [move(c, "DE"), move(a, "US")];
    await evict();
    await agree(a, b, c);
    expect(await late.final).toMatchObject({ verdict: "blocked", by: winner.id });
  });
});

test("one-time visitors leave the store and the snapshot no larger as they go on", async () => {
  let nowMs = Date.UTC(2026, 0, 1);
  const [store, clock] = [new MemoryStore(), () => nowMs];
  const hub = await open("hub", { store, clock, maxAbsenceMs: DAY_MS });
  add(hub, "Sam");
  const sizes: { stored: number; snapshot: number }[] = [];
  for (let at = 1; at <= 300; at++) {
    nowMs += DAY_MS / 20;
    const [visitor, network] = [await open(`v${at}`, { join: true, clock }), new Network()];
    network.link(hub, visitor, { replica: visitor.id, allows: () => true });
    const snapshot = (await network.run()).find(({ type }) => type === "snapshot")!.frame.length;
    move(visitor, visitor.id);
    await network.run();
    await network.cut();
    await Promise.all([visitor.close(), hub.evict(visitor.id).final]);
    const stored = store.records().filter(({ space }) => space !== "outcomes");
    sizes.push({ stored: stored.reduce((sum, { key, value }) => sum + key.length + value.length, 0), snapshot });
  }
  expect([countryAt(hub), hub.status().members]).toEqual(["v300", ["hub"]]);
  for (const space of ["departed", "lanes", "blocks"]) expect(keysIn(store, space).length, space).toBeLessThan(30);
  for (const size of ["stored", "snapshot"] as const) {
    const most = (from: number) => Math.max(...sizes.slice(from, from + 50).map((each) => each[size]));
    expect(most(250), size).toBeLessThan(1.1 * most(100));
  }
});
