import { type Access, byKey, defineApp, type SyncError, table, wrapService } from "noop-sync";
import * as types from "noop-sync/types";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { tablesOf } from "../../src/model/part.js";
import {
  type AccessRules,
  denialOf,
  MAX_ROW_SCOPES,
  MAX_SCOPE_LENGTH,
  scopesOf,
  scopesOfRow,
} from "../../src/policy/access.js";
import { type App, compiled } from "../../src/policy/app.js";
import { openAs } from "../testing/network.js";
import { clinic } from "./clinic.js";
import { errorsIn } from "./compile.js";

const rulesOf = (app: object) => compiled(app as App).access as AccessRules;
const noFault = (error: SyncError): never => {
  throw error;
};

function appWith(access: object) {
  return defineApp({
    name: "app",
    state: { rows: table(z.string()) },
    operations: (op) => ({ put: op({ args: z.object({}), effect: () => undefined }) }),
    access: access as Access<never, never>,
  });
}

test("rules are fully typed, and a wrong name does not compile", () => {
  expect(errorsIn(new URL("access-types.cases.ts", import.meta.url))).toEqual([]);
});

test("the nearest rule covers a table, and a relation's key is that of its keys()", () => {
  const rules = rulesOf(clinic);
  expect(scopesOfRow(rules, "db.patients", "ada", { id: "ada" }, noFault)).toEqual(["staff"]);
  expect(scopesOfRow(rules, "db.visits", "1", { patient: "ada" }, noFault)).toEqual(["staff", "user:ada"]);
  expect([rules.rows.has("audit"), scopesOfRow(rules, "audit", "last", "", noFault)]).toEqual([false, []]);
});

describe("under byKey, a rule is given the instance's key", () => {
  const KEY = 'a"\\b';
  test.each([
    ["a single value", byKey(types.counter()), "increment", {}],
    ["a table", byKey(types.addWinsSet(z.string())), "add", { element: "x" }],
    ["several tables", byKey(types.priorityQueue(z.string())), "add", { element: "x", priority: 1 }],
    ["instances of instances", byKey(byKey(types.counter(), "inner")), "increment", { inner: "other" }],
  ])("%s", async (_name, mount, operation, args) => {
    const app = defineApp({
      name: "app",
      state: { mount },
      access: { scopes: () => [], rows: { mount: (_row, key) => [key] } },
    });
    const replica = await openAs(app, { id: "A" });
    replica.submit(`mount.${operation}`, { key: KEY, ...args });
    const scopes = Object.entries(JSON.parse(JSON.stringify(replica.state))).flatMap(([name, rows]) =>
      Object.entries(rows as object).flatMap(([key, row]) => scopesOfRow(rulesOf(app), name, key, row, noFault)),
    );
    expect([...new Set(scopes)]).toEqual([KEY]);
  });
});

test.each<[string, () => unknown]>([
  ["throws", () => JSON.parse("{")],
  ["is async", async () => await Promise.resolve(["all"])],
  ["rejects", () => Promise.reject(new Error("no"))],
  ["gives a number", () => 1],
  ["gives a list with a hole", () => Array(1)],
  ["gives too long a scope", () => ["x".repeat(MAX_SCOPE_LENGTH + 1)]],
  ["gives too many scopes", () => Array(MAX_ROW_SCOPES * 10 + 1).fill("x")],
])("a rule that %s denies, and is reported", (_name, rule) => {
  const rules = rulesOf(appWith({ scopes: rule, rows: { rows: rule }, calls: { put: rule } }));
  const faults: string[] = [];
  const onFault = ({ message }: SyncError) => void faults.push(message.split(" ")[0] as string);
  expect(scopesOf(rules, null, {}, onFault)).toEqual([]);
  expect(scopesOfRow(rules, "rows", "key", "row", onFault)).toEqual([]);
  expect(denialOf(rules, { operation: "put", args: {}, actor: null, uid: "" }, {}, onFault)).toBe(
    "access to put is denied",
  );
  expect(faults).toEqual(["access.scopes", "access.rows.rows", "access.calls.put"]);
});

test.each([
  [{}, "access.scopes must be a function"],
  [{ scopes: () => [], rows: { row: () => [] } }, 'access.rows names "row"'],
  [{ scopes: () => [], calls: { put: "yes" } }, "access.calls.put must be a function"],
])("%j is no access", (access, sentence) => {
  expect(() => appWith(access)).toThrow(sentence);
});

test("the rules of a service see the service, and its keys", async () => {
  class Bank {
    owners = new Map<number, string>();
    open(account: number, owner: string): void {
      this.owners.set(account, owner);
    }
  }
  const app = wrapService(Bank, {
    name: "bank",
    actor: z.string().default(""),
    methods: { open: { account: z.int(), owner: z.string() } },
    access: {
      scopes: (user, bank) => [...bank.owners].filter(([, owner]) => owner === user).map(([id]) => `account:${id}`),
      rows: { owners: (_row, key) => [`account:${key}`] },
      calls: { open: (bank, { account }) => !bank.owners.has(account) || "taken" },
    },
  });
  const replica = await openAs(app, { id: "A" });
  replica.call.open({ account: 7, owner: "ada" });
  const [rules, tables, [key = ""]] = [rulesOf(app), tablesOf(replica.state), replica.state.owners.keys()];
  expect(scopesOf(rules, "ada", tables, noFault)).toEqual(["account:7"]);
  expect(scopesOfRow(rules, "owners", key, "ada", noFault)).toEqual(["account:7"]);
  expect(denialOf(rules, { operation: "open", args: { account: 7 }, actor: "", uid: "" }, tables, noFault)).toBe(
    "taken",
  );
});
