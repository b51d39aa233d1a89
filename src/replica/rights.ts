import { SyncError } from "../model/errors.js";
import type { Origin } from "../protocol/origin/origin.js";
import { RightsRequest } from "../protocol/origin/rights-request.js";
import type { Driver } from "./driver.js";
import type { Conditions } from "./conditions.js";

/** Tries a call now and after each stored batch, for as long as all that it lacks is rights. */
export async function retryForRights<T>(
  { origin, conditions, driver }: { readonly origin: Origin; readonly conditions: Conditions; readonly driver: Driver },
  makeCall: () => T,
  timeoutMs: number,
  signal: AbortSignal | undefined,
): Promise<T> {
  if (!(timeoutMs >= 0 && timeoutMs < 2 ** 31))
    throw new SyncError("bad-options", "timeoutMs must be from 0 to 2147483647.");
  signal?.throwIfAborted();
  const waiter = new RightsRequest();
  let last: { value: T } | { error: unknown } | undefined;
  let isOverdue = false;
  const hasEnded = (): boolean => {
    last = origin.attempt(waiter, makeCall);
    return isOverdue || !origin.waiters.has(waiter);
  };
  const timer = setTimeout(() => {
    isOverdue = true;
    conditions.check();
  }, timeoutMs);
  await conditions.until(hasEnded, signal).finally(() => {
    clearTimeout(timer);
    // What was kept for it can now go to others.
    if (origin.waiters.delete(waiter)) driver.wake();
  });
  if (last !== undefined && "value" in last) return last.value;
  throw last?.error;
}
