import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Database from "libsql";
import { byKey, defineApp, openReplica, type SyncError, table, value } from "noop-sync";
import { relation, relational } from "noop-sync/relational";
import { sqliteMirror } from "noop-sync/sqlite";
import { send } from "noop-sync/testing";
import { expect, test, vi } from "vitest";
import { z } from "zod";
import { Random } from "../../../src/testing/random.js";
import { scratchFolder } from "../../cli/process.js";
import { contests, nextCall, pair } from "../../relational/contests.js";
import { until } from "../../transport/peers.js";

const SEED = Number(process.env.SEED ?? 1);
const scratchFile = () => join(scratchFolder(), "reports", "a b?#%.db");
const rows = (sql: Database.Database, query: string) => sql.prepare(query).raw().all();

async function mirrored(options = {}) {
  const [replica, path] = [await openReplica(contests(), { id: "A" }), scratchFile()];
  const mirror = sqliteMirror(replica, path, { delayMs: 5, ...options });
  return { replica, path, mirror, sql: new Database(path) };
}

test(`it holds the stable state through random conflicts, and nothing tentative (seed ${SEED})`, async () => {
  const [{ a, b, meet }, path, random] = [await pair(contests()), scratchFile(), new Random(SEED)];
  const [mirror, sql] = [sqliteMirror(a, path), new Database(path)];
  let differed = 0;
  for (let step = 0; step < 600; step++) {
    const replica = random.pick([a, b]);
    const { operation, args } = nextCall(random, replica.state);
    try {
      replica.submit(operation, args);
    } catch (error) {
      expect(error).toMatchObject({ code: "refused" });
    }
    if (random.chance(0.2)) await (random.chance(0.5) ? meet() : send(b, a));
    if (step % 5 > 0) continue;
    mirror.flush();
    differed += Number(JSON.stringify(a.state) !== JSON.stringify(a.stableState));
    for (const [name, relation] of Object.entries(a.stableState.db))
      expect(sql.prepare(`SELECT * FROM db_${name} ORDER BY _key`).all()).toEqual(
        [...relation].map(([_key, row]) => ({ _key, ...row })),
      );
  }
  expect(differed).toBeGreaterThan(20);
});

test("columns have real types, and names and text stay as they are", async () => {
  const row = z.object({
    'a "b"; --': z.string(),
    whole: z.number().int(),
    real: z.number(),
    flag: z.boolean(),
    kind: z.enum(["x", "y"]).optional(),
    list: z.array(z.string()),
  });
  const text = "'); DROP TABLE order; -- \0 😀";
  const app = defineApp({
    name: "kinds",
    state: {
      order: table(row, {
        indexes: ["whole"],
        initial: { [text]: { 'a "b"; --': text, whole: 2 ** 53 - 1, real: 0.5, flag: true, list: ["a"] } },
      }),
      total: value(z.int(), 3),
    },
    operations: (op) => ({ bump: op({ args: z.object({}), effect: (s) => s.total.update((n) => n + 1) }) }),
  });
  const [replica, path] = [await openReplica(app, { id: "A" }), scratchFile()];
  sqliteMirror(replica, path, { delayMs: 60_000 });
  await replica.call.bump().final;
  await replica.close();
  const [sql, hex] = [new Database(path), Buffer.from(text).toString("hex").toUpperCase()];
  expect(rows(sql, "SELECT type FROM pragma_table_info('order')").flat()).toEqual([
    "TEXT",
    "TEXT",
    "INTEGER",
    "REAL",
    "INTEGER",
    "TEXT",
    "TEXT",
  ]);
  expect(
    rows(sql, `SELECT hex(_key), hex("a ""b""; --"), whole, typeof(whole), real, flag, kind, list ->> 0 FROM "order"`),
  ).toEqual([[hex, hex, 2 ** 53 - 1, "integer", 0.5, 1, null, "a"]]);
  expect(rows(sql, "SELECT value FROM total")).toEqual([[4]]);
  expect(rows(sql, "SELECT name FROM pragma_index_list('order')")).toContainEqual(["order by whole"]);
});

test("it follows by itself, writes only what changed, and refuses others' writes", async () => {
  const { replica, sql } = await mirrored();
  for (const name of ["a", "b", "c"]) replica.call.db.contests.insert({ name });
  await until(() => rows(sql, "SELECT * FROM db_contests").length === 3);
  for (const write of [
    "DELETE FROM db_contests",
    "UPDATE db_contests SET name = ''",
    "INSERT INTO db_contests VALUES ('x', 'x')",
  ])
    expect(() => sql.exec(write)).toThrow("read-only mirror");
  sql.exec(
    "CREATE TABLE log (name); CREATE TRIGGER log AFTER INSERT ON db_contests BEGIN INSERT INTO log VALUES (new.name); END",
  );
  replica.call.db.contests.insert({ name: "d" });
  await until(() => rows(sql, "SELECT * FROM db_contests").length === 4);
  expect(rows(sql, "SELECT * FROM log")).toEqual([["d"]]);
});

