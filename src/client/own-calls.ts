import * as z from "zod/mini";
import { firstWhere } from "../graph/queue.js";
import { BOUNDS } from "../protocol/environment.js";
import type { StoredRecords } from "../protocol/log/stored-records.js";
import type { WriteBatch } from "../protocol/log/write-batch.js";
import { checked } from "../model/schema.js";
import { count } from "../protocol/wire/fields.js";
import { byTime, packPending, type Pending, unpackPending } from "./own-call.js";

const [PENDING_SPACE, OUTCOME_SPACE] = ["pending", "outcomes"] as const;
export const CALL_SPACES = [PENDING_SPACE, OUTCOME_SPACE];

const outcomeSchema = z.tuple([count, z.unknown()]);

/** A client's calls: all that are not final, and the latest that are. */
export class OwnCalls {
  /** In the order of their times. One that has just become final stays until the next replay has undone it. */
  pending: Pending[] = [];
  /** By id. The outcomes are in the order in which they came. */
  readonly #pending = new Map<string, Pending>();
  readonly #outcomes = new Map<string, Pending>();
  readonly #byKey = new Map<string, Pending>();
  /** By author, the last of its calls, and how many of them are pending. The latest author comes last. */
  readonly authors = new Map<string, { last: number; count: number }>();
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
    const { pending, authors } = this;
    const { origin, seq } = each.call;
    const author = authors.get(origin) ?? { last: 0, count: 0 };
    if (this.#outcomes.delete(each.id)) this.batch.put(OUTCOME_SPACE, each.id, undefined);
    pending.splice(
      firstWhere(pending.length, (at) => byTime(pending[at] as Pending, each) > 0),
      0,
      each,
    );
    authors.set(origin, { last: Math.max(author.last, seq), count: author.count + 1 });
    this.#keep(this.#pending, each);
    this.touch(each);
  }

  /** To be told of each call that has changed. */
  touch(each: Pending): void {
    if (this.batch.isOn) this.#unsaved.add(each);
  }

  /** With `isKnown`, its verdict is kept. */
  finish(each: Pending, isKnown: boolean): void {
    const author = this.authors.get(each.call.origin);
    each.isFinal = true;
    if (author !== undefined && --author.count === 0) this.authors.delete(each.call.origin);
    this.#pending.delete(each.id);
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
