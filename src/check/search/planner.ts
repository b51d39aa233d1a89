import type { Base, Made, ScriptStep } from "../race/machine.js";
import { areaOf, isEmpty, isMissing, isRow, rowsAt, tableAt } from "../race/places.js";
import { play } from "../race/race.js";
import type { Footprint } from "../race/world.js";
import { aimed, fieldsIn, quoting } from "./aim.js";
import type { Example } from "./contacts.js";
import type { Explorer } from "./explorer.js";

/** How many of a refused call's reads are taken for its reason, and how many rows of a table are offered instead. */
const MAX_SUSPECTS = 4;
const MAX_ROWS = 3;
/** How many calls in a row may seem to bring nothing, as all but the last do where a count must rise. */
const PATIENCE = 24;
const SUPPLIER_PATIENCE = 3;
const MAX_REWIND = 2;

/** How hard the planner tries. */
export interface Effort {
  /** For one goal. */
  readonly runs: number;
  /** How deep it nests calls that change what is there. Calls that fill an empty place may nest to any depth. */
  readonly detours: number;
}

/** A call, and a state that allows it. */
export interface Plan {
  readonly base: Base;
  readonly call: Made;
}

/** What an allowed call must do to be of use. */
export type Wish = (call: Made, base: Base) => boolean;

interface Goal {
  readonly wish: Wish;
  /** The operations and places that are being seen to already, for the calls that wait for this one. */
  readonly pending: readonly string[];
  readonly detours: number;
  /** Whether the call may start over once with another name, as for a second student where the first is enrolled. */
  readonly maySidestep: boolean;
  readonly patience: number;
}

/** A way to get a place written: by a call like the example, before the last `rewind` calls of the setup. */
interface Supply {
  readonly place: string;
  readonly example: Example;
  readonly rewind: number;
}

/** A step as it was tried in a state. */
interface Trial {
  readonly base: Base;
  readonly step: ScriptStep;
  readonly call: Made | undefined;
  readonly footprint: Footprint;
  readonly readActor: boolean;
  /** A call that reads more, or finds more of what it reads, has got further through its checks. */
  readonly progress: number;
  readonly supply?: Supply;
  /** Whether it names another row than the one that was in its way. */
  readonly isRenamed?: boolean;
}

/**
 * Works back from a refused call to a state that allows it. What the call read last says what it lacks, and the calls
 * seen so far say which operation writes that. So the cost follows the rows that one call needs, not the app's size.
 */
export class Planner {
  private goalUntilRuns = 0;

  constructor(
    private readonly explorer: Explorer,
    readonly effort: Effort,
    private readonly untilRuns: number,
  ) {}

  get isSpent(): boolean {
    return this.explorer.machine.runs >= this.goalUntilRuns;
  }

  /** Takes the runs for one more goal. Gives whether any are left. */
  begin(): boolean {
    this.goalUntilRuns = Math.min(this.untilRuns, this.explorer.machine.runs + this.effort.runs);
    return !this.isSpent;
  }

  /** Adds calls to `base`, and changes arguments, until the step is allowed as wished. */
  enable(base: Base, step: ScriptStep, wish: Wish, maySidestep = false): Plan | undefined {
    return this.climb(this.try(base, step), {
      wish,
      pending: [],
      maySidestep,
      detours: this.effort.detours,
      patience: PATIENCE,
    });
  }

  /** Calls like the example that may touch `place`. If the arguments do not name it, the example itself may. */
  *stepsAt({ call: { step }, place: from }: Example, place: string): Generator<ScriptStep> {
    const inputs = aimed(step.input, from, place);
    for (const input of inputs.length > 0 ? inputs : [step.input]) yield { ...step, input };
  }

  /** The state after a plan's call, unless that call is at fault itself. */
  after({ base, call }: Plan): Base | undefined {
    const { evidence, machine } = this.explorer;
    return evidence.record({ base, calls: [call] }) ? machine.settle(base, call) : undefined;
  }

  private try(base: Base, step: ScriptStep): Trial {
    const call = this.explorer.attempt(base, [], step);
    const { footprint, readActor } = this.explorer.machine.last;
    const progress = [...footprint.reads].reduce((sum, place) => sum + (isMissing(base.world, place) ? 2 : 3), 0);
    return { base, step, call, footprint, readActor, progress };
  }

