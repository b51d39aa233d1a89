import { someStep } from "../model/batch.js";
import type { Data, DataObject } from "../model/data.js";
import { SyncError } from "../model/errors.js";
import type { AnyHere } from "../model/part.js";
import { enableCompiler } from "../model/schema.js";
import type { AnyState } from "../model/views.js";
import type { CompiledApp } from "../policy/app.js";
import { blankMark, NO_MARKS } from "../policy/blocks.js";
import { RowStore, type StableRows } from "../rows/row-store.js";
import { type Call, type Fate, type Late, type Loss, MAX_CLOCK_US, type Ref } from "./call.js";
import { Copies, type Place } from "./copies.js";
import { ExecutionDag, type Past } from "./dag.js";
import { byTurn, Entry, NONE } from "./entry.js";
import { complete, type Draft, eachStep, execute, refusal, rehearse } from "./execute.js";
import type { Lane } from "./lane.js";
import { wasInGrace } from "./late.js";
import { NoOpSet } from "./noops.js";
import { pushed } from "./queue.js";
import { Replay } from "./replay.js";

/** A call to be made here, with its arguments and actor already validated. */
export interface Request {
  readonly operation: string;
  readonly args: DataObject;
  readonly actor: Data;
  readonly again?: Carried;
  /** Is shown a new call, or each call of a batch, with the state that it would run on. Throws to deny it. */
  readonly guard?: (step: Draft, state: AnyState) => void;
}

/** What a call that is submitted again keeps from the first time. */
export interface Carried extends Pick<Call, "prepared"> {
  readonly was: Ref;
  /** Without this it is a new call to policies. */
  readonly late?: Omit<Late, "lost"> & {
    /** Gives the call its marks, and what else its author has left to the carrier. Throws to refuse it. */
    readonly complete: (call: Draft, here: AnyHere) => void;
    /** Holds it against the calls that are here. */
    readonly judge: (call: Call) => Loss | undefined;
  };
}

/** Who makes a call, and when. */
export interface Stamp {
  readonly origin: string;
  readonly session: number;
  readonly clockUs: number;
  /** How far the group's turns are ahead of its times. */
  readonly shift: number;
  /** See {@link Entry.arrivedMs}. */
  readonly arrivedMs: number;
  readonly here: AnyHere;
}

/** Why a call cannot be added: it is here, it waits for another, or it names one whose place another has taken. */
export type Obstacle =
  | { readonly kind: "duplicate" }
  | { readonly kind: "waiting"; readonly origin: string; readonly seq: number }
  | { readonly kind: "forked"; readonly ref: Ref };

type Unfinished = { -readonly [Field in keyof Call]: Call[Field] };

/** The paper's Algorithms 2 and 3 for one replica: `prepare`, `effect`, `getState` and `commitStableCalls`. */
export class Engine {
  /** The paper's G, N and σ₀. The rows also hold the state that the last replay came to. */
  readonly dag = new ExecutionDag();
  readonly noops: NoOpSet;
  readonly rows: RowStore;
  readonly copies: Copies;
  /** How many calls are final. */
  finalCount = 0;
  /** The time and the turn of the last final call. */
  finalTime = 0;
  finalTurn = 0;
  /** Told of each tentative call whose blocker has become final, since the graph no longer shows why it lost. */
  onPinned: ((entry: Entry) => void) | undefined;

  private readonly replay: Replay;
  private lastTurn = 0;
  /** What the next {@link settle} has to do: what to replay, whether to look for conflicts, and which copies to retract. */
  private firstDirty: Entry | undefined;
  private lastDirty: Entry | undefined;
  private hasConcurrent = false;
  private readonly displaced: Entry[] = [];

  constructor(
    readonly app: CompiledApp,
    stable?: StableRows,
    finalFate: (place: Place) => Fate | undefined = () => undefined,
  ) {
    enableCompiler();
    this.copies = new Copies(this.dag.lanes, finalFate);
    this.rows = new RowStore(app.model.tables, stable);
    this.noops = new NoOpSet(app.plans, this.dag.active, (entry) => this.markDirty(entry));
    this.replay = new Replay(app.model, this.rows, this.noops);
  }

  /** How many calls have yet to run for the first time. */
  get backlog(): number {
    return this.dag.size - this.dag.order.length;
  }

  /** The calls that have become, or stopped being, No-Ops since someone last emptied this list. */
  get flipped(): Entry[] {
    return this.replay.flipped;
  }

  /** The greatest turn of any call. */
  get latestTurn(): number {
    return Math.max(this.lastTurn, this.finalTurn);
  }

