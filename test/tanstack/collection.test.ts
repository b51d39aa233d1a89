import { count, createLiveQueryCollection, createTransaction, eq } from "@tanstack/db";
import { byKey, defineApp, defineType, openReplica, type SyncError, table, value, wrapService } from "noop-sync";
import { courseware } from "noop-sync/apps/courseware";
import { tableCollection } from "noop-sync/tanstack";
import { exchange, send } from "noop-sync/testing";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { BOARD } from "../client/board.js";
import { deviceOf, networkTo, siteOf } from "../client/site.js";
import { until } from "../transport/peers.js";

const key = z.string();
const list = defineType({
  state: { items: table(z.string()) },
  operations: (op) => ({ add: op({ args: z.object({ item: key }), effect: (s, a) => s.items.set(a.item, a.item) }) }),
  read: (s) => ({ items: s.items }),
});
const app = defineApp({
  name: "shapes",
  state: { rows: table(z.json()), copies: table(z.json()), total: value(z.int(), 0), lists: byKey(list) },
  operations: (op) => ({
    put: op({
      args: z.object({ key, row: z.json() }),
      effect: (s, a) => (s.rows.set(a.key, a.row), s.copies.set(a.key, a.row)),
    }),
    remove: op({ args: z.object({ key }), effect: (s, a) => (s.rows.delete(a.key), s.copies.delete(a.key)) }),
  }),
  policies: (p) => [p.removeWins({ add: "put", remove: "remove", on: "key" })],
});

async function open(id = "A", members = [id]) {
  const replica = await openReplica(app, { id, members });
  const errors: SyncError[] = [];
  replica.on("error", (error) => errors.push(error));
  onTestFinished(() => replica.close());
  const put = (key: string, row: any) => (replica.call.put({ key, row }), replica.flush());
  return { replica, errors, put };
}

async function started<C extends { preload(): Promise<void> }>(collection: C): Promise<C> {
  await collection.preload();
  return collection;
}

/** By key, without the fields that TanStack DB adds. */
function rowsIn({ toArray }: { toArray: readonly any[] }): Record<string, object> {
  const own = (row: object) => Object.fromEntries(Object.entries(row).filter(([name]) => !name.startsWith("$")));
  return Object.fromEntries(toArray.map((row) => [row.$key, own(row)]));
}

describe("rows", () => {
  test("a row that is no object is the field value, and every row has its key as $key", async () => {
    const { replica, put } = await open();
    const given = { "": 0, ["__proto__"]: false, nothing: null, list: [1], object: { a: 1, $key: "wrong" } };
    const early = await started(tableCollection(replica, (s) => s.rows));
    for (const [key, row] of Object.entries(given)) await put(key, row);
    for (const rows of [early, await started(tableCollection(replica, (s) => s.rows))])
      expect(rowsIn(rows)).toEqual({
        "": { value: 0 },
        ["__proto__"]: { value: false },
        nothing: { value: null },
        list: { value: [1] },
        object: { a: 1 },
      });
  });

  test("a removed field is gone, and frozen parts can be selected", async () => {
    const { replica, put } = await open();
    const rows = tableCollection(replica, (s) => s.rows);
    const query = await started(createLiveQueryCollection((q) => q.from({ rows })));
    await put("a", { due: 1, tags: ["x"] });
    await put("a", { tags: ["y"] });
    expect(rowsIn(query)).toEqual({ a: { tags: ["y"] } });
    expect(Object.isFrozen((rows.get("a") as any).tags)).toBe(true);
  });

  test("a mounted type's table is offered, for one instance", async () => {
    const { replica } = await open();
    const items = await started(tableCollection(replica, (s) => s.lists.at("mine").items));
    replica.call.lists.add({ key: "mine", item: "milk" });
    replica.call.lists.add({ key: "yours", item: "tea" });
    await replica.flush();
    expect(rowsIn(items)).toEqual({ milk: { value: "milk" } });
  });

  test("so is a service's", async () => {
    class Shelf {
      books = new Map<string, { pages: number }>();
      add(title: string) {
        this.books.set(title, { pages: 1 });
      }
    }
    const shelf = wrapService(Shelf, { name: "shelf", methods: { add: { title: key } } });
    const { calls, replica } = await shelf.open({ id: "A" });
    const books = await started(tableCollection(replica, (s) => s.books));
    await calls.add("Emma").durable;
    expect(rowsIn(books)).toEqual({ Emma: { pages: 1 } });
  });
});

