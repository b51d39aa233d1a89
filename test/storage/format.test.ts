import { join } from "node:path";
import { openReplica } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { sqliteStore } from "noop-sync/sqlite";
import { exchange, MemoryStore } from "noop-sync/testing";
import { expect, onTestFinished, test } from "vitest";
import { formatOf, STORE_FORMAT } from "../../src/protocol/log/self.js";
import { StoredRecords } from "../../src/protocol/log/stored-records.js";
import { readSqliteStore } from "../../src/sqlite/file.js";
import { run, scratchFolder } from "../cli/process.js";
import { type Albums, keysIn, openAs } from "../testing/network.js";
import { copyOf, FORMATS, plain, SAMPLE_STABLE_STATE, SAMPLE_STATE, STORES } from "./sample.js";

async function imported(backup: string): Promise<string> {
  const directory = scratchFolder();
  expect(await run(["import", backup, directory])).toMatchObject({ code: 0 });
  return directory;
}

function directoryOf(name: string): Promise<string> | string {
  return name.endsWith(".backup") ? imported(join(STORES, name)) : copyOf(join(STORES, name));
}

/** The day after the samples were written. A month later, the steward would drop the records of departed members. */
const clock = () => Date.UTC(2025, 0, 2);

/** A follower's store shows what the sample's replica has loaded, since a snapshot is made from memory. */
async function expectLateCallAndAbsence(replica: Albums): Promise<void> {
  const [late] = replica.graph().filterNodes((_id, { late }) => late !== undefined);
  expect(replica.explain(late!)).toMatchObject({
    ...{ verdict: "blocked", by: "A:1", formerId: "C:1", args: { artist: "Sam", country: "FR" } },
    late: { time: expect.closeTo(Date.UTC(2025, 0, 1) * 1000, -7) },
  });
  const store = new MemoryStore();
  await exchange(replica, await openAs(albums("add-wins"), { id: "F", follow: true, store, clock }));
  expect(keysIn(store, "departed")).toEqual(["C", expect.stringMatching(/^C~/)]);
  expect(keysIn(store, "blocks")).toEqual(expect.arrayContaining(["A:5:0", "A:6:0"]));
}

const samples = [
  ...FORMATS.flatMap((format) => [`format-${format}`, `format-${format}.backup`]),
  "format-2-no-meaning",
];

test.each(samples)("the sample %s opens whole, and is then of the current format", async (name) => {
  const directory = await directoryOf(name);
  const open = () => openReplica(albums("add-wins"), { id: "A", store: sqliteStore(directory), clock });
  await (await open()).close();
  expect(formatOf(new StoredRecords(readSqliteStore(directory)), name)).toBe(STORE_FORMAT);

  const replica = await open();
  onTestFinished(() => replica.close());
  expect(plain(replica.state)).toEqual(SAMPLE_STATE);
  expect(plain(replica.stableState)).toEqual(SAMPLE_STABLE_STATE);
  const hasLateCall = !name.startsWith("format-1");
  expect(replica.status()).toMatchObject({
    members: ["A", "B"],
    steward: "A",
    final: 5,
    tentative: hasLateCall ? 6 : 2,
  });
  if (hasLateCall) await expectLateCallAndAbsence(replica);
  expect(replica.explain("A:4")).toMatchObject({ verdict: "blocked", by: "B:1", final: true });
  expect(replica.explain("A:5")).toMatchObject({ verdict: "applied", operation: "addTrack", final: false });
  expect(replica.call.addArtist({ artist: "Sam", country: "UK" }, { idempotencyKey: "first" }).id).toBe("A:1");

  const outcomes = replica.outcomes("mailer");
  expect((await outcomes.next()).value).toMatchObject({ id: "A:2", verdict: "applied", args: { artist: "Kim 🎸" } });
  expect((await outcomes.next()).value).toMatchObject({ id: "A:4", verdict: "blocked", args: { artist: "Sam" } });

  replica.evict("B");
  expect(await replica.final("A:6")).toEqual({ verdict: "applied" });
  expect(plain(replica.stableState)).toEqual(SAMPLE_STATE);
});
