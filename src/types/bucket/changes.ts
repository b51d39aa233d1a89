import type { Explanation, TableSnapshot } from "../../index.js";
import type { KeyFilter } from "./keys.js";
import { type BucketEntry, type BucketRows, entryOf, type Stamp, uidOf } from "./rows.js";

/** What a watch tells. `ready` marks the end of the initial data. */
export type BucketEvent<T> =
  | { readonly type: "put"; readonly entry: BucketEntry<T> & { readonly operation: "put" } }
  | { readonly type: "delete" | "purge" | "expire" | "retract"; readonly entry: BucketEntry<T> }
  | { readonly type: "ready"; readonly entry?: undefined };

type Entry = BucketEntry<unknown>;
type Event = BucketEvent<unknown>;

export function eventOf(entry: Entry): Event {
  return { type: entry.operation, entry } as Event;
}

function changedKeys({ stamps: before }: BucketRows, { stamps: after }: BucketRows, filter: KeyFilter): string[] {
  if (before === after) return [];
  const changes = (after as TableSnapshot<Stamp[]>).changesSince(before as TableSnapshot<Stamp[]>);
  return changes.map(({ key }) => key).filter((key) => filter.matches(key));
}

/** Turns the differences between states of a bucket into events, and remembers those that may have to be taken back. */
export class BucketChanges {
  /** The entries that were told of while tentative, by their call's uid and their revision. */
  private readonly tentative = new Map<string, Map<string, Entry>>();
  /** Those of them whose call has become a No-Op, by key. */
  private lost = new Map<string, Entry[]>();

  constructor(
    private seen: BucketRows,
    stable: BucketRows,
    private readonly filter: KeyFilter,
    private readonly explain: (id: string) => Explanation | undefined,
  ) {
    for (const key of changedKeys(stable, seen, filter)) {
      const last = seen.stamps.get(key)?.at(-1);
      if (last !== undefined) this.track(entryOf(seen, key, last), stable);
    }
  }

  /** Says whether there is anything to take back. */
  onNoOp(uid: string): boolean {
    const entries = [...(this.tentative.get(uid)?.values() ?? [])];
    for (const entry of entries) this.lost.set(entry.key, [...(this.lost.get(entry.key) ?? []), entry]);
    return this.tentative.delete(uid);
  }

  onFinal(uid: string): void {
    this.tentative.delete(uid);
  }

  /** A snapshot settles calls with no event, and drops those of others that the group never got. */
  onRejoin(): void {
    for (const [uid, entries] of this.tentative) {
      const known = this.explain(([...entries.values()][0] as Entry).call);
      if (known?.verdict !== "applied") this.onNoOp(uid);
      else if (known.final) this.onFinal(uid);
    }
  }

  /** The events that lead from the last state to this one. */
  advance(rows: BucketRows, stable: BucketRows): Event[] {
    const { seen, lost } = this;
    this.seen = rows;
    this.lost = new Map();
    const keys = new Set([...changedKeys(seen, rows, this.filter), ...lost.keys()]);
    return [...keys].flatMap((key) => this.eventsOf(key, seen, stable, lost.get(key) ?? []));
  }

  private eventsOf(key: string, before: BucketRows, stable: BucketRows, lost: readonly Entry[]): Event[] {
    const [old, now] = [before.stamps.get(key) ?? [], this.seen.stamps.get(key) ?? []];
    const [was, is] = [old.at(-1), now.at(-1)];
    const retracted = new Map<string, Entry>();
    for (const entry of lost) {
      if (has(now, entry)) this.track(entry, stable);
      else retracted.set(entry.revision, entry);
    }
    const events: Event[] = [];
    if (was !== undefined && !has(now, was) && !retracted.has(was.revision)) {
      const entry = entryOf(before, key, was);
      // Only a later entry or expiry takes an entry's place. The state can also be ahead of the event of a No-Op.
      const hasEnded = is === undefined ? was.expiresAt !== undefined : is.createdAt >= was.createdAt;
      if (!hasEnded || this.hasLost(was)) retracted.set(was.revision, entry);
      else if (is === undefined) events.push({ type: "expire", entry });
    }
    for (const entry of retracted.values()) {
      this.untrack(entry);
      events.push({ type: "retract", entry });
    }
    const newer = now.slice(now.findLastIndex((stamp) => has(old, stamp)) + 1);
    const isNews = is !== undefined && (retracted.size > 0 || is.revision !== was?.revision || is.call !== was.call);
    for (const stamp of newer.length === 0 && isNews ? [is] : newer) {
      const entry = entryOf(this.seen, key, stamp);
      this.track(entry, stable);
      events.push(eventOf(entry));
    }
    return events;
  }

  private hasLost(stamp: Stamp): boolean {
    return this.tentative.has(uidOf(stamp)) && (this.explain(stamp.call)?.verdict ?? "applied") !== "applied";
  }

  private track(entry: Entry, stable: BucketRows): void {
    if (has(stable.stamps.get(entry.key) ?? [], entry)) return;
    const entries = this.tentative.get(uidOf(entry)) ?? new Map<string, Entry>();
    this.tentative.set(uidOf(entry), entries.set(entry.revision, entry));
  }

  private untrack(entry: Entry): void {
    const entries = this.tentative.get(uidOf(entry));
    if (entries?.delete(entry.revision) === true && entries.size === 0) this.tentative.delete(uidOf(entry));
  }
}

function has(stamps: readonly Stamp[], { revision }: Pick<Stamp, "revision">): boolean {
  return stamps.some((stamp) => stamp.revision === revision);
}
