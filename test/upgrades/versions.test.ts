import { defineApp, migration, table, value } from "noop-sync";
import { openHost } from "noop-sync/host";
import { relation, relational } from "noop-sync/relational";
import { sqliteHostStore } from "noop-sync/sqlite";
import { exchange, MemoryStore } from "noop-sync/testing";
import { describe, expect, expectTypeOf, test } from "vitest";
import { z } from "zod";
import { scratchFolder } from "../cli/process.js";
import { deviceOf, siteOf } from "../client/site.js";
import { until } from "../transport/peers.js";
import { opened, pair, storesOf } from "./replicas.js";
import { rowsOf, tasks } from "./tasks.js";

const title = z.string();
const tags = z.array(title).default(() => []);
const v2 = tasks({ version: 2, row: { title, tags } });
const v3 = tasks({
  version: 3,
  row: { title, tags, note: title.optional() },
  state: { count: value(z.int(), 7) },
  operations: { clear: { args: z.object({ title }), effect: (s: any, a: any) => s.tasks.delete(a.title) } },
  policies: (p: any) => [
    p.addWins({ add: "add", remove: "clear", on: { add: (_s: any, a: any) => a.title, clear: "title" } }),
  ],
});
const filled = (...titles: string[]) => Object.fromEntries(titles.map((title) => [title, { title, tags: [] }]));

describe("additions need no migration", () => {
  test("on replicas, whichever versions they skip", async () => {
    const stores = await storesOf(tasks());
    await (await opened(v2, { store: stores[0] })).close();
    const replicas = await pair(v3, v3, stores);
    await exchange(...replicas);
    for (const replica of replicas) {
      expect(JSON.parse(JSON.stringify(replica.stableState))).toEqual({
        tasks: filled("final", "from A", "from B"),
        count: 7,
      });
      expect(replica.status().diverged).toEqual([]);
    }
  });

  test("at any depth, where no code of a schema runs a second time", async () => {
    let isOverdue = false;
    const build = (version: number, more: object) => {
      const item = z.object({
        text: title.overwrite((text) => text.replaceAll("&", "&amp;")),
        words: title.transform((text) => text.split(" ")),
        due: z.int().refine(() => !isOverdue),
        ...more,
      });
      const kinds = [z.object({ kind: z.literal("a") }), z.object({ kind: z.literal("b"), ...more })] as const;
      const args = { title, items: z.array(item), kind: z.discriminatedUnion("kind", kinds) };
      return tasks({ version, args, row: { title, items: z.unknown(), kind: z.unknown() } });
    };
    const [members, stores] = [
      ["A", "B"],
      [new MemoryStore(), new MemoryStore()],
    ];
    for (const [at, id] of members.entries()) {
      const old = await opened(build(1, {}), { id, members, store: stores[at] });
      old.submit("add", { title: id, items: [{ text: "a&b", words: "c d", due: 1 }], kind: { kind: "b" } });
      await old.close();
    }
    isOverdue = true;
    await (await opened(build(2, { count: z.int().default(1) }), { store: stores[0] })).close();
    const last = build(3, { count: z.int().default(1), note: title.optional() });
    const replicas = await pair(last, last, stores);
    await exchange(...replicas);
    const row = { items: [{ text: "a&amp;b", words: ["c", "d"], due: 1, count: 1 }], kind: { kind: "b", count: 1 } };
    for (const { stableState } of replicas)
      expect(rowsOf(stableState)).toEqual({ A: { title: "A", ...row }, B: { title: "B", ...row } });
  });

  test("but a default that reads the clock does, which may be empty on a replica that is alone", async () => {
    const store = new MemoryStore();
    const old = await opened(tasks(), { store });
    await old.submit("add", { title: "a" }).final;
    await old.close();
    const app = tasks({ version: 2, migrations: { 2: {} }, row: { title, at: z.number().default(Date.now) } });
    expect(rowsOf((await opened(app, { store })).state).a.at).toBeGreaterThan(0);
  });

  test("in a history", async () => {
    const store = new MemoryStore();
    const old = await opened(tasks(), { store, history: true });
    const { id } = old.submit("add", { title: "a" });
    await old.close();
    expect(rowsOf((await opened(v3, { store, history: true })).stateAt(id))).toEqual(filled("a"));
  });

  test("on a host, which lists the changes if the version is forgotten", async () => {
    const data = scratchFolder();
    const use = async <T>(app: typeof v2, step: (replica: any) => T) => {
      const host = await openHost({ id: "h", apps: [app], store: sqliteHostStore(data) });
      return host.use(app, "g", step).finally(() => host.close());
    };
    await use(tasks(), (replica) => replica.submit("add", { title: "a" }).durable);
    await expect(use(tasks({ row: { title, tags } }), String)).rejects.toThrow("the column tasks.tags was added");
    expect(await use(v3, (replica) => rowsOf(replica.state))).toEqual(filled("a"));
  });

  test("for an older client, and then in its store", async () => {
    const [{ member, port }, store] = [await siteOf(v3), new MemoryStore()];
    const old = await deviceOf(tasks(), port, "ada", { store });
    await old.client.submit("add", { title: "a" }).final;
    expect([rowsOf(member.state), rowsOf(old.client.state)]).toEqual([filled("a"), { a: { title: "a" } }]);
    await old.offline();
    const { id } = old.client.submit("add", { title: "b" });
    await old.client.close();
    const { client, online } = await deviceOf(v3, old.network, "ada", { store });
    expect(rowsOf(client.state)).toEqual(filled("a", "b"));
    await online();
    expect(await client.final(id)).toEqual({ verdict: "applied" });
  });

  test("in a relation", async () => {
    const shop = (version: number, more = {}) =>
      defineApp({
        name: "shop",
        version,
        state: { db: relational({ users: relation({ columns: { title, ...more }, key: "title" }) }) },
      });
    const store = new MemoryStore();
    const old = await opened(shop(1), { store });
    old.submit("db.users.insert", { title: "a" });
    await old.close();
    const { state } = await opened(shop(2, { tags }), { store });
    expect((state as any).db.users.get("a")).toEqual({ title: "a", tags: [] });
  });
});

