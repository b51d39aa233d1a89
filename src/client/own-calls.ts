import * as z from "zod/mini";
import { idOf } from "../graph/call.js";
import { firstWhere } from "../graph/queue.js";
import { BOUNDS } from "../protocol/environment.js";
import type { StoredRecords } from "../protocol/log/stored-records.js";
import type { WriteBatch } from "../protocol/log/write-batch.js";
import { checked } from "../model/schema.js";
import { count } from "../protocol/wire/basics.js";
import { byTime, packPending, type Pending, unpackPending } from "./own-call.js";

const [PENDING_SPACE, OUTCOME_SPACE] = ["pending", "outcomes"] as const;
export const CALL_SPACES = [PENDING_SPACE, OUTCOME_SPACE];

const outcomeSchema = z.tuple([count, z.unknown()]);

/** Gives the place that the call takes. */
function insert(calls: Pending[], each: Pending): number {
  const place = firstWhere(calls.length, (at) => byTime(calls[at] as Pending, each) > 0);
  calls.splice(place, 0, each);
  return place;
}

/** A client's calls: all that are not final, and the latest that are. */
export class OwnCalls {
  /** In the order of their times. One that has just become final stays until {@link sweep}. */
  readonly pending: Pending[] = [];
  /** Those of them that have no verdict, and so are replayed on the member's rows. */
  untold: Pending[] = [];
  /** The current link has dealt with so many of the first pending calls. */
  offered = 0;
  /** By id. The outcomes are in the order in which they came. */
  readonly #pending = new Map<string, Pending>();
  readonly #outcomes = new Map<string, Pending>();
  readonly #byKey = new Map<string, Pending>();
  /** By author, the first of its pending calls, the last of all its calls, and how many are pending. The latest author comes last. */
  readonly authors = new Map<string, { first: number; last: number; count: number }>();
  readonly #unsaved = new Set<Pending>();
  #nextOutcome = 0;

  /** `revive` gives the object that is to stand for a stored call. */
  constructor(
    private readonly batch: WriteBatch,
    stored: StoredRecords,
    revive: (stored: Pending) => Pending,
  ) {
    const outcomes = stored.map(OUTCOME_SPACE, (value) => {
      const [position, packed] = checked(outcomeSchema, value, "outcome", "malformed");
      return { position, call: Object.assign(unpackPending(packed), { isFinal: true }) };
    });
    for (const { position, call } of outcomes.sort((a, b) => a.position - b.position)) {
      this.#keep(this.#outcomes, revive(call));
      this.#nextOutcome = position + 1;
    }
    for (const call of stored.map(PENDING_SPACE, unpackPending).sort(byTime)) this.add(revive(call));
    this.#unsaved.clear();
  }

  get size(): number {
    return this.#pending.size;
  }

  get outcomes(): Iterable<Pending> {
    return this.#outcomes.values();
  }

  get(id: string): Pending | undefined {
    return this.#pending.get(id) ?? this.#outcomes.get(id);
  }

  withKey(key: string): Pending | undefined {
    return this.#byKey.get(key);
  }

  /** Adds a call that is new, or that is no longer final. */
  add(each: Pending): void {
    const { authors } = this;
    const { origin, seq } = each.call;
    const author = authors.get(origin) ?? { first: seq, last: 0, count: 0 };
    if (this.#outcomes.delete(each.id)) this.batch.put(OUTCOME_SPACE, each.id, undefined);
    this.offered = Math.min(this.offered, insert(this.pending, each));
    if (each.told === undefined) insert(this.untold, each);
    authors.set(origin, {
      first: Math.min(author.first, seq),
      last: Math.max(author.last, seq),
      count: author.count + 1,
    });
    this.#keep(this.#pending, each);
    this.touch(each);
  }

  /** To be told of each call that has changed. */
  touch(each: Pending): void {
    if (this.batch.isOn) this.#unsaved.add(each);
  }

  /** With `isKnown`, its verdict is kept. */
  finish(each: Pending, isKnown: boolean): void {
    each.isFinal = true;
    this.#pending.delete(each.id);
    this.#noteFinished(each.call.origin);
    this.#unsaved.delete(each);
    this.batch.put(PENDING_SPACE, each.id, undefined);
    if (!isKnown) return this.#forgetKey(each);
    this.#outcomes.set(each.id, each);
    this.#saveOutcome(each);
    if (this.#outcomes.size <= BOUNDS.outcomes) return;
    const oldest = this.#outcomes.values().next().value as Pending;
    this.#outcomes.delete(oldest.id);
    this.#forgetKey(oldest);
    this.batch.put(OUTCOME_SPACE, oldest.id, undefined);
  }

  /** Takes the final calls out of {@link pending}. They tend to be its first, and it looks no further than the last of them. */
  sweep(): void {
    const { pending, offered } = this;
    let [kept, at] = [0, 0];
    for (; at - kept < pending.length - this.size; at++) {
      const each = pending[at] as Pending;
      if (!each.isFinal) pending[kept++] = each;
      else if (at < offered) this.offered--;
    }
    pending.splice(kept, at - kept);
  }

  /** Takes out of {@link untold} the calls at its start that now have a verdict. */
  takeTold(): Pending[] {
    const count = this.untold.findIndex(({ told }) => told === undefined);
    return this.untold.splice(0, count < 0 ? Infinity : count);
  }

  /** What one member has said of the calls does not hold on the next. */
  forgetVerdicts(): void {
    for (const each of this.pending) {
      each.stamp = undefined;
      if (each.told !== undefined) this.touch(Object.assign(each, { told: undefined, dirty: true }));
    }
    this.untold = [...this.pending];
  }

  save(): void {
    if (this.#unsaved.size === 0) return;
    for (const each of this.#unsaved) this.batch.put(PENDING_SPACE, each.id, packPending(each));
    this.#unsaved.clear();
  }

  /** After a migration. */
  saveWhole(): void {
    for (const each of this.pending) this.touch(each);
    for (const each of this.#outcomes.values()) this.#saveOutcome(each);
  }

  #noteFinished(origin: string): void {
    const author = this.authors.get(origin);
    if (author === undefined) return;
    if (--author.count === 0) this.authors.delete(origin);
    else while (author.first < author.last && !this.#pending.has(idOf({ origin, seq: author.first }))) author.first++;
  }

  #saveOutcome(each: Pending): void {
    if (this.batch.isOn) this.batch.put(OUTCOME_SPACE, each.id, [this.#nextOutcome++, packPending(each)]);
  }

  #keep(calls: Map<string, Pending>, each: Pending): void {
    calls.set(each.id, each);
    if (each.call.key !== undefined) this.#byKey.set(each.call.key[0], each);
  }

  #forgetKey({ call }: Pending): void {
    if (call.key !== undefined) this.#byKey.delete(call.key[0]);
  }
}
