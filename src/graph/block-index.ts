import type { Stepped } from "../model/batch.js";
import type { Plan, PolicyDirection } from "../policy/blocks.js";
import { BlockKeys, type Side } from "./block-keys.js";
import { ConditionalBucket, type Threat } from "./conditional.js";
import { type BlockerOf, ConflictBucket, type OnConflict } from "./conflict-bucket.js";
import { byTurn, Entry, NONE } from "./entry.js";
import type { Lane } from "./lane.js";
import { pushed } from "./queue.js";

type Use = readonly [PolicyDirection, Side, rank: number];
type Bucket = ConflictBucket | ConditionalBucket;
type Buckets = Map<PolicyDirection, Bucket>;

/** The calls with one key: one call, or several of one origin, or once two origins have used it, their buckets. */
type Users = Entry | Entry[] | Buckets;

/** How many final calls the index may hold beyond as many as are tentative. */
const SLACK = 1024;
const FEW_KEYS = 16;

/**
 * Finds the calls that a call may conflict with, by key. It does no more than it must: calls are filed only once
 * something concurrent turns up, and the calls of a key are sorted by policy only once a second origin, or a late
 * call that can block its carrier's, uses that key.
 */
export class BlockIndex {
  readonly #byKey = new Map<string, Users>();
  readonly #keys: BlockKeys;
  /** A batch or a cascade can have thousands of keys, so what is found by going through them is kept. */
  readonly #uses = new Map<Entry, Map<string, readonly Use[]>>();
  readonly #threats = new Map<Entry, Threat[]>();
  /** For each lane, how many of its calls are filed. */
  readonly #filed = new Map<Lane, number>();
  /** How many calls have been filed since it was last cleared, and how many have become final. */
  #filedCount = 0;
  #finalCount = 0;

  constructor(
    plans: ReadonlyMap<string, Plan>,
    private readonly lanes: ReadonlySet<Lane>,
    private readonly blockerOf: BlockerOf,
  ) {
    this.#keys = new BlockKeys(plans);
  }

  /** Visits the conflicts of the calls that have just arrived, both ways. They are given in turn. */
  match(arrived: readonly Entry[], visit: OnConflict): void {
    const before = new Map<Lane, number>();
    this.#threats.clear();
    for (let at = 0; at < arrived.length; at++) {
      const { lane, call } = arrived[at] as Entry;
      if (!before.has(lane)) before.set(lane, call.seq - 1);
      this.#keys.noteShapes(call);
    }
    this.#fileAll(before);
    for (let at = 0; at < arrived.length; at++) this.#file(arrived[at] as Entry, visit);
    for (const lane of before.keys()) this.#filed.set(lane, lane.have);
  }

