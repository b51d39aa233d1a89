import { type App, defineApp, table, value, wrapService } from "noop-sync";
import { check } from "noop-sync/check";
import { relation, relational } from "noop-sync/relational";
import { expect, test } from "vitest";
import { z } from "zod";
import { pasted } from "./policies.js";

const quick = (app: App) => check(app, { maxRuns: 2000 });

/** One operation, `take`, on one value. Nothing else changes it. */
const taking = <T>(
  schema: z.ZodType<T>,
  initial: T,
  pre: (held: any) => boolean,
  next: (held: any, time: number) => T,
): App =>
  defineApp({
    name: "taking",
    state: { held: value(schema, initial) },
    operations: (op) => ({
      take: op({
        args: z.object({}),
        pre: (s) => pre(s.held.get()),
        effect: (s, _a, { time }) => s.held.set(next(s.held.get(), time) as never),
      }),
    }),
  });

const isPositive = (left: number) => left > 0;
const names = z.array(z.string());

const tickets = defineApp({
  name: "tickets",
  state: { left: table(z.int()) },
  operations: (op) => ({
    release: op({
      args: z.object({ concert: z.string() }),
      effect: (s, a) => s.left.set(a.concert, (s.left.get(a.concert) ?? 0) + 1),
    }),
    take: op({
      args: z.object({ concert: z.string() }),
      pre: (s, a) => (s.left.get(a.concert) ?? 0) > 0 || "sold out",
      effect: (s, a) => s.left.set(a.concert, s.left.get(a.concert)! - 1),
    }),
  }),
});

/** With one job left, nothing tells `take` from a removal. Only a state with two does. */
const jobs = defineApp({
  name: "jobs",
  state: { jobs: table(z.literal(true)) },
  operations: (op) => ({
    add: op({ args: z.object({ job: z.string() }), effect: (s, a) => s.jobs.set(a.job, true) }),
    take: op({
      args: z.object({}),
      pre: (s) => s.jobs.size > 0,
      effect: (s) => [...s.jobs.keys()].slice(0, 1).forEach((job) => s.jobs.delete(job)),
    }),
  }),
  policies: (p) => [p.inTurn({ between: ["add", "take"] })],
});

class Shelf {
  left = 1;
  take() {
    if (this.left === 0) throw new Error("sold out");
    this.left--;
  }
}

const stock = relational({
  stock: relation({
    columns: { item: z.string(), left: z.int() },
    key: "item",
    checks: { "none is owed": ({ left }) => left >= 0 },
  }),
});
const shop = defineApp({
  name: "shop",
  state: { db: stock },
  operations: (op) => ({
    take: op({
      args: z.object({ item: z.string() }),
      effect: (s, { item }) => s.db.stock.update({ item, left: (s.db.stock.get(item)?.left ?? 0) - 1 }),
    }),
  }),
  samples: { left: [1] },
});

test.each<[string, App]>([
  ["the last ticket", tickets],
  ["the only ticket", taking(z.int(), 1, isPositive, (left) => left - 1)],
  ["a number that its schema bounds", taking(z.int().min(0), 1, isPositive, (left) => left - 1)],
  ["a number that the effect bounds", taking(z.int(), 1, isPositive, (left) => Math.max(0, left - 1))],
  [
    "the last place in a list",
    taking(
      names,
      [],
      (list) => list.length === 0,
      (list) => [...list, "x"],
    ),
  ],
  [
    "the last of a list",
    taking(
      names,
      ["x", "y"],
      (list) => list.length > 0,
      (list) => list.slice(1),
    ),
  ],
  ["the last row", jobs],
  ["a method that guards itself", wrapService(Shelf, { name: "shelf", methods: { take: {} } })],
  ["a check of a relation", shop],
])("equal calls conflict over %s, and are left to the re-check", async (_, app) => {
  const own = async (each: App) =>
    (await quick(each)).findings.filter(({ operations }) => `${operations}` === "take,take");
  const found = await own(app);
  expect(found).toMatchObject([{ kind: "conflict", replays: true, policy: expect.stringContaining("p.inTurn(") }]);
  expect(await own(pasted(app, [found[0].policy]))).toEqual([]);
});

test.each<[string, App]>([
  [
    "sets a flag",
    taking(
      z.boolean(),
      false,
      (isSet) => !isSet,
      () => true,
    ),
  ],
  ["sets a number", taking(z.int(), 1, isPositive, () => 0)],
  [
    "stores the time",
    taking(
      z.number().nullable(),
      null,
      (at) => at === null,
      (_held, time) => time,
    ),
  ],
  [
    "removes a named entry",
    taking(
      names,
      ["x", "y"],
      (list) => list.includes("x"),
      (list) => list.filter((each: string) => each !== "x"),
    ),
  ],
])("equal calls are excused if the effect %s", async (_, app) => {
  const { findings, unknown, neverEnabled } = await quick(app);
  expect([findings, unknown, neverEnabled]).toEqual([[], [], []]);
});
