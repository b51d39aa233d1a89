import { createHash } from "node:crypto";
import { type App, defineApp, table } from "noop-sync";
import { check, formatReport } from "noop-sync/check";
import { describe, expect, test } from "vitest";
import { z } from "zod";

const quick = (app: App, strict?: boolean) => check(app, { maxRuns: 4000, strict });
const DEPTH = 7;

/** How a plain table's rows are keyed, and how a call asks for one. */
interface Keying {
  readonly id: z.ZodType;
  readonly isGenerated?: boolean;
  readonly keyOf?: (id: unknown) => string;
  readonly has?: (rows: any, id: unknown) => boolean;
}

/** A chain of plain tables, of which each row needs one in the table before. Only the last can be used and dropped. */
function chain({ id, isGenerated, keyOf = String, has = (rows, each) => rows.has(keyOf(each)) }: Keying): App {
  const levels = Array.from({ length: DEPTH }, (_, at) => `t${at}`);
  const last = levels[DEPTH - 1];
  return defineApp({
    name: "chain",
    state: Object.fromEntries([...levels, "used"].map((name) => [name, table(z.literal(true))])),
    operations: (op) => ({
      ...Object.fromEntries(
        levels.map((name, at) => [
          `add${at}`,
          op({
            args: z.object({ note: z.string(), ...(isGenerated ? {} : { id }), parent: id }),
            pre: (s, a) => at === 0 || has(s[levels[at - 1]], a.parent),
            effect: (s, a: any, { uid }) => s[name].set(keyOf(isGenerated ? uid : a.id), true),
          }),
        ]),
      ),
      use: op({
        args: z.object({ order: z.object({ target: id }) }),
        pre: (s, a) => has(s[last], a.order.target),
        effect: (s, _a, { uid }) => s.used.set(uid, true),
      }),
      drop: op({
        args: z.object({ id }),
        pre: (s, a) => has(s[last], a.id),
        effect: (s, a) => s[last].delete(keyOf(a.id)),
      }),
    }),
    samples: id instanceof z.ZodNumber ? { id: [10, 11], parent: [20, 21] } : {},
  });
}

test.each<[string, Keying]>([
  ["texts", { id: z.string() }],
  ["numbers whose samples differ", { id: z.int() }],
  ["a template", { id: z.int(), keyOf: (id) => `row/${id}/v1` }],
  ["generated ids", { id: z.string(), isGenerated: true }],
  [
    "generated ids that are scanned for",
    { id: z.string(), isGenerated: true, has: (rows, id) => [...rows.keys()].includes(id) },
  ],
])("a conflict at the end of a chain of plain tables is found, with keys from %s", async (_, keying) => {
  const { findings, neverEnabled } = await check(chain(keying), { maxRuns: 8000 });
  const found = findings.find(({ operations }) => `${operations}` === "use,drop");
  expect([neverEnabled, found?.replays]).toEqual([[], true]);
  expect(found?.scenario?.steps.filter((step) => "at" in step)).toHaveLength(DEPTH + 2);
});

test("an operation that needs many calls of another is enabled", async () => {
  const app = defineApp({
    name: "petition",
    state: { names: table(z.string()), sent: table(z.string()) },
    operations: (op) => ({
      sign: op({ args: z.object({ name: z.string() }), effect: (s, a, { uid }) => s.names.set(uid, a.name) }),
      unsign: op({
        args: z.object({ id: z.string() }),
        pre: (s, a) => s.names.has(a.id),
        effect: (s, a) => s.names.delete(a.id),
      }),
      send: op({ args: z.object({}), pre: (s) => s.names.size >= 20, effect: (s) => s.sent.set("petition", "sent") }),
    }),
  });
  expect((await quick(app)).findings).toMatchObject([{ operations: ["unsign", "send"], replays: true }]);
});

describe("a pair that is not reached", () => {
  // No search can work back from a hash, so only samples can bring these two to one row.
  const hash = (text: string) => createHash("sha256").update(text).digest("hex");
  const lockers = (samples?: Record<string, unknown[]>) =>
    defineApp({
      name: "lockers",
      state: { lockers: table(z.int()), visits: table(z.literal(true)) },
      operations: (op) => ({
        visit: op({ args: z.object({}), effect: (s, _a, { uid }) => s.visits.set(uid, true) }),
        fill: op({ args: z.object({ code: z.string() }), effect: (s, a) => s.lockers.set(hash(a.code), 1) }),
        clear: op({ args: z.object({}), effect: (s) => s.lockers.set(hash("open, barley"), 0) }),
      }),
      samples,
    });

  test("is unknown, in the data and in the text, and one that shares no data is not", async () => {
    const report = await quick(lockers());
    expect([report.ok, report.conflicts, report.neverEnabled]).toEqual([true, [], []]);
    expect(report.unknown).toEqual([{ operations: ["fill", "clear"], reason: "never-met", tables: ["lockers"] }]);
    const text = formatReport(report);
    expect(text).toContain("  3 clear  · ? ·\n");
    expect(text).toContain("  ? fill, clear  in lockers\n");
    expect(text).toMatch(/\nok: 0 errors, 0 warnings, 1 pair unknown\n$/);
  });

  test("fails a strict check", async () => {
    const report = await quick(lockers(), true);
    expect([report.ok, report.findings]).toEqual([false, []]);
    expect(formatReport(report)).toMatch(/\nFAIL: 0 errors, 0 warnings, 1 pair unknown\n$/);
    await expect(check(lockers(), { strict: "yes" as never })).rejects.toMatchObject({ code: "bad-options" });
  });

  test("shows its conflict once samples lead to it", async () => {
    const { unknown, findings } = await quick(lockers({ code: ["open, barley"] }));
    expect([unknown, findings]).toMatchObject([[], [{ kind: "conflict", operations: ["fill", "clear"] }]]);
  });
});
