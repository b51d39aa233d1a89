import { join } from "node:path";
import { openReplica } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { sqliteStore } from "noop-sync/sqlite";
import { expect, onTestFinished, test } from "vitest";
import { formatOf, STORE_FORMAT } from "../../src/protocol/log/self.js";
import { StoredRecords } from "../../src/protocol/log/stored-records.js";
import { readSqliteStore } from "../../src/sqlite/file.js";
import { run, scratchFolder } from "../cli/process.js";
import { copyOf, FORMATS, plain, SAMPLE_STABLE_STATE, SAMPLE_STATE, STORES } from "./sample.js";

async function imported(backup: string): Promise<string> {
  const directory = scratchFolder();
  expect(await run(["import", backup, directory])).toMatchObject({ code: 0 });
  return directory;
}

const samples = FORMATS.flatMap((format) => [`format-${format}`, `format-${format}.backup`]);

test.each(samples)("the sample %s opens whole, and is then of the current format", async (name) => {
  const directory = name.endsWith(".backup") ? await imported(join(STORES, name)) : copyOf(join(STORES, name));
  const open = () => openReplica(albums("add-wins"), { id: "A", store: sqliteStore(directory) });
  await (await open()).close();
  expect(formatOf(new StoredRecords(readSqliteStore(directory)), name)).toBe(STORE_FORMAT);

  const replica = await open();
  onTestFinished(() => replica.close());
  expect(plain(replica.state)).toEqual(SAMPLE_STATE);
  expect(plain(replica.stableState)).toEqual(SAMPLE_STABLE_STATE);
  expect(replica.status()).toMatchObject({ members: ["A", "B"], steward: "A", final: 5, tentative: 2 });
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
