import { messageOf, SyncError } from "../model/errors.js";
import { StoredRecords } from "../protocol/log/stored-records.js";
import { callbackFailure } from "./emitter.js";
import type { Store } from "./store.js";

/** The app's clock, or else the system's. While the app's throws, time stands still. */
export function clockOf(clock: (() => number) | undefined): () => number {
  if (clock === undefined) return () => Date.now();
  let [latest, isFailing] = [0, false];
  return () => {
    try {
      latest = clock();
      isFailing = false;
    } catch (cause) {
      if (!isFailing) console.error(callbackFailure("clock", cause));
      isFailing = true;
    }
    return latest;
  };
}

export async function load(store: Pick<Store, "load"> | undefined): Promise<StoredRecords> {
  try {
    return new StoredRecords((await store?.load()) ?? []);
  } catch (cause) {
    if (cause instanceof SyncError) throw cause;
    throw new SyncError("store-failed", `The store could not be read: ${messageOf(cause)}`, { cause });
  }
}
