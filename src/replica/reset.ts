import { hashData } from "../model/data.js";
import { messageOf, SyncError } from "../model/errors.js";
import type { StoredRecords } from "../protocol/log/stored-records.js";
import { load } from "./outside.js";
import type { Store } from "./store.js";

// `resetOnChange` gives each build of an app data of its own. Servers and browsers then agree on which data is whose with
// no word between them, even when a change is undone.

/** What tells one build of an app from another. */
export interface Build {
  readonly version: number;
  readonly variant: string;
  readonly fingerprint: number;
}

/** A name for a build's data, which is safe in a path. */
export function nameOfBuild({ version, variant, fingerprint }: Build): string {
  return `v${version}-${hashData(variant, fingerprint)}`;
}

export function checkResettable(store: Store | undefined): void {
  if (store === undefined || store.setAside !== undefined) return;
  const advice = "Use sqliteStore, or in a browser openClient or openTabReplica.";
  throw new SyncError("bad-options", `resetOnChange needs a store that can set its data aside. ${advice}`);
}

/** Loads a store. If `otherBuild` says that it holds the data of another build, that is first set aside. */
export async function loadFor(
  build: Build,
  store: Store | undefined,
  otherBuild: (stored: StoredRecords) => Build | undefined,
): Promise<StoredRecords> {
  const stored = await load(store);
  const other = stored.isEmpty ? undefined : otherBuild(stored);
  if (other === undefined) return stored;
  try {
    await store?.setAside?.(nameOfBuild(other), nameOfBuild(build));
  } catch (cause) {
    if (cause instanceof SyncError) throw cause;
    throw new SyncError("store-failed", `The store's data could not be set aside: ${messageOf(cause)}`, { cause });
  }
  return load(store);
}
