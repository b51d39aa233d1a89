import { type App, defineApp, openReplica, type Replica, table } from "noop-sync";
import { liveView } from "noop-sync/relational";
import { expect, test } from "vitest";
import { z } from "zod";
import { contests, pair } from "../relational/contests.js";

type Contests = ReturnType<typeof contests> extends App<infer S, infer Ops> ? Replica<S, Ops> : never;

const roster = (replica: Contests, stable = false) =>
  liveView(
    replica,
    (from) =>
      from((s) => s.db.enrolled)
        .join(
          from((s) => s.db.players),
          (each) => each.player,
          (player) => player.id,
        )
        .project(([{ contest }, { email }]) => ({ contest, email })),
    { stable },
  );

test("a call that becomes a No-Op is retracted, and never shows in a stable view", async () => {
  const { a, b, meet } = await pair(contests());
  a.call.db.contests.insert({ name: "C1" });
  await meet();
  const [view, told, toldStable] = [roster(b), [] as unknown[], [] as unknown[]];
  view.subscribe((changes) => told.push(changes.map(({ before, after }) => [before, after])));
  roster(b, true).subscribe((changes) => toldStable.push(changes));
  a.call.db.players.insert({ email: "bea" });
  const player = b.call.db.players.insert({ email: "bea" }).prepared;
  b.call.db.enrolled.insert({ player, contest: "C1" });
  const [row, held] = [{ contest: "C1", email: "bea" }, view.rows];
  expect([...held.values()]).toEqual([row]);
  await b.flush();
  await meet();
  expect(told).toEqual([[[undefined, row]], [[row, undefined]]]);
  expect([view.rows.size, held.size, toldStable]).toEqual([0, 1, []]);
});

async function numbers(count: number) {
  const initial = Object.fromEntries(Array.from({ length: count }, (_, at) => [`${at}`, { n: at, note: "" }]));
  const row = z.object({ n: z.int(), note: z.string() });
  const app = defineApp({
    name: "numbers",
    state: { rows: table(row, { initial }) },
    operations: (op) => ({
      set: op({ args: row.extend({ key: z.string() }), effect: (s, { key, ...a }) => s.rows.set(key, a) }),
    }),
  });
  return openReplica(app, { id: "A" });
}

test("a change costs its own rows, and one that the view does not show keeps its identity", async () => {
  const replica = await numbers(10_000);
  let visits = 0;
  const n = (row: { n: number }) => (visits++, row.n);
  const view = liveView(replica, (from) =>
    from((s) => s.rows)
      .join(
        from((s) => s.rows),
        n,
        (row) => n(row) + 1,
      )
      .project(([left, right]) => ({ sum: n(left) + n(right) })),
  );
  const before = view.rows;
  visits = 0;
  replica.call.set({ key: "5", n: 5, note: "x" });
  expect(view.rows).toBe(before);
  replica.call.set({ key: "5", n: -5, note: "x" });
  expect([before.size, view.rows.size, visits]).toEqual([9999, 9997, 8]);
});

test("after one of its functions has thrown, a view starts over", async () => {
  const replica = await numbers(3);
  const [errors, told] = [[] as string[], [] as string[]];
  replica.on("error", ({ code }) => errors.push(code));
  const view = liveView(replica, (from) =>
    from((s) => s.rows).filter(({ n, note }) => (note === "bad" ? JSON.parse("") : n >= 0)),
  );
  const stop = view.subscribe((changes) => told.push(...changes.map(({ key }) => key)));
  replica.call.set({ key: "0", n: -1, note: "" });
  await replica.call.set({ key: "1", n: 1, note: "bad" }).durable;
  expect(() => view.rows).toThrow(SyntaxError);
  await replica.call.set({ key: "1", n: 7, note: "" }).durable;
  stop();
  await replica.call.set({ key: "9", n: 9, note: "" }).durable;
  expect([errors, told, [...view.rows.keys()]]).toEqual([["listener-failed"], ["0", "1"], ["1", "2", "9"]]);
});

test.each<[(from: any) => any, string]>([
  [(from) => from("rows"), "picks a table"],
  [(from) => from((s: any) => s.nothing), "picks a table"],
  [() => [], "Expected a query"],
  [(from) => from((s: any) => s.rows).filter("n"), "filter takes functions"],
  [
    (from) =>
      from((s: any) => s.rows).join(
        from((s: any) => s.rows),
        Object,
        Object,
      ),
    "joined on a string",
  ],
])("a wrong query is refused at once (%#)", async (query, hint) => {
  const replica = await numbers(1);
  expect(() => liveView(replica, query)).toThrow(hint);
});
