import * as z from "zod/mini";
import { type Call, idOf, type Late, type Loss, type Ref, uidOf } from "../../graph/call.js";
import { adopt } from "../../model/data.js";
import { parseWith } from "../../model/schema.js";
import type { Bounds } from "../environment.js";
import { count } from "../wire/basics.js";
import { label, loss, packedLate, packLate, unpackLate } from "../wire/fields.js";
import { BoundedLog } from "./bounded-log.js";
import { type Intent, packIntent, unpackIntent } from "./intent.js";
import type { StoredRecords } from "./stored-records.js";
import type { WriteBatch } from "./write-batch.js";

/** The name of this space is part of the store's format. */
export const PENDING_SPACE = "orphans";

/** A call that was made before a rejoin, and that the group did not have. */
export interface PendingResubmission {
  readonly call: Intent;
  /** It may have left this replica, so some member may yet hand it to the group. */
  readonly inDoubt: boolean;
  readonly reportedLost: boolean;
  /** What policies judge it by. Without this, it comes back as a new call. */
  readonly making?: Making;
  /** Why the group will not take it. */
  readonly denial?: string;
}

/** What a call was made with. */
export type Making = Pick<Late, "time" | "seen"> & Pick<Call, "marks">;

const pendingSchema = z.tuple([
  z.unknown(),
  z.boolean(),
  z.boolean(),
  z.optional(z.nullable(z.tuple([packedLate, z.array(z.unknown())]))),
  z.optional(z.nullable(label)),
]);
const forwardSchema = z.tuple([count, z.union([label, loss])]);

export function readPending(stored: StoredRecords): PendingResubmission[] {
  const numbered = stored.map(PENDING_SPACE, (value, key) => {
    const [call, inDoubt, reportedLost, made, denial] = parseWith(pendingSchema, value, "call", "malformed");
    const making = made ? { ...unpackLate(made[0]), marks: made[1].map((mark) => adopt(mark, "marks")) } : undefined;
    return {
      position: Number(key),
      pending: { call: unpackIntent(call), inDoubt, reportedLost, making, denial: denial ?? undefined },
    };
  });
  return numbered.sort((a, b) => a.position - b.position).map(({ pending }) => pending);
}

/** The calls that wait to be submitted again, and what became of those that have been. */
export class PendingCalls {
  /** For the id of a call that was pending: its new id, or why it was handed back. */
  readonly #forwards: BoundedLog<string | Loss>;
  #waiting: readonly PendingResubmission[] = [];
  #byId = new Map<string, PendingResubmission>();
  #uids = new Set<string>();

  constructor(
    private readonly batch: WriteBatch,
    stored: StoredRecords,
    bounds: Bounds,
    waiting: readonly PendingResubmission[],
  ) {
    this.#forwards = new BoundedLog("forwards", bounds.forwards, batch, stored.entries("forwards", forwardSchema));
    this.#index(waiting);
  }

  get size(): number {
    return this.#waiting.length;
  }

  get(id: string): PendingResubmission | undefined {
    return this.#byId.get(id);
  }

  has(call: Ref & Pick<Intent, "was">): boolean {
    return this.#uids.size > 0 && this.#uids.has(uidOf(call));
  }

  all(): readonly PendingResubmission[] {
    return this.#waiting;
  }

  replace(calls: readonly PendingResubmission[]): void {
    this.#index(calls);
    if (!this.batch.isOn) return;
    this.batch.clear([PENDING_SPACE]);
    calls.forEach(({ call, inDoubt, reportedLost, making, denial }, position) => {
      const made = making && [packLate(making), making.marks];
      this.batch.put(PENDING_SPACE, String(position), [
        packIntent(call),
        inDoubt,
        reportedLost,
        made ?? null,
        denial ?? null,
      ]);
    });
  }

  /** Notes the new id of a call, or why it was handed back. */
  forward(id: string, to: string | Loss): void {
    this.#forwards.set(id, to);
  }

  /** The id that a call has now, however often it was submitted again. */
  currentId(id: string): string {
    // A restore can reuse ids, so the forwards may run in a circle.
    const seen = new Set([id]);
    let current = id;
    for (
      let next = this.#forwards.get(id);
      typeof next === "string" && !seen.has(next);
      next = this.#forwards.get(next)
    )
      seen.add((current = next));
    return current;
  }

  handedBack(id: string): Loss | undefined {
    const next = this.#forwards.get(id);
    return typeof next === "string" ? undefined : next;
  }

  /** Whether the id is that of a call which a rejoin left behind. After a restore, the group may use it for another. */
  knows(id: string): boolean {
    return this.#byId.has(id) || this.#forwards.get(id) !== undefined;
  }

  #index(calls: readonly PendingResubmission[]): void {
    this.#waiting = calls;
    // A fork can give two of them one id. The first keeps it.
    this.#byId = new Map(calls.toReversed().map((pending) => [idOf(pending.call), pending]));
    this.#uids = new Set(calls.map(({ call }) => uidOf(call)));
  }
}
