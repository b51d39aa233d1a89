import { join } from "node:path";
import { openReplica, type Store } from "noop-sync";
import { sqliteHostStore, sqliteStore } from "noop-sync/sqlite";
import { storeChecks } from "noop-sync/testing";
import { expect, onTestFinished, test, vi } from "vitest";
import { SqliteFile } from "../../src/sqlite/file.js";
import { scratchFolder } from "../cli/process.js";
import { copyOf, FORMATS, plain, SAMPLE, STORES } from "../storage/sample.js";
import { SAM } from "../transport/peers.js";
import { ALBUMS, COURSEWARE, hostIn, tamper } from "./single-host.js";

const HOST_SAMPLE = join(STORES, "host-format-1");
const RECORD = { space: "calls", key: "1", value: Uint8Array.of(1) };
const BATCH = { clear: [], changes: [RECORD] };

async function started(directory = scratchFolder()) {
  const store = sqliteHostStore(directory);
  await store.start();
  onTestFinished(() => store.close());
  return store;
}

test.each(storeChecks)("a group's store, between its neighbours, $name", async ({ run }) => {
  const directory = scratchFolder();
  const neighbours = ["app/", "app/g ", "app/g/a", "app/h"];
  const before = await started(directory);
  for (const name of neighbours) await before.group(name).commit(BATCH);
  await before.close();
  // The lock is the host's, so the whole store is opened and closed with the group.
  await run((): Store => {
    const store = sqliteHostStore(directory);
    const own = store.group("app/g");
    return { ...own, load: () => store.start().then(() => own.load()), close: () => store.close() };
  });
  const after = await started(directory);
  for (const name of neighbours) expect([...(await after.group(name).load())]).toEqual([RECORD]);
});

test("the commits of many groups share transactions", async () => {
  const { host } = await hostIn(scratchFolder());
  const writes = vi.spyOn(SqliteFile.prototype, "write");
  onTestFinished(() => writes.mockRestore());
  await Promise.all(
    Array.from({ length: 200 }, (_, at) =>
      host.use(ALBUMS, `g${at}`, (replica) => replica.call.addArtist(SAM).durable),
    ),
  );
  expect(host.status().storedGroups).toBe(200);
  expect(writes.mock.calls.length).toBeGreaterThan(0);
  expect(writes.mock.calls.length).toBeLessThan(10);
});

test("a batch that SQLite cannot take fails alone", async () => {
  const directory = scratchFolder();
  await (await started(directory)).close();
  tamper(
    directory,
    "CREATE TRIGGER store.picky BEFORE INSERT ON records WHEN new.space LIKE 'bad%' BEGIN SELECT RAISE(ABORT, 'no'); END",
  );
  const store = await started(directory);
  const results = await Promise.allSettled(["a", "bad", "c"].map((name) => store.group(name).commit(BATCH)));
  expect(results.map(({ status }) => status)).toEqual(["fulfilled", "rejected", "fulfilled"]);
  await store.close();
  expect((await started(directory)).groups()).toEqual(["a", "c"]);
});

test("it knows which groups have tentative calls, and drops one whole", async () => {
  const directory = scratchFolder();
  const store = await started(directory);
  const row = { ...RECORD, space: "rows/t" };
  await store.group("a").commit({ clear: [], changes: [RECORD, row] });
  await store.group("ab").commit({ clear: [], changes: [row] });
  expect(await store.unsettled()).toEqual(["a"]);
  await store.drop("a");
  await store.close();
  const again = await started(directory);
  expect([again.groups(), await again.group("a").load(), await again.group("ab").load()]).toEqual([["ab"], [], [row]]);
});

test.each(FORMATS)("the sample of format %i opens whole", async (format) => {
  const { host } = await hostIn(copyOf(join(STORES, `host-format-${format}`)));
  expect(host.status().storedGroups).toBe(3);
  expect(await host.use(ALBUMS, "acme", ({ stableState }) => plain(stableState))).toEqual({
    artists: { Sam: { country: "UK" } },
    albums: {},
  });
  expect(await host.use(ALBUMS, "eu/🎸", (replica) => [plain(replica.state), replica.status().tentative])).toEqual([
    { artists: { Kim: { country: "KR" } }, albums: {} },
    1,
  ]);
  expect(await host.use(COURSEWARE, "acme", (replica) => replica.status().members)).toEqual(["H"]);
  expect(host.status().storedGroups).toBe(3);
});

test("a store is refused to all but its own host, and is left unlocked", async () => {
  const [own, single] = [copyOf(HOST_SAMPLE), copyOf(SAMPLE)];
  const refusal = (hint: string) => ({ code: "bad-store", message: expect.stringContaining(hint) });
  await expect(hostIn(own, { id: "other" })).rejects.toMatchObject(refusal("of the host H"));
  await expect(openReplica(ALBUMS, { id: "H", store: sqliteStore(own) })).rejects.toMatchObject(refusal("is a host's"));
  await expect(hostIn(single)).rejects.toMatchObject(refusal("single replica's"));
  await (await openReplica(ALBUMS, { id: "A", store: sqliteStore(single) })).close();
  await hostIn(own);
  await expect(hostIn(own)).rejects.toMatchObject({ code: "store-locked" });
});

test("a later format is refused", async () => {
  const directory = scratchFolder();
  const raw = sqliteStore(directory);
  await raw.load();
  await raw.commit({ clear: [], changes: [{ space: "\u001fhost", key: "format", value: Buffer.from("2") }] });
  await raw.close();
  await expect(hostIn(directory)).rejects.toMatchObject({
    code: "bad-store",
    message: expect.stringContaining("Upgrade"),
  });
});
