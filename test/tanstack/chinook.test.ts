// SEED=n chooses other rows and calls. CHINOOK=file.json.gz runs on the real database, given as { table: [row] }.
import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { createLiveQueryCollection } from "@tanstack/db";
import Database from "libsql";
import { openReplica, type ReplicaOf, type StateOf, SyncError } from "noop-sync";
import { exchange } from "noop-sync/testing";
import { expect, onTestFinished, test, vi } from "vitest";
import { Random } from "../../src/testing/random.js";
import { collectionsOf, QUERIES } from "./chinook-queries.js";
import { chinook, generate, type Row, rowOf, type TableName, TABLES } from "./chinook.js";

type Shop = ReplicaOf<typeof chinook>;
const { CHINOOK } = process.env;
const SEED = Number(process.env.SEED ?? 1);
const ROUNDS = 25;

/** What SQLite answers to each query, on a copy of this state. */
function answersIn({ db }: StateOf<typeof chinook>): Record<string, string[]> {
  const sql = new Database(":memory:");
  for (const table of TABLES) {
    const rows = [...db[table].values()];
    const columns = Object.keys(rows[0] ?? {}).map((column) => `value ->> '${column}' AS ${column}`);
    sql.prepare(`CREATE TABLE ${table} AS SELECT ${columns.join()} FROM json_each(?)`).run(JSON.stringify(rows));
  }
  const answers = Object.entries(QUERIES).map(([name, query]) => [name, linesOf(name, sql.prepare(query.sql).all())]);
  sql.close();
  return Object.fromEntries(answers);
}

/** SQL has null for TanStack DB's undefined, and the two add fractions in different orders. */
function linesOf(name: string, rows: readonly any[]): string[] {
  const cell = (value: unknown) => (typeof value === "number" ? Number(value.toFixed(6)) : (value ?? null));
  const lines = rows.map((row) =>
    JSON.stringify(Object.keys(row).flatMap((column) => (column.startsWith("$") ? [] : [cell(row[column])]))),
  );
  return QUERIES[name]!.sql.includes("ORDER BY") ? lines : lines.sort();
}

/** Runs every query on a replica. `check` compares them with SQLite, and so every result that was shown since the last. */
async function watch(replica: Shop, stable: boolean) {
  const collections = collectionsOf(replica, stable);
  const stateNow = () => (stable ? replica.stableState : replica.state);
  const shown: [StateOf<typeof chinook>, string, string[]][] = [];
  const queries = Object.entries(QUERIES).map(([name, { live }]) => {
    const query = createLiveQueryCollection((q) => live(q, collections));
    const subscription = query.subscribeChanges(() => shown.push([stateNow(), name, linesOf(name, query.toArray)]));
    onTestFinished(() => subscription.unsubscribe());
    return [name, query] as const;
  });
  await Promise.all(queries.map(([, query]) => query.preload()));
  shown.length = 0;
  const changed = new Set<string>();
  const check = () => {
    const answers = new Map([[stateNow(), answersIn(stateNow())]]);
    for (const [name, query] of queries)
      expect(linesOf(name, query.toArray), name).toEqual(answers.get(stateNow())![name]);
    for (const [state, name, lines] of shown.splice(0)) {
      if (!answers.has(state)) answers.set(state, answersIn(state));
      expect(lines, `${name}, as shown to a subscriber`).toEqual(answers.get(state)![name]);
      changed.add(name);
    }
  };
  return { check, changed };
}

/** Both replicas take new ids from one short range, and favour the same rows, so that many calls clash. */
function makeCall(replica: Shop, random: Random, round: number): void {
  const idIn = (table: TableName) => {
    const keys = [...replica.state.db[table].keys()];
    return Number(random.pick(random.chance(0.5) ? keys.slice(0, 2) : keys));
  };
  const table = random.pick(TABLES.slice(2).filter((name) => name !== "Playlist"));
  const verb = table === "PlaylistTrack" ? "insert" : random.pick(["insert", "insert", "insert", "update", "delete"]);
  const id = verb === "insert" ? 10_000 + 2 * round + random.int(0, 1) : idIn(table);
  if (verb === "delete" && replica.state.db[table].size < 6) return;
  try {
    replica.submit(`db.${table}.${verb}`, verb === "delete" ? { [`${table}Id`]: id } : rowOf(table, id, random, idIn));
  } catch (error) {
    if (!(error instanceof SyncError && error.code === "refused")) throw error;
  }
}

test(`live queries on Chinook agree with SQLite while No-Ops retract rows (seed ${SEED})`, async () => {
  const warn = vi.spyOn(console, "warn");
  const random = new Random(SEED);
  const rows: Record<TableName, Row[]> = CHINOOK
    ? JSON.parse(gunzipSync(readFileSync(CHINOOK)).toString())
    : generate(random);
  let now = Date.now();
  const open = (id: string) => openReplica(chinook, { id, members: ["A", "B"], clock: () => ++now });
  const [a, b] = [await open("A"), await open("B")];
  onTestFinished(async () => void (await Promise.all([a.close(), b.close()])));
  for (const table of TABLES) for (const row of rows[table]) a.submit(`db.${table}.insert`, row);
  await exchange(a, b);

  const [errors, lost] = [[] as unknown[], [] as string[]];
  a.on("error", (error) => errors.push(error));
  a.on("noop", ({ local, operation }) => local && lost.push(operation));
  const watches = [await watch(a, false), await watch(a, true)];
  for (const { check } of watches) check();
  for (let round = 0; round < ROUNDS; round++) {
    for (let calls = 0; calls < 24; calls++) makeCall(random.pick([a, b]), random, round);
    await a.flush();
    watches[0]!.check();
    await exchange(a, b);
    for (const { check } of watches) check();
  }

  expect(errors).toEqual([]);
  expect(warn.mock.calls).toEqual([]);
  expect(lost.filter((operation) => operation.endsWith("insert")).length).toBeGreaterThan(10);
  for (const { changed } of watches) expect([...changed].sort()).toEqual(Object.keys(QUERIES).sort());
  if (CHINOOK) console.log(`${Object.values(rows).flat().length} rows, and ${lost.length} of A's calls lost.`);
});
