import { type Machine, type Member, MEMBERS, type ScriptStep } from "../race/machine.js";
import { costOf, examine, type Problem } from "../race/problems.js";
import { play, type Script, scriptOf } from "../race/race.js";

function* simplerThan({ setup, race }: Script): Generator<Script> {
  for (const at of setup.keys()) yield { setup: setup.toSpliced(at, 1), race };
  for (const [at, step] of race.entries()) {
    yield { setup, race: race.toSpliced(at, 1) };
    yield { setup: [...setup, step], race: race.toSpliced(at, 1) };
  }
  // Some steps can only go together, such as adding a row and removing it.
  for (const at of setup.keys()) {
    for (let other = 0; other < at; other++) yield { setup: setup.toSpliced(at, 1).toSpliced(other, 1), race };
  }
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

/** The same problem, in a race from which no step and no two steps of the setup can be left out. */
export function shrink(machine: Machine, problem: Problem): Problem {
  for (const script of simplerThan(scriptOf(problem.race))) {
    const race = play(machine, script);
    const same = race && examine(machine, race).problems.find(({ id }) => id === problem.id);
    if (same !== undefined && costOf(same) < costOf(problem)) return shrink(machine, same);
  }
  return problem;
}
