// SIGKILLS sets how often the server is killed under load, and FUZZ_SEED when.
import { execFileSync, spawnSync } from "node:child_process";
import { statSync } from "node:fs";
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { openReplica } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { sqliteStore } from "noop-sync/sqlite";
import { expect, test } from "vitest";
import { readSqliteStore } from "../../src/sqlite/file.js";
import { summaryOf } from "../../src/storage/summary.js";
import { Random } from "../../src/testing/random.js";
import { copyOf } from "../storage/sample.js";
import { run, scratchFolder, serve } from "./process.js";

const KILLS = Number(process.env.SIGKILLS ?? 5);
const SEED = Number(process.env.FUZZ_SEED ?? 1);
const PATIENCE = { timeout: 60_000 };

type Server = { readonly url: string };

const flags = (id: string, data: string) => ["--app", "albums", "--id", id, "--data", data];
const get = async ({ url }: Server, path: string): Promise<any> => (await fetch(url + path)).json();
const artistsAt = async (server: Server, path = "/state") => Object.keys((await get(server, path)).artists).sort();
const stored = (directory: string) => summaryOf(readSqliteStore(directory), directory);

/** Whether the server acknowledged the call. */
async function add({ url }: Server, artist: string, query = ""): Promise<boolean> {
  const response = await fetch(`${url}/calls/addArtist${query}`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ artist, country: "UK" }),
  }).catch(() => undefined);
  await response?.arrayBuffer().catch(() => undefined);
  return response?.status === 201;
}

/** Sixteen clients write until the server stops taking calls. */
async function load(server: Server, prefix: string, onAcknowledged: (artist: string) => void): Promise<void> {
  const client = async (_: unknown, number: number) => {
    for (let at = 0; await add(server, `${prefix}-${number}-${at}`); at++) onAcknowledged(`${prefix}-${number}-${at}`);
  };
  await Promise.all(Array.from({ length: 16 }, client));
}

async function missingAt(server: Server, artists: readonly string[]): Promise<string[]> {
  const present = new Set(await artistsAt(server));
  return artists.filter((artist) => !present.has(artist));
}

test(`${KILLS} SIGKILLs under load lose nothing acknowledged (seed ${SEED})`, { timeout: 60_000 * KILLS }, async () => {
  const [data, random, acknowledged] = [scratchFolder(), new Random(SEED), [] as string[]];
  const b = await serve([...flags("B", scratchFolder()), "--members", "A,B"]);
  await (await serve([...flags("A", data), "--members", "A,B"])).stop();
  for (let kill = 0; kill < KILLS; kill++) {
    // It starts alone every other time, so that no peer can make up for what the store lost.
    const a = await serve([...flags("A", data), ...(kill % 2 === 0 ? ["--peer", b.url] : [])]);
    expect(await missingAt(a, acknowledged)).toEqual([]);
    const enough = acknowledged.length + random.int(1, 300);
    await load(a, `k${kill}`, (artist) => acknowledged.push(artist) === enough && a.child.kill("SIGKILL"));
    expect(await a.exited).toMatchObject({ signal: "SIGKILL" });
  }
  const a = await serve([...flags("A", data), "--peer", b.url]);
  expect(await missingAt(a, acknowledged)).toEqual([]);
  await expect.poll(() => get(a, "/status"), PATIENCE).toMatchObject({ identity: "A", tentative: 0, diverged: [] });
  expect(await artistsAt(b)).toEqual(await artistsAt(a));
});

