import type { Need } from "../../model/here.js";

/** A call that is tried again until it has its rights. */
export class RightsRequest {
  /** The time of its first try. It is the same for all that the call needs, so the oldest call gets all of that. */
  since: number | undefined;
  /** What its last try needed, by name. */
  readonly needs = new Map<string, number>();

  need(name: string, amount: number, time: number): void {
    this.since ??= time;
    this.needs.set(name, Math.max(amount, this.needs.get(name) ?? 0));
  }
}

/** The most that any of these needs under a name, and since when the oldest has. */
export function neededBy(requests: Iterable<RightsRequest>, name: string): Need | undefined {
  let found: Need | undefined;
  for (const { needs, since = 0 } of requests) {
    const amount = needs.get(name);
    if (amount === undefined) continue;
    found = { amount: Math.max(amount, found?.amount ?? 0), since: Math.min(since, found?.since ?? since) };
  }
  return found;
}
