import { createHash, randomBytes } from "node:crypto";
import { type App, defineApp, table, value, wrapService } from "noop-sync";
import { check, type CheckReport, type Finding, formatReport } from "noop-sync/check";
import { runScenario, type Scenario } from "noop-sync/testing";
import { boundedCounter, lock } from "noop-sync/types";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { account, bus, notes, painters, plainCourseware, stamper, wiki } from "./apps.js";
import { pasted } from "./policies.js";

const quick = (app: App, seed = 1) => check(app, { seed, maxRuns: 8000 });
const summary = ({ findings }: CheckReport) =>
  findings.map(({ kind, operations }) => `${kind} ${operations.join(" ")}`);
const callsOf = ({ scenario }: Finding) => (scenario as Scenario).steps.filter((step) => "at" in step);
const storyOf = (finding: Finding) => callsOf(finding).map(({ at, call, label }) => (label ? `${at}:${call}` : call));
const verdictsOf = async (app: App, { scenario }: Finding) =>
  Object.entries((await runScenario(app, scenario as Scenario)).replicas.C.calls)
    .filter(([label]) => !label.startsWith("#"))
    .map(([, verdict]) => verdict);

describe("conflicts", () => {
  test("Hamsaz's courseware has its two, and no other", async () => {
    const report = await check(plainCourseware());
    expect(report.ok).toBe(false);
    expect(report.conflicts).toEqual([
      {
        operations: ["addCourse", "deleteCourse"],
        kind: "order",
        on: [["course", "course"]],
        covered: "none",
        policies: [],
      },
      {
        operations: ["enroll", "deleteCourse"],
        kind: "invalidates",
        on: [["course", "course"]],
        covered: "none",
        policies: [],
      },
    ]);
    expect(report.findings.map(({ policy }) => policy)).toEqual([
      'p.addWins({ add: "addCourse", remove: "deleteCourse", on: "course" })',
      'p.addWins({ add: "enroll", remove: "deleteCourse", on: "course" })',
    ]);
    expect(report.findings.map((finding) => callsOf(finding).length)).toEqual([2, 4]);
    expect(report.bound.isComplete).toBe(true);
  });

  test("on real replicas, one counterexample ends otherwise in the other order, and one loses a call", async () => {
    const app = plainCourseware();
    const [order, loss] = (await quick(app)).findings;
    const scenario = order.scenario as Scenario;
    const reversed = scenario.steps.map((step) => ("at" in step ? { ...step, clock: 10 - (step.clock ?? 0) } : step));
    const [one, other] = [await runScenario(app, scenario), await runScenario(app, { ...scenario, steps: reversed })];
    expect(one.failures).toEqual([]);
    expect(one.replicas.A.state).not.toEqual(other.replicas.A.state);
    expect(await verdictsOf(app, loss)).toEqual(["applied", "invalidated"]);
  });

  test.each<[string, App]>([
    ["Hamsaz's courseware", plainCourseware()],
    ["a limit on a count", bus(2, "pre")],
    ["a limit far from the small values", account()],
    ["keys from a uid", notes("uid")],
    ["keys from a counter", notes("counter")],
    ["rows that are there from the start", wiki()],
    ["names that need quotes", painters(["dark-red", "blue"])],
  ])("%s: each replays, and goes when its line is pasted", async (_, app) => {
    const { findings } = await quick(app);
    expect(findings.length).toBeGreaterThan(0);
    for (const finding of findings) {
      expect(finding).toMatchObject({ kind: "conflict", severity: "error", replays: true });
      const left = summary(await quick(pasted(app, [finding.policy]), 2));
      expect(left, finding.policy).not.toContain(`conflict ${finding.operations.join(" ")}`);
    }
    expect(
      summary(
        await quick(
          pasted(
            app,
            findings.map(({ policy }) => policy),
          ),
          3,
        ),
      ),
    ).toEqual([]);
  });

  test("a counterexample that names a random key says that it cannot be replayed", async () => {
    const report = await quick(notes("prepare"));
    expect(report.findings).toMatchObject([{ policy: 'p.lastWriterWins({ of: "edit", on: "note" })', replays: false }]);
    expect(formatReport(report)).toContain("random `prepare`");
  });

  test("seats are left to the re-check, since a block would turn away riders for whom there is room", async () => {
    const [finding] = (await quick(bus(2, "pre"))).findings;
    expect(finding.policy).toBe('p.inTurn({ of: "board" })');
    expect(storyOf(finding)).toEqual(["board", expect.stringMatching(/:board/), expect.stringMatching(/:board/)]);
  });

  test("beyond the exhaustive bound, the counterexample is still cut to its shortest", async () => {
    // The last seat is fought over after `seats - 1` calls, which is further than the exhaustive search goes.
    const seats = (await quick(bus(1000, "pre"))).bound.depth + 3;
    const report = await quick(bus(seats, "pre"));
    expect(callsOf(report.findings[0])).toHaveLength(seats + 1);
  });

  test.each<[string, (p: any) => unknown, boolean]>([
    ["the right key", (p) => p.lastWriterWins({ of: "edit", on: "note" }), true],
    ["the wrong key", (p) => p.lastWriterWins({ of: "edit", on: "body" }), false],
    ["too narrow a key", (p) => p.inTurn({ of: "edit", on: ["note", "body"] }), false],
    ["a computed key", (p) => p.inTurn({ of: "edit", on: { edit: (_: any, a: any) => a.note } }), true],
    ["a computed key that is absent", (p) => p.inTurn({ of: "edit", on: { edit: () => undefined } }), false],
    [
      "a pattern that matches",
      (p) => p.blocks({ by: "edit", against: "edit", where: (_: any, a: any) => [{ note: a.note }] }),
      true,
    ],
    ["a pattern that misses", (p) => p.blocks({ by: "edit", against: "edit", where: (_: any, a: any) => [a] }), false],
  ])("a policy covers only the calls that it matches: %s", async (_, policy, ok) => {
    expect((await quick(notes("uid", (p) => [policy(p)]))).ok).toBe(ok);
  });

  test("one request made twice is no conflict, unless it matters who made it", async () => {
    const door = (opener: (origin: string) => string) =>
      defineApp({
        name: "door",
        state: { openedBy: value(z.string(), "") },
        operations: (op) => ({
          open: op({
            args: z.object({}),
            pre: (s) => s.openedBy.get() === "",
            effect: (s, _a, { origin }) => s.openedBy.set(opener(origin)),
          }),
        }),
      });
    expect(summary(await quick(door(() => "someone")))).toEqual([]);
    expect(summary(await quick(door((origin) => origin)))).toEqual(["conflict open open"]);
  });

  test("a chain gets round a key that was computed before it", async () => {
    const app = wiki((p) => [
      p.addWins({
        add: "like",
        remove: "empty",
        on: { like: (s: any, a: any) => s.pages.get(a.page)?.folder, empty: "name" },
      }),
      p.inTurn({ of: "move" }),
      p.inTurn({ between: ["move", "empty"] }),
    ]);
    const report = await quick(app);
    expect(summary(report)).toEqual(["conflict like empty"]);
    const [move, empty, like] = callsOf(report.findings[0]);
    expect([move.call, empty.call, like.call]).toEqual(["move", "empty", "like"]);
    expect([empty.at === move.at, like.at === move.at]).toEqual([true, false]);
    expect(await verdictsOf(app, report.findings[0])).toEqual(["applied", "applied", "invalidated"]);
  });

  test("calls under escrow or a lock never meet, and the same calls without it do", async () => {
    const shop = (guard: (s: any) => void) =>
      defineApp({
        name: "shop",
        state: { stock: boundedCounter(), mutex: lock(), motto: value(z.string(), "") },
        operations: (op) => ({
          rename: op({ args: z.object({ motto: z.string() }), effect: (s, a) => (guard(s), s.motto.set(a.motto)) }),
        }),
      });
    const locked = await check(
      shop((s) => s.mutex.exclusive({})),
      { maxRuns: 20_000 },
    );
    expect([summary(locked), locked.neverEnabled]).toEqual([[], []]);
    expect(summary(await quick(shop((s) => s.mutex.shared({}))))).toEqual(["conflict rename rename"]);
  });

  test("a wrapped service is checked like any app", async () => {
    class Library {
      books = new Map<string, string | null>();
      add(id: string) {
        if (!this.books.has(id)) this.books.set(id, null);
      }
      lend(book: string, reader: string) {
        if (this.books.get(book) !== null) throw new Error("it is not on the shelf");
        this.books.set(book, reader);
      }
      discard(id: string) {
        if (!this.books.delete(id)) throw new Error("there is no such book");
      }
    }
    const text = z.string();
    const methods = { add: { id: text }, lend: { book: text, reader: text }, discard: { id: text } };
    const app = wrapService(Library, { name: "library", methods });
    const { findings } = await quick(app);
    expect(findings.map(({ policy, replays }) => [policy, replays]).sort()).toEqual([
      ['p.addWins({ add: "add", remove: "discard", on: "id" })', true],
      ['p.addWins({ add: "lend", remove: "discard", on: { lend: "book", discard: "id" } })', true],
      ['p.firstWriterWins({ of: "lend", on: "book" })', true],
    ]);
  });
});