test("a SIGKILL in the middle of compaction leaves every call or every row", async () => {
  const [backlog, calls] = [scratchFolder(), 20_000];
  const replica = await openReplica(albums("add-wins"), { id: "A", members: ["A", "B"], store: sqliteStore(backlog) });
  for (let at = 0; at < calls; at++) replica.call.addArtist({ artist: String(at).padEnd(60), country: "x".repeat(60) });
  await replica.close();

  // The kill can come too late. It is tried until one has left part of the transaction in the log.
  let wasTorn = false;
  for (let attempt = 0; attempt < 10 && !wasTorn; attempt++) {
    const data = copyOf(backlog);
    const a = await serve(flags("A", data));
    const evicting = fetch(`${a.url}/members/B`, { method: "DELETE" }).catch(() => undefined);
    while (statSync(join(data, "store.db-wal")).size < 200_000) await nextTurn();
    await Promise.all([a.stop("SIGKILL"), evicting]);
    const { tables, tentative } = stored(copyOf(data));
    const additions = tentative.filter(({ call }: { call: string }) => call.startsWith("addArtist"));
    expect([`0 ${calls}`, `${calls} 0`]).toContain(`${tables.artists} ${additions.length}`);
    wasTorn = tables.artists === 0;
    const again = await serve(flags("A", data));
    // The eviction is part of the same transaction.
    if (wasTorn) await fetch(`${again.url}/members/B`, { method: "DELETE" });
    await expect.poll(() => get(again, "/status"), PATIENCE).toMatchObject({ tentative: 0 });
    expect(await artistsAt(again, "/stable-state")).toHaveLength(calls);
    await again.stop();
  }
  expect(wasTorn).toBe(true);
});

const hasPrlimit = spawnSync("prlimit", ["--version"]).status === 0;

test.runIf(hasPrlimit)("a server whose files cannot grow says so and exits, and has all it acknowledged", async () => {
  const [data, acknowledged] = [scratchFolder(), [] as string[]];
  const a = await serve(flags("A", data));
  execFileSync("prlimit", [`--pid=${a.child.pid}`, "--fsize=300000"]);
  await load(a, "a", (artist) => acknowledged.push(artist));
  expect(await a.exited).toMatchObject({ code: 1, stderr: expect.stringContaining("the disk is full") });
  expect(acknowledged.length).toBeGreaterThan(0);
  const again = await serve(flags("A", data));
  expect(await missingAt(again, acknowledged)).toEqual([]);
  expect(await add(again, "after")).toBe(true);
});

test("a store in use refuses a second server and an import, but can be inspected and backed up", async () => {
  const [data, cwd, acknowledged] = [scratchFolder(), scratchFolder(), [] as string[]];
  const a = await serve(flags("A", data));
  const loading = load(a, "a", (artist) => acknowledged.push(artist));
  const locked = { code: 2, stderr: expect.stringContaining("already open in another replica") };
  expect(await run(["serve", "--port", "0", ...flags("A", data)])).toMatchObject(locked);
  expect(JSON.parse((await run(["inspect", data, "--json"])).stdout).tables.artists).toBeGreaterThan(0);
  const before = [...acknowledged];
  expect(await run(["export", data, "backup"], { cwd })).toMatchObject({ code: 0 });
  expect(await run(["import", "backup", data], { cwd })).toMatchObject(locked);
  expect(await add(a, "still up")).toBe(true);
  expect(await a.stop()).toMatchObject({ code: 0 });
  await loading;
  expect(await run(["import", "backup", "restored"], { cwd })).toMatchObject({ code: 0 });
  expect(await missingAt(await serve(flags("A", join(cwd, "restored"))), before)).toEqual([]);
});

async function restored(data: string): Promise<string> {
  const cwd = scratchFolder();
  await run(["export", data, "backup"], { cwd });
  await run(["import", "backup", "data"], { cwd });
  return join(cwd, "data");
}

test.each([
  ["copied", async (data: string) => copyOf(data)],
  ["restored", restored],
])("every write arrives when a store is %s, and both are written to", async (_, duplicate) => {
  const data = scratchFolder();
  const a = await serve([...flags("A", scratchFolder()), "--members", "A,B"]);
  let b = await serve([...flags("B", data), "--members", "A,B", "--peer", a.url]);
  expect(await add(b, "before", "?wait=final")).toBe(true);
  await b.stop();
  const old = await duplicate(data);

  b = await serve([...flags("B", data), "--peer", a.url]);
  expect(await add(b, "original", "?wait=final")).toBe(true);
  await b.stop();
  // Offline, it gives its call the id that the original has used.
  b = await serve(flags("B", old));
  expect(await add(b, "duplicate")).toBe(true);
  await b.stop();

  b = await serve([...flags("B", old), "--peer", a.url]);
  for (const server of [a, b])
    await expect.poll(() => artistsAt(server, "/stable-state"), PATIENCE).toEqual(["before", "duplicate", "original"]);
});
