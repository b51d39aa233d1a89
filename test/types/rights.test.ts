import fc from "fast-check";
import { byKey, defineApp, openReplica } from "noop-sync";
import { exchange, MemoryStore, send } from "noop-sync/testing";
import { boundedCounter, lock } from "noop-sync/types";
import { describe, expect, test, vi } from "vitest";
import { z } from "zod";
import { auction, shop, simulateAuction, simulateShop } from "./rights-apps.js";

async function group(app, members = ["A", "B", "C"], stores = {}) {
  let now = 0;
  return Promise.all(members.map((id) => openReplica(app, { id, members, clock: () => ++now, store: stores[id] })));
}

const tea = (by) => ({ item: "tea", by });
const rights = (replica) => ["A", "B", "C"].map((member) => replica.state.stock.at("tea").rightsOf(member));

/** Gives the verdict or the error's code. A call that is tried without end would hang the test, so that is an error. */
function waitFor(replica, makeCall, signal?: AbortSignal) {
  let tries = 0;
  const limited = () => {
    if (++tries > 200) throw Object.assign(new Error(), { code: "loops" });
    return makeCall(replica.call);
  };
  return replica.withRights(limited, { signal }).then(
    (call) => call.verdict,
    (error) => error.code,
  );
}

describe("a bounded counter", () => {
  test("splits its rights, which each member spends offline", async () => {
    const [a, b, c] = await group(shop);
    a.call.stock.increment(tea(7));
    await exchange(a, b, c);
    expect(rights(c)).toEqual([3, 2, 2]);
    const calls = [a.call.buy(tea(3)), b.call.buy(tea(2)), c.call.stock.decrement(tea(2))];
    await exchange(a, b, c);
    expect(calls.map((call) => call.verdict)).toEqual(["applied", "applied", "applied"]);
    expect(() => a.call.buy(tea(1))).toThrow(
      expect.objectContaining({ code: "refused", message: expect.stringContaining("only 0 left") }),
    );
  });

  test("refuses a call beyond its rights, leaves no trace of it, and asks for them", async () => {
    const [a, b, c] = await group(shop);
    a.call.stock.increment(tea(6));
    await exchange(a, b, c);
    expect(() => b.call.buy(tea(5))).toThrow(expect.objectContaining({ code: "no-rights" }));
    expect(b.state.orders.size).toBe(0);
    await exchange(a, b, c);
    expect(b.call.buy(tea(5)).verdict).toBe("applied");
  });

  test("gets rights from a peer while a third member is away", async () => {
    const [a, b, c] = await group(shop);
    a.call.stock.increment(tea(6));
    await exchange(a, b, c);
    const waiting = b.withRights(() => b.call.buy(tea(4)));
    await exchange(a, b);
    expect((await waiting).verdict).toBe("applied");
    expect(b.status().waitingFor).toEqual(["C"]);
  });

  test("a wait for rights ends at its timeout, and makes no call afterwards", async () => {
    const [a, b, c] = await group(shop);
    a.call.stock.increment(tea(6));
    await exchange(a, b, c);
    vi.useFakeTimers();
    const waiting = expect(b.withRights(() => b.call.buy(tea(4)), { timeoutMs: 500 })).rejects.toMatchObject({
      code: "no-rights",
    });
    await vi.advanceTimersByTimeAsync(500);
    vi.useRealTimers();
    await waiting;
    await exchange(a, b, c);
    expect(b.state.orders.size).toBe(0);
  });

  test("two members that each ask for most of it do not starve each other", async () => {
    const [a, b, c] = await group(shop);
    a.call.stock.increment(tea(6));
    await exchange(a, b, c);
    const waits = [b, c].map((replica) =>
      replica
        .withRights(() => replica.call.buy(tea(5)))
        .then(
          () => "bought",
          (error) => error.code,
        ),
    );
    await exchange(a, b, c);
    expect(await Promise.all(waits)).toEqual(["bought", "refused"]);
  });

  test.each([
    ["two calls of different sizes", [(call) => call.buy(tea(4)), (call) => call.buy(tea(5))]],
    ["a call with two decrements", [(call) => call.buyTwice(tea(3))]],
  ])("%s can wait offline without asking again and again", async (_, calls) => {
    const [a, b, c] = await group(shop);
    a.call.stock.increment(tea(9));
    await exchange(a, b, c);
    const waits = calls.map((makeCall) => waitFor(b, makeCall));
    await exchange(b);
    await b.flush();
    expect(b.status().tentative).toBeLessThanOrEqual(calls.length);
    await exchange(a, b, c);
    expect(await Promise.all(waits)).toEqual(calls.map(() => "applied"));
  });

  test.each(["is refused", "stops waiting"])("a call that %s keeps no rights from later ones", async (end) => {
    const [a, b, c] = await group(shop);
    a.call.stock.increment(tea(6));
    await exchange(a, b, c);
    const stop = new AbortController();
    if (end === "is refused") expect(() => b.call.buy(tea(6))).toThrow("too few rights");
    else void waitFor(b, (call) => call.buy(tea(6)), stop.signal);
    await exchange(a, b);
    const later = waitFor(a, (call) => call.buy(tea(1)));
    await exchange(a, b);
    expect(a.state.orders.size).toBe(end === "is refused" ? 1 : 0);
    stop.abort();
    await exchange(a, b);
    expect(a.state.orders.size).toBe(1);
    expect(await later).toBe("applied");
  });

  test("a call that waits takes its own place in the queue, not that of an earlier refusal", async () => {
    const [a, b, c] = await group(shop);
    a.call.stock.increment(tea(6));
    await exchange(a, b, c);
    const places = () => Object.values(JSON.parse(JSON.stringify(b.state))["stock.asks"]).map((ask: any) => ask.since);
    const refuse = () => expect(() => b.call.buy(tea(5))).toThrow("too few rights");
    refuse();
    const [first] = places();
    refuse();
    expect(places()).toEqual([first]);
    void waitFor(b, (call) => call.buy(tea(5)));
    expect(places()[0]).toBeGreaterThan(first);
    await b.close();
  });

  test("a wait does not repeat a call that it has made", async () => {
    const [a, b, c] = await group(shop);
    a.call.stock.increment(tea(6));
    await exchange(a, b, c);
    expect(await waitFor(b, (call) => [call.stayOpen(), call.buy(tea(5))])).toBe("no-rights");
  });

  test("rights from a call that could still lose cannot be spent", async () => {
    const [a, b] = await group(shop, ["A", "B"]);
    const delivery = a.call.deliver(tea(4));
    expect(() => a.call.buy(tea(1))).toThrow(expect.objectContaining({ code: "no-rights" }));
    b.call.recall({ item: "tea" });
    await exchange(a, b);
    expect(delivery.verdict).toBe("blocked");
    a.call.deliver(tea(4));
    await exchange(a, b);
    expect(a.call.buy(tea(1)).verdict).toBe("applied");
  });

  test("rights that a No-Op may take up again cannot be spent, even after a restart", async () => {
    const store = new MemoryStore();
    const [a, b, c] = await group(shop, ["A", "B", "C"], { A: store });
    a.call.stock.increment(tea(3));
    await exchange(a, b, c);
    b.call.setClosed({ closed: true });
    const reservation = a.call.reserve(tea(1));
    await send(b, a);
    expect([reservation.verdict, rights(a)[0]]).toEqual(["invalidated", 1]);
    await a.close();
    const again = await openReplica(shop, { id: "A", store });
    expect(() => again.call.buy(tea(1))).toThrow(expect.objectContaining({ code: "no-rights" }));
    c.call.stayOpen();
    await exchange(again, b, c);
    expect(again.explain(reservation.id)).toMatchObject({ verdict: "applied", final: true });
  });

  test("an evicted member's rights are reclaimed, less what the group saw it spend", async () => {
    const [a, b, c] = await group(shop);
    a.call.stock.increment(tea(9));
    await exchange(a, b, c);
    c.call.buy(tea(1));
    await send(c, b);
    const unseen = c.call.buy(tea(2));
    a.evict("C");
    expect(() => a.call.buy(tea(4))).toThrow(expect.objectContaining({ code: "no-rights" }));
    const waiting = b.withRights(() => b.call.buy(tea(8)));
    await exchange(a, b);
    expect((await waiting).verdict).toBe("applied");
    await exchange(a, b, c);
    expect(await unseen.final).toEqual({ verdict: "invalidated", reason: "only 0 left" });
  });

  test("a member that asks for one right and goes away takes no more than its share", async () => {
    const [a, b, c, d] = await group(shop, ["A", "B", "C", "D"]);
    a.call.stock.increment(tea(400));
    await exchange(a, b, c, d);
    d.call.buy(tea(100));
    expect(() => d.call.buy(tea(1))).toThrow(expect.objectContaining({ code: "no-rights" }));
    for (const other of [a, b, c]) await send(d, other);
    await exchange(a, b, c);
    expect(rights(a)).toEqual([75, 75, 75]);
  });

  test("goes on once more has passed through it than a number can hold", async () => {
    const [a] = await group(shop, ["A"]);
    for (let round = 0; round < 2 ** 13 + 1; round++) {
      a.call.stock.increment(tea(2 ** 40));
      a.call.stock.decrement(tea(2 ** 40));
      if (round % 3000 === 0) await a.flush();
    }
    a.call.stock.increment(tea(3));
    await a.call.buy(tea(1)).final;
    expect(rights(a)[0]).toBe(2);
  });

  test("no policy may block its own operations", () => {
    const policies = (p) => [p.lastWriterWins({ of: "stock.decrement" })];
    expect(() => defineApp({ name: "bad", state: { stock: boundedCounter() }, policies })).toThrow(
      /could block stock.decrement/,
    );
  });

  test("in a few simulated runs, a call with rights is never a No-Op", async () => {
    const { lost, purchases } = await simulateShop(3, true);
    expect(lost).toEqual([]);
    expect(purchases).toBeGreaterThan(0);
  });
});

