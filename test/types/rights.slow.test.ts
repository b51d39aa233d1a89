import { expect, test } from "vitest";
import { simulateAuction, simulateShop } from "./rights-apps.js";

test.each([false, true])("in the simulator, a call with rights is never a No-Op (lifecycle: %s)", async (lifecycle) => {
  const { lost, purchases } = await simulateShop(Number(process.env.RUNS ?? 15), lifecycle);
  expect(lost).toEqual([]);
  expect(purchases).toBeGreaterThan(30);
});

test.each([false, true])(
  "in the simulator, an exclusive call is alone, and none is a No-Op (lifecycle: %s)",
  async (lifecycle) => {
    const { faults, exclusives } = await simulateAuction(Number(process.env.RUNS ?? 12), lifecycle);
    expect(faults).toEqual([]);
    expect(exclusives).toBeGreaterThan(3);
  },
);
