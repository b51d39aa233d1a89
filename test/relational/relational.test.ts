import Database from "libsql";
import { brokenInvariants, byKey, type CallHandle, defineApp, openReplica } from "noop-sync";
import { check } from "noop-sync/check";
import { liveView, relation, relational } from "noop-sync/relational";
import { MemoryStore, simulate } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { compiled } from "../../src/policy/app.js";
import { Random } from "../../src/testing/random.js";
import { contests, nextCall, RULES, schema, SET_NULL } from "./contests.js";

const SEED = Number(process.env.SEED ?? 1);
const RUNS = Number(process.env.RUNS ?? 4);
const KEYS: Record<string, string[]> = {
  players: ["id"],
  contests: ["name"],
  games: ["game"],
  enrolled: ["player", "contest"],
  scores: ["score"],
  folders: ["folder"],
};

/** Whether SQLite takes a call. `id` is for a player who brings none. */
function runs(sql: Database.Database, { operation, args: { $add = {}, ...args } }: any, id: string): boolean {
  const [, table, verb] = operation.split(".");
  const row = table === "players" && verb === "insert" ? { id, ...args } : args;
  const [columns, where] = [Object.keys(row), KEYS[table].map((column) => `${column} = :${column}`).join(" AND ")];
  const sets = [...new Set([...columns, ...Object.keys($add)])].map(
    (column) =>
      `${column} = ${column in row ? ":" : ""}${column}${$add[column] === undefined ? "" : ` + ${$add[column]}`}`,
  );
  const statement = {
    insert: `INSERT INTO ${table} (${columns}) VALUES (${columns.map((column) => `:${column}`)})`,
    update: `UPDATE ${table} SET ${sets} WHERE ${where}`,
    delete: `DELETE FROM ${table} WHERE ${where}`,
  }[verb as string]!;
  try {
    return sql.prepare(statement).run(row).changes > 0;
  } catch (error) {
    expect(String(error)).toMatch(/constraint failed/);
    return false;
  }
}

describe.each([...RULES, ...SET_NULL])(`under $onDelete, where $wins wins (seed ${SEED})`, (rule) => {
  const app = contests(rule, rule.wins);

  test("one replica takes and refuses just what SQLite does", async () => {
    // SQLite's NO ACTION is our restrict: it looks once the cascades are done.
    const action = { cascade: "CASCADE", restrict: "NO ACTION", "set null": "SET NULL" }[rule.onDelete];
    const sql = new Database(":memory:");
    sql.exec(`PRAGMA foreign_keys = ON;
      CREATE TABLE players (id TEXT PRIMARY KEY, email TEXT UNIQUE, low INT DEFAULT 0, high INT DEFAULT 2, CHECK (low <= high));
      CREATE TABLE contests (name TEXT PRIMARY KEY);
      CREATE TABLE games (game INT PRIMARY KEY, contest TEXT REFERENCES contests ON DELETE CASCADE, round INT DEFAULT 0, UNIQUE (contest, round));
      CREATE TABLE enrolled (player TEXT REFERENCES players ON DELETE CASCADE, contest TEXT REFERENCES contests ON DELETE ${action.replace("SET NULL", "NO ACTION")},
        note TEXT DEFAULT '', PRIMARY KEY (player, contest));
      CREATE TABLE scores (score TEXT PRIMARY KEY, game INT REFERENCES games ON DELETE ${action});
      CREATE TABLE folders (folder TEXT PRIMARY KEY, parent TEXT REFERENCES folders ON DELETE ${action});`);
    const [replica, random] = [await openReplica(app, { id: "A" }), new Random(SEED)];
    const taken = new Set<string>();
    for (let step = 0; step < 300 * RUNS; step++) {
      const { operation, args } = nextCall(random, replica.state);
      let made: CallHandle<any> | undefined;
      try {
        made = replica.submit(operation, args);
        taken.add(operation);
      } catch (error) {
        expect(error).toMatchObject({ code: "refused" });
      }
      const isBatch = operation === "@batch";
      sql.exec("BEGIN");
      const isTaken = (isBatch ? (args.calls as any[]) : [{ operation, args }]).every((call, at) =>
        runs(sql, call, (isBatch ? made?.prepared[at] : made?.prepared) ?? `refused ${at}`),
      );
      sql.exec(isTaken ? "COMMIT" : "ROLLBACK");
      expect([step, operation, args, made !== undefined]).toEqual([step, operation, args, isTaken]);
      if (!isTaken) continue;
      for (const [name, key] of Object.entries(KEYS))
        expect([...(replica.state.db as any)[name].values()]).toEqual(
          sql.prepare(`SELECT * FROM ${name} ORDER BY ${key}`).all(),
        );
    }
    expect(taken.size).toBe(compiled(app).model.operations.size + 1);
  });

  test("one simulated run finds nothing", async () => {
    const report = await simulate(app, { seed: SEED, steps: 300, runs: 1, lifecycle: true, nextCall });
    expect(report.applied).toBeGreaterThan(0);
  });
});

