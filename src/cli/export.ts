import { randomUUID } from "node:crypto";
import { existsSync, realpathSync, statSync } from "node:fs";
import { open, rename, rm, writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { messageOf, SyncError } from "../model/errors.js";
import { openReplica } from "../replica/open.js";
import type { StoreRecord } from "../replica/store.js";
import { backupLines } from "../storage/backup.js";
import { MemoryStore } from "../storage/memory.js";
import { DATABASE_FILE, LOCK_FILE, readSqliteStore } from "../sqlite/file.js";
import { stableStateOf, type StoreSummary, summaryOf } from "../storage/summary.js";
import { loadApp } from "./apps.js";
import { readHost, readReplica } from "./stores.js";

export interface ExportFlags {
  readonly state?: boolean;
  readonly app?: string;
  readonly group?: string;
}

const CHUNK_LENGTH = 1 << 20;
const STORE_FILES = [DATABASE_FILE, `${DATABASE_FILE}-wal`, `${DATABASE_FILE}-shm`, LOCK_FILE];

function* chunked(lines: Iterable<string>): Generator<string> {
  let chunk = "";
  for (const line of lines) {
    chunk += line;
    if (chunk.length < CHUNK_LENGTH) continue;
    yield chunk;
    chunk = "";
  }
  yield chunk;
}

/** An earlier file of that name stays until the new one is whole and on the disk. */
async function replaceFile(path: string, chunks: Iterable<string>): Promise<void> {
  const partial = join(dirname(path), `.${randomUUID()}.partial`);
  await writeFile(partial, chunks, { flag: "wx", mode: 0o600, flush: true })
    .then(() => rename(partial, path))
    .finally(() => rm(partial, { force: true }));
  if (process.platform === "win32") return;
  const folder = await open(dirname(path));
  await folder.sync().finally(() => folder.close());
}

async function save(file: string, chunks: Iterable<string>): Promise<void> {
  try {
    // A pipe or a device is written to, and never replaced.
    if (existsSync(file) && !statSync(file).isFile()) return await writeFile(file, chunks);
    const path = existsSync(file) ? realpathSync(file) : file;
    if (STORE_FILES.includes(basename(path))) throw new Error("a store's own files have that name");
    await replaceFile(path, chunks);
  } catch (cause) {
    const isDisk = ["ENOSPC", "EDQUOT", "EFBIG", "EIO"].includes((cause as { code?: string }).code ?? "");
    const reason = messageOf(cause).replace(/, \w+ '.*/s, "");
    throw new SyncError(isDisk ? "store-failed" : "bad-options", `${file} could not be written: ${reason}.`, { cause });
  }
}

/** Tentative calls take the app to replay. That is done on a copy. */
async function currentState(
  records: StoreRecord[],
  { id, app, group }: StoreSummary,
  source: string,
): Promise<unknown> {
  const replica = await openReplica(await loadApp(source, app.variant), { id, group, store: new MemoryStore(records) });
  const { state } = replica;
  await replica.close();
  return state;
}

/** Writes a backup of a store, or its state, to a file or else to standard output. */
export async function exportStore(directory: string, file: string | undefined, flags: ExportFlags): Promise<void> {
  if (flags.app !== undefined && !flags.state) throw new SyncError("bad-options", "--app goes with --state.");
  const name = `The store in ${directory}`;
  if (!flags.state && flags.group === undefined && readHost(directory) !== undefined)
    return emit(backupLines(readSqliteStore(directory)), file);
  const records = readReplica(directory, flags.group);
  const summary = summaryOf(records, name);
  let lines: Iterable<string> = backupLines(records);
  if (flags.state) {
    const left = flags.app === undefined ? summary.tentative.length : 0;
    if (left > 0) console.error(`noop-sync: tentative calls (${left}) are left out. Give --app to include them.`);
    const state =
      flags.app === undefined ? stableStateOf(records, name) : await currentState(records, summary, flags.app);
    lines = [`${JSON.stringify(state)}\n`];
  }
  await emit(lines, file);
}

async function emit(lines: Iterable<string>, file: string | undefined): Promise<void> {
  if (file !== undefined) await save(file, chunked(lines));
  else for (const chunk of chunked(lines)) await new Promise((written) => process.stdout.write(chunk, written));
}
