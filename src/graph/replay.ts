import type { Model } from "../model/model.js";
import type { RowStore } from "../rows/row-store.js";
import type { Loss } from "./call.js";
import type { Entry } from "./entry.js";
import { execute, lossFrom } from "./execute.js";
import type { NoOpSet } from "./noops.js";
import type { Queue } from "./queue.js";

function slotsOf(order: Queue<Entry>, from: number, to: number): number {
  let slots = 0;
  for (let at = from; at < to; at++) slots += (order.at(at) as Entry).slots;
  return slots;
}

/** The loop of the paper's GETSTATE, with the re-check (rule 5). It starts where the graph has changed. */
export class Replay {
  /** The calls that have become, or stopped being, No-Ops since someone last took this list. */
  readonly flipped: Entry[] = [];

  constructor(
    private readonly model: Model,
    private readonly rows: RowStore,
    private readonly noops: NoOpSet,
  ) {}

  /**
   * Undoes the calls from a place in their order on, and goes through them again. One that is not dirty, and finds the
   * rows that it found before, has its writes put back and does not run. `last` is the last dirty call.
   */
  run(order: Queue<Entry>, from: number, last: Entry): void {
    const { log } = this.rows;
    const { length } = order;
    log.rewind(2 * from < length ? log.length - slotsOf(order, 0, from) : slotsOf(order, from, length));
    for (let at = from; at < length; at++) {
      const entry = order.at(at) as Entry;
      if (!entry.dirty && !this.noops.isThreatened(entry) && log.redo(entry.slots)) continue;
      log.drop(entry.slots);
      if (!this.noops.has(entry)) entry.loss = entry.isRepeat ? undefined : this.recheck(entry);
      entry.slots = log.keep();
      entry.dirty = false;
      if (entry.isLost !== entry.reportedLost) this.flipped.push(entry);
      if (entry === last && log.isUndisturbed && !this.noops.hasThreats) break;
    }
    log.endReplay();
  }

  /** A call that comes after a delete of its row still runs, since its own precondition gives the better reason. */
  private recheck(entry: Entry): Loss | undefined {
    const loss = this.noops.conditionalLossOf(entry);
    if (loss?.verdict === "blocked") return loss;
    const failure = execute(this.model, this.rows, entry.call);
    if (loss !== undefined) this.rows.log.undoWrites();
    return lossFrom(failure) ?? loss;
  }
}
