// Writes test/fixtures/stores/format-1-orders.json: two replicas of a relational app, each with calls that the other
// lacks. Run it in a checkout of the last commit that wrote format 1, with the file to write as its argument.
import { writeFileSync } from "node:fs";
import { defineApp, openReplica } from "noop-sync";
import { relation, relational } from "noop-sync/relational";
import { exchange, MemoryStore } from "noop-sync/testing";
import { z } from "zod";

const db = relational({
  shops: relation({ columns: { name: z.string(), open: z.boolean() }, key: "name" }),
  orders: relation({
    columns: { shop: z.string(), due: z.int() },
    references: [{ from: "shop", to: "shops", onDelete: "cascade" }],
  }),
});
const app = defineApp({ name: "orders", state: { db } });

const members = ["A", "B"];
const stores = { A: new MemoryStore(), B: new MemoryStore() };
const [a, b] = await Promise.all(members.map((id) => openReplica(app, { id, members, store: stores[id] })));
for (const name of ["north", "south"]) a.call.db.shops.insert({ name, open: true });
a.call.db.orders.insert({ shop: "south", due: 1 });
await exchange(a, b);
a.call.db.shops.delete({ name: "south" });
b.call.db.shops.update({ name: "north", open: false });
b.call.db.orders.insert({ shop: "north", due: 2 });
await Promise.all([a.close(), b.close()]);
const listed = (store) =>
  store.records().map(({ space, key, value }) => [space, key, Buffer.from(value).toString("base64")]);
writeFileSync(process.argv[2], JSON.stringify({ A: listed(stores.A), B: listed(stores.B) }));
