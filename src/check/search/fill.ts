import { type Base, type Made, type Member, MEMBERS, type ScriptStep } from "../race/machine.js";
import { areaOf, isMissing, rowsAt } from "../race/places.js";
import { fieldsIn } from "./aim.js";
import type { Explorer } from "./explorer.js";
import { addsTo, type Filler } from "./limits.js";
import { type Effort, type Plan, Planner } from "./planner.js";

const MAX_FILLING_CALLS = 1024;
/** For the rows that one more call needs, such as another player to enrol. It changes no row that is there. */
const EFFORT: Effort = { runs: 200, detours: 0 };

/** The step as it is, then with one argument new, and then with all those new that do not name the place. */
function stepsLike(step: ScriptStep, place: string, serial: number): ScriptStep[] {
  const fresh = (value: unknown): unknown =>
    typeof value === "number" ? value + serial : typeof value === "string" ? `n${serial}${value}` : value;
  const renewing = (fields: readonly string[]): ScriptStep => ({
    ...step,
    input: { ...step.input, ...Object.fromEntries(fields.map((field) => [field, fresh(step.input[field])])) },
  });
  const [fields, naming] = [Object.keys(step.input), fieldsIn(step.input, place)];
  return [[], ...fields.map((field) => [field]), fields.filter((field) => !naming.has(field))].map(renewing);
}

/** The states with a row that the step missed. Its other values are new if need be, as the listed ones soon run out in a unique column. */
function* supplied(
  explorer: Explorer,
  planner: Planner,
  base: Base,
  step: ScriptStep,
  serial: number,
): Generator<Base> {
  explorer.attempt(base, [], step);
  const place = [...explorer.machine.last.footprint.reads].findLast((each) => isMissing(base.world, each));
  if (place === undefined) return;
  for (const example of explorer.contacts.examplesOf("create", areaOf(place)).values()) {
    for (const like of [...planner.stepsAt(example, place)].flatMap((each) => stepsLike(each, place, serial))) {
      if (planner.isSpent) return;
      const call = explorer.attempt(base, [], like);
      const next = call?.footprint.writes.includes(place) ? planner.after({ base, call }) : undefined;
      if (next !== undefined) yield next;
    }
  }
}

/** One more call that adds to the place, after any calls that it needs. */
function oneMore(
  explorer: Explorer,
  { place }: Filler,
  base: Base,
  steps: readonly ScriptStep[],
  serial: number,
): Plan | undefined {
  const adds = (call: Made): boolean => addsTo(call, place);
  const planOf = (from: Base, step: ScriptStep): Plan | undefined => {
    const call = explorer.attempt(from, [], step);
    return call !== undefined && adds(call) ? { base: from, call } : undefined;
  };
  const planner = new Planner(explorer, EFFORT, Infinity);
  function* plans(): Generator<Plan | undefined> {
    for (const step of steps) yield planOf(base, step);
    for (const step of steps.toReversed()) {
      planner.begin();
      for (const from of supplied(explorer, planner, base, step, serial)) yield planOf(from, step);
      yield planner.enable(base, step, adds);
    }
  }
  const countIn = ({ world }: Base): number => rowsAt(world, place).length;
  for (const plan of plans()) if (plan && (plan.base === base || countIn(plan.base) >= countIn(base))) return plan;
  return undefined;
}

/** Races the call that took the last place against calls like it, and against the listed calls of every operation. */
function raceForLast(explorer: Explorer, filler: Filler, plan: Plan, serial: number): void {
  const { machine, evidence, operations, limits } = explorer;
  const origin = MEMBERS.find((each) => each !== plan.call.step.origin) as Member;
  const steps = stepsLike(filler.call.step, filler.place, serial).map((step) => ({ ...step, origin }));
  // A rival may need rows of its own.
  const prepared = oneMore(explorer, filler, plan.base, steps.slice(-1), serial);
  for (const base of new Set([plan.base, prepared?.base ?? plan.base])) {
    const last = explorer.attempt(base, [], plan.call.step);
    if (last === undefined) continue;
    const alike = steps.flatMap((step) => explorer.attempt(base, [last], step) ?? []);
    for (const rival of [...alike, ...operations.flatMap((each) => explorer.allowed(base, [last], origin, each))]) {
      if (!last.footprint.overlaps(rival.footprint) || machine.brokenIn(rival.after).length > 0) continue;
      evidence.record({ base, calls: [last, rival] });
    }
    // That shows the limit even to a precondition that goes on reading after its count.
    const isTurnedAway = (rival: Made): boolean =>
      addsTo(rival, filler.place) &&
      rival.footprint.created.every((key) => !last.footprint.created.includes(key)) &&
      typeof machine.replay(rival, last.after) === "string";
    if (alike.some(isTurnedAway)) limits.reach(filler);
  }
}

function fill(explorer: Explorer, filler: Filler, untilRuns: number): void {
  const { machine, evidence } = explorer;
  let plan: Plan = filler;
  for (let serial = 1; serial <= MAX_FILLING_CALLS && machine.runs < untilRuns; serial++) {
    const { base, call } = plan;
    if (!evidence.record({ base, calls: [call] })) return;
    const next = oneMore(
      explorer,
      filler,
      machine.settle(base, call),
      stepsLike(filler.call.step, filler.place, serial),
      serial,
    );
    if (next === undefined) return raceForLast(explorer, filler, plan, serial);
    plan = next;
  }
}

/** Repeats each operation that adds to what it counts until it is refused, as only the last place shows a conflict. */
export function fillToLimits(explorer: Explorer, runs: number): void {
  const { machine, limits } = explorer;
  const untilRuns = machine.runs + runs;
  const fillers = [...limits.fillers.values()];
  for (const [at, filler] of fillers.entries())
    fill(explorer, filler, machine.runs + (untilRuns - machine.runs) / (fillers.length - at));
}
