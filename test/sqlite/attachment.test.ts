// Each test reads a database's file in the process that writes it, which drops that process's locks.
import { execFileSync } from "node:child_process";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import Database from "libsql";
import { openReplica, type SyncError } from "noop-sync";
import { sqliteMirror, sqliteStore } from "noop-sync/sqlite";
import { expect, test } from "vitest";
import { ROOT, scratchFolder } from "../cli/process.js";
import { contests } from "../relational/contests.js";
import { until } from "../transport/peers.js";

const READER = `
const db = new (require("libsql"))(":memory:");
db.prepare("ATTACH ? AS file").run([process.argv[1]]);
db.exec(process.argv[3]);
console.log(JSON.stringify(db.prepare(process.argv[2]).raw().all().flat()));
db.exec("DETACH file");`;

function fromOutside(path: string, query: string, first = ""): unknown[] {
  return JSON.parse(execFileSync(process.execPath, ["-e", READER, path, query, first], { cwd: ROOT }).toString());
}

async function mirrored() {
  const [replica, path] = [await openReplica(contests(), { id: "A" }), join(scratchFolder(), "reports.db")];
  const errors: SyncError[] = [];
  const mirror = sqliteMirror(replica, path, { delayMs: 5, onError: (error) => errors.push(error) });
  const insert = (name: string) => replica.call.db.contests.insert({ name }).final;
  return { path, mirror, errors, insert };
}

test("outside readers go on seeing a mirror's changes, and what they write is kept", async () => {
  const { path, mirror, errors, insert } = await mirrored();
  readFileSync(path);
  fromOutside(path, "SELECT * FROM mine", "CREATE TABLE file.mine AS SELECT 'kept'");
  await insert("a");
  mirror.flush();
  expect(fromOutside(path, "SELECT name, mine.* FROM db_contests, mine")).toEqual(["a", "kept"]);
  mirror.close();
  expect(errors).toEqual([]);
});

test.skipIf(process.platform === "win32")(
  "a mirror warns of a connection in its way, and then catches up",
  async () => {
    const { path, mirror, errors, insert } = await mirrored();
    const sql = new Database(path);
    sql.exec("SELECT * FROM db_contests");
    readFileSync(path);
    fromOutside(path, "SELECT * FROM db_contests");
    await insert("a");
    await until(() => errors.length > 0);
    sql.close();
    mirror.flush();
    expect(
      fromOutside(path, "SELECT name FROM db_contests, pragma_integrity_check WHERE integrity_check = 'ok'"),
    ).toEqual(["a"]);
    mirror.close();
    expect(errors).toMatchObject([
      { code: "store-failed", message: expect.stringContaining("lost its write-ahead log") },
    ]);
  },
);

test("a store's commits still reach its files, and its limit still holds", async () => {
  const directory = scratchFolder();
  const [store, path] = [sqliteStore(directory, { maxBytes: 100_000 }), join(directory, "store.db")];
  const put = (key: string, bytes = 1) =>
    store.commit({ clear: [], changes: [{ space: "s", key, value: new Uint8Array(bytes) }] });
  await store.load();
  await put("a");
  readFileSync(path);
  expect(fromOutside(path, "SELECT key FROM records")).toEqual(["a"]);
  await put("b");
  expect(fromOutside(path, "SELECT key FROM records")).toEqual(["a", "b"]);
  await expect(put("c", 200_000)).rejects.toThrow("has no room");
  await store.close();
});

test.skipIf(process.platform === "win32")("a commit made just before the log is deleted is saved", async () => {
  const { path, mirror, insert } = await mirrored();
  await insert("a");
  mirror.flush();
  const sql = new Database(path);
  sql.exec("SELECT * FROM db_contests");
  for (const suffix of ["-wal", "-shm"]) rmSync(path + suffix);
  mirror.close();
  expect(fromOutside(path, "SELECT name FROM db_contests")).toEqual(["a"]);
  sql.close();
});