  /** Takes the first remedy that gets the call further. Failing that, it repeats each call that seemed to bring nothing. */
  private climb(trial: Trial, goal: Goal, repeating?: Supply): Plan | undefined {
    const { base, call, progress } = trial;
    if (call !== undefined) return goal.wish(call, base) ? { base, call } : undefined;
    const level = new Map<Example, Trial>();
    for (const next of repeating ? this.supplied(trial, repeating, goal) : this.remedies(trial, goal)) {
      if (this.isSpent) return undefined;
      if (next.call !== undefined && goal.wish(next.call, next.base)) return { base: next.base, call: next.call };
      const isSidestep = next.progress <= progress && next.isRenamed === true && goal.maySidestep;
      if (next.call === undefined && (next.progress > progress || isSidestep)) {
        const plan = this.climb(next, { ...goal, maySidestep: goal.maySidestep && !isSidestep });
        // Other arguments may lead away from the place that is wished for, so they are not the last word.
        if (plan !== undefined || next.base !== base || goal.pending.length > 0) return plan;
      }
      if (next.supply && !next.call && next.progress === progress && !level.has(next.supply.example))
        level.set(next.supply.example, next);
    }
    for (const next of goal.patience > 0 ? level.values() : []) {
      const plan = this.climb(next, { ...goal, patience: goal.patience - 1 }, next.supply);
      if (plan !== undefined) return plan;
    }
    return undefined;
  }

  /** The likeliest first. */
  private *remedies(trial: Trial, goal: Goal): Generator<Trial> {
    const { arguments: args, contacts } = this.explorer;
    const { base, step, footprint, readActor } = trial;
    const fields = new Set(args.fieldsOf(step.operation));
    const changed = (input: ScriptStep["input"]): Trial => this.try(base, { ...step, input });
    const suspects = [...footprint.reads].slice(-MAX_SUSPECTS).reverse();
    for (const place of suspects) {
      const [area, isAbsent] = [areaOf(place), isMissing(base.world, place)];
      const others = isAbsent ? [...tableAt(base.world, place).rows.entries()].slice(0, MAX_ROWS) : [];
      for (const [key] of others) yield* this.redirected(base, step, place, area + key);
      for (const field of isAbsent ? [] : fieldsIn(step.input, place))
        for (const input of fields.delete(field) ? args.variations(step, field) : [])
          yield { ...changed(input), isRenamed: true };
      const examples = contacts.examplesOf(isAbsent ? "create" : "write", area);
      for (const [operation, example] of isEmpty(base.world, place) || goal.detours > 0 ? examples : []) {
        if (goal.pending.includes(`${operation} ${place}`)) continue;
        // The last calls may have closed the door on a supplier, as beginning a tournament ends enrolment.
        const rewinds =
          isAbsent && goal.pending.length < this.effort.detours ? Math.min(MAX_REWIND, base.setup.length) : 0;
        for (let rewind = 0; rewind <= rewinds; rewind++) yield* this.supplied(trial, { place, example, rewind }, goal);
      }
    }
    for (const field of fields) for (const input of args.variations(step, field)) yield changed(input);
    for (const actor of readActor ? args.actors : []) yield this.try(base, { ...step, actor });
    // An argument may have to equal something that the call read, such as a version, or an id that it scans for.
    for (const place of suspects)
      for (const input of quoting(step.input, rowsAt(base.world, place).slice(-MAX_ROWS))) yield changed(input);
  }

  private *redirected(base: Base, step: ScriptStep, from: string, to: string): Generator<Trial> {
    for (const input of aimed(step.input, from, to)) yield this.try(base, { ...step, input });
  }

  /** The step again, after a call that writes the place. If that call chooses its row's key, the step names that row. */
  private *supplied({ base, step }: Trial, supply: Supply, goal: Goal): Generator<Trial> {
    const { machine } = this.explorer;
    const { place, example, rewind } = supply;
    const isAbsent = isMissing(base.world, place);
    const written = ({ footprint: { writes }, before }: Made): string | undefined =>
      writes.includes(place)
        ? place
        : writes.find((each) => isAbsent && areaOf(each) === areaOf(place) && isMissing(before, each));
    const subgoal: Goal = {
      wish: (call) => call.before.digest !== call.after.digest && written(call) !== undefined,
      pending: [...goal.pending, `${example.call.operation} ${place}`],
      maySidestep: false,
      detours: goal.detours - Number(!isEmpty(base.world, place)),
      patience: Math.min(goal.patience, SUPPLIER_PATIENCE),
    };
    const kept = base.setup.length - rewind;
    const from = rewind === 0 ? base : play(machine, { setup: base.setup.slice(0, kept), race: [] })?.base;
    for (const like of this.stepsAt(example, place)) {
      for (const origin of new Set([step.origin, like.origin])) {
        if (from === undefined || this.isSpent) return;
        const plan = this.climb(this.try(from, { ...like, origin }), subgoal);
        let next = plan && this.after(plan);
        if (next !== undefined && rewind > 0)
          next = play(machine, { setup: [...next.setup, ...base.setup.slice(kept)], race: [] })?.base;
        if (plan === undefined || next === undefined) continue;
        const row = written(plan.call) ?? place;
        for (const trial of this.redirected(next, step, place, row)) yield { ...trial, supply };
        for (const input of isRow(place) ? [] : quoting(step.input, plan.call.step.created))
          yield this.try(next, { ...step, input });
        if (row === place || row.includes(plan.call.context.id)) return;
      }
    }
  }
}