test("schemas that are mounted by key are apart", async () => {
  const app = defineApp({ name: "tenants", state: { tenants: byKey(schema(), "tenant") } });
  const replica = await openReplica(app, { id: "A" });
  const view = liveView(replica, (from) => from((s) => s.tenants.at("x").players).project(({ email }) => email));
  for (const tenant of ["x", "y"]) replica.call.tenants.players.insert({ tenant, email: "ann" });
  expect(() => replica.call.tenants.players.insert({ tenant: "x", email: "ann" })).toThrow("already");
  expect([...view.rows.values()]).toEqual(["ann"]);
  expect(replica.state.tenants.at("y").players.count("email", "ann")).toBe(1);
  const { findings, neverEnabled } = await check(app, { maxRuns: 20_000 });
  expect(findings).toEqual([]);
  // Generated ids are found within an instance too.
  expect(neverEnabled.filter(({ operation }) => operation.includes("players"))).toEqual([]);
});

test("each derived invariant can fail", async () => {
  const player = (id: string, email: string, low = 0) => ({ id, email, low, high: 2 });
  const rows = {
    players: { a: player("a", "same"), b: player("b", "same", 3) },
    contests: { C1: { name: "other" } },
    scores: { s: { score: "s", game: 7 } },
  };
  const tables = compiled(contests()).model.tables.map(({ name }) => {
    const map = new Map<string, any>(Object.entries((rows as any)[name.slice(3)] ?? {}));
    const where = (field: string, value: unknown) => [...map].filter(([, row]) => row[field] === value);
    return [name, Object.assign(map, { where })];
  });
  expect(brokenInvariants(contests(), Object.fromEntries(tables))).toEqual([
    "db: players differ in email",
    "db: players: low is at most high",
    "db: contests are kept by name",
    "db: scores refer by game to games that exist (restrict)",
  ]);
});

test("a cascade 20,000 rows deep, and one that goes round in a circle, end", async () => {
  const replica = await openReplica(contests({ onDelete: "cascade" }), { id: "A" });
  const { folders } = replica.call.db;
  for (let at = 0; at < 20_000; at++) folders.insert({ folder: `${at}`, parent: `${Math.max(0, at - 1)}` });
  folders.update({ folder: "0", parent: "19999" });
  folders.delete({ folder: "5" });
  expect(replica.state.db.folders.size).toBe(0);
});

test("keys stay text, and a relation keeps its identity while it is unchanged", async () => {
  const replica = await openReplica(contests(), { id: "A" });
  const player = replica.call.db.players.insert({ email: "ann" }).prepared;
  const before = replica.state.db;
  const names = ["__proto__", "", 'a","b', "\0", "😀"];
  for (const name of names) {
    replica.call.db.contests.insert({ name });
    replica.call.db.enrolled.insert({ player, contest: name });
  }
  const { db } = replica.state;
  expect(names.map((contest) => db.enrolled.get({ player, contest })?.contest)).toEqual(names);
  expect([db.players === before.players, db.contests.changesSince(before.contests).length]).toEqual([true, 5]);
  expect(() => db.enrolled.get({ player } as never)).toThrow("a key of enrolled has player and contest");
  expect(db.contests).not.toHaveProperty("set");
});

