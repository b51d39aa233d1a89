import { readFile } from "node:fs/promises";
import { messageOf, SyncError } from "../model/errors.js";
import type { StoreRecord } from "../replica/store.js";
import { parseBackup } from "../storage/backup.js";
import { hostRecordsOf } from "../storage/host-records.js";
import { sqliteStore } from "../sqlite/store.js";
import { summaryOf } from "../storage/summary.js";

function contentOf(records: readonly StoreRecord[], file: string): string {
  const host = hostRecordsOf(records, file);
  if (host !== undefined) return `a host's groups (${host.groups.length})`;
  const { identity, app } = summaryOf(records, file);
  return `the replica ${identity} of ${app.name}`;
}

/** Fills an empty store from a backup. The whole file is checked first, and then written in one transaction. */
export async function importStore(file: string, directory: string): Promise<void> {
  const bytes = await readFile(file).catch((cause: unknown) => {
    throw new SyncError("bad-options", `${file} could not be read: ${messageOf(cause)}`, { cause });
  });
  const changes = parseBackup(bytes, file);
  const content = contentOf(changes, file);
  const store = sqliteStore(directory);
  const [present] = await store.load();
  try {
    if (present !== undefined)
      throw new SyncError("bad-store", `The store in ${directory} is not empty. Import into a new directory.`);
    await store.commit({ clear: [], changes });
  } finally {
    await store.close();
  }
  console.log(`${directory} now holds ${content}: ${changes.length} records.`);
}