describe("invariants", () => {
  test("one that an operation breaks on its own", async () => {
    const app = bus(2, "nowhere");
    const report = await quick(app);
    expect(report.findings).toMatchObject([
      { message: 'board breaks the invariant "everyone sits" on its own.', replays: true },
    ]);
    expect(storyOf(report.findings[0])).toEqual(["board", "board", "A:board"]);
    expect((await runScenario(app, report.findings[0].scenario as Scenario)).failures).toEqual([
      expect.stringContaining('breaks the invariant "everyone sits"'),
    ]);
  });

  test("one that takes three calls at once to break, which no inTurn excuses", async () => {
    const app = defineApp({
      name: "raft",
      state: { aboard: value(z.int(), 0) },
      operations: (op) => ({
        jump: op({
          args: z.object({}),
          admit: (s) => s.aboard.get() === 0,
          effect: (s) => s.aboard.update((n) => n + 1),
        }),
      }),
      invariants: { "it holds two": (s) => s.aboard.get() <= 2 },
      policies: (p) => [p.inTurn({ of: "jump" })],
    });
    const [finding] = (await quick(app)).findings;
    expect(finding).toMatchObject({ kind: "invariant", severity: "error", replays: true });
    expect(storyOf(finding).sort()).toEqual(["A:jump", "B:jump", "C:jump"]);
  });
});

