// FUZZ_SEED and FUZZ_RUNS choose the damage.
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { openReplica, SyncError } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { sqliteStore } from "noop-sync/sqlite";
import { MemoryStore } from "noop-sync/testing";
import { expect, test } from "vitest";
import { parseBackup } from "../../src/storage/backup.js";
import { readSqliteStore } from "../../src/sqlite/file.js";
import { stableStateOf, summaryOf } from "../../src/storage/summary.js";
import { Random } from "../../src/testing/random.js";
import { scratchFolder } from "../cli/process.js";
import { copyOf, SAMPLE, SAMPLE_BACKUP } from "./sample.js";

const SEED = Number(process.env.FUZZ_SEED ?? 1);
const RUNS = Number(process.env.FUZZ_RUNS ?? 300);
const app = albums("add-wins");

function damage(whole: Uint8Array, random: Random): Buffer {
  const bytes = Buffer.from(whole);
  // Most of a small database is zeros that nothing reads.
  let at = random.int(0, bytes.length - 1);
  for (let tries = 0; tries < 20 && bytes[at] === 0; tries++) at = random.int(0, bytes.length - 1);
  const end = Math.min(bytes.length, at + random.int(1, 64));
  return random.pick([
    () => bytes.fill((bytes[at] as number) ^ (1 << random.int(0, 7)), at, at + 1),
    () => bytes.fill(random.int(0, 255), at, at + 1),
    () => bytes.fill(random.pick([0, 255]), at, end),
    () => bytes.fill(bytes.subarray(random.int(0, bytes.length - 1)), at, end),
    () => bytes.subarray(0, Math.max(1, at)),
    () => Buffer.concat([bytes.subarray(0, at), bytes.subarray(end)]),
  ])();
}

/** Whether it was refused. Anything but a SyncError is a crash. */
async function isRefused(seed: number, step: () => unknown): Promise<boolean> {
  try {
    await step();
    return false;
  } catch (error) {
    if (error instanceof SyncError) return true;
    throw new Error(`FUZZ_SEED=${seed} crashed`, { cause: error });
  }
}

const seeds = Array.from({ length: RUNS }, (_, run) => SEED + run);
const textOf = ({ space, key, value }: any) => JSON.stringify([space, key, [...value]]);

test(`a damaged database is refused, or gives only records that were written (seed ${SEED})`, async () => {
  const whole = readFileSync(join(SAMPLE, "store.db"));
  const written = readSqliteStore(copyOf(SAMPLE)).map(textOf);
  const directory = scratchFolder();
  let refusals = 0;
  for (const seed of seeds) {
    for (const name of ["store.db-wal", "store.db-shm"]) rmSync(join(directory, name), { force: true });
    writeFileSync(join(directory, "store.db"), damage(whole, new Random(seed)));
    await isRefused(seed, () =>
      expect(written).toEqual(expect.arrayContaining(readSqliteStore(directory).map(textOf))),
    );
    const use = async () => {
      const replica = await openReplica(app, { id: "A", store: sqliteStore(directory) });
      replica.on("error", () => undefined);
      await replica.call.addArtist({ artist: "New", country: "UK" }).durable.finally(() => replica.close());
    };
    if (await isRefused(seed, use)) refusals++;
  }
  expect(refusals).toBeGreaterThan(RUNS / 2);
});

test(`a damaged backup is refused, unless its records are all intact (seed ${SEED})`, async () => {
  const whole = readFileSync(SAMPLE_BACKUP);
  const records = parseBackup(whole, "It");
  let refusals = 0;
  for (const seed of seeds) {
    const read = () => expect(parseBackup(damage(whole, new Random(seed)), "It")).toEqual(records);
    if (await isRefused(seed, read)) refusals++;
  }
  expect(refusals).toBeGreaterThan(RUNS / 2);
});

test(`damage that no checksum caught crashes no reader (seed ${SEED})`, async () => {
  const whole = parseBackup(readFileSync(SAMPLE_BACKUP), "It");
  let refusals = 0;
  for (const seed of seeds) {
    const random = new Random(seed);
    const victim = random.pick(whole);
    const records = whole.map((each) => (each === victim ? { ...each, value: damage(each.value, random) } : each));
    await isRefused(seed, () => [summaryOf(records, "It"), stableStateOf(records, "It")]);
    const open = async () => (await openReplica(app, { id: "A", store: new MemoryStore(records) })).close();
    if (await isRefused(seed, open)) refusals++;
  }
  expect(refusals).toBeGreaterThan(RUNS / 2);
});
