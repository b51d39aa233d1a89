import { defineApp, type Migration, openReplica, table, value } from "noop-sync";
import { exchange, MemoryStore } from "noop-sync/testing";
import { expect, test } from "vitest";
import { z } from "zod";
import { heard, Network, openAs } from "../../testing/network.js";

const v1 = defineApp({
  name: "till",
  state: { prices: table(z.object({ euros: z.number() })) },
  operations: (op) => ({
    price: op({
      args: z.object({ item: z.string(), euros: z.number() }),
      effect: (s, a) => s.prices.set(a.item, { euros: a.euros }),
    }),
    clear: op({ args: z.object({ item: z.string() }), effect: (s, a) => s.prices.delete(a.item) }),
  }),
});

const toCents: Migration = {
  state: ({ prices }) => ({
    prices: Object.fromEntries(
      Object.entries(prices as object).map(([item, row]) => [item, { cents: row.euros * 100 }]),
    ),
  }),
  call: (call) =>
    call.operation === "clear"
      ? "prices stay"
      : { ...call, args: { item: call.args.item!, cents: Number(call.args.euros) * 100 } },
};

function v2(migrations: Record<number, Migration> = { 2: toCents }, version = 2) {
  return defineApp({
    name: "till",
    version,
    migrations,
    state: { prices: table(z.object({ cents: z.number() })) },
    operations: (op) => ({
      price: op({
        args: z.object({ item: z.string(), cents: z.number() }),
        effect: (s, a) => s.prices.set(a.item, { cents: a.cents }),
      }),
    }),
    invariants: { "nothing is free": (s) => [...s.prices.values()].every(({ cents }) => cents > 0) },
  });
}

const plain = (state: unknown) => JSON.parse(JSON.stringify(state)).prices;

/** Two replicas of version 1, for which tea at 2 euros is final. */
async function shop() {
  const stores = { A: new MemoryStore(), B: new MemoryStore() };
  const [a, b] = await Promise.all(
    (["A", "B"] as const).map((id) => openAs(v1, { id, members: ["A", "B"], store: stores[id] })),
  );
  a!.call.price({ item: "tea", euros: 2 });
  await exchange(a!, b!);
  const upgrade = async (replica: NonNullable<typeof a>, app = v2()) => {
    await replica.close();
    return openAs(app, { id: replica.id, store: stores[replica.id as "A"] });
  };
  return { a: a!, b: b!, stores, upgrade };
}

test("an upgrade converts the state and the tentative calls, once", async () => {
  const { a, stores, upgrade } = await shop();
  a.call.price({ item: "bun", euros: 3 });
  await (await upgrade(a)).close();
  const again = await openAs(v2(), { id: "A", store: stores.A });
  expect(plain(again.stableState)).toEqual({ tea: { cents: 200 } });
  expect(plain(again.state)).toEqual({ tea: { cents: 200 }, bun: { cents: 300 } });
});

test("an old peer is refused, and keeps its offline writes through its upgrade", async () => {
  const { a, b, upgrade } = await shop();
  const newA = await upgrade(a);
  b.call.price({ item: "bun", euros: 3 });
  await expect(exchange(newA, b)).rejects.toMatchObject({ code: "mismatch" });
  b.call.price({ item: "jam", euros: 4 });
  await exchange(newA, await upgrade(b));
  expect(plain(newA.stableState)).toEqual({ tea: { cents: 200 }, bun: { cents: 300 }, jam: { cents: 400 } });
});

test("a call that the upgrade drops is a No-Op that keeps its arguments and says why", async () => {
  const { a, b, upgrade } = await shop();
  const { id } = b.call.clear({ item: "tea" });
  const [newA, newB] = [await upgrade(a), await upgrade(b)];
  const finals = heard(newB, "final");
  await exchange(newA, newB);
  const reason = "the upgrade to version 2 dropped it: prices stay";
  expect(finals).toMatchObject([{ id, operation: "clear", args: { item: "tea" }, verdict: "invalidated", reason }]);
  expect(plain(newA.stableState)).toEqual({ tea: { cents: 200 } });
});