describe("determinism", () => {
  let counter = 0;
  test.each<[string, () => unknown, string]>([
    ["a random number", () => Math.random(), "it reads Math.random()"],
    ["a rare event", () => Math.random() < 1e-6, "it reads Math.random()"],
    ["the time", () => Date.now(), "it reads Date.now()"],
    ["the year", () => new Date().getUTCFullYear(), "it reads new Date()"],
    ["a UUID", () => crypto.randomUUID(), "it reads crypto.randomUUID()"],
    ["bytes from node:crypto", () => randomBytes(8).toString("hex"), "runs again."],
    ["a variable outside the state", () => counter++, "runs again."],
  ])("an effect that stores %s", async (_, draw, words) => {
    const { findings } = await quick(stamper(draw));
    expect(findings).toMatchObject([
      { kind: "nondeterminism", severity: "error", message: expect.stringContaining(words) },
    ]);
  });

  test("an effect may read the clock, if nothing comes of it", async () => {
    expect(summary(await quick(stamper(() => (Date.now(), new Date(5).toISOString()))))).toEqual([]);
  });

  test("the clock and chance are put back", async () => {
    const globals = () => [Math.random, Date, Date.now, performance.now, crypto.randomUUID, crypto.getRandomValues];
    const before = globals();
    await quick(stamper(Math.random));
    expect(globals()).toEqual(before);
  });

  test("one seed gives one report, even with a random prepare, and another seed searches elsewhere", async () => {
    const [one, again, other] = [
      await quick(notes("prepare")),
      await quick(notes("prepare")),
      await quick(notes("prepare"), 2),
    ];
    expect(again).toEqual(one);
    expect(other.bound.races).not.toBe(one.bound.races);
  });
});

describe("policies", () => {
  const over = (p: any, add: string, remove: string) => p.addWins({ add, remove, on: "wall" });

  test.each([[["red", "green", "blue"]], [["red", "green", "blue", "pink"]]])(
    "a cycle of %j loses every call",
    async (names) => {
      const app = painters(names, (p) => [
        ...names.map((name, at) => over(p, name, names[(at + 1) % names.length])),
        p.inTurn({ of: names }),
      ]);
      const report = await quick(app);
      expect(report.findings.filter(({ severity }) => severity === "error")).toMatchObject([
        { kind: "cycle", operations: names },
      ]);
      expect(await verdictsOf(app, report.findings[0])).toEqual(names.map(() => "blocked"));
    },
  );

  test("a long path is a warning, and its scenario loses a call to a No-Op", async () => {
    const app = painters(["red", "green", "blue"], (p) => [
      over(p, "red", "green"),
      over(p, "green", "blue"),
      p.inTurn({ between: ["red", "blue"] }),
    ]);
    const report = await quick(app);
    expect([report.ok, summary(report)]).toEqual([true, ["long-path red green blue"]]);
    expect(await verdictsOf(app, report.findings[0])).toEqual(["applied", "blocked", "blocked"]);
  });

  test("calls that can all lose are a warning", async () => {
    const app = bus(1, "pre", (p) => [p.blocks({ by: "board", against: "board", where: () => [{}] })]);
    const report = await quick(app);
    expect([report.ok, summary(report)]).toEqual([true, ["all-lose board"]]);
    expect(await verdictsOf(app, report.findings[0])).toEqual(["blocked", "blocked"]);
  });

  test("a policy on calls that never conflict is a warning, which names those calls", async () => {
    const report = await quick(
      plainCourseware((p) => [
        p.addWins({ add: ["addCourse", "enroll", "register"], remove: "deleteCourse" }),
        p.inTurn({ of: "enroll" }),
      ]),
    );
    expect([report.ok, summary(report)]).toEqual([true, ["idle-policy register deleteCourse", "idle-policy enroll"]]);
  });
});

