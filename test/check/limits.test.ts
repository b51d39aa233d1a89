import { defineApp, value } from "noop-sync";
import { check } from "noop-sync/check";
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
