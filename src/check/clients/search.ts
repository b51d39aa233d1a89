import type { Random } from "../../testing/random.js";
import type { Base, Member, ScriptStep } from "../race/machine.js";
import type { ClientReport } from "../report/report.js";
import { GLANCE_RUNS } from "../search/exhaustive.js";
import type { Explorer } from "../search/explorer.js";
import { shuffled } from "../search/shuffle.js";
import { Gate } from "./gate.js";
import { type ClientProblem, lengthOf } from "./problem.js";
import { type Entrant, entrantOf, examineRace } from "./races.js";
import { examineCall, examineView } from "./single.js";

/** Of the runs, if there are invariants for races to break. */
const RACES_SHARE = 0.4;

function succeeds(work: () => unknown): boolean {
  try {
    work();
    return true;
  } catch {
    return false;
  }
}

/** Each operation's first state, and then by turns the next shallowest state and any that has been reached. */
function statesToTry({ machine, homes }: Explorer, shallow: readonly Base[], random: Random): Base[] {
  const firsts = [...homes.values()].flatMap((bases) => bases.slice(0, 1));
  const others = shuffled([...homes.values()].flat(), random);
  const mixed = Array.from({ length: Math.max(shallow.length, others.length) }, (_, at) => [shallow[at], others[at]]);
  const seen = new Set<number>();
  return [machine.start, ...firsts, ...mixed.flat()].filter(
    (base): base is Base => base !== undefined && !seen.has(base.world.digest) && Boolean(seen.add(base.world.digest)),
  );
}

/** Plays the listed calls as clients' calls, alone and in pairs, in states that the other searches have reached. */
class ClientSearch {
  readonly problems = new Map<string, ClientProblem>();
  readonly actors: readonly unknown[];
  readonly counts = { calls: 0, states: 0, races: 0 };
  /** For each operation that has not applied yet, why not. */
  readonly unapplied: Map<string, string>;
  private readonly allowed = new Set<string>();
  private readonly gate: Gate;

  constructor(private readonly explorer: Explorer) {
    const { machine, operations } = explorer;
    this.gate = new Gate(machine);
    this.actors = explorer.arguments.actors.filter((actor) => succeeds(() => machine.actorOf({ actor })));
    this.unapplied = new Map(operations.map((operation) => [operation, "no valid call was found"]));
  }

  tryCalls(base: Base): void {
    const { explorer, gate, unapplied, allowed } = this;
    this.counts.states++;
    for (const actor of this.actors) this.keep(examineView(gate, base, actor));
    for (const step of this.stepsIn(base, "A")) {
      const { operation } = step;
      const { problems, isAllowed, reason } = examineCall(explorer, gate, base, step);
      this.keep(problems);
      this.counts.calls += Number(isAllowed);
      if (isAllowed) allowed.add(operation);
      if (reason === undefined) unapplied.delete(operation);
      else if (unapplied.has(operation) && isAllowed === allowed.has(operation)) unapplied.set(operation, reason);
    }
  }

  tryRaces(base: Base, untilRuns: number): void {
    const { explorer, gate } = this;
    const { machine, operations } = explorer;
    const entrants = (steps: readonly ScriptStep[], isClient: boolean): Entrant[] =>
      steps.flatMap((step) => entrantOf(machine, gate, base, step, isClient) ?? []);
    const own = operations.flatMap((operation) => explorer.allowed(base, [], "A", operation)).map(({ step }) => step);
    const firsts = [...entrants(own, false), ...entrants(this.stepsIn(base, "A"), true)];
    for (const late of entrants(this.stepsIn(base, "B"), true)) {
      if (machine.runs > untilRuns) return;
      for (const first of firsts) {
        machine.runs += GLANCE_RUNS;
        if (!first.alone.footprint.overlaps(late.alone.footprint)) continue;
        this.counts.races++;
        this.keep(examineRace(machine, gate, base, first, late));
      }
    }
  }

  private stepsIn({ world }: Base, origin: Member): ScriptStep[] {
    const { explorer, actors } = this;
    return explorer.operations
      .flatMap((operation) => explorer.arguments.list(operation, world).map((input) => ({ origin, operation, input })))
      .filter((step) => succeeds(() => explorer.machine.argsOf(step)))
      .flatMap((step) => actors.map((actor) => ({ ...step, actor })));
  }

  private keep(problems: readonly ClientProblem[]): void {
    for (const problem of problems) {
      const known = this.problems.get(problem.id);
      if (known === undefined || lengthOf(problem) < lengthOf(known)) this.problems.set(problem.id, problem);
    }
  }
}

/** For an app with `access`. `shallow` has the states of the exhaustive search, breadth first. */
export function searchClients(
  explorer: Explorer,
  shallow: readonly Base[],
  random: Random,
  runs: number,
): { problems: ClientProblem[]; coverage: Omit<ClientReport, "hiddenWrites"> } {
  const { machine } = explorer;
  const search = new ClientSearch(explorer);
  const states = statesToTry(explorer, shallow, random);
  const hasRaces = machine.app.model.invariants.size > 0;
  const callsUntil = machine.runs + runs * (hasRaces ? 1 - RACES_SHARE : 1);
  for (const base of states) if (machine.runs < callsUntil) search.tryCalls(base);
  const racesUntil = machine.runs + runs * RACES_SHARE;
  for (const base of hasRaces ? states : []) if (machine.runs < racesUntil) search.tryRaces(base, racesUntil);
  const neverApplied = [...search.unapplied].map(([operation, reason]) => ({ operation, reason }));
  return {
    problems: [...search.problems.values()],
    coverage: { actors: search.actors.length, ...search.counts, neverApplied },
  };
}
