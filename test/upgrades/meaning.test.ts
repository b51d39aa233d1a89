import { table, value } from "noop-sync";
import { exchange } from "noop-sync/testing";
import { describe, expect, test, vi } from "vitest";
import { z } from "zod";
import * as mini from "zod/mini";
import { compiled } from "../../src/policy/app.js";
import { changesBetween, inWords } from "../../src/policy/changes.js";
import { deviceOf, siteOf } from "../client/site.js";
import { Network } from "../testing/network.js";
import { until } from "../transport/peers.js";
import { members, opened, pair, storesOf } from "./replicas.js";
import { type Parts, rowsOf, tasks } from "./tasks.js";

const title = z.string();
const withColumn = (x: z.core.$ZodType): Parts => ({ row: { title, x }, args: { title } });
const meaningOf = (parts: Parts) => compiled(tasks(parts)).meaning;
const changes = (old: Parts, next: Parts) => changesBetween(meaningOf(old), meaningOf(next));
const [short, long] = [z.literal("a"), z.object({ n: z.int() })];

describe("an app's meaning", () => {
  test.each<[string, z.core.$ZodType, z.core.$ZodType]>([
    ["the order of fields", z.object({ a: title, b: short }), z.object({ b: short, a: title })],
    ["the order of values", z.enum(["a", "b"]), z.literal(["b", "a"])],
    ["the order of options", z.union([short, long]), z.union([long, short])],
    ["the order of checks", z.string().min(1).max(3), z.string().max(3).min(1)],
    ["the order of wrappers", z.int().optional().nullable(), z.int().nullish().readonly()],
    ["messages", z.string().min(1), z.string("no").min(1, "short").describe("a name").meta({ id: "name" })],
    [
      "the way to write a format",
      z.object({ n: z.int(), e: z.email() }),
      z.object({ n: z.number().int(), e: title.email() }),
    ],
    ["zod/mini", z.string().max(3).default("a"), mini._default(mini.string().check(mini.maxLength(3)), "a")],
    ["zod/mini, in a recursive schema", z.json(), mini.json()],
    ["how zod 4.0 builds a partial record", z.partialRecord(short, long), z.record(z.union([short, z.never()]), long)],
  ])("does not depend on %s", (_what, one, other) => {
    expect(meaningOf(withColumn(one))).toBe(meaningOf(withColumn(other)));
  });

  test("has no indexes, and runs no function", () => {
    const code = vi.fn(() => "x");
    const row = z.object({ a: title.default(code), b: title.overwrite(code).refine(code).catch(code) });
    expect(meaningOf({ state: { t: table(row, { indexes: ["a"] }) } })).toBe(meaningOf({ state: { t: table(row) } }));
    expect(code).not.toHaveBeenCalled();
  });

  test("is finite for schemas that are not", () => {
    const fresh = (): z.ZodType => z.object({ next: z.lazy(() => fresh()).optional() });
    const node = z.object({
      get children() {
        return z.array(node);
      },
    });
    for (const schema of [fresh(), node]) expect(meaningOf(withColumn(schema))).toContain("recursive");
  });

  test.each<[string, boolean, z.core.$ZodType, z.core.$ZodType]>([
    ["x changed from string to string (max length 5)", true, title, title.max(5)],
    ["x changed from string (max length 5) to string (max length 9)", false, title.max(5), title.max(9)],
    ["x changed from number (>= 0) to number (> 0)", true, z.number().min(0), z.number().positive()],
    ["x changed from number (int) to number", false, z.int(), z.number()],
    ['x changed from "a" to "a" | "b"', false, short, z.enum(["a", "b"])],
    ['x changed from "a" | "b" to "a"', true, z.enum(["a", "b"]), short],
    ['x changed from "a" to string', false, short, title],
    ["x changed from string to number", true, title, z.number()],
    ["x changed from string to optional nullable string", false, title, title.nullish()],
    ["x changed from optional string to string", true, title.optional(), title],
    ["x changed from optional string to string (a default)", false, title.optional(), title.default("")],
    ["x changed from string (/a/) to string (/b/)", true, title.regex(/a/), title.regex(/b/)],
    ["x changed from string to string (a refinement)", true, title, title.refine(Boolean)],
    ['x changed from object to object | "a"', false, long, z.union([long, short])],
    ["x changed", true, z.union([long, short]), z.union([long.extend({ m: title }), short])],
    ["x changed", true, z.tuple([title]), z.tuple([title, title])],
    ["x[].m was added", false, z.array(long), z.array(long.extend({ m: title.optional() }))],
    ["x[].m was added with no default", true, z.record(title, long), z.record(title, long.extend({ m: title }))],
    ["x.n was removed", true, long, z.object({})],
  ])("shows that %s, which needs code: %s", (text, needsCode, old, next) => {
    expect(changes(withColumn(old), withColumn(next))).toEqual([{ text: `the column tasks.${text}`, needsCode }]);
  });

  const wins = (on: string) => ({ policies: (p: any) => [p.lastWriterWins({ name: "w", of: "edit", on })] });
  test.each<[string, Parts, Parts]>([
    ["the table t was added", {}, { state: { t: table(title) } }],
    ["t became a single value", { state: { t: table(title) } }, { state: { t: value(title, "") } }],
    ["the operation o was removed", { operations: { o: { args: long, effect: String } } }, {}],
    ['the policy "w" was added', {}, wins("key")],
    ['the policy "w" changed', wins("key"), wins("changes")],
    ["the field actor.m was added", { actor: long }, { actor: long.extend({ m: title.optional() }) }],
    ["the default actor changed", { actor: title.default("a") }, { actor: title.default("b") }],
  ])("shows that %s", (text, old, next) => expect(inWords(changes(old, next))).toBe(text));
});

