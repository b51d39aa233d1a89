import { SyncError } from "../model/errors.js";

/** Gives a lock up, and resolves once another could take it. */
export type Release = () => Promise<void>;

/** Throws unless this page has what a stored replica needs. */
export function checkPlatform(): void {
  if (globalThis.navigator?.locks !== undefined && globalThis.indexedDB !== undefined) return;
  throw new SyncError(
    "store-failed",
    "IndexedDB and Web Locks are missing here. They need a browser, and a page that comes over HTTPS or from localhost.",
  );
}

function request(name: string, options: LockOptions): Promise<Release | undefined> {
  return new Promise((resolve, reject: (error: Error) => void) => {
    const held: Promise<unknown> = navigator.locks.request(name, options, (lock) => {
      if (lock === null) return resolve(undefined);
      return new Promise<void>((free) => resolve(async () => void (free(), await held)));
    });
    held.catch((error: Error) => (options.signal?.aborted === true ? resolve(undefined) : reject(error)));
  });
}

/** Takes a Web Lock, or gives `undefined` if it is still taken after `waitMs`. The browser frees it when the page goes. */
export function takeLock(name: string, waitMs = 0): Promise<Release | undefined> {
  return request(name, waitMs > 0 ? { signal: AbortSignal.timeout(waitMs) } : { ifAvailable: true });
}

/** Takes a Web Lock once it is free, or gives `undefined` if the signal aborts first. */
export function waitForLock(name: string, signal?: AbortSignal): Promise<Release | undefined> {
  return request(name, { signal });
}
