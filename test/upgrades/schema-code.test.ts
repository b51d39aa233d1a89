import { defineApp, table, value } from "noop-sync";
import { relation, relational } from "noop-sync/relational";
import { exchange, MemoryStore } from "noop-sync/testing";
import { describe, expect, test, vi } from "vitest";
import { z } from "zod";
import { deviceOf, siteOf } from "../client/site.js";
import { opened, pair, storesOf } from "./replicas.js";
import { rowsOf, tasks } from "./tasks.js";

const title = z.string();
const shout = title.overwrite((text) => `${text}!`);
const fresh = title.default(() => crypto.randomUUID());
let counter = 0;

const UNSTEADY: [string, z.ZodType][] = [
  ["a random id", fresh],
  ["the clock itself", z.number().default(Date.now)],
  ["today", title.default(() => new Date().toISOString().slice(0, 10))],
  ["a coin", z.boolean().default(() => Math.random() < 0.5)],
  ["a counter", z.int().prefault(() => counter++)],
  ["a catch", z.int().catch(() => new Date().getFullYear())],
  ["a nested default", z.object({ id: fresh }).prefault({})],
];

describe.each(UNSTEADY)("%s", (_what, x) => {
  test("in arguments is one value on every replica, and after a restart", async () => {
    const app = tasks({ row: { title, x } });
    const stores = await storesOf(app);
    const before = rowsOf((await opened(app, { store: new MemoryStore(stores[0].records()) })).state);
    const [a, b] = await pair(app, app, stores);
    await exchange(a, b);
    expect(rowsOf(b.stableState)).toEqual(rowsOf(a.stableState));
    expect(rowsOf(b.stableState)).toMatchObject(before);
  });

  test("in a row fails the call that relies on it", async () => {
    const replica = await opened(tasks({ row: { title, x }, args: { title } }), { members: ["A", "B"] });
    expect(() => replica.submit("add", { title: "a" })).toThrow(/tasks\.x\S* is computed by its schema.*call\.uid/);
  });

  test("in a row works for as long as a replica is alone", async () => {
    const [app, store] = [tasks({ row: { title, x }, args: { title } }), new MemoryStore()];
    const first = await opened(app, { store });
    await first.submit("add", { title: "a" }).final;
    const rows = rowsOf(first.stableState);
    await first.close();
    const [again, joiner] = [await opened(app, { store }), await opened(app, { id: "B", join: true })];
    await exchange(again, joiner);
    expect(rowsOf(joiner.stableState)).toEqual(rows);
    expect(() => again.submit("add", { title: "b" })).toThrow("is computed by its schema");
  });

  test("in an initial value is refused by defineApp", () => {
    expect(() => tasks({ state: { v: value(z.object({ x }), {} as never) } })).toThrow(
      /initial content of state.v.*computed/,
    );
  });

  test("in an inline insert fails the call, and in a direct one does not", async () => {
    const app = defineApp({
      name: "shop",
      state: { db: relational({ t: relation({ columns: { title, x }, key: "title" }) }) },
      operations: (op) => ({
        inline: op({ args: z.object({}), effect: (s) => s.db.t.insert({ title: "b" } as never) }),
      }),
    });
    const [a, b] = await pair(app);
    expect(() => a.submit("inline", {})).toThrow(/db.t.insert.x\S* is computed by its schema/);
    a.submit("db.t.insert", { title: "a" });
    await exchange(a, b);
    expect(JSON.stringify(b.stableState)).toBe(JSON.stringify(a.stableState));
  });

  test("in the default actor travels with each call", async () => {
    const effect = (s: any, _a: unknown, call: any) => s.by.set(call.id, call.actor);
    const build = () =>
      tasks({
        actor: z.object({ x }),
        state: { by: table(z.unknown()) },
        operations: { sign: { args: z.object({}), effect } },
      });
    const store = new MemoryStore();
    const [first, b] = await pair(build(), build(), [store]);
    first.submit("sign", {});
    const signed = JSON.stringify(first.state);
    await first.close();
    const a = await opened(build(), { store });
    await exchange(a, b);
    expect([a, b].map(({ stableState }) => JSON.stringify(stableState))).toEqual([signed, signed]);
  });
});

test("steady code in a row works, and leaves the clock and the dice as they were", async () => {
  const [real, random] = [Date, Math.random];
  const row = {
    title: title.trim(),
    tags: z.array(title).default(() => []),
    born: z.number().refine((at) => at < Date.now()),
    due: z.date().optional(),
  };
  const replica = await opened(tasks({ row, args: { title, born: z.number() } }));
  replica.submit("add", { title: " a ", born: 5 });
  expect(rowsOf(replica.state)).toEqual({ " a ": { title: "a", tags: [], born: 5 } });
  expect([Date === real, Math.random === random]).toEqual([true, true]);
});

