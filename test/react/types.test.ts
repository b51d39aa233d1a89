import { useStableState } from "noop-sync/react";
import { createElement } from "react";
import { renderToString } from "react-dom/server";
import { expect, test } from "vitest";
import { BOARD } from "../client/board.js";
import { siteOf } from "../client/site.js";
import { errorsIn } from "../policy/compile.js";

test("the hooks take a client, with exact types", () => {
  expect(errorsIn(new URL("types.cases.ts", import.meta.url))).toEqual([]);
});

test("useStableState says what to use with a client", async () => {
  const { client } = await (await siteOf(BOARD)).device("ada");
  const Stable = () => useStableState(client as any, () => null);
  expect(() => renderToString(createElement(Stable))).toThrow("With a client, use useReplicaState and useFate.");
});
