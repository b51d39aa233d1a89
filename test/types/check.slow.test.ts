import { byKey, defineApp } from "noop-sync";
import { check } from "noop-sync/check";
import { describe, expect, test } from "vitest";
import { TYPES } from "./every-type.js";

describe.each(Object.entries(TYPES))("%s", (name, type) => {
  test.each(["alone", "by key"])("%s, passes the checker", async (how) => {
    const app = defineApp({ name, state: { it: how === "alone" ? type : byKey(type, "instance") } });
    const { findings, neverEnabled } = await check(app, { seed: 1, maxRuns: 20_000 });
    expect(findings.map(({ message }) => message)).toEqual([]);
    expect(neverEnabled).toEqual([]);
  });
});
