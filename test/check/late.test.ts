import { type App, defineApp, openReplica, table } from "noop-sync";
import { check, formatReport } from "noop-sync/check";
import { exchange } from "noop-sync/testing";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";

const quick = (app: App) => check(app, { maxRuns: 4000 });

/** One booking for each room. `guard` names the step that checks it. */
function hotel(guard: "pre" | "admit" | "prepare") {
  const isFree = (s, a) => s.bookings.count("room", a.room) === 0 || `${a.room} is taken`;
  const prepare = (s, a) => {
    if (isFree(s, a) !== true) throw new Error("taken");
  };
  return defineApp({
    name: "hotel",
    state: { bookings: table(z.object({ room: z.string() }), { indexes: ["room"] }) },
    operations: (op) => ({
      book: op({
        args: z.object({ room: z.string(), guest: z.string() }),
        ...(guard === "prepare" ? { prepare } : { [guard]: isFree }),
        effect: (s, a) => s.bookings.set(`${a.room}/${a.guest}`, { room: a.room }),
      }),
    }),
    invariants: {
      "one guest a room": (s) => [...s.bookings.values()].every((b) => s.bookings.count("room", b.room) < 2),
    },
    policies: (p) => [p.firstWriterWins({ of: "book", on: "room" })],
  });
}

function wiki(effect: (before: string, text: string) => string) {
  return defineApp({
    name: "wiki",
    state: { pages: table(z.object({ text: z.string(), at: z.number() })) },
    operations: (op) => ({
      write: op({
        args: z.object({ page: z.string(), text: z.string() }),
        effect: (s, a, call) =>
          s.pages.set(a.page, { text: effect(s.pages.get(a.page)?.text ?? "", a.text), at: call.time }),
      }),
    }),
    policies: (p) => [p.firstWriterWins({ of: "write", on: "page" })],
  });
}

/** The first call is made on a replica that is then evicted, and the second is final before it returns. */
async function onReplicas(app: App, operation: string, early: object, later: object) {
  let now = 0;
  const open = (id: string) => openReplica(app, { id, members: ["A", "B"], clock: () => ++now });
  const [a, b] = await Promise.all([open("A"), open("B")]);
  onTestFinished(async () => void (await Promise.all([a.close(), b.close()])));
  const winner = b.submit(operation, early);
  const loser = a.submit(operation, later);
  a.evict("B");
  await loser.final;
  await exchange(a, b);
  return { verdict: (await winner.final).verdict, state: a.state as any };
}

test.each(["pre", "admit"] as const)("a late winner that fails its %s is a note, and no failure", async (guard) => {
  const report = await quick(hotel(guard));
  expect(report.ok).toBe(true);
  expect(report.lateWinners).toEqual([
    {
      winner: "book",
      loser: "book",
      policy: "first-writer-wins on room",
      outcome: "invalidated",
      example: "book(a, a) after book(a, b): a is taken",
    },
  ]);
  expect(formatReport(report)).toMatch(/^note: [^]*^ {2}the winner is lost {2}book\(a, a\) after[^]*^ok: 0 errors/m);
  const real = await onReplicas(hotel(guard), "book", { room: "a", guest: "a" }, { room: "a", guest: "b" });
  expect(real.verdict).toBe("invalidated");
});

test("an invariant that only a policy keeps is a warning, and real replicas break it", async () => {
  const report = await quick(hotel("prepare"));
  expect(report.ok).toBe(true);
  expect(report.findings).toMatchObject([{ kind: "late-invariant", severity: "warning", operations: ["book"] }]);
  expect(report.findings[0].message).toContain('breaks the invariant "one guest a room"');
  const real = await onReplicas(hotel("prepare"), "book", { room: "a", guest: "a" }, { room: "a", guest: "b" });
  expect(real.state.bookings.size).toBe(2);
});

test("a late winner that keeps something of the loser is a note", async () => {
  const app = wiki((before, text) => before + text);
  const { lateWinners } = await quick(app);
  expect(lateWinners).toMatchObject([{ winner: "write", loser: "write", outcome: "both-apply" }]);
  expect(lateWinners[0].example).toMatch(/pages\["a"\] is .*"aa".*, not .*"a"/);
  const real = await onReplicas(app, "write", { page: "a", text: "1" }, { page: "a", text: "2" });
  expect(real.state.pages.get("a").text).toBe("21");
});

test("one that overwrites the loser needs no note, though it stores a later time", async () => {
  const report = await quick(wiki((_before, text) => text));
  expect(report.lateWinners).toEqual([]);
  expect(formatReport(report)).not.toContain("note:");
});
