import { expect, test } from "vitest";
import { search, STARTS } from "./search.js";

const DEPTH = Number(process.env.SEARCH_DEPTH ?? 3);

test.each(Object.keys(STARTS) as (keyof typeof STARTS)[])(
  `with %s, every order of ${DEPTH} moves heals`,
  async (start) => {
    const states = await search(start, DEPTH);
    console.log(`${start}: ${states} states within ${DEPTH} moves`);
    expect(states).toBeGreaterThan(8 ** DEPTH);
  },
  24 * 3_600_000,
);