  /** Makes a call here and applies it. Throws, leaving no trace, if it is refused. */
  prepare({ operation, args, actor, again, guard }: Request, stamp: Stamp): Entry {
    const { origin, session, clockUs, shift, arrivedMs, here } = stamp;
    const { dag, rows } = this;
    this.settle();
    const lane = dag.lane(origin);
    const parents = dag.parentsFor(lane, session);
    const time = Math.max(clockUs, this.latestTurn + 1 - shift);
    const call: Unfinished = {
      origin,
      seq: lane.have + 1,
      session,
      turn: Math.max(Math.min(time + shift, MAX_CLOCK_US), this.latestTurn + 1),
      time,
      parents,
      operation,
      args,
      actor,
      prepared: again?.prepared,
      marks: NO_MARKS,
      was: again?.was,
      late: undefined,
    };
    const entry = new Entry(call, lane, arrivedMs);
    if (again !== undefined) return this.carry(entry, call, again, here);
    const failure = eachStep(rows, call, (step) => {
      if (guard !== undefined) rows.read((state) => guard(step, state));
      return complete(this.app, rows, step, here, false) ?? execute(this.app.model, rows, step, here);
    });
    if (failure !== undefined) {
      rows.log.discard();
      throw refusal(call, failure);
    }
    // A new call follows all that is here, so it neither blocks nor is blocked yet.
    entry.slots = rows.log.keep();
    dag.add(entry, dag.pastOf(call, lane));
    dag.sort();
    this.lastTurn = call.turn;
    return entry;
  }

  /**
   * Adds a call from another replica, to which there is no obstacle. Gives `undefined` instead if the call is
   * concurrent with a final one, which only a replica that forgot an acknowledgement can bring about. Its conflicts
   * are left to {@link settle}, which finds those of a whole backlog at once.
   */
  effect(call: Call, arrivedMs: number): Entry | undefined {
    const lane = this.dag.lane(call.origin);
    const past = this.dag.pastOf(call, lane);
    if (!this.dag.followsFinal(past, lane) || (call.late !== undefined && this.couldBlockFinal(call))) return undefined;
    this.checkTurn(call, lane, this.finalTurn);
    return this.add(new Entry(call, lane, arrivedMs), past);
  }

  /** Adds a call from a store or a snapshot. It arrived in time, so it may be concurrent with final calls. */
  restore(call: Call, arrivedMs: number): Entry {
    if (this.obstacleTo(call) !== undefined) throw new SyncError("malformed", "a call does not follow from the others");
    const lane = this.dag.lane(call.origin);
    this.checkTurn(call, lane, this.finalTurn - 1);
    return this.add(new Entry(call, lane, arrivedMs), this.dag.pastOf(call, lane));
  }

  /** Sorts the calls that have arrived, finds the No-Ops that they make, and replays from the first change on. */
  settle(): void {
    if (this.rows.mode !== "idle")
      throw new SyncError("read-only", "an operation must not use the replica; use the state that it is given");
    this.rows.throwIfDamaged();
    if (this.firstDirty === undefined) return;
    const { dag, noops } = this;
    const arrived = dag.sort();
    if (this.hasConcurrent) noops.match(arrived);
    if (this.displaced.length > 0) noops.retract(this.displaced.splice(0));
    const from = dag.placeOf(this.firstDirty);
    const last = this.lastDirty as Entry;
    this.firstDirty = this.lastDirty = undefined;
    this.hasConcurrent = false;
    this.replay.run(dag.order, from, last);
  }

  getState(): AnyState {
    this.settle();
    return this.rows.state;
  }

  /**
   * Folds the final calls (rule 7) into the stable state, in turn, and takes them out of the graph. `onFold` sees each
   * while it is the first in the undo log.
   */
  commitStableCalls(onFold?: (entry: Entry) => void): readonly Entry[] {
    const { dag, rows, noops } = this;
    let committed: readonly Entry[] = NONE;
    if (dag.earliest?.isStable === true) this.settle();
    for (let entry = dag.earliest; entry?.isStable === true; entry = dag.earliest) {
      if (!noops.isDecided(entry)) break;
      committed = pushed(committed, entry);
      onFold?.(entry);
      noops.doomVictimsOf(entry, this.onPinned);
      rows.fold(entry.slots);
      if (entry.copies !== undefined) this.copies.fold(entry, entry.copies);
      dag.removeEarliest();
      noops.release(entry, this.onPinned);
      this.finalCount++;
      this.finalTime = entry.call.time;
      this.finalTurn = entry.call.turn;
    }
    return committed;
  }