describe("order", () => {
  const role = title.default("guest");
  const byTitle = (_s: unknown, a: any) => a.title;
  function build(order: <T>(list: T[]) => T[]) {
    const object = (shape: object) => Object.fromEntries(order(Object.entries(shape)));
    const row = object({ title, size: z.int(), more: z.object(object({ a: z.int(), b: z.int() })) });
    return tasks({
      row,
      actor: z.object(object({ role, desk: z.int().default(1) })),
      policies: (p: any) =>
        order([
          p.privilege({
            of: order(["add", "edit"]),
            on: { add: byTitle, edit: "key" },
            rank: (_s: unknown, a: any) => a.size ?? 0,
          }),
          p.blocks({ by: order(["add", "edit"]), against: "edit", where: () => [{ key: "none" }] }),
        ]),
    });
  }
  const [forwards, backwards] = [build((list) => list), build((list) => list.toReversed())];
  const args = { size: 1, more: { a: 1, b: 2 } };

  test("does not keep replicas apart, nor make their stores or digests differ", async () => {
    const stores = await storesOf(forwards, args);
    const [a, b] = await pair(forwards, backwards, stores);
    const calls = [a, b].map((replica, at) => replica.submit("add", { ...args, title: "same", size: 9 - at }));
    await exchange(a, b);
    expect(await Promise.all(calls.map((call) => call.final))).toMatchObject([
      { verdict: "applied" },
      { verdict: "blocked" },
    ]);
    expect(rowsOf(b.stableState)).toEqual(rowsOf(a.stableState));
    expect([a, b].map((replica) => replica.status())).toMatchObject(
      members.map(() => ({ diverged: [], tentative: 0 })),
    );
    // Each names a call by its own first arguments, wherever the call was made.
    expect([a, b].map((replica) => replica.explain(calls[1].id)?.message)).toEqual([
      expect.stringContaining("add(same, 8)"),
      expect.stringContaining("add(8, same)"),
    ]);
  });

  test("does not change what an idempotency key stands for", async () => {
    const [store] = await storesOf(forwards, args);
    const ids = [];
    for (const app of [forwards, backwards]) {
      const replica = await opened(app, { store });
      ids.push(replica.submit("add", { title: "t", ...args }, { idempotencyKey: "k" }).id);
      await replica.close();
    }
    expect(ids[1]).toBe(ids[0]);
  });

  test("does not keep a client from its member", async () => {
    const { member, port } = await siteOf(forwards);
    const { client } = await deviceOf(backwards, port, "ada");
    expect(await client.submit("add", { title: "t", ...args }).final).toEqual({ verdict: "applied" });
    expect(rowsOf(client.state)).toEqual(rowsOf(member.state));
  });
});

describe("a change with no new version", () => {
  const narrowed = tasks({ args: { title: title.max(5) } });
  const change = "the argument add.title changed from string to string (max length 5)";

  test("is listed by the store, which stays as it was", async () => {
    const [store] = await storesOf(tasks());
    const before = store.records();
    await expect(opened(narrowed, { store })).rejects.toMatchObject({
      code: "bad-store",
      message: expect.stringContaining(`${change}. Raise the app's version to 2, and add a migration.`),
    });
    await expect(opened(tasks(withColumn(title.optional())), { store })).rejects.toThrow("it needs no migration");
    expect(store.records()).toEqual(before);
  });

  test("is listed by both peers, and no call passes", async () => {
    const [a, b] = await pair(tasks(), narrowed);
    a.submit("add", { title: "t" });
    await expect(exchange(a, b)).rejects.toMatchObject({ code: "mismatch" });
    for (const replica of [a, b]) expect(replica.status().refusals[0]?.message).toContain("add.title changed from");
    expect(rowsOf(b.state)).toEqual({});
  });

  test("is listed to a client", async () => {
    const { errors } = await deviceOf(tasks(), (await siteOf(narrowed)).port, "ada");
    await until(() => errors.length > 0);
    expect(errors[0]).toMatchObject({
      code: "mismatch",
      message: expect.stringContaining(`the client to hub, ${change}`),
    });
  });

  const wide = tasks({ row: Object.fromEntries(Array.from({ length: 300 }, (_, at) => [`c${at}`.repeat(50), title])) });

  test("is listed within bounds, or not at all if no frame could hold the meaning", async () => {
    const error = await exchange(...(await pair(tasks(), wide))).catch((thrown) => thrown);
    expect(error.message).toMatch(/and 594 more\. Run one build/);
    expect(error.message.length).toBeLessThan(2000);
    const small = await Promise.all(
      [tasks(), wide].map((app, at) => opened(app, { id: members[at], members, maxFrameBytes: 1024 })),
    );
    await expect(exchange(...small)).rejects.toMatchObject({ code: "mismatch" });
  });

  test("costs equal builds nothing on the wire", async () => {
    const [a, b] = await pair(wide);
    let bytes = 0;
    await new Network().chain(a, b).run(({ frame }) => ((bytes += frame.length), [frame]));
    expect(bytes).toBeGreaterThan(0);
    expect(bytes).toBeLessThan(2000);
  });
});
