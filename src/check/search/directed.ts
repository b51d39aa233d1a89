import type { Rule } from "../../policy/rule.js";
import type { Tally } from "./evidence.js";
import type { Explorer } from "./explorer.js";
import { type Base, type Made, type Member, MEMBERS, type ScriptStep } from "../race/machine.js";
import { beats, rulesMatching } from "../race/matching.js";
import { interfere, play, type Race, scriptOf } from "../race/race.js";

/** What one question may take, beyond the search's own runs. */
const RUNS_PER_QUESTION = 3000;
/** What varying one conflict may take. Each variation plays the whole setup again. */
const RUNS_PER_CONFLICT = 50_000;

/** The bases that allow an operation, the simplest first, for as long as one question may take. */
function* homesOf({ machine, homes }: Explorer, operations: readonly string[]): Generator<Base> {
  const untilRuns = machine.runs + RUNS_PER_QUESTION;
  const [first, ...rest] = operations.map((operation) => new Set(homes.get(operation)));
  const shared = [...(first ?? [])].filter((base) => rest.every((others) => others.has(base)));
  for (const base of shared.sort((one, other) => one.setup.length - other.setup.length)) {
    if (machine.runs > untilRuns) return;
    yield base;
  }
}

/** A race with one call of each operation, where each call beats the next, and in a cycle the last beats the first. */
export function raceAlong(explorer: Explorer, operations: readonly string[], isCycle: boolean): Race | undefined {
  const { machine } = explorer;
  const untilRuns = machine.runs + RUNS_PER_QUESTION;
  const originAt = (at: number): Member => {
    const wouldFollowFirst = isCycle && at === operations.length - 1 && at % MEMBERS.length === 0;
    return MEMBERS[wouldFollowFirst ? 1 : at % MEMBERS.length] as Member;
  };
  const extend = (base: Base, calls: readonly Made[]): Race | undefined => {
    const [operation, last] = [operations[calls.length], calls.at(-1)];
    if (operation === undefined) return !isCycle || beats(last as Made, calls[0] as Made) ? { base, calls } : undefined;
    if (machine.runs > untilRuns) return undefined;
    for (const call of explorer.allowed(base, calls, originAt(calls.length), operation)) {
      const race = last === undefined || beats(last, call) ? extend(base, [...calls, call]) : undefined;
      if (race !== undefined) return race;
    }
    return undefined;
  };
  for (const base of homesOf(explorer, operations)) {
    const race = extend(base, []);
    if (race !== undefined) return race;
  }
  return undefined;
}

/**
 * Looks for a purpose of a policy in a chain. No state allows both to add a row and to remove it, yet the two meet
 * when one member adds it, and another adds and removes it.
 */
export function isUsedInChain(explorer: Explorer, rule: Rule, pair: readonly [string, string]): boolean {
  const { machine } = explorer;
  return [pair, pair.toReversed()].some(([earlier = "", later = ""]) => {
    for (const base of homesOf(explorer, [earlier])) {
      for (const one of explorer.allowed(base, [], "A", earlier)) {
        const matters = (other: Made): boolean =>
          rulesMatching(one, other).includes(rule) && interfere(machine, one, other, base.world);
        if (explorer.allowed(base, [one], "A", later).some(matters)) return true;
      }
    }
    return false;
  });
}

/** Plays variations of a conflict, so that what its calls had in common by chance is not taken for their key. */
export function vary(explorer: Explorer, { example }: Tally): void {
  const { machine, evidence } = explorer;
  const { setup, race } = scriptOf(example);
  const untilRuns = machine.runs + RUNS_PER_CONFLICT;
  for (const { operation, input } of race.slice(-2)) {
    for (const [field, old] of Object.entries(input)) {
      for (const value of explorer.arguments
        .valuesOf(operation, field)
        .filter((each) => each !== old)
        .slice(0, 3)) {
        if (machine.runs >= untilRuns) return;
        const changed = (step: ScriptStep): ScriptStep => {
          const now = step.input[field];
          return now === old || now === value
            ? { ...step, input: { ...step.input, [field]: now === old ? value : old } }
            : step;
        };
        // In this call alone, and then wherever an argument has this name.
        const scripts = [
          { setup, race: race.map((step) => (step.input === input ? changed(step) : step)) },
          { setup: setup.map(changed), race: race.map(changed) },
        ];
        for (const variation of scripts.flatMap((script) => play(machine, script) ?? [])) evidence.record(variation);
      }
    }
  }
}
