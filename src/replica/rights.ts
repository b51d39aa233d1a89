import { SyncError } from "../model/errors.js";
import type { Node } from "../protocol/node.js";
import type { Try } from "../protocol/origin/origin.js";
import { RightsRequest } from "../protocol/origin/rights-request.js";
import type { Loop } from "./driver.js";
import type { Conditions } from "./conditions.js";

/** Tries a call now and after each stored batch, for as long as all that it lacks is rights. */
export async function retryForRights<T>(
  { node, conditions, driver }: { readonly node: Node; readonly conditions: Conditions; readonly driver: Loop },
  makeCall: () => T,
  timeoutMs: number,
  signal: AbortSignal | undefined,
): Promise<T> {
  if (!(timeoutMs >= 0 && timeoutMs < 2 ** 31))
    throw new SyncError("bad-options", "timeoutMs must be from 0 to 2147483647.");
  signal?.throwIfAborted();
  const request = new RightsRequest();
  let last: Try<T> | undefined;
  let isOverdue = false;
  const hasEnded = (): boolean => {
    last = node.rights.attempt(request, makeCall);
    return isOverdue || "value" in last || !last.waitsOn;
  };
  const timer = setTimeout(() => {
    isOverdue = true;
    conditions.check();
  }, timeoutMs);
  await conditions.until(hasEnded, signal).finally(() => {
    clearTimeout(timer);
    // What was kept for it can now go to others.
    if (node.rights.withdraw(request)) driver.wake();
  });
  if (last !== undefined && "value" in last) return last.value;
  throw last?.error;
}
