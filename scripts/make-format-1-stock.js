// Writes test/fixtures/stores/format-1-stock.json: two replicas of an app whose type later gains parts. Run it in a
// checkout of the last commit that wrote format 1, with the file to write as its argument.
import { writeFileSync } from "node:fs";
import { byKey, defineApp, defineType, openReplica, table } from "noop-sync";
import { exchange, MemoryStore } from "noop-sync/testing";
import { z } from "zod";

const shelf = defineType({
  state: { items: table(z.object({ name: z.string(), count: z.int() })) },
  operations: (op) => ({
    put: op({
      args: z.object({ name: z.string(), count: z.int() }),
      effect: (s, { name, count }) => s.items.set(name, { name, count }),
    }),
  }),
  read: (s) => ({ get: (name) => s.items.get(name) }),
  invariants: { "counts are whole": (s) => [...s.items.values()].every(({ count }) => count >= 0) },
  policies: (p) => [p.privilege({ name: "most wins", of: "put", on: "name", rank: (_s, a) => a.count })],
});
const app = defineApp({
  name: "stock",
  state: { shelves: byKey(shelf) },
  actor: z.object({ role: z.string().default("clerk"), desk: z.int().default(1) }),
});

const members = ["A", "B"];
const stores = { A: new MemoryStore(), B: new MemoryStore() };
const [a, b] = await Promise.all(members.map((id) => openReplica(app, { id, members, store: stores[id] })));
a.call.shelves.put({ key: "top", name: "tea", count: 1 }, { idempotencyKey: "first" });
await exchange(a, b);
a.call.shelves.put({ key: "top", name: "jam", count: 9 });
b.call.shelves.put({ key: "top", name: "jam", count: 2 });
await Promise.all([a.close(), b.close()]);
const listed = (store) =>
  store.records().map(({ space, key, value }) => [space, key, Buffer.from(value).toString("base64")]);
writeFileSync(process.argv[2], JSON.stringify({ A: listed(stores.A), B: listed(stores.B) }));
