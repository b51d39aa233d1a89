import * as z from "zod/mini";
import { APPLIED, type Fate } from "../../graph/call.js";
import { Queue } from "../../graph/queue.js";
import { assert, messageOf, SyncError } from "../../model/errors.js";
import { parseWith } from "../../model/schema.js";
import type { Bounds } from "../environment.js";
import { count } from "../wire/basics.js";
import { loss } from "../wire/fields.js";
import { unpack } from "../wire/pack.js";
import { packIntent, unpackIntent } from "./intent.js";
import { damagedStore, type StoredRecords } from "./stored-records.js";
import type { StoreRecord, WriteBatch } from "./write-batch.js";
import type { Intent } from "./intent.js";

/** One of this replica's own calls, final. `cursor` counts them from 1. */
export interface Outcome {
  readonly cursor: number;
  readonly call: Intent;
  readonly fate: Fate;
}

const outcomeSchema = z.tuple([count, z.unknown(), z.nullable(loss)]);

function decode(cursor: number, { value }: StoreRecord): Outcome {
  try {
    const [, call, lost] = parseWith(outcomeSchema, unpack(value), "outcome", "malformed");
    return { cursor, call: unpackIntent(call), fate: lost ?? APPLIED };
  } catch (cause) {
    throw damagedStore(`its record outcomes/${cursor} is damaged: ${messageOf(cause)}`);
  }
}

/** The final outcomes of this replica's own calls, in order, and how far each named consumer has come. */
export class OutcomeLog {
  /** Those of an earlier opening are decoded when they are asked for. */
  private readonly outcomes = new Queue<Outcome | StoreRecord>();
  private readonly cursors: Map<string, number>;
  /** The cursor of the newest outcome that the batch has been given. */
  private saved: number;
  last: number;

  constructor(
    private readonly batch: WriteBatch,
    stored: StoredRecords,
    private readonly bounds: Bounds,
  ) {
    const records = stored.copies("outcomes").sort((a, b) => Number(a.key) - Number(b.key));
    for (const record of records) this.outcomes.push(record);
    this.saved = this.last = Number(records.at(-1)?.key ?? 0);
    const { first } = this;
    if (!Number.isSafeInteger(first) || first < 1 || records.some(({ key }, at) => Number(key) !== first + at))
      throw new SyncError("malformed", "its log of outcomes has a gap");
    this.cursors = new Map(stored.entries("cursors", count));
  }

  /** The consumer that is too far behind for another call to be made, if any. */
  get overwhelmed(): string | undefined {
    if (this.outcomes.length < this.bounds.unconsumedOutcomes) return undefined;
    return [...this.cursors].find(([, cursor]) => this.last - cursor >= this.bounds.unconsumedOutcomes)?.[0];
  }

  add(call: Intent, fate: Fate): void {
    this.outcomes.push({ cursor: ++this.last, call, fate });
  }

  all(): Outcome[] {
    return Array.from({ length: this.outcomes.length }, (_, at) => this.at(this.first + at));
  }

  findLast(matches: (call: Intent) => boolean): Outcome | undefined {
    for (let cursor = this.last; cursor >= this.first; cursor--) {
      const outcome = this.at(cursor);
      if (matches(outcome.call)) return outcome;
    }
    return undefined;
  }

  /** The next outcome for a consumer. A new consumer starts at the oldest that is kept. */
  next(consumer: string): Outcome | undefined {
    if (!this.cursors.has(consumer)) this.moveCursor(consumer, this.first - 1);
    const cursor = (this.cursors.get(consumer) ?? 0) + 1;
    return cursor >= this.first && cursor <= this.last ? this.at(cursor) : undefined;
  }

  /** `undefined` forgets the consumer. */
  moveCursor(consumer: string, cursor: number | undefined): void {
    if (cursor === undefined) this.cursors.delete(consumer);
    else this.cursors.set(consumer, cursor);
    this.batch.put("cursors", consumer, cursor);
  }

  /** Drops the outcomes that nobody needs, and writes the new ones that remain. */
  save(): void {
    if (this.saved === this.last && this.outcomes.length <= this.bounds.outcomes) return;
    let needless = this.last - this.bounds.outcomes;
    if (this.cursors.size > 0) needless = Math.min(needless, ...this.cursors.values());
    for (let cursor = this.first; cursor <= needless; cursor++) {
      this.outcomes.shift();
      if (cursor <= this.saved) this.batch.put("outcomes", String(cursor), undefined);
    }
    for (let cursor = Math.max(this.first, this.saved + 1); this.batch.isOn && cursor <= this.last; cursor++) {
      const { call, fate } = this.at(cursor);
      this.batch.put("outcomes", String(cursor), [cursor, packIntent(call), fate.verdict === "applied" ? null : fate]);
    }
    this.saved = this.last;
  }

  private at(cursor: number): Outcome {
    const outcome = this.outcomes.at(cursor - this.first);
    assert(outcome !== undefined, "the log of outcomes has no gap");
    if ("cursor" in outcome) return outcome;
    const decoded = decode(cursor, outcome);
    this.outcomes.set(cursor - this.first, decoded);
    return decoded;
  }

  private get first(): number {
    return this.last - this.outcomes.length + 1;
  }
}
