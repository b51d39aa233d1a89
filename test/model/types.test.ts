import { expect, test } from "vitest";
import { errorsIn } from "../policy/compile.js";

test.each([
  ["Stable refuses tentative data, and other code mixes the two", "stable.cases.ts"],
  ["an app's replica, client, state and calls can be named", "../replica/app-types.cases.ts"],
  ["a collection's rows are inferred from its table", "../tanstack/types.cases.ts"],
])("%s", (_title, cases) => expect(errorsIn(new URL(cases, import.meta.url))).toEqual([]));
