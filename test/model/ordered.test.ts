import fc from "fast-check";
import { byKey, defineApp, defineType, openReplica, ordered, table } from "noop-sync";
import { exchange, simulate } from "noop-sync/testing";
import { expect, test } from "vitest";
import { z } from "zod";
import { pair } from "../relational/contests.js";

const SEED = Number(process.env.SEED ?? 1);
const booking = z.object({ doctor: z.string(), start: z.number(), end: z.number() });
const bookings = table(booking, { indexes: [ordered("doctor", "start"), ordered("end")] });
let [runs, reads] = [0, 0];

const clinic = defineApp({
  name: "clinic",
  state: { bookings },
  operations: (op) => ({
    book: op({
      args: booking,
      pre(s, { doctor, start, end }) {
        runs++;
        for (const [, last] of s.bookings.orderedBy("start", { where: { doctor }, to: end, reverse: true }))
          return (reads++, start < end && last.end <= start) || "the doctor is busy";
        return start < end;
      },
      effect: (s, a, call) => s.bookings.set(call.uid, a),
    }),
    cancel: op({
      args: z.object({ end: z.number() }),
      effect(s, { end }) {
        for (const [key] of s.bookings.orderedBy("end", { from: end, to: end + 2 })) s.bookings.delete(key);
      },
    }),
  }),
  invariants: {
    "no overlap": (s) => {
      const all = [...s.bookings.values()];
      return all.every((a) =>
        all.every((b) => a === b || a.doctor !== b.doctor || a.end <= b.start || b.end <= a.start),
      );
    },
  },
  samples: { start: [-2, 1, 9, 10], end: [0, 2, 10, 11] },
});

const byCodeUnit = (a: any, b: any): number => (a < b ? -1 : a > b ? 1 : 0);

test(`a range is what filtering and sorting give (seed ${SEED})`, async () => {
  const text = fc.string({ unit: fc.constantFrom("", "\0", "\x01", "a", "b", "\uffff", "😀"), maxLength: 3 });
  const number = fc
    .oneof(fc.integer({ min: -11, max: 11 }), fc.double({ noNaN: true, noDefaultInfinity: true }))
    .map((n) => n + 0);
  const row = fc.record({ a: text, b: fc.option(number) });
  const query = fc.record({
    a: text,
    from: fc.option(number, { nil: undefined }),
    to: fc.option(number, { nil: undefined }),
    reverse: fc.boolean(),
  });
  const schema = z.object({ a: z.string(), b: z.number().nullable() });
  await fc.assert(
    fc.asyncProperty(fc.array(row, { maxLength: 60 }), query, async (rows, { a, ...range }) => {
      const initial = Object.fromEntries(rows.map((each, at) => [`${at}`, each]));
      const app = defineApp({
        name: "t",
        state: { t: table(schema, { indexes: [ordered("a", "b")], initial }) },
        operations: () => ({}),
      });
      const { t } = (await openReplica(app, { id: "A" })).state;
      const sorted = [...t].sort(
        ([, x], [, y]) => byCodeUnit(x.a, y.a) || byCodeUnit(x.b ?? -Infinity, y.b ?? -Infinity),
      );
      expect([...t.orderedBy("a")]).toEqual(sorted);
      const { from, to, reverse } = range;
      const within = sorted.filter(
        ([, { a: its, b }]) =>
          its === a && (b === null ? (from ?? to) === undefined : b >= (from ?? b) && b < (to ?? Infinity)),
      );
      expect([...t.orderedBy("b", { where: { a }, ...range })]).toEqual(reverse ? within.reverse() : within);
    }),
    { seed: SEED },
  );
});

test("a check for overlap reads one booking, and a late call for another doctor reruns none", async () => {
  const { a, b } = await pair(clinic, "B");
  reads = 0;
  for (let at = 0; at < 2000; at++) a.call.book({ doctor: "kim", start: 10 * at, end: 10 * at + 5 });
  expect(reads).toBe(1999);
  const before = a.state;
  b.call.book({ doctor: "lee", start: 0, end: 5 });
  runs = 0;
  await exchange(a, b);
  // B runs each of A's for the first time, and A runs B's.
  expect(runs).toBe(2001);
  expect([before, a.state].map((s) => [...s.bookings.orderedBy("end", { to: 6 })].length)).toEqual([1, 2]);
});

test(`calls that read ranges replay and commute as they should (seed ${SEED})`, async () => {
  expect((await simulate(clinic, { seed: SEED, runs: 8, clients: 1 })).invalidated).toBeGreaterThan(0);
});

test("each instance of a type has its own order", async () => {
  const diary = defineType({
    state: { bookings },
    operations: (op) => ({ book: op({ args: booking, effect: (s, a, call) => s.bookings.set(call.uid, a) }) }),
    read: (s) => ({ ends: () => Array.from(s.bookings.orderedBy("end"), ([, { end }]) => end) }),
  });
  const replica = await openReplica(defineApp({ name: "t", state: { diaries: byKey(diary) } }), { id: "A" });
  for (const [key, end] of [
    ["x", 10],
    ["y", 5],
    ["x", 9],
  ] as const)
    replica.call.diaries.book({ key, doctor: "", start: 0, end });
  expect(replica.state.diaries.at("x").ends()).toEqual([9, 10]);
});

test("a wrong index or range is named", async () => {
  const withIndex = (index: any) => () =>
    defineApp({ name: "t", state: { t: table(booking, { indexes: [index] }) }, operations: () => ({}) });
  expect(withIndex(ordered("doctor", "room"))).toThrow('no field "room" to index');
  expect(withIndex(["doctor", "start"])).toThrow("a field, or ordered(...fields)");
  expect(() => ordered("start", "start")).toThrow("different fields");
  const { bookings: rows } = (await openReplica(clinic, { id: "A" })).state;
  expect(() => rows.orderedBy("end", { where: { doctor: "kim" } })).toThrow('needs ordered("doctor","end")');
  expect(() => rows.orderedBy("end", { from: NaN })).toThrow("NaN is no value of end");
  expect(() => rows.orderedBy("end", { limit: 1 } as any)).toThrow("limit");
});