describe("following a replica", () => {
  test("a No-Op retracts its row, which a stable collection never had", async () => {
    const [a, b] = [await open("A", ["A", "B"]), await open("B", ["A", "B"])];
    const rows = await started(tableCollection(a.replica, (s) => s.rows));
    const stable = tableCollection(a.replica, (s) => s.rows, { stable: true });
    const heard: string[] = [];
    stable.subscribeChanges((changes) => heard.push(...changes.map(({ type, key }) => `${type} ${key}`)));
    await a.put("lost", 1);
    await a.put("kept", 2);
    expect([rows.size, stable.size]).toEqual([2, 0]);
    b.replica.call.remove({ key: "lost" });
    await exchange(a.replica, b.replica);
    expect(rowsIn(rows)).toEqual({ kept: { value: 2 } });
    expect(heard).toEqual(["insert kept"]);
  });

  test("a join never shows half of a call, even if one side starts before the call's event", async () => {
    const { replica, put } = await open();
    const rows = await started(tableCollection(replica, (s) => s.rows));
    replica.call.put({ key: "a", row: 1 });
    const copies = tableCollection(replica, (s) => s.copies);
    const unmatched: unknown[] = [];
    const pairs = createLiveQueryCollection((q) =>
      q.from({ rows }).fullJoin({ copies }, ({ rows, copies }) => eq(rows.$key, copies.$key)),
    );
    const note = () => unmatched.push(...pairs.toArray.filter((pair) => !pair.rows || !pair.copies));
    pairs.subscribeChanges(note, { includeInitialState: true });
    await put("b", 2);
    await replica.call.remove({ key: "a" }).durable;
    expect([pairs.size, unmatched]).toEqual([1, []]);
  });

  test("after a rejoin, it is told only of the rows that differ", async () => {
    const [a, b] = [await open("A", ["A", "B"]), await open("B", ["A", "B"])];
    await a.put("same", 1);
    await a.put("gone", 1);
    await exchange(a.replica, b.replica);
    const heard: string[][] = [[], []];
    for (const [at, stable] of [false, true].entries()) {
      const rows = await started(tableCollection(b.replica, (s) => s.rows, { stable }));
      const hear = (changes: any[]) => heard[at]!.push(...changes.map(({ type, key }) => `${type} ${key}`));
      rows.subscribeChanges(hear, { includeInitialState: false });
    }
    const rejoined = vi.fn();
    b.replica.on("rejoin", rejoined);
    a.replica.evict("B");
    a.replica.call.remove({ key: "gone" });
    await a.put("new", 1);
    await exchange(a.replica, b.replica);
    expect(rejoined).toHaveBeenCalledOnce();
    expect(heard).toEqual(Array(2).fill(["delete gone", "insert new"]));
  });

  test("a change reads only the rows that changed", async () => {
    const { replica, put } = await open();
    for (let at = 0; at < 2000; at++) replica.call.put({ key: `${at}`, row: at % 5 });
    const entries = vi.spyOn(Object.getPrototypeOf(replica.state.rows), "entries");
    const rows = tableCollection(replica, (s) => s.rows);
    const looked = vi.fn(() => true);
    const total = createLiveQueryCollection((q) =>
      q
        .from({ rows })
        .fn.where(looked)
        .select(({ rows }) => ({ n: count(rows.$key) })),
    );
    await total.preload();
    expect(entries).toHaveBeenCalledOnce();
    looked.mockClear();
    await put("one more", 1);
    expect([total.toArray[0]?.n, looked.mock.calls.length, entries.mock.calls.length]).toEqual([2001, 1, 1]);
  });

  test("it listens only between its start and its clean-up, and starts again from the state of then", async () => {
    const { replica, put } = await open();
    const pick = vi.fn((s: typeof replica.state) => s.rows);
    const rows = tableCollection(replica, pick);
    for (const key of ["before the start", "after the clean-up"]) {
      pick.mockClear();
      await put(key, 1);
      expect([pick.mock.calls.length, rows.size]).toEqual([0, 0]);
      await rows.preload();
      await put(`after ${key}`, 1);
      expect([...rows.keys()]).toEqual([...replica.state.rows.keys()]);
      await rows.cleanup();
    }
  });

  test("once the replica is closed, it keeps the last rows, and can still start", async () => {
    const { replica } = await open();
    const rows = await started(tableCollection(replica, (s) => s.rows));
    replica.call.put({ key: "last", row: 1 });
    await replica.close();
    for (const each of [rows, await started(tableCollection(replica, (s) => s.rows))])
      expect([each.status, ...each.keys()]).toEqual(["ready", "last"]);
  });

  test("a subscriber may make a call, and start a query", async () => {
    const [a, b] = [await open("A", ["A", "B"]), await open("B", ["A", "B"])];
    const [rows, copies] = [tableCollection(a.replica, (s) => s.rows), tableCollection(a.replica, (s) => s.copies)];
    const query = createLiveQueryCollection((q) => q.from({ copies }));
    rows.subscribeChanges((changes) => {
      if (changes[0]?.key !== "first") return;
      a.replica.call.put({ key: "second", row: 2 });
      void query.preload();
    });
    await b.put("first", 1);
    await send(b.replica, a.replica);
    expect([[...query.keys()], a.errors]).toEqual([["first", "second"], []]);
  });
});