test("an update leaves a column alone, however its default is wrapped", async () => {
  const text = z.string();
  const columns = {
    a: text.default("new"),
    b: text.default("new").nullable(),
    c: text.prefault("new").optional(),
    d: text,
  };
  const app = defineApp({ name: "d", state: { db: relational({ t: relation({ columns }) }) } });
  const replica = await openReplica(app, { id: "A" });
  const id = replica.call.db.t.insert({ a: "a", b: "b", c: "c", d: "d" }).prepared;
  replica.call.db.t.update({ id, d: "e", a: undefined });
  expect(replica.state.db.t.get(id)).toEqual({ id, a: "a", b: "b", c: "c", d: "e" });
});

test("a changed constraint needs a new version, and a migration says which row does not fit", async () => {
  const users = (settings: object, rest = {}) =>
    defineApp({
      name: "u",
      state: { db: relational({ users: relation({ columns: { email: z.string() }, key: "email", ...settings }) }) },
      ...rest,
    });
  const store = new MemoryStore();
  const replica = await openReplica(users({}), { id: "A", store });
  replica.submit("db.users.insert", { email: "x" });
  await replica.close();
  const reopen = (...given: Parameters<typeof users>) => openReplica(users(...given), { id: "A", store });
  for (const settings of [{ unique: ["email"] }, { checks: { at: () => true } }])
    await expect(reopen(settings)).rejects.toThrow(/version/);
  const wider = { columns: { email: z.string(), plan: z.string() } };
  await expect(reopen(wider, { version: 2, migrations: { 2: {} } })).rejects.toThrow('in the row "x"');
  const guess = { state: (state: any) => Object.keys(state.users) };
  await expect(reopen(wider, { version: 2, migrations: { 2: guess } })).rejects.toThrow("was given db.users");
});

test("a check may give its reason, and a range refuses a number", async () => {
  const t = relation({ columns: { n: z.int() }, key: "n", checks: { even: ({ n }) => n % 2 === 0 || `${n} is odd` } });
  const replica = await openReplica(defineApp({ name: "n", state: { db: relational({ t }) } }), { id: "A" });
  expect(() => replica.call.db.t.insert({ n: 1 })).toThrow('the check "even" of t: 1 is odd');
  expect(() => replica.state.db.t.range({ from: 2 as never })).toThrow("are strings, not of type number");
});

const columns = { a: z.string(), n: z.int().nullable() };
test.each<[object, string]>([
  [{ columns: z.object(columns) }, "plain object"],
  [{ columns: { a: "text" } }, "zod 4 schema for its column a"],
  [{ columns: { constructor: z.string() } }, 'column called "constructor"'],
  [{ columns: { id: z.string() } }, 'say key: "id"'],
  [{ columns: { a: z.string().transform(Number) } }, "transform"],
  [{ columns, primary: "a" }, 'has "primary" in its definition'],
  [{ columns, key: "b" }, 'has "b" in key, but its columns are a, n'],
  [{ columns, key: "n" }, "never null or absent"],
  [{ columns, key: [] }, "each column of key once"],
  [{ columns, unique: "a" }, "needs a list as unique"],
  [{ columns, checks: { x: true } }, 'function for its check "x"'],
  [{ columns, wins: "add" }, "update or delete"],
  [{ columns, references: [{ from: "a", to: "u" }] }, 'refers to "u", but the relations are t'],
  [{ columns, references: [{ from: "n", to: "t" }] }, "refers by n (number) to t, whose key is id (string)"],
  [{ columns, references: [{ from: "a", to: "t", onDelete: "null" }] }, "restrict or cascade"],
])("a wrong relation is refused with a sentence (%#)", (definition, hint) => {
  expect(() => relational({ t: relation(definition as never) })).toThrow(
    expect.objectContaining({ code: "bad-app", message: expect.stringContaining(hint) }),
  );
});
