import type { Verdict } from "../../graph/call.js";
import type { Base, Machine, Made, ScriptStep } from "./machine.js";
import { beats, rulesMatching, rulesThreatening } from "./matching.js";
import { isIdempotent } from "./repeats.js";
import type { World } from "./world.js";

/** Calls that members make from one base, out of touch, in the order of their turns. One member's calls form a chain. */
export interface Race {
  readonly base: Base;
  readonly calls: readonly Made[];
}

/** A race as steps, to be changed and played again. */
export interface Script {
  readonly setup: readonly ScriptStep[];
  readonly race: readonly ScriptStep[];
}

/** Two concurrent calls, both allowed in `world`, where their turns meet. */
export interface Meeting {
  readonly first: Made;
  readonly second: Made;
  readonly world: World;
  /** The first `invalidates` the second, or would be `invalidated` after it, or their `order` changes the state. */
  readonly clash: "invalidates" | "invalidated" | "order" | undefined;
}

export function scriptOf({ base, calls }: Race): Script {
  return { setup: base.setup, race: calls.map(({ step }) => step) };
}

export function areConcurrent(one: Made, other: Made): boolean {
  return one.step.origin !== other.step.origin;
}

export function concurrentPairs({ calls }: Race): [Made, Made][] {
  return calls.flatMap((one, at) =>
    calls.slice(at + 1).flatMap((other): [Made, Made][] => (areConcurrent(one, other) ? [[one, other]] : [])),
  );
}

export function isBlocked({ calls }: Race, call: Made): boolean {
  return calls.some((other) => areConcurrent(other, call) && beats(other, call));
}

/** A generated key changes when the steps before it do, and the steps that name it must follow. */
export type Renamings = Map<unknown, string | undefined>;

export function withRenamings(step: ScriptStep, renamed: Renamings): ScriptStep {
  const entries = Object.entries(step.input).map(([name, value]) => [name, renamed.get(value) ?? value] as const);
  return { ...step, input: Object.fromEntries(entries) };
}

/** The race that a script gives, unless one of its steps is refused or breaks an invariant before the end. */
export function play(machine: Machine, { setup, race }: Script, renamed: Renamings = new Map()): Race | undefined {
  const make = (base: Base, earlier: readonly Made[], step: ScriptStep): Made | undefined => {
    const next = withRenamings(step, renamed);
    const made = machine.make(base, earlier, next);
    if (typeof made === "string") return undefined;
    step.created?.forEach((key, at) => {
      const now = made.step.created?.[at];
      if (!Object.values(next.input).some((value) => value === key || value === now)) renamed.set(key, now);
    });
    return made;
  };
  let base = machine.start;
  for (const step of setup) {
    const made = make(base, [], step);
    if (made === undefined || machine.brokenIn(made.after).length > 0) return undefined;
    base = machine.settle(base, made);
  }
  const calls: Made[] = [];
  for (const step of race) {
    const made = make(base, calls, step);
    if (made === undefined || (race.length > 1 && machine.brokenIn(made.after).length > 0)) return undefined;
    calls.push(made);
  }
  return { base, calls };
}

/** Whether one of some applied calls has deleted the row that a call was meant for. */
function isStale({ calls }: Race, call: Made, applied: readonly Made[]): boolean {
  return applied.some((other) => {
    const seen = calls.slice(calls.indexOf(other), calls.indexOf(call)).filter((own) => !areConcurrent(own, call));
    const spared = seen.flatMap((own) => rulesThreatening(own, call, "after"));
    return areConcurrent(other, call) && rulesThreatening(other, call, "after").some((rule) => !spared.includes(rule));
  });
}

/** What every replica has once it has all the calls. */
export function outcomeOf(machine: Machine, race: Race): { world: World; verdicts: Verdict[] } {
  let { world } = race.base;
  const applied: Made[] = [];
  const verdicts = race.calls.map((call, at): Verdict => {
    if (isBlocked(race, call)) return "blocked";
    if (isStale(race, call, applied)) return "invalidated";
    const overruns = (later: Made): boolean =>
      areConcurrent(later, call) &&
      rulesThreatening(later, call, "before").length > 0 &&
      !isBlocked(race, later) &&
      !isStale(race, later, applied);
    if (race.calls.slice(at + 1).some(overruns)) return "blocked";
    const after = machine.replay(call, world);
    if (typeof after === "string") return "invalidated";
    world = after;
    applied.push(call);
    return "applied";
  });
  return { world, verdicts };
}

/** Whether the order of two calls decides a verdict or the state, be they allowed in `world` or not. */
export function interfere(machine: Machine, one: Made, other: Made, world: World): boolean {
  const run = (first: Made, second: Made): [boolean, boolean, number] => {
    const middle = machine.replay(first, world);
    const from = typeof middle === "string" ? world : middle;
    const end = machine.replay(second, from);
    return [typeof middle === "string", typeof end === "string", (typeof end === "string" ? from : end).digest];
  };
  const [forwards, backwards] = [run(one, other), run(other, one)];
  return forwards[0] !== backwards[1] || forwards[1] !== backwards[0] || forwards[2] !== backwards[2];
}

/** Where the race's last two calls meet, with no call blocked. Any other two are the last of a shorter race. */
export function meetingOf(machine: Machine, { base, calls }: Race): Meeting | undefined {
  const [first, second] = calls.slice(-2);
  if (first === undefined || second === undefined || !areConcurrent(first, second)) return undefined;
  let world: World | string = base.world;
  for (const call of calls.slice(0, -2)) if (typeof world !== "string") world = machine.replay(call, world);
  if (typeof world === "string") return undefined;
  const [afterFirst, afterSecond] = [machine.replay(first, world), machine.replay(second, world)];
  if (typeof afterFirst === "string" || typeof afterSecond === "string") return undefined;
  const forwards = machine.replay(second, afterFirst);
  if (typeof forwards === "string") return { first, second, world, clash: "invalidates" };
  const backwards = machine.replay(first, afterSecond);
  if (typeof backwards === "string") return { first, second, world, clash: "invalidated" };
  return { first, second, world, clash: backwards.digest === forwards.digest ? undefined : "order" };
}

/**
 * Whether a meeting is a conflict in its own right. It is not if it is one idempotent request made twice, or if it only
 * follows from another two calls of the race, which conflict or have a policy themselves.
 */
export function isConflict(machine: Machine, race: Race, { first, second, world, clash }: Meeting): boolean {
  if (clash === undefined) return false;
  if (machine.areIdentical(first, second, world) && isIdempotent(machine, first, world)) return false;
  return concurrentPairs(race).every(
    ([one, other]) =>
      (one === first && other === second) ||
      (rulesMatching(one, other).length === 0 &&
        !interfere(machine, one, other, one.before) &&
        !interfere(machine, one, other, other.before)),
  );
}
