import * as z from "zod/mini";
import { APPLIED, type Fate } from "../../graph/call.js";
import { Queue } from "../../graph/queue.js";
import { assert, SyncError } from "../../model/errors.js";
import { parseWith } from "../../model/schema.js";
import type { Bounds } from "../environment.js";
import { count, loss } from "../wire/fields.js";
import { packIntent, unpackIntent } from "./intent.js";
import type { StoredRecords } from "./stored-records.js";
import type { WriteBatch } from "./write-batch.js";
import type { Intent } from "./intent.js";

/** One of this replica's own calls, final. `cursor` counts them from 1. */
export interface Outcome {
  readonly cursor: number;
  readonly call: Intent;
  readonly fate: Fate;
}

const outcomeSchema = z.tuple([count, z.unknown(), z.nullable(loss)]);

/** The final outcomes of this replica's own calls, in order, and how far each named consumer has come. */
export class OutcomeLog {
  private readonly outcomes = new Queue<Outcome>();
  private readonly cursors: Map<string, number>;
  /** The cursor of the newest outcome that the batch has been given. */
  private saved: number;
  last: number;

  constructor(
    private readonly batch: WriteBatch,
    stored: StoredRecords,
    private readonly bounds: Bounds,
  ) {
    const outcomes = stored.map("outcomes", (value): Outcome => {
      const [cursor, call, lost] = parseWith(outcomeSchema, value, "outcome", "malformed");
      return { cursor, call: unpackIntent(call), fate: lost ?? APPLIED };
    });
    for (const outcome of outcomes.sort((a, b) => a.cursor - b.cursor)) this.outcomes.push(outcome);
    this.saved = this.last = outcomes.at(-1)?.cursor ?? 0;
    if (outcomes.some(({ cursor }, at) => cursor !== this.first + at)) {
      throw new SyncError("malformed", "its log of outcomes has a gap");
    }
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
    return this.outcomes.toArray();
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
    return this.outcomes.at((this.cursors.get(consumer) ?? 0) + 1 - this.first);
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
    const needless = Math.min(this.last - this.bounds.outcomes, ...this.cursors.values());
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
    return outcome;
  }

  private get first(): number {
    return this.last - this.outcomes.length + 1;
  }
}
