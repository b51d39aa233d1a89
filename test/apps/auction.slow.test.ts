import { auction } from "noop-sync/apps/auction";
import { simulate } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { simulatePurchases } from "./auction-simulation.js";

describe("in the simulator", () => {
  // About one run in eight draws a bid with both a user and an open auction.
  test("its samples reach every operation", async () => {
    const { neverApplied } = await simulate(auction(), { seed: 1, runs: 100, steps: 200, replicas: 2 });
    expect(neverApplied).toEqual([]);
  });

  test.each([false, true])("a purchase never becomes a No-Op (lifecycle: %s)", async (lifecycle) => {
    const { lost, purchases, blocked } = await simulatePurchases(Number(process.env.RUNS ?? 10), lifecycle);
    expect(lost).toEqual([]);
    expect(purchases).toBeGreaterThan(20);
    expect(blocked).toBeGreaterThan(20);
  });
});