describe("following a client", () => {
  test("it is loading until the client has data", async () => {
    const { member, port } = await siteOf(BOARD);
    member.call.write({ key: "a", text: "hello" });
    const network = await networkTo(port);
    network.offline();
    const { client, online } = await deviceOf(BOARD, network, "ada");
    const notes = tableCollection(client, (s) => s.notes);
    const loaded = notes.preload().then(() => [...notes.keys()]);
    await client.call.write({ key: "b", text: "offline" }).durable;
    await client.flush();
    expect([notes.status, ...notes.keys()]).toEqual(["loading", "b"]);
    await online();
    expect(await loaded).toEqual(["a", "b"]);
  });

  test("it fails if the client is closed before then", async () => {
    const network = await networkTo((await siteOf(BOARD)).port);
    network.offline();
    const { client } = await deviceOf(BOARD, network, "ada");
    const loaded = tableCollection(client, (s) => s.notes).preload();
    await Promise.all([expect(loaded).rejects.toMatchObject({ code: "closed" }), client.close()]);
  });

  test("a row goes when it leaves the client's scope, and all go when the client is erased", async () => {
    const mail = defineApp({
      name: "mail",
      actor: z.object({ user: z.string().default("") }),
      state: { letters: table(z.object({ to: z.string() })) },
      operations: (op) => ({
        send: op({ args: z.object({ key, to: key }), effect: (s, a) => s.letters.set(a.key, { to: a.to }) }),
      }),
      access: { scopes: ({ user }) => [user], rows: { letters: ({ to }) => [to] }, calls: {} },
    });
    const { member, device } = await siteOf(mail);
    for (const key of ["a", "b"]) member.call.send({ key, to: "ada" });
    const { client } = await device("ada", { actor: { user: "ada" } });
    const letters = await started(tableCollection(client, (s) => s.letters));
    expect([...letters.keys()]).toEqual(["a", "b"]);
    member.call.send({ key: "a", to: "bob" });
    await until(() => letters.size === 1);
    expect([...letters.keys()]).toEqual(["b"]);
    await client.erase();
    expect(letters.size).toBe(0);
  });

  test("it cannot be stable", async () => {
    const { client } = await (await siteOf(courseware())).device("ada");
    expect(() => tableCollection(client, (s) => s.courses, { stable: true })).toThrow("A client has no stable state");
  });
});

describe("mistakes", () => {
  test("a write throws at once and says to make a call, in a transaction too", async () => {
    const { replica, put } = await open();
    await put("a", 1);
    const rows = await started(tableCollection(replica, (s) => s.rows));
    const transaction = createTransaction({ mutationFn: async () => undefined });
    for (const write of [
      () => rows.insert({ value: 2 }),
      () => rows.update("a", () => undefined),
      () => rows.delete("a"),
      () => transaction.mutate(() => void rows.delete("a")),
    ])
      expect(write).toThrow(expect.objectContaining({ code: "read-only", message: expect.stringMatching("a call") }));
    expect(rowsIn(rows)).toEqual({ a: { value: 1 } });
  });

  test.each(["collection", "query", "pick", "query's function"])(
    "a throw in a %s is reported, and other queries stay current",
    async (where) => {
      const { replica, errors, put } = await open();
      vi.spyOn(console, "error").mockImplementation(() => undefined);
      const cause = new Error("Oops");
      const fail = (place: string) => {
        if (place === where && replica.state.rows.size === 1) throw cause;
        return true;
      };
      const rows = tableCollection(replica, (s) => (fail("pick"), s.rows));
      rows.subscribeChanges(() => fail("collection"));
      const failing = createLiveQueryCollection((q) => q.from({ rows }).fn.where(() => fail("query's function")));
      failing.subscribeChanges(() => fail("query"));
      const copies = tableCollection(replica, (s) => s.copies);
      const other = await started(createLiveQueryCollection((q) => q.from({ copies })));
      await put("a", 1);
      expect(errors).toMatchObject([{ code: "listener-failed", cause }]);
      expect(other.size).toBe(1);
      await put("b", 1);
      expect([rows.size, other.size]).toEqual([2, 2]);
    },
  );

  test("wrong arguments are named", async () => {
    const { replica } = await open();
    const loose = tableCollection as (...args: unknown[]) => unknown;
    expect(() => loose(Promise.resolve(replica), (s: any) => s.rows)).toThrow("await openReplica");
    for (const pick of ["rows", (s: any) => s.total, (s: any) => s.rwos])
      expect(() => loose(replica, pick)).toThrow("picks a table");
    expect(() => loose(replica, (s: any) => s.rows, { stabel: true })).toThrow("stabel");
  });
});
