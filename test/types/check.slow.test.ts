import { byKey, defineApp } from "noop-sync";
import { check } from "noop-sync/check";
import { bucket } from "noop-sync/types";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { rulesOf } from "../check/policies.js";
import { expectRemovalsCaught } from "../check/removals.js";
import { TYPES } from "./every-type.js";

describe.each(Object.entries(TYPES))("%s", (name, type) => {
  test.each(["alone", "by key"])("%s, passes the checker", async (how) => {
    const app = defineApp({ name, state: { it: how === "alone" ? type : byKey(type, "instance") } });
    const { findings, neverEnabled, unknown } = await check(app, { seed: 1, maxRuns: 20_000 });
    expect(findings.map(({ message }) => message)).toEqual([]);
    expect([neverEnabled, unknown]).toEqual([[], []]);
  });
});

const WITH_POLICIES = Object.entries({ ...TYPES, "expiring-bucket": bucket(z.int(), { ttlMs: 1 }) })
  .map(([name, it]) => [name, defineApp({ name, state: { it } })] as const)
  .filter(([, app]) => rulesOf(app).length > 0);

test.each(WITH_POLICIES)("removing each policy in turn from %s is caught", (_, app) => expectRemovalsCaught(app));
