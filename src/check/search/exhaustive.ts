import type { Random } from "../../testing/random.js";
import type { Explorer } from "./explorer.js";
import type { Base, Made } from "../race/machine.js";
import { beats } from "../race/matching.js";
import { shuffled } from "./shuffle.js";

/** Looking at two footprints takes about this share of a run. */
export const GLANCE_RUNS = 1 / 32;

/** How far the exhaustive search got. */
export interface Coverage {
  /** Every state that this many calls reach was finished; -1 if not even the initial state was. */
  depth: number;
  /** Whether no state was left. */
  isComplete: boolean;
  pairs: number;
  /** The states that were finished, in order. */
  readonly bases: Base[];
}

/** Tries every listed call in a base, and every two at once. Gives the calls to go on from, unless the runs ran out. */
function visit(explorer: Explorer, base: Base, untilRuns: number, coverage: Coverage): Made[] | undefined {
  const { machine, evidence, operations } = explorer;
  const isSound = (call: Made): boolean => evidence.record({ base, calls: [call] });
  const atA = operations.flatMap((operation) => explorer.allowed(base, [], "A", operation));
  // Made as if A had already made one, so that their turn comes second.
  const atB = operations.flatMap((operation) => explorer.allowed(base, atA.slice(0, 1), "B", operation));
  const twinsOf = (calls: readonly Made[], others: readonly Made[]): number[] =>
    calls.map(({ step }) =>
      others.findIndex((other) => other.step.input === step.input && other.step.actor === step.actor),
    );
  const [twinsAtB, twinsAtA] = [twinsOf(atA, atB), twinsOf(atB, atA)];
  const onlyAtB = atB.flatMap(({ step }, at) => (twinsAtA[at] === -1 && explorer.attempt(base, [], step)) || []);
  const onward = [...atA, ...onlyAtB].filter(isSound);
  const isWhole = ({ after }: Made): boolean => machine.brokenIn(after).length === 0;
  const seconds = [...atB.entries()].filter(([, call]) => isWhole(call));
  for (const [position, first] of atA.entries()) {
    if (machine.runs > untilRuns) return undefined;
    for (const [at, second] of isWhole(first) ? seconds : []) {
      // The same two calls with their origins exchanged have been tried.
      if (twinsAtB[position] !== -1 && twinsAtA[at] !== -1 && (twinsAtA[at] ?? 0) < position) continue;
      coverage.pairs++;
      machine.runs += GLANCE_RUNS;
      if (first.footprint.overlaps(second.footprint) || (beats(first, second) && beats(second, first))) {
        evidence.record({ base, calls: [first, second] });
      } else evidence.recordLate(first, second);
    }
  }
  coverage.bases.push(base);
  return onward;
}

/** Visits states breadth first, so that the first example of a problem is a shortest one. */
export function searchExhaustively(explorer: Explorer, random: Random, untilRuns: number): Coverage {
  const { machine } = explorer;
  const coverage: Coverage = { depth: -1, isComplete: false, pairs: 0, bases: [] };
  const seen = new Set([machine.start.world.digest]);
  const isNew = (digest: number): boolean => !seen.has(digest) && Boolean(seen.add(digest));
  for (let level = [(): Base | undefined => machine.start]; level.length > 0; coverage.depth++) {
    const next: typeof level = [];
    const runsEach = machine.runs / Math.max(1, coverage.bases.length);
    // Of a level that cannot be finished, a fair sample is worth more than its beginning.
    const fits = machine.runs + level.length * runsEach < untilRuns;
    for (const reach of fits ? level : shuffled(level, random)) {
      const base = reach();
      if (base === undefined) continue;
      const onward = machine.runs <= untilRuns ? visit(explorer, base, untilRuns, coverage) : undefined;
      if (onward === undefined) return coverage;
      for (const call of onward.filter(({ after }) => isNew(after.digest))) {
        next.push(() => {
          const settled = machine.settle(base, call);
          return settled.world.digest === call.after.digest || isNew(settled.world.digest) ? settled : undefined;
        });
      }
    }
    level = next;
  }
  return { ...coverage, isComplete: true };
}