test("a reader holds nothing up; a lock is reported once, and the mirror then catches up", async () => {
  const errors: SyncError[] = [];
  const { replica, mirror, sql } = await mirrored({ onError: (error: SyncError) => errors.push(error) });
  sql.exec("BEGIN; SELECT * FROM db_contests");
  await replica.call.db.contests.insert({ name: "a" }).final;
  mirror.flush();
  sql.exec("COMMIT; BEGIN IMMEDIATE");
  await replica.call.db.contests.insert({ name: "b" }).final;
  await until(() => errors.length > 0);
  expect(() => mirror.flush()).toThrow("database is locked");
  sql.exec("COMMIT");
  await until(() => rows(sql, "SELECT * FROM db_contests").length === 2);
  expect(errors.map(({ code }) => code)).toEqual(["store-failed"]);
});

test("a file has one mirror at a time, which replaces the last one's tables and keeps the user's", async () => {
  const { replica, path, mirror, sql } = await mirrored();
  await replica.call.db.contests.insert({ name: "old" }).final;
  mirror.flush();
  sql.exec("CREATE VIEW names AS SELECT name FROM db_contests; CREATE TABLE notes AS SELECT 'mine'");
  const other = await openReplica(contests(), { id: "B" });
  await other.call.db.contests.insert({ name: "new" }).final;
  expect(() => sqliteMirror(other, path)).toThrow(expect.objectContaining({ code: "store-locked" }));
  mirror.close();
  sqliteMirror(other, path).close();
  expect(rows(sql, "SELECT * FROM names, notes")).toEqual([["new", "mine"]]);
  expect(() => mirror.flush()).toThrow("has been closed");
});

test.each<[string, (path: string) => void]>([
  ["not a mirror", (path) => new Database(path).exec("CREATE TABLE db_contests (x)")],
  ["not a database", (path) => writeFileSync(path, "some text ".repeat(100))],
  ["a later format", (path) => new Database(path).exec("PRAGMA application_id = 0x4e6f4f4d; PRAGMA user_version = 2")],
])("a file that is %s is left as it is", async (hint, make) => {
  const [replica, path] = [await openReplica(contests(), { id: "A" }), join(scratchFolder(), "x.db")];
  make(path);
  const before = readFileSync(path);
  expect(() => sqliteMirror(replica, path)).toThrow(hint);
  expect(readFileSync(path).equals(before)).toBe(true);
});

test("names that SQL cannot tell apart are refused", async () => {
  const app = defineApp({ name: "x", state: { a: value(z.int(), 0), A: value(z.int(), 0) }, operations: () => ({}) });
  const replica = await openReplica(app, { id: "A" });
  expect(() => sqliteMirror(replica, scratchFile())).toThrow('cannot tell the table "A" from another');
});

test.each(["ON DELETE CASCADE", "ON DELETE SET NULL", "ON DELETE RESTRICT", ""])(
  "a user's rows with a foreign key %j outlast an update, a delete and a restart",
  async (action) => {
    const { replica, path, mirror, sql } = await mirrored();
    const { players } = replica.call.db;
    const ids = ["a", "b"].map((name) => players.insert({ email: `${name}@example.com` }).prepared);
    await players.update({ id: ids[0]!, email: "c@example.com" }).final;
    mirror.flush();
    sql.exec(
      `CREATE TABLE mine (player REFERENCES db_players (_key) ${action}); INSERT INTO mine SELECT id FROM db_players`,
    );
    players.update({ id: ids[0]!, email: "d@example.com" });
    await players.delete({ id: ids[1]! }).final;
    mirror.flush();
    mirror.close();
    sqliteMirror(replica, path).close();
    expect(rows(sql, "SELECT email FROM db_players")).toEqual([["d@example.com"]]);
    expect(rows(sql, "SELECT * FROM mine").flat().sort()).toEqual(ids.toSorted());
  },
);

test("a lookup by a relation's key, or by a part of it, uses an index", async () => {
  const db = relational({
    users: relation({ columns: { name: z.string() } }),
    seats: relation({ columns: { line: z.int(), seat: z.int() }, key: ["line", "seat"], indexes: ["seat"] }),
  });
  const app = defineApp({ name: "keys", state: { db, halls: byKey(db) } });
  const path = scratchFile();
  sqliteMirror(await openReplica(app, { id: "A" }), path).close();
  const sql = new Database(path);
  for (const [lookup, used] of [
    ["db_users WHERE id = 'x'", "(id=?)"],
    ["db_seats WHERE line = 1 AND seat = 2", "(line=? AND seat=?)"],
    ["db_seats WHERE line = 1", "(line=?)"],
    ["db_seats WHERE seat = 2", "(seat=?)"],
    ["halls_seats WHERE seat = 2", "(seat=?)"],
  ])
    expect(rows(sql, `EXPLAIN QUERY PLAN SELECT * FROM ${lookup}`).join()).toContain(used);
});

test.each<[string, () => unknown]>([
  ["throws", () => JSON.parse("{")],
  ["rejects", async () => JSON.parse("{")],
])("an onError that %s is logged, and the mirror goes on", async (_, onError) => {
  const logged = vi.spyOn(console, "error").mockImplementation(() => {});
  const { replica, sql } = await mirrored({ onError });
  for (const [at, name] of ["a", "b"].entries()) {
    sql.exec("BEGIN IMMEDIATE");
    await replica.call.db.contests.insert({ name }).final;
    if (name === "b") await replica.close();
    await until(() => logged.mock.calls.length > at);
    sql.exec("COMMIT");
    await until(() => rows(sql, "SELECT * FROM db_contests").length === 1);
  }
  const told = [expect.stringContaining("database is locked"), expect.any(SyntaxError)];
  expect(logged.mock.calls).toEqual([told, told]);
});
