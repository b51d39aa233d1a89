import { drive } from "noop-sync/apps/drive";
import { check } from "noop-sync/check";
import { expect, test } from "vitest";

test("passes the checker", async () => {
  const { findings, neverEnabled } = await check(drive(), { seed: 1, maxRuns: 20_000 });
  expect([findings.map(({ message }) => message), neverEnabled]).toEqual([[], []]);
});
