import { SyncError } from "./errors.js";

/** No timer can be set for longer. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** The numbers in `given`, checked, with a default for each that it leaves out. */
export function withDefaults<T extends Record<string, number>>(
  defaults: T,
  given: Partial<Record<keyof T, number>>,
): T {
  const entries = Object.entries(defaults).map(([name, fallback]) => {
    const value = given[name] ?? fallback;
    if (typeof value === "number" && value > 0 && value <= MAX_TIMER_MS) return [name, value];
    throw new SyncError("bad-options", `${name} must be a number above 0 and up to ${MAX_TIMER_MS}.`);
  });
  return Object.fromEntries(entries) as T;
}
