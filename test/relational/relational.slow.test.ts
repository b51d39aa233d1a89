import { check, formatReport } from "noop-sync/check";
import { simulate } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { contests, nextCall, RULES, SET_NULL } from "./contests.js";
import { nextShelfCall, shelf } from "./shelf.js";

const SEED = Number(process.env.SEED ?? 1);
const RUNS = Number(process.env.RUNS ?? 4);

describe.each([...RULES, ...SET_NULL])(`under $onDelete, where $wins wins (seed ${SEED})`, (rule) => {
  const app = contests(rule, rule.wins);

  test.each([false, true])("the simulator finds nothing, with lifecycle %s", async (lifecycle) => {
    const report = await simulate(app, { seed: SEED, runs: RUNS, steps: 300, lifecycle, nextCall });
    expect(report.invalidated).toBeGreaterThan(0);
    expect([report.blocked > 0, report.neverApplied]).toEqual([true, []]);
  });

  test.each([0, 3])("nor where rows are replaced all the time, with %i clients", async (clients) => {
    const options = { seed: SEED, runs: RUNS, steps: 200, lifecycle: true, clients, nextCall: nextShelfCall };
    expect((await simulate(shelf(rule), options)).blocked).toBeGreaterThan(0);
  });

  test("it passes the checker with no policy of its own", async () => {
    const report = await check(app, { seed: SEED, maxRuns: 30_000 });
    expect([report.findings, report.neverEnabled], formatReport(report)).toEqual([[], []]);
  });
});