test.each([
  ["converted", (b: any) => b.call.price({ item: "tea", euros: 5 }), { tea: { cents: 500 } }],
  ["dropped", (b: any) => b.call.clear({ item: "tea" }), {}],
])("peers agree although a call was final on one, and is %s on the other", async (_how, write, prices) => {
  const { a, b, upgrade } = await shop();
  const { id } = write(b);
  // A has both acknowledgements, and B only its own.
  await new Network().chain(a, b).run(({ to, type, frame }) => (to === "B" && type === "status" ? [] : [frame]));
  expect([a.status().tentative, b.status().tentative]).toEqual([0, 1]);
  const upgraded = [await upgrade(a), await upgrade(b)];
  const errors = upgraded.map((replica) => heard(replica, "error"));
  const finals = heard(upgraded[1]!, "final");
  for (const replica of upgraded) replica.call.price({ item: replica.id, cents: 1 });
  await exchange(...upgraded);
  for (const replica of upgraded) {
    expect(plain(replica.stableState)).toEqual({ ...prices, A: { cents: 1 }, B: { cents: 1 } });
    expect(replica.explain(id)).toMatchObject({ verdict: "applied", final: true });
  }
  expect(finals.filter((event) => event.id === id)).toMatchObject([{ verdict: "applied" }]);
  expect(errors.flat()).toEqual([]);
});

test("those who settle a call without the peer for which it was final before follow that peer in the end", async () => {
  const members = ["A", "B", "C"];
  const stores = members.map(() => new MemoryStore());
  const old = await Promise.all(members.map((id, at) => openAs(v1, { id, members, store: stores[at] })));
  old[0]!.call.price({ item: "tea", euros: 2 });
  await exchange(...old);
  old[0]!.call.clear({ item: "tea" });
  await new Network()
    .chain(old[1]!, old[0]!, old[2]!)
    .run(({ from, type, frame }) => (from === "A" && type === "status" ? [] : [frame]));
  await Promise.all(old.map((replica) => replica.close()));
  const upgraded = await Promise.all(members.map((id, at) => openAs(v2(), { id, store: stores[at] })));
  await exchange(...upgraded.slice(1));
  expect(upgraded.map((replica) => replica.stableState.prices.size)).toEqual([0, 1, 1]);
  await new Network().chain(...upgraded).run();
  for (const replica of upgraded) {
    expect(replica.status()).toMatchObject({ role: "member", tentative: 0, diverged: [] });
    expect(plain(replica.stableState)).toEqual({});
  }
});

test.each<[string, ReturnType<typeof v2>, RegExp]>([
  ["a missing migration", v2({}), /prices.euros was removed.*Add migrations: { 2: migration/],
  ["a migration that leaves rows unfit", v2({ 2: {} }), /could not be migrated.*cents/],
  [
    "a migration that breaks an invariant",
    v2({ 2: { state: () => ({ prices: { tea: { cents: 0 } } }) } }),
    /nothing is free/,
  ],
  ["changes with no new version", v2({}, 1), /Raise the app's version/],
])("%s is refused, and the store is unchanged", async (_what, app, reason) => {
  const { a, stores, upgrade } = await shop();
  const before = stores.A.records();
  await expect(upgrade(a, app)).rejects.toMatchObject({ code: "bad-store", message: expect.stringMatching(reason) });
  expect(stores.A.records()).toEqual(before);
});

test("an older app does not open a newer store", async () => {
  const { a, stores, upgrade } = await shop();
  await (await upgrade(a)).close();
  await expect(openAs(v1, { id: "A", store: stores.A })).rejects.toThrow(/is of version 2 of till/);
});

test.each([2, { Sam: 2 }])("a single value, %j, does not become a table in silence", async (initial) => {
  const operations = () => ({});
  const store = new MemoryStore();
  const before = defineApp({ name: "likes", state: { likes: value(z.unknown(), initial) }, operations });
  await (await openReplica(before, { id: "A", store })).close();
  const after = defineApp({
    name: "likes",
    version: 2,
    migrations: { 2: {} },
    state: { likes: table(z.int()) },
    operations,
  });
  await expect(openReplica(after, { id: "A", store })).rejects.toThrow(/likes is a table now/);
});
