import { exchange, MemoryStore } from "noop-sync/testing";
import { expect, test } from "vitest";
import { MAX_KEPT } from "../../src/protocol/wire/fields.js";
import { add, heard, open } from "../testing/network.js";

test("past the bound on the sessions that a join lists, a call that two replicas carry runs once", async () => {
  const members = ["A", "B", "C"];
  const store = new MemoryStore();
  const [a, c] = [await open("A", { members: members }), await open("C", { members: members })];
  for (let n = 0; n <= MAX_KEPT; n++) {
    const opening = await open("B", { members: members, store });
    add(opening, `n${n}`);
    await opening.close();
  }
  const b = await open("B", { store });
  await exchange(b, c);
  for (const id of ["B", "C"]) await a.evict(id).durable;
  const [noops, finals] = [heard(a, "noop"), heard(a, "final")];
  await exchange(a, b);
  await exchange(a, b, c);
  expect(finals.length).toBe(MAX_KEPT + 2);
  expect([noops, new Set(finals.map(({ uid }) => uid)).size]).toEqual([[], MAX_KEPT + 1]);
  for (const replica of [a, b, c]) expect(replica.stableState.artists.size).toBe(MAX_KEPT + 1);
});
