import * as z from "zod/mini";
import { idOf, isClientCall, type Ref, type Seen } from "../../graph/call.js";
import type { Engine } from "../../graph/engine.js";
import type { Entry } from "../../graph/entry.js";
import type { Lane } from "../../graph/lane.js";
import { packSeen, seq, unpackSeen } from "../wire/basics.js";
import { packedRef, packedSeen, packRef, unpackRef } from "../wire/fields.js";
import type { StoredRecords } from "./stored-records.js";
import type { WriteBatch } from "./write-batch.js";

const SPACE = "pasts";
const pastSchema = z.tuple([seq, packedRef, packedSeen]);

/** Consecutive calls of one origin that were made after seeing the same calls. */
interface Stretch {
  readonly first: number;
  readonly last: Ref;
  readonly seen: Seen;
}

/** The stretch from an entry on. The graph shows it only while the entry follows every final call. */
function stretchFrom({ dag, finalTurn, copies }: Engine, entry: Entry): Stretch {
  const { lane, run, call } = entry;
  let last = call.seq;
  while (last < run.last && lane.at(last + 1)?.call.late === undefined) last++;
  const reach = new Map([...run.past, [lane, last]]);
  const lasts = new Map([...reach].map(([{ origin }, seq]) => [origin, seq]));
  // Having seen one copy of a call counts as having seen them all.
  for (const { origin, seq, was } of copies.calls()) {
    if (was !== undefined && !isClientCall({ was }) && seq <= (reach.get(dag.lane(origin)) ?? 0))
      lasts.set(was.origin, Math.max(was.seq, lasts.get(was.origin) ?? 0));
  }
  return { first: call.seq, last: lane.refAt(last), seen: { before: finalTurn, lasts: [...lasts] } };
}

/**
 * What this replica had seen when it made each of its tentative calls, in case it has to carry them as late calls. The
 * graph shows that until a concurrent call is folded, so only then is it written down.
 */
export class OwnPasts {
  /** By origin, in order. */
  readonly #stretches = new Map<string, Stretch[]>();

  constructor(
    private readonly batch: WriteBatch,
    stored: StoredRecords,
  ) {
    for (const [, [first, last, seen]] of stored.entries(SPACE, pastSchema).sort((a, b) => a[1][0] - b[1][0]))
      this.#add({ first, last: unpackRef(last), seen: unpackSeen(seen) });
  }

  /** To be called before calls are folded, with the lane of this replica's identity. */
  protect(engine: Engine, lane: Lane | undefined): void {
    if (lane !== undefined && lane.stable < lane.have && engine.dag.active.size > 1) this.#protect(engine, lane);
  }

  #protect(engine: Engine, lane: Lane): void {
    const missesStable = ({ run }: Entry): boolean =>
      [...engine.dag.active].some(
        (other) => other !== lane && other.stable > Math.max(other.final, run.past.get(other) ?? 0),
      );
    this.#write(engine, lane, lane.stable, missesStable);
  }

  /** Writes down all that the graph shows of a lane's calls, before a snapshot replaces that graph. */
  protectAll(engine: Engine, lane: Lane): void {
    this.#write(engine, lane, lane.final, () => true);
  }

  /** `undefined` if that was never written down, as in a store of format 1. */
  seenBy(call: Ref): Seen | undefined {
    return this.#stretches.get(call.origin)?.find(({ first, last }) => first <= call.seq && call.seq <= last.seq)?.seen;
  }

  /** Drops what is of calls that are not tentative in this graph. */
  trim({ dag }: Engine): void {
    if (this.#stretches.size === 0) return;
    for (const [origin, stretches] of this.#stretches) {
      const lane = dag.lanes.get(origin);
      const kept = stretches.filter(({ first, last }) => {
        const isNeeded = lane !== undefined && first <= lane.have && last.seq > lane.final && !lane.contradicts(last);
        if (!isNeeded) this.batch.put(SPACE, idOf(last), undefined);
        return isNeeded;
      });
      if (kept.length === 0) this.#stretches.delete(origin);
      else this.#stretches.set(origin, kept);
    }
  }

  #write(engine: Engine, lane: Lane, after: number, isDue: (entry: Entry) => boolean): void {
    let next = Math.max(after, this.#stretches.get(lane.origin)?.at(-1)?.last.seq ?? 0) + 1;
    for (let entry = lane.at(next); entry !== undefined && isDue(entry); entry = lane.at(next)) {
      next++;
      if (entry.call.late !== undefined || !engine.dag.followsFinal(entry.run.past, lane)) continue;
      const stretch = stretchFrom(engine, entry);
      this.#add(stretch);
      this.batch.put(SPACE, idOf(stretch.last), [stretch.first, packRef(stretch.last), packSeen(stretch.seen)]);
      next = stretch.last.seq + 1;
    }
  }

  #add(stretch: Stretch): void {
    const known = this.#stretches.get(stretch.last.origin);
    if (known === undefined) this.#stretches.set(stretch.last.origin, [stretch]);
    else known.push(stretch);
  }
}
