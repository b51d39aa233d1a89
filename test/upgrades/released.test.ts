// Stores from before apps had a meaning. scripts/make-format-1-stock.js and make-format-1-orders.js wrote them.
import { readFileSync } from "node:fs";
import { byKey, defineApp, defineType, table } from "noop-sync";
import { relation, relational } from "noop-sync/relational";
import { exchange, MemoryStore } from "noop-sync/testing";
import { expect, test } from "vitest";
import { z } from "zod";
import type { Newer } from "../../src/policy/newer.js";
import { prefixSchema } from "../../src/protocol/log/load-ledger.js";
import { StoredRecords } from "../../src/protocol/log/stored-records.js";
import { members, opened, pair } from "./replicas.js";

function stores(name = "stock"): MemoryStore[] {
  const fixture = new URL(`../fixtures/stores/format-1-${name}.json`, import.meta.url);
  const saved: Record<string, string[][]> = JSON.parse(readFileSync(fixture, "utf8"));
  const recordOf = ([space, key, value]: string[]) => ({ space, key, value: Buffer.from(value, "base64") });
  return members.map((id) => new MemoryStore(saved[id].map(recordOf)));
}

const NEWER: Newer = {
  tables: ["log"],
  operations: ["restock"],
  arguments: ["put.extra"],
  policies: ["a first policy"],
  invariants: ["names are keys"],
};

/** The app of the fixture with its fields in another order, and if it `hasGrown`, with more of everything. */
function stock({ hasGrown = false, newer = undefined as Newer | undefined, count = z.int(), version = 1 } = {}) {
  const put = {
    args: z.object({ count, name: z.string(), ...(hasGrown && { extra: z.int().optional() }) }),
    effect: (s: any, a: any) => s.items.set(a.name, { name: a.name, count: a.count + (a.extra ?? 0) }),
  };
  const shelf = defineType({
    state: { items: table(z.object({ count: z.int(), name: z.string() })), ...(hasGrown && { log: table(z.int()) }) },
    operations: () => ({ put, ...(hasGrown && { restock: put }) }),
    read: () => ({}),
    invariants: { "counts are whole": () => true, ...(hasGrown && { "names are keys": () => true }) },
    policies: (p: any) => [
      ...(hasGrown ? [p.blocks({ name: "a first policy", by: "put", against: "put", where: () => [] })] : []),
      p.privilege({
        name: "most wins",
        of: hasGrown ? ["put", "restock"] : "put",
        on: "name",
        rank: (_s: any, a: any) => a.count,
      }),
    ],
    newer,
  } as never);
  const actor = z.object({ desk: z.int().default(1), role: z.string().default("clerk") });
  return defineApp({ name: "stock", version, state: { shelves: byKey(shelf) }, actor });
}

test.each([
  ["has only another order", stock(), 0],
  ["has a type that says what it has gained", stock({ hasGrown: true, newer: NEWER }), 1],
  ["has a new version that only adds", stock({ hasGrown: true, version: 2 }), 1],
])("they open, twice, in an app that %s, and keep their ranks", async (_what, app, migratedAt) => {
  const both = stores();
  for (const replica of await pair(app, app, both)) await replica.close();
  expect(new StoredRecords(both[0].records()).only("prefix", prefixSchema).migratedAt).toBe(migratedAt);
  const replicas = await pair(app, app, both);
  await exchange(...replicas);
  for (const replica of replicas) {
    expect(Object.values(JSON.parse(JSON.stringify(replica.stableState))["shelves.items"])).toEqual([
      { name: "jam", count: 9 },
      { name: "tea", count: 1 },
    ]);
    expect([replica.explain("B:1")?.verdict, replica.status().diverged]).toEqual(["blocked", []]);
  }
});

test.each(Object.keys(NEWER))("they are refused if a type does not say that it has gained %s", async (kind) => {
  const app = stock({ hasGrown: true, newer: { ...NEWER, [kind]: [] } });
  await expect(opened(app, { store: stores()[0] })).rejects.toThrow(
    "Raise the app's version to 2; it needs no migration",
  );
});

test("those of a relational app open with their calls as they were, even if an invariant has been broken", async () => {
  const db = relational({
    shops: relation({ columns: { name: z.string(), open: z.boolean() }, key: "name" }),
    orders: relation({
      columns: { shop: z.string(), due: z.int() },
      references: [{ from: "shop", to: "shops", onDelete: "cascade" }],
    }),
  });
  const app = defineApp({ name: "orders", state: { db }, invariants: { "one shop": (s) => s.db.shops.size < 2 } });
  const replicas = await pair(app, app, stores("orders"));
  await exchange(...replicas);
  for (const { stableState } of replicas as any[]) {
    expect([...stableState.db.shops.values()]).toEqual([{ name: "north", open: false }]);
    expect([...stableState.db.orders.values()]).toMatchObject([{ shop: "north", due: 2 }]);
  }
});

test("a narrower argument, which their fingerprint cannot show, is not called damage", async () => {
  const [store] = stores();
  const before = store.records();
  await expect(opened(stock({ count: z.int().max(5) }), { store })).rejects.toThrow(
    /^The store is unchanged, and has a call that does not fit stock.*raise its version to 2/,
  );
  expect(store.records()).toEqual(before);
});

test("resetOnChange leaves them alone while the app is the same", async () => {
  expect((await opened(stock(), { store: stores()[0], resetOnChange: true })).status().final).toBe(1);
});