describe("the report", () => {
  // No search can work back from a hash, so only samples can enable these operations.
  const hash = (text: string) => createHash("sha256").update(text).digest("hex");
  const [CODE, WORD] = ["4071-9382-5516", "open, barley and sesame"];
  const [codeHash, wordHash] = [hash(CODE), hash(WORD)];
  const vault = (samples?: Record<string, unknown[]>) =>
    defineApp({
      name: "vault",
      actor: z.object({ role: z.enum(["guest", "clerk", "manager", "owner"]).default("guest") }),
      state: { opened: table(z.literal(true)) },
      operations: (op) => ({
        dial: op({
          args: z.object({ code: z.string().refine((code) => hash(code) === codeHash) }),
          effect: (s, a) => s.opened.set(a.code, true),
        }),
        say: op({
          args: z.object({ word: z.string() }),
          pre: (_s, a) => hash(a.word) === wordHash || "wrong word",
          effect: () => {},
        }),
        inherit: op({ args: z.object({}), pre: (_s, _a, { actor }) => actor.role === "owner", effect: () => {} }),
      }),
      samples,
    });

  test("names the operations that were never enabled, until samples enable them", async () => {
    const report = await quick(vault());
    expect(report.neverEnabled).toEqual([
      { operation: "dial", reason: expect.stringContaining("dial.code") },
      { operation: "say", reason: "wrong word" },
    ]);
    expect(formatReport(report)).toContain("ok: 0 errors, 0 warnings, 2 operations never enabled");
    expect((await quick(vault({ code: [CODE], word: [WORD] }))).neverEnabled).toEqual([]);
  });

  test("has a table like Figure 5, and states its bound", async () => {
    const text = formatReport(await quick(plainCourseware((p) => [p.inTurn({ between: ["enroll", "deleteCourse"] })])));
    expect(text).toContain(
      ["  1 register      ·", "  2 addCourse     · ·", "  3 enroll        · · ·", "  4 deleteCourse  · ! T ·"].join(
        "\n",
      ),
    );
    expect(text).toMatch(
      /not a proof.*\n {2}every two calls .*pairs in \d+ states\)\n {2}every three .*\n.*seed 1 gave \d+ races/,
    );
  });

  test("fits the table of 15 operations in 80 columns", async () => {
    const names = Array.from({ length: 15 }, (_, at) => `aRatherLongOperationName${at}`);
    const [, matrix] = formatReport(await quick(painters(names, (p) => [p.inTurn({ of: names })]))).split("\n\n");
    expect(matrix.match(/T(?= )/g)).toHaveLength((15 * 14) / 2);
    expect(Math.max(...matrix.split("\n").map((line) => line.length))).toBeLessThanOrEqual(80);
  });

  test.each([{ seed: -1 }, { seed: 0.5 }, { maxRuns: 0 }, { maxRuns: Infinity }, { depth: 3 }])(
    "is refused for %j",
    async (options) => {
      await expect(check(account(), options)).rejects.toMatchObject({ code: "bad-options" });
    },
  );
});

test("two calls that each add a row are left to the re-check, even if their order shows", async () => {
  const app = defineApp({
    name: "tickets",
    state: {
      tickets: table(z.object({ queue: z.string(), title: z.string(), place: z.int() }), { indexes: ["queue"] }),
    },
    operations: (op) => ({
      take: op({
        args: z.object({ queue: z.string(), title: z.string() }),
        effect: (s, a, call) => s.tickets.set(call.uid, { ...a, place: s.tickets.count("queue", a.queue) }),
      }),
    }),
  });
  expect((await check(app, { maxRuns: 5000 })).findings).toMatchObject([
    { policy: 'p.inTurn({ of: "take", on: "queue" })' },
  ]);
});
