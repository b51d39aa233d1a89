import { type CallRefused, defineApp } from "noop-sync";
import { relation, relational } from "noop-sync/relational";
import { boundedCounter, bucket, text, tree } from "noop-sync/types";
import { expect, test } from "vitest";
import { z } from "zod";
import { blockedBy } from "../../../src/graph/call.js";
import { discreet, discreetGrounds } from "../../../src/protocol/log/discretion.js";
import { openAs } from "../../testing/network.js";

const app = defineApp({
  name: "app",
  state: {
    db: relational({
      owners: relation({ columns: { id: z.string() }, key: "id" }),
      pets: relation({
        columns: { id: z.int(), owner: z.string(), name: z.string() },
        key: "id",
        unique: [["owner", "name"]],
        references: [{ from: "owner", to: "owners" }],
      }),
    }),
    stock: boundedCounter(),
    files: bucket(z.string()),
    note: text(),
    folders: tree(z.object({ name: z.string() }), { unique: "name" }),
  },
  operations: (op) => ({
    peek: op({ args: z.object({}), pre: () => JSON.parse("secret"), effect: () => undefined }),
    poke: op({ args: z.object({}), effect: () => JSON.parse("secret") }),
    plan: op({ args: z.object({}), prepare: () => JSON.parse("secret"), effect: () => undefined }),
    own: op({ args: z.object({}), pre: () => "the app's own words", effect: () => undefined }),
  }),
});

test.each([
  ["db.pets.update", { id: 2, name: "Rex" }, "there is already such a row of pets"],
  ["db.pets.update", { id: 2, owner: "nobody" }, "there is no such row of owners"],
  ["db.owners.delete", { id: "secret" }, "a row of pets still refers to it"],
  ["stock.decrement", { by: 9 }, "too few are left"],
  ["files.update", { key: "a", value: "", revision: "old" }, "the key is at another revision"],
  ["note.splice", { index: 0, remove: 99 }, "it reaches past the end"],
  ["folders.add", { parent: null, value: { name: "secret" } }, "the name is taken"],
  ["peek", {}, "its precondition threw"],
  ["poke", {}, "its effect threw"],
  ["plan", {}, "its prepare step threw"],
  ["own", {}, "the app's own words"],
])("the refusal of %s %j quotes nothing", async (operation, args, expected) => {
  const replica = await openAs(app, { id: "A" });
  replica.call.db.owners.insert({ id: "secret" });
  replica.call.db.pets.insert({ id: 1, owner: "secret", name: "Rex" });
  replica.call.db.pets.insert({ id: 2, owner: "secret", name: "Tom" });
  replica.submit("files.put", { key: "a", value: "secret" });
  replica.submit("folders.add", { parent: null, value: { name: "secret" } });
  const refusal = await Promise.resolve()
    .then(() => replica.submit(operation, args))
    .catch((error: unknown) => error);
  expect(discreetGrounds({ reason: (refusal as CallRefused).reason ?? String(refusal) }).reason).toBe(expected);
});

test("of a winner, only the operation and the policy are told, however often it is asked", () => {
  const fate = discreet(
    blockedBy({ origin: "bob", seq: 1 }, "db.pets.insert(a\n(secret)) on bob", { name: "first" } as never, {
      operation: "x",
      args: {},
    }),
  );
  expect(fate).toEqual({
    verdict: "blocked",
    reason: "the concurrent db.pets.insert wins (first)",
    policy: "first",
    by: "",
  });
  expect(discreet(fate)).toEqual(fate);
  expect(discreet({ verdict: "blocked", reason: "secret", policy: "first", by: "bob:1" }).reason).toBe(
    "a concurrent call wins (first)",
  );
});

test("a rival from before an upgrade is named by its operation alone", () => {
  const start = "an upgrade changed the policy that decides between it and the concurrent book";
  expect(discreet({ verdict: "invalidated", reason: `${start}(secret) on bob` }).reason).toBe(start);
});