describe("a lock", () => {
  const lot = { lot: "x" };

  test("starts with the senior member, is shared offline, and is exclusive only once all have given it up", async () => {
    const [a, b, c] = await group(auction);
    a.call.bid(lot);
    const shared = b.withRights(() => b.call.bid(lot));
    await exchange(a, b, c);
    await shared;
    const offline = [a.call.bid(lot), b.call.bid(lot)];
    let closing;
    void c.withRights(() => (closing = c.call.toggle({ ...lot, closed: true })));
    await exchange(a, c);
    expect(closing).toBeUndefined();
    await exchange(a, b, c);
    expect([...offline, closing].map((call) => call.verdict)).toEqual(["applied", "applied", "applied"]);
    expect(c.state.bids.size).toBe(4);
  });

  test("calls that each need several locks, in any order, all get them", async () => {
    const app = defineApp({
      name: "rooms",
      state: { guard: byKey(lock(), "room") },
      operations: (op) => ({
        use: op({
          args: z.object({ steps: z.array(z.tuple([z.enum(["shared", "exclusive"]), z.string()])) }),
          effect: (s, a) => a.steps.forEach(([how, room]) => s.guard[how]({ room })),
        }),
      }),
    });
    const step = fc.tuple(fc.constantFrom("exclusive", "shared"), fc.constantFrom("x", "y", "z"));
    const use = fc.record({
      at: fc.nat(3),
      steps: fc.array(step, { minLength: 1, maxLength: 3 }),
      waits: fc.boolean(),
    });
    const allGetThem = fc.asyncProperty(fc.array(use, { minLength: 2, maxLength: 8 }), async (uses) => {
      const replicas = await group(app, ["A", "B", "C", "D"]);
      const waits = uses.flatMap(({ at, steps, waits }) => {
        if (waits) return [waitFor(replicas[at], (call) => call.use({ steps }))];
        const stop = new AbortController();
        void waitFor(replicas[at], (call) => call.use({ steps }), stop.signal);
        stop.abort();
        return [];
      });
      await exchange(...replicas);
      await Promise.all(replicas.map((replica) => replica.close()));
      expect(await Promise.all(waits)).toEqual(waits.map(() => "applied"));
    });
    const all = (at, rooms) => ({ at, waits: true, steps: [...rooms].map((room) => ["exclusive", room]) });
    const crossed = [[[all(1, "xy"), all(2, "yx")]], [[all(1, "xyz"), all(2, "yzx"), all(3, "zxy")]]];
    await fc.assert(allGetThem, {
      seed: 1,
      examples: crossed,
      numRuns: Number(process.env.RUNS ?? 40),
      endOnFailure: true,
    });
  });

  test("passes to the next member when the senior one is gone", async () => {
    const [a, b, c] = await group(auction);
    a.call.bid(lot);
    await exchange(a, b, c);
    b.appointSteward("B", { force: true });
    b.evict("A");
    const closing = c.withRights(() => c.call.toggle({ ...lot, closed: true }));
    await exchange(b, c);
    expect(await (await closing).final).toEqual({ verdict: "applied" });
  });

  test("in a few simulated runs, an exclusive call is alone, and none is a No-Op", async () => {
    const { faults, exclusives } = await simulateAuction(3, true);
    expect(faults).toEqual([]);
    expect(exclusives).toBeGreaterThan(0);
  });
});

test("a replica that could not answer asks, for want of an actor, is refused when it opens", async () => {
  const app = defineApp({ name: "strict", actor: z.object({ user: z.string() }), state: { stock: boundedCounter() } });
  await expect(openReplica(app, { id: "A" })).rejects.toThrow(/needs an actor/);
});
