import { defineApp } from "noop-sync";
import { check } from "noop-sync/check";
import * as types from "noop-sync/types";
import { expect, test } from "vitest";
import { TYPES } from "./every-type.js";

test("every type is checked", () =>
  expect([...Object.keys(TYPES), "keepExpiring", "watchBucket"].sort()).toEqual(Object.keys(types).sort()));

test.each(Object.entries(TYPES))("%s passes a short check", async (name, it) => {
  const { findings } = await check(defineApp({ name, state: { it } }), { seed: 1, maxRuns: 2000 });
  expect(findings.filter(({ severity }) => severity === "error").map(({ message }) => message)).toEqual([]);
});
