import { clip, SyncError } from "../model/errors.js";
import type { StoreRecord } from "../replica/store.js";
import { groupRecordsOf, type HostRecords, hostRecordsOf, MARK } from "../storage/host-records.js";
import { readSqliteStore } from "../sqlite/file.js";

/** What a host's store says of itself, or nothing for a single replica's. */
export function readHost(directory: string): HostRecords | undefined {
  return hostRecordsOf(readSqliteStore(directory, MARK), `The store in ${directory}`);
}

/** The records of one replica: all of a single replica's store, or one group of a host's. */
export function readReplica(directory: string, group: string | undefined): StoreRecord[] {
  const host = readHost(directory);
  const refuse = (fact: string): SyncError => new SyncError("bad-options", `The store in ${directory} ${fact}.`);
  if (host === undefined && group === undefined) return readSqliteStore(directory);
  if (host === undefined) throw refuse("is a single replica's. Leave --group out");
  if (group === undefined) throw refuse("is a host's. Name one of its groups, with --group APP/NAME");
  if (!host.groups.includes(group)) throw refuse(`has no group ${clip(group, 200)}; inspect lists those it has`);
  return groupRecordsOf(group, (prefix) => readSqliteStore(directory, prefix));
}