  /** As {@link has}, but not for a call whose session is too long ago to tell. */
  surelyHas(ref: Ref): boolean {
    return this.has(ref) && this.dag.lane(ref.origin).sessionAt(ref.seq) === ref.session;
  }

  /** Whether this very call has been received, as far as can be told. */
  has(ref: Ref): boolean {
    const lane = this.dag.lanes.get(ref.origin);
    return lane !== undefined && ref.seq <= lane.have && !lane.contradicts(ref);
  }

  /**
   * Adds a call that is submitted again. Its precondition is left to the replay, so that the whole group reaches one
   * verdict on it. An `admit` step is the exception: no other replica runs those, so a call that has not
   * passed here must never take effect, and is refused.
   */
  private carry(entry: Entry, call: Unfinished, { was, late }: Carried, here: AnyHere): Entry {
    const { app, rows } = this;
    if (late !== undefined) {
      const { time, seen, acked, settled } = late;
      late.complete(call, here);
      call.late = { time, seen, acked, settled, lost: undefined };
      call.late = { time, seen, acked, settled, lost: late.judge(call) };
    } else {
      rehearse(app.model, rows, call, (step) => {
        if (complete(app, rows, step, here, true) !== undefined)
          step.marks = app.plans.get(step.operation)?.slots.map(blankMark) ?? NO_MARKS;
        return undefined;
      });
    }
    const mayAdmit = someStep(app.model, call, ({ mayAdmit }) => mayAdmit);
    if (mayAdmit && call.late?.lost === undefined && !this.copies.has(was)) {
      const failure = execute(app.model, rows, call, here);
      rows.log.discard();
      if (failure !== undefined) throw refusal(call, failure);
    }
    return this.add(entry, this.dag.pastOf(call, entry.lane));
  }

  private couldBlockFinal(call: Call): boolean {
    return (call.late?.acked ?? NONE).some(([origin]) =>
      wasInGrace(call, origin, this.dag.lanes.get(origin)?.final ?? 0),
    );
  }

  obstacleTo(call: Call): Obstacle | undefined {
    const { lanes } = this.dag;
    const own = lanes.get(call.origin);
    if (own !== undefined && call.seq <= own.have) {
      return own.contradicts(call) ? { kind: "forked", ref: call } : { kind: "duplicate" };
    }
    if (call.seq > (own?.have ?? 0) + 1) return { kind: "waiting", origin: call.origin, seq: call.seq - 1 };
    let previousIsNamed = false;
    for (const ref of call.parents) {
      const lane = lanes.get(ref.origin);
      if (lane === undefined || ref.seq > lane.have) return { kind: "waiting", origin: ref.origin, seq: ref.seq };
      if (lane.contradicts(ref)) return { kind: "forked", ref };
      previousIsNamed ||= lane === own;
    }
    if (own === undefined || own.have === 0 || previousIsNamed) return undefined;
    if (own.sessionAt(own.have) === call.session) return undefined;
    const previous = { origin: call.origin, seq: own.have, session: call.session };
    return own.contradicts(previous) ? { kind: "forked", ref: previous } : undefined;
  }

  private checkTurn(call: Call, lane: Lane, after: number): void {
    let least = Math.max(after, lane.at(call.seq - 1)?.call.turn ?? 0);
    for (let at = 0; at < call.parents.length; at++) {
      const { origin, seq } = call.parents[at] as Ref;
      least = Math.max(least, this.dag.lane(origin).at(seq)?.call.turn ?? 0);
    }
    if (call.turn > least && call.turn <= Math.max(MAX_CLOCK_US, this.latestTurn + 1)) return;
    throw new SyncError("malformed", `the time of call ${call.origin}:${call.seq} does not follow from its parents`);
  }

  private add(entry: Entry, past: Past): Entry {
    const { call } = entry;
    if (call.late?.lost !== undefined) this.noops.pin(entry, call.late.lost);
    if (this.dag.add(entry, past) || call.late?.acked !== undefined) this.hasConcurrent = true;
    const displaced = this.copies.add(entry);
    if (displaced !== undefined) {
      this.displaced.push(displaced);
      this.markDirty(displaced);
    }
    this.markDirty(entry);
    this.lastTurn = Math.max(this.lastTurn, call.turn);
    return entry;
  }

  private markDirty(entry: Entry): void {
    entry.dirty = true;
    if (this.firstDirty === undefined || byTurn(entry, this.firstDirty) < 0) this.firstDirty = entry;
    if (this.lastDirty === undefined || byTurn(entry, this.lastDirty) > 0) this.lastDirty = entry;
  }
}