describe("an overwrite changes a value once", () => {
  test("in a row that is updated or migrated", async () => {
    const [row, args] = [
      { title, text: shout, n: z.int().optional() },
      { title, text: title },
    ];
    const [store] = await storesOf(tasks({ row, args }), { text: "hi" });
    const replica = await opened(tasks({ version: 2, row, args }), { store });
    replica.submit("edit", { key: "final", changes: { n: 1 } });
    replica.submit("edit", { key: "from A", changes: { text: "ho" } });
    expect(Object.values(rowsOf(replica.state)).map(({ text }) => text)).toEqual(["hi!", "ho!"]);
  });

  test("in a relation", async () => {
    const columns = { title, text: shout, all: z.array(shout), n: z.int().default(0) };
    const replica = await opened(
      defineApp({ name: "shop", state: { db: relational({ t: relation({ columns, key: "title" }) }) } }),
    );
    replica.submit("db.t.insert", { title: "a", text: "hi", all: ["x"] });
    replica.submit("db.t.update", { title: "a", n: 1 });
    expect((replica.state as any).db.t.get("a")).toEqual({ title: "a", text: "hi!", all: ["x!"], n: 1 });
  });

  test("in the arguments and the actor of a call that is migrated, where no refinement runs again", async () => {
    const isOpen = vi.fn(() => true);
    const row = { title, text: title, size: z.int(), more: z.int().optional() };
    const args = { title: title.refine(isOpen), text: shout, size: title.transform((text) => text.length) };
    const actor = z.object({ name: shout.prefault("ada") });
    const [store] = await storesOf(tasks({ row, args, actor }), { text: "hi", size: "abc" });
    isOpen.mockClear();
    const next = tasks({ version: 2, row, args: { ...args, more: z.int().default(1) }, actor });
    const replica = await opened(next, { store });
    expect(replica.explain("A:2")).toMatchObject({ args: { text: "hi!", size: 3, more: 1 }, actor: { name: "ada!" } });
    expect(isOpen).not.toHaveBeenCalled();
  });

  test("in a client's call, whose defaults are the client's, even after an upgrade", async () => {
    const row = { title, text: title, size: z.int(), id: title };
    const args = { title, text: shout, size: title.transform((text) => text.length), id: fresh };
    const [{ member, port }, store] = [await siteOf(tasks({ version: 2, row, args })), new MemoryStore()];
    const old = await deviceOf(tasks({ row, args }), port, "ada", { store });
    await old.offline();
    const { id } = old.client.submit("add", { title: "a", text: "hi", size: "abc" });
    const seen = rowsOf(old.client.state);
    await old.client.close();
    await (await deviceOf(tasks({ version: 2, row, args }), port, "ada", { store })).client.final(id);
    expect([rowsOf(member.state), seen.a.text]).toEqual([seen, "hi!"]);
  });
});

describe("what can never be stored", () => {
  test.each<[z.ZodType, string]>([
    [z.date(), "x is a z.date(), which can never be stored. Use z.iso.datetime() or z.number()."],
    [z.coerce.date().default(() => new Date()), "x is a z.date()"],
    [z.bigint(), "Use z.int() or z.string()."],
    [z.object({ y: z.map(title, title) }), "x.y is a z.map(), which can never be stored. Use z.record()."],
    [z.union([z.set(title), z.symbol()]), "Use z.array()."],
  ])("is refused by defineApp: %#", (x, sentence) => {
    for (const parts of [{ row: { x }, args: {} }, { args: { x } }, { actor: z.object({ x, title }) }])
      expect(() => tasks(parts)).toThrow(
        expect.objectContaining({ code: "bad-app", message: expect.stringContaining(sentence) }),
      );
  });

  test("is allowed where it can be left out or is transformed, and fails the call that sets it", async () => {
    const row = {
      title,
      a: z.date().optional(),
      b: z.date().nullable(),
      c: z.array(z.date()),
      d: z.number().or(z.date()),
    };
    const replica = await opened(tasks({ row, args: { ...row, d: z.date().transform(Number) } }));
    const args = { title: "t", b: null, c: [], d: new Date(5) };
    replica.submit("add", args);
    expect(rowsOf(replica.state).t.d).toBe(5);
    expect(() => replica.submit("add", { ...args, a: new Date() })).toThrow("add.a is a Date; use a string");
  });
});
