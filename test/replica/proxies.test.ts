// Replicas, tables and handles behind a Proxy, as Vue's `ref()` makes one.
import { defineApp, table, value } from "noop-sync";
import { exchange } from "noop-sync/testing";
import { expect, test } from "vitest";
import { z } from "zod";
import { openAs } from "../testing/network.js";

/** As Vue does: getters run on the proxy, and each object that is read is wrapped too, unless it is frozen or built in. */
function reactive<T>(target: T): T {
  if (Object.prototype.toString.call(target) !== "[object Object]" || !Object.isExtensible(target)) return target;
  return new Proxy(target as object, { get: (raw, key, proxy) => reactive(Reflect.get(raw, key, proxy)) }) as T;
}

const app = defineApp({
  name: "notes",
  state: { notes: table(z.object({ tag: z.string() }), { indexes: ["tag"] }), count: value(z.int(), 0) },
  operations: (op) => ({
    add: op({
      args: z.object({ key: z.string(), note: z.object({ tag: z.string() }) }),
      effect: (s, a) => (s.notes.set(a.key, a.note), s.count.set(s.notes.size)),
    }),
  }),
});

test("a replica syncs, and its handles settle", async () => {
  const members = ["A", "B"];
  const [a, b] = [reactive(await openAs(app, { id: "A", members })), await openAs(app, { id: "B", members })];
  const handle = reactive(a.submit("add", reactive({ key: "k", note: { tag: "red" } })));
  expect([handle.id, handle.verdict, a.status().tentative]).toEqual(["A:1", "applied", 1]);
  await exchange(a, b);
  expect([await handle.final, a.stableState.notes.size]).toEqual([{ verdict: "applied" }, 1]);
  await a.close();
  expect(a.signal.aborted).toBe(true);
});

test("tables and values can be read", async () => {
  const replica = await openAs(app, { id: "A" });
  const before = reactive(replica.state.notes);
  replica.call.add({ key: "k", note: { tag: "red" } });
  const [notes, count] = [reactive(replica.state.notes), reactive(replica.state.count)];
  const rows = [["k", { tag: "red" }]];
  expect([[...notes], notes.where("tag", "red"), [...notes.keys()], count.get()]).toEqual([rows, rows, ["k"], 1]);
  expect(JSON.stringify({ notes, count })).toBe('{"notes":{"k":{"tag":"red"}},"count":1}');
  expect(notes.changesSince(before)).toEqual([{ key: "k", after: { tag: "red" } }]);
});
