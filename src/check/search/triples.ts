import type { Explorer } from "./explorer.js";
import { GLANCE_RUNS } from "./exhaustive.js";
import type { Base, Made, Member } from "../race/machine.js";

/** How far the search of three calls got. */
export interface TripleCoverage {
  /** Every state that this many calls reach was finished; -1 if not even the initial state was. */
  tripleDepth: number;
  triples: number;
}

/** Tries every three listed calls in a base: on three members, and as a chain of two against one, in each turn. */
function visit(explorer: Explorer, base: Base, untilRuns: number, coverage: TripleCoverage): boolean {
  const { machine, evidence, operations } = explorer;
  // What a member may do depends on its own calls, and of the others' only on how many came before.
  const lists = new Map<Made | undefined, Map<string, Made[]>>();
  const allowed = (origin: Member, earlier: readonly Made[]): Made[] => {
    const own = earlier.findLast(({ step }) => step.origin === origin);
    const known = lists.get(own) ?? new Map<string, Made[]>();
    const place = `${origin} ${earlier.length}`;
    const calls =
      known.get(place) ??
      operations
        .flatMap((operation) => explorer.allowed(base, earlier, origin, operation))
        .filter(({ after }) => machine.brokenIn(after).length === 0);
    lists.set(own, known.set(place, calls));
    return calls;
  };
  const touch = (one: Made, other: Made): number => Number(one.footprint.overlaps(other.footprint));
  for (const first of allowed("A", [])) {
    for (const second of [...allowed("A", [first]), ...allowed("B", [first])]) {
      const origins: Member[] = second.step.origin === "A" ? ["B"] : ["A", "B", "C"];
      for (const third of origins.flatMap((origin) => allowed(origin, [first, second]))) {
        if (machine.runs > untilRuns) return false;
        machine.runs += GLANCE_RUNS;
        coverage.triples++;
        // With fewer, one call stands apart, and the other two have been tried as a pair.
        if (touch(first, second) + touch(first, third) + touch(second, third) < 2) continue;
        evidence.record({ base, calls: [first, second, third] });
      }
    }
  }
  return true;
}

/** Goes through `bases`, which hold every state up to some depth, the shallowest first. */
export function searchTriples(explorer: Explorer, bases: readonly Base[], untilRuns: number): TripleCoverage {
  const coverage = { tripleDepth: -1, triples: 0 };
  for (const [at, base] of bases.entries()) {
    if (!visit(explorer, base, untilRuns, coverage)) break;
    if (bases[at + 1]?.setup.length !== base.setup.length) coverage.tripleDepth = base.setup.length;
  }
  return coverage;
}