  /** Visits the earliest call that blocks this one, for each of its keys. */
  forEachBlocker(entry: Entry, mustBeStable: boolean, visit: OnConflict): void {
    this.#fileAll();
    this.#keys.forEach(entry.call, (key, direction, side, rank) => {
      const bucket = side === "blocking" ? undefined : this.#bucketOf(key, direction);
      const blocker = bucket instanceof ConflictBucket ? bucket.firstBlocker(entry, rank, mustBeStable) : undefined;
      if (blocker !== undefined) visit(entry, blocker, direction.rule);
    });
  }

  /** The deletes that beat a call if they stand, the earliest first. */
  threatsTo(entry: Entry): Threat[] {
    let threats = this.#threats.get(entry);
    if (threats === undefined) {
      const found: Threat[] = [];
      this.#forEachConditional(entry, "exposed", (bucket, step) => {
        for (const blocker of bucket.on("blocking"))
          if (bucket.threatens(blocker, entry)) found.push({ blocker, rule: bucket.rule, step });
      });
      this.#threats.set(entry, (threats = found.sort((a, b) => byTurn(a.blocker, b.blocker))));
    }
    return threats.filter(({ blocker }) => !blocker.isFinal && !blocker.isRepeat);
  }

  /** The calls that a delete beats if it stands. */
  threatenedBy(entry: Entry): Set<Entry> {
    const targets = new Set<Entry>();
    this.#forEachConditional(entry, "blocking", (bucket) => {
      for (const target of bucket.on("exposed")) if (bucket.threatens(entry, target)) targets.add(target);
    });
    return targets;
  }

  /** Final calls are not taken out one by one. When they are the greater part, the index is dropped, to be made anew. */
  noteFinal(): void {
    if (this.#filedCount === 0) return;
    if (this.lanes.size === 0 || 2 * ++this.#finalCount > this.#filedCount + SLACK) this.clear();
  }

  clear(): void {
    this.#byKey.clear();
    this.#uses.clear();
    this.#threats.clear();
    this.#filed.clear();
    this.#filedCount = this.#finalCount = 0;
  }

  #forEachConditional(entry: Entry, as: Side, visit: (bucket: ConditionalBucket, step: Stepped) => void): void {
    this.#fileAll();
    this.#keys.forEach(entry.call, (key, direction, side, _rank, step) => {
      const bucket = side === as ? this.#bucketOf(key, direction) : undefined;
      if (bucket instanceof ConditionalBucket) visit(bucket, step);
    });
  }

  /** Files the calls that are not filed yet. `limits` has the last to file, for some lanes. */
  #fileAll(limits?: ReadonlyMap<Lane, number>): void {
    do {
      // The calls that were filed earlier have keys in a new shape too.
      if (this.#keys.hasNewShape) this.clear();
      this.#keys.hasNewShape = false;
      for (const lane of this.lanes) {
        const [first, last] = [Math.max(this.#filed.get(lane) ?? 0, lane.final) + 1, limits?.get(lane) ?? lane.have];
        for (let seq = first; seq <= last; seq++) this.#file(lane.at(seq) as Entry);
        if (first <= last) this.#filed.set(lane, last);
      }
    } while (this.#keys.hasNewShape as boolean);
  }

  /** With `visit`, it is matched too. */
  #file(entry: Entry, visit?: OnConflict): void {
    const keys = this.#keys.of(entry.call);
    let isShared = false;
    this.#filedCount++;
    for (let at = 0; at < keys.length; at++)
      if (this.#addUser(keys[at] as string, entry) instanceof Map) isShared = true;
    if (isShared) this.#meet(entry, visit);
  }

  #meet(entry: Entry, visit: OnConflict | undefined): void {
    this.#keys.forEach(entry.call, (key, direction, side, rank) => {
      const users = this.#byKey.get(key);
      if (!(users instanceof Map)) return;
      const bucket = this.#bucketIn(users, direction);
      bucket.add(entry, side, rank);
      if (visit === undefined) return;
      if (bucket instanceof ConditionalBucket) {
        for (const other of bucket.on(side === "blocking" ? "exposed" : "blocking")) {
          const [blocker, target] = side === "blocking" ? [entry, other] : [other, entry];
          if (bucket.threatens(blocker, target)) visit(target, blocker, direction.rule);
        }
        return;
      }
      if (side === "blocking") return bucket.forEachVictim(entry, rank, visit);
      const blocker = bucket.firstBlocker(entry, rank, false);
      if (blocker !== undefined) visit(entry, blocker, direction.rule);
    });
  }

  #addUser(key: string, entry: Entry): Users {
    const known = this.#byKey.get(key);
    if (known instanceof Map || known === entry) return known;
    let users: Users = entry;
    if (known !== undefined) {
      const earlier = known instanceof Entry ? [known] : known;
      users =
        earlier[0]?.lane === entry.lane && entry.call.late?.acked === undefined
          ? earlier
          : this.#bucketsOf(key, earlier);
      if (users === earlier && earlier.at(-1) !== entry) earlier.push(entry);
    }
    if (users !== known) this.#byKey.set(key, users);
    return users;
  }

  #bucketsOf(key: string, entries: readonly Entry[]): Buckets {
    const buckets: Buckets = new Map();
    for (const entry of entries) {
      for (const [direction, side, rank] of this.#usesOf(entry).get(key) ?? [])
        this.#bucketIn(buckets, direction).add(entry, side, rank);
    }
    return buckets;
  }

  #usesOf(entry: Entry): ReadonlyMap<string, readonly Use[]> {
    const known = this.#uses.get(entry);
    if (known !== undefined) return known;
    const uses = new Map<string, readonly Use[]>();
    this.#keys.forEach(entry.call, (key, direction, side, rank) => {
      uses.set(key, pushed(uses.get(key) ?? NONE, [direction, side, rank]));
    });
    if (uses.size > FEW_KEYS) this.#uses.set(entry, uses);
    return uses;
  }

  #bucketOf(key: string, direction: PolicyDirection): Bucket | undefined {
    const users = this.#byKey.get(key);
    return users instanceof Map ? users.get(direction) : undefined;
  }

  #bucketIn(buckets: Buckets, direction: PolicyDirection): Bucket {
    const { rule } = direction;
    const bucket =
      buckets.get(direction) ??
      (rule.conditional ? new ConditionalBucket(rule) : new ConflictBucket(rule, this.blockerOf));
    buckets.set(direction, bucket);
    return bucket;
  }
}
