import { insertMany, openReplica } from "noop-sync";
import { exchange } from "noop-sync/testing";
import { expect, test } from "vitest";
import { contests, pair } from "./contests.js";

test("an insert may bring its id, which only one of two gets", async () => {
  const { a, b, meet } = await pair(contests());
  const calls = [a, b].map((each) => each.call.db.players.insert({ id: "p1", email: each.id }));
  await meet();
  expect([calls[0]!.prepared, b.state.db.players.get("p1")?.email]).toEqual(["p1", "A"]);
  expect((await calls[1]!.final).violation).toEqual({ constraint: "key", table: "players", key: { id: "p1" } });
  for (const id of ["B:9:abcde", "B:9:abcde.2", "ada~abcdefghijklmn:1:0"])
    expect(() => a.call.db.players.insert({ id, email: null })).toThrow("its id is another call's");
  expect(a.call.db.players.insert({ id: "2024-01-01 10:30:15", email: null }).verdict).toBe("applied");
});

test("many rows go in a few calls, small or large, and each gets an id of its own", async () => {
  const { a, b } = await pair(contests());
  const small = insertMany(
    a,
    "db.players",
    Array.from({ length: 1200 }, (_, at) => ({ email: `${at}` })),
  );
  const large = insertMany(
    a,
    "db.players",
    Array.from({ length: 30 }, (_, at) => ({ email: `${at}`.padEnd(50_000, "€") })),
  );
  await exchange(a, b);
  expect([small.length, large.length, b.stableState.db.players.size]).toEqual([3, 15, 1230]);
  expect(insertMany(a, "db.players", [])).toEqual([]);
});

test.each([
  [{ email: "3" }, "refused", "unique"],
  [{ email: 3 }, "bad-arguments", undefined],
])("a wrong row is named, and only its batch and those after it are left out (%j)", async (wrong, code, constraint) => {
  const replica = await openReplica(contests(), { id: "A" });
  const rows = Array.from({ length: 1200 }, (_, at): any => (at === 777 ? wrong : { email: `${at}` }));
  const message = expect.stringContaining("The first 500 rows are inserted, and the row at 777 is refused");
  const violation = constraint && expect.objectContaining({ constraint });
  expect(() => insertMany(replica, "db.players", rows)).toThrow(
    expect.objectContaining({ code, step: 777, message, violation }),
  );
  expect(replica.state.db.players.size).toBe(500);
});
