import { type Machine, type Member, MEMBERS, type ScriptStep } from "../race/machine.js";
import { costOf, examine, type Problem } from "../race/problems.js";
import { play, type Script, scriptOf } from "../race/race.js";

/** What cutting one counterexample may take, beyond the search's own runs. */
const RUNS_PER_CUT = 50_000;

/** The positions of a setup's steps, but for those that repeat the step before: leaving out either gives one script. */
function distinctIn({ setup, race }: Script): number[] {
  const named = new Set([...setup, ...race].flatMap(({ input }) => Object.values(input)));
  // Equal steps differ after all if another step names a row that one of them made.
  const texts = setup.map(({ origin, operation, input, actor, created = [] }) =>
    JSON.stringify([origin, operation, input, actor, created.filter((key) => named.has(key))]),
  );
  return [...texts.keys()].filter((at) => texts[at] !== texts[at - 1]);
}

export function* withoutOneStep(script: Script): Generator<Script> {
  for (const at of distinctIn(script)) yield { ...script, setup: script.setup.toSpliced(at, 1) };
}

/** Some steps can only go together, such as adding a row and removing it. */
export function* withoutTwoSteps(script: Script): Generator<Script> {
  const { setup } = script;
  const distinct = distinctIn(script);
  const starts = new Set(distinct);
  for (const at of setup.keys()) {
    const others = starts.has(at) ? distinct.filter((other) => other < at) : starts.has(at - 1) ? [at - 1] : [];
    for (const other of others) yield { ...script, setup: setup.toSpliced(at, 1).toSpliced(other, 1) };
  }
}

/** Takes the first candidate that is better, again and again, until none is or the runs for one cut are spent. */
export function cut<T>(
  machine: Machine,
  start: T,
  candidatesOf: (best: T) => Iterable<Script>,
  improve: (best: T, candidate: Script) => T | undefined,
): T {
  const untilRuns = machine.runs + RUNS_PER_CUT;
  const next = (best: T): T | undefined => {
    for (const candidate of candidatesOf(best)) {
      if (machine.runs >= untilRuns) return undefined;
      const better = improve(best, candidate);
      if (better !== undefined) return better;
    }
    return undefined;
  };
  let best = start;
  for (let better = next(best); better !== undefined; better = next(best)) best = better;
  return best;
}

function* simplerThan({ setup, race }: Script): Generator<Script> {
  yield* withoutOneStep({ setup, race });
  for (const [at, step] of race.entries()) {
    yield { setup, race: race.toSpliced(at, 1) };
    yield { setup: [...setup, step], race: race.toSpliced(at, 1) };
  }
  yield* withoutTwoSteps({ setup, race });
  yield { setup, race: [...race.slice(0, -2), ...race.slice(-2).reverse()] };
  const origins = [...new Set(race.map(({ origin }) => origin))];
  yield { setup, race: race.map((step) => ({ ...step, origin: MEMBERS[origins.indexOf(step.origin)] as Member })) };
  const plain = (step: ScriptStep): ScriptStep => ({ ...step, actor: undefined });
  for (const [at, step] of setup.entries()) {
    if (step.origin !== "A") yield { setup: setup.with(at, { ...step, origin: "A" }), race };
    if (step.actor !== undefined) yield { setup: setup.with(at, plain(step)), race };
  }
  for (const [at, step] of race.entries())
    if (step.actor !== undefined) yield { setup, race: race.with(at, plain(step)) };
}

/** The same problem, in a race from which no step and no two steps of the setup can be left out, if the runs suffice. */
export function shrink(machine: Machine, problem: Problem): Problem {
  return cut(
    machine,
    problem,
    ({ race }) => simplerThan(scriptOf(race)),
    (best, script) => {
      const race = play(machine, script);
      const same = race && examine(machine, race).problems.find(({ id }) => id === best.id);
      return same !== undefined && costOf(same) < costOf(best) ? same : undefined;
    },
  );
}
