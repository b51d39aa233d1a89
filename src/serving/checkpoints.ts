import { microsOf, type Seen } from "../graph/call.js";
import { firstWhere, Queue } from "../graph/queue.js";
import type { Log } from "../protocol/log/log.js";
import { type Cursor, KIND, type MemberMessage, seenAt } from "../protocol/wire/client-messages.js";
import { packRef, type Vector } from "../protocol/wire/fields.js";

const MAX_KEPT = 4096;

export type Checkpoint = Extract<MemberMessage, [typeof KIND.checkpoint, ...unknown[]]>;

export function cursorOf(log: Log): Cursor {
  const { dag, finalTurn, latestTurn } = log.ledger.engine;
  const finals = Array.from(dag.finalHeads, ([lane, seq]) => packRef(lane.refAt(seq)));
  const tentative: Vector = Array.from(dag.active, ({ origin, have }) => [origin, have]);
  return [finalTurn, finals, tentative, Math.max(latestTurn - log.shiftAt(microsOf(log.environment.clock())), 0)];
}

/**
 * The member's latest states. A connected client hears nothing of a call that changes none of its rows. It has seen such
 * a call all the same, as far as policies go, if it makes its own afterwards: its rows were up to date.
 */
export class Checkpoints {
  readonly #kept = new Queue<Checkpoint>();
  /** The number of the next. */
  next = 1;
  /** The number of the first that had all the calls so far. */
  latestNews = 0;
  #calls = -1;

  /** The checkpoint for the state now. */
  take(log: Log): Checkpoint {
    const { finalCount, dag } = log.ledger.engine;
    const checkpoint: Checkpoint = [KIND.checkpoint, cursorOf(log), this.next++, log.environment.uptime()];
    if (this.#calls !== finalCount + dag.size) {
      this.#kept.push(checkpoint);
      this.latestNews = checkpoint[2];
    }
    if (this.#kept.length > MAX_KEPT) this.#kept.shift();
    this.#calls = finalCount + dag.size;
    return checkpoint;
  }

  /** What the member had before an uptime, and before the checkpoint with a number. */
  seenBefore(uptimeMs: number, number: number): Seen | undefined {
    const kept = this.#kept;
    const isTooLate = (at: number): boolean => {
      const [, , itsNumber, itsUptimeMs] = kept.at(at) as Checkpoint;
      return itsNumber >= number || itsUptimeMs >= uptimeMs;
    };
    const at = firstWhere(kept.length, isTooLate) - 1;
    return at < 0 ? undefined : seenAt((kept.at(at) as Checkpoint)[1]);
  }

  /** After a rejoin, the same ids may stand for other calls. */
  clear(): void {
    this.#kept.takeFrom(0);
    this.#calls = -1;
  }
}