describe("what needs code is refused, and nothing is lost", () => {
  const id = title.default(() => crypto.randomUUID());
  test.each([
    [
      { row: { name: title } },
      /tasks.name was added with no default, the column tasks.title was removed.*Add migrations/,
    ],
    [{ args: { title: title.max(5) } }, /add.title changed from string to string \(max length 5\)/],
    [{ row: { title, id }, args: { title } }, /tasks.id is computed by its schema.*Add migrations/],
    [{ row: { title, at: z.number().default(Date.now) } }, /\.at is computed by its schema/],
    [{ args: { title, id } }, /a call of add does not fit version 2: add.id is computed/],
  ])("by a store: %#", async (parts, reason) => {
    const [store] = await storesOf(tasks());
    const before = store.records();
    await expect(opened(tasks({ version: 2, ...parts }), { store })).rejects.toMatchObject({
      code: "bad-store",
      message: expect.stringMatching(reason),
    });
    expect(store.records()).toEqual(before);
  });

  test("by a member, and by the store of a client with a pending call", async () => {
    const next = tasks({ version: 2, row: { title, size: z.int() } });
    const [{ port }, store] = [await siteOf(next), new MemoryStore()];
    const { client, errors } = await deviceOf(tasks(), port, "ada", { store });
    client.submit("add", { title: "a" });
    await until(() => errors.length > 0);
    expect(errors[0].message).toMatch(/tasks.size was added with no default.*Upgrade the client/);
    await client.close();
    const before = store.records();
    await expect(deviceOf(next, port, "ada", { store })).rejects.toThrow("a call of add does not fit version 2");
    expect(store.records()).toEqual(before);
  });
});

describe("a typed migration", () => {
  const [old, next] = [z.object({ title, tags }), z.object({ title, tagCount: z.int() })];
  const sides = {
    from: { state: { tasks: table(old), gone: value(z.int(), 4) }, args: { add: old } },
    to: { state: { tasks: table(next), kept: value(z.int(), 0) }, args: { add: next } },
  };
  const convert = (task: z.output<typeof old>) => ({ title: task.title, tagCount: task.tags.length });
  const step = migration({
    ...sides,
    state: ({ tasks, gone }) => ({
      tasks: Object.fromEntries(Object.entries(tasks).map(([key, task]) => [key, convert(task)])),
      kept: gone,
    }),
    call: ({ args }) => (args.title === "from B" ? "not that one" : { operation: "add", args: convert(args) }),
  });
  const upgraded = (to: object) =>
    tasks({ version: 3, row: next.shape, state: { kept: value(z.int(), 0) }, migrations: { 3: to } });

  test("is given what the versions that a store has skipped would have added", async () => {
    const replicas = await pair(upgraded(step), upgraded(step), await storesOf(tasks()));
    await exchange(...replicas);
    expect(JSON.parse(JSON.stringify(replicas[1].stableState))).toEqual({
      tasks: { final: { title: "final", tagCount: 0 }, "from A": { title: "from A", tagCount: 0 } },
      kept: 4,
    });
    expect(replicas[0].explain("B:1")).toMatchObject({ reason: "the upgrade to version 3 dropped it: not that one" });
  });

  test("refuses a store that is not what it says", async () => {
    const [store] = await storesOf(tasks({ row: { title, tags: z.int() } }), { tags: 1 });
    await expect(opened(upgraded(step), { store })).rejects.toThrow(/is unchanged: tasks.tags: Invalid input/);
  });

  test("has steps that the compiler checks, and that it cannot do without", () => {
    migration({
      ...sides,
      // @ts-expect-error The rows are those of the earlier version.
      state: ({ tasks }) => ({ tasks, kept: 1 }),
      // @ts-expect-error So are the arguments.
      call: (call) => (expectTypeOf(call.args.tags).toEqualTypeOf<string[]>(), call),
    });
    expect(() => migration(sides)).toThrow("A migration that names tasks, gone and kept needs a state step.");
    expect(() => migration({ from: { state: { t: old as never } }, to: {} })).toThrow(
      "from.state.t must be table(schema)",
    );
  });
});
