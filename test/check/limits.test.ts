import { defineApp, table, value } from "noop-sync";
import { check, formatReport } from "noop-sync/check";
import { describe, expect, test } from "vitest";
import { z } from "zod";

describe("a counterexample with a long setup", () => {
  /** With `alternates`, a call sells only if it says whether the count is odd, so no step equals the one before it. */
  async function sell(cap: number, alternates: boolean, maxRuns: number) {
    let runs = 0;
    const app = defineApp({
      name: "tickets",
      state: { sold: value(z.int(), 0) },
      operations: (op) => ({
        buy: op({
          args: z.object({ isOdd: alternates ? z.boolean() : z.literal(false) }),
          pre: (s) => (runs++, s.sold.get() < cap),
          effect: (s, a) => {
            const sold = s.sold.get();
            if (!alternates || sold === cap - 1 || a.isOdd === (sold % 2 === 1)) s.sold.set(sold + 1);
          },
        }),
      }),
    });
    const { findings } = await check(app, { maxRuns });
    return { findings, runs };
  }

  test("is cut at once if its steps are equal", async () => {
    const { findings, runs } = await sell(200, false, 8000);
    expect(findings).toMatchObject([{ kind: "conflict", replays: true }]);
    expect(findings[0].scenario?.steps.filter((step) => "at" in step)).toHaveLength(201);
    expect(runs).toBeLessThan(20_000);
  });

  test("is cut within a limit if they differ", async () => {
    const { findings, runs } = await sell(200, true, 16_000);
    expect(findings).toMatchObject([{ kind: "conflict", replays: true }]);
    expect(runs).toBeLessThan(2 * 16_000 + 55_000);
  });
});

describe("a limit on a count", () => {
  const seats = (
    cap: number,
    { isNamed = false, isWhole = false, policies = undefined as ((p: any) => any[]) | undefined } = {},
  ) =>
    defineApp({
      name: "seats",
      state: { seats: table(z.object({ show: z.string(), user: z.string() }), { indexes: ["show"] }) },
      operations: (op) => ({
        join: op({
          args: z.object({ show: z.string(), user: z.string() }),
          pre: (s, a) => (isWhole ? s.seats.size : s.seats.count("show", a.show)) < cap,
          effect: (s, a, { uid }) => s.seats.set(isNamed ? `${a.show}/${a.user}` : uid, a),
        }),
      }),
      policies,
    });
  const options = { maxRuns: 4000, strict: true };

  test.each([
    ["generated keys", {}],
    ["keys from arguments", { isNamed: true }],
    ["the size of a table", { isWhole: true }],
    ["a policy on too narrow a key", { policies: (p: any) => [p.inTurn({ of: "join", on: "user" })] }],
  ])("shows the conflict over the last place, with %s", async (_, variant) => {
    const { findings, unknown } = await check(seats(40, variant), options);
    expect([findings, unknown]).toMatchObject([[{ operations: ["join", "join"], replays: true }], []]);
    expect(findings[0].scenario?.steps.filter((step) => "at" in step)).toHaveLength(41);
  });

  test("is reached where each call needs a row of its own", async () => {
    const args = z.object({ user: z.string() });
    const app = defineApp({
      name: "club",
      state: { users: table(z.literal(true)), members: table(z.literal(true)) },
      operations: (op) => ({
        register: op({ args, effect: (s, a) => s.users.set(a.user, true) }),
        join: op({
          args,
          pre: (s, a) => s.users.has(a.user) && s.members.size < 20,
          effect: (s, a) => s.members.set(a.user, true),
        }),
      }),
    });
    expect((await check(app, options)).findings).toMatchObject([{ operations: ["join", "join"], replays: true }]);
  });

  test("passes once a policy covers it", async () => {
    const report = await check(seats(64, { policies: (p) => [p.inTurn({ of: "join", on: "show" })] }), options);
    expect([report.ok, report.findings], formatReport(report)).toEqual([true, []]);
  });

  test("is unknown if it is out of reach", async () => {
    const report = await check(seats(1_000_000), options);
    expect([report.ok, report.findings]).toEqual([false, []]);
    expect(report.unknown).toEqual([{ operations: ["join", "join"], reason: "never-full", tables: ["seats"] }]);
    expect(formatReport(report)).toContain("with a lower limit:\n  ? join, join  in seats\n");
  });
});
