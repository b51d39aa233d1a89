import { type App, compiled } from "./app.js";
import type { PolicyKind } from "./language.js";
import type { Rule, Winner } from "./rule.js";

/** What one policy says about one pair of operations. */
export interface PolicyEdge {
  readonly from: string;
  readonly to: string;
  /** The policy's name. */
  readonly policy: string;
  readonly kind: PolicyKind;
  /** With `left`, a call of `from` beats a call of `to`. Any other edge has no direction. */
  readonly winner: Winner;
}

/** The paper's policy graph (§6.2), as plain data. */
export interface PolicyGraph {
  readonly operations: readonly string[];
  readonly edges: readonly PolicyEdge[];
  /** Circles of `addWins` and `removeWins`: each operation beats the next, and the last beats the first. */
  readonly cycles: readonly (readonly string[])[];
  /** Three operations or more, of which each beats the next: the longest from each that nothing beats. */
  readonly longPaths: readonly (readonly string[])[];
}

/** The pairs of operations that a rule is about, each once. */
export function pairsOf({ left, right }: Rule): [string, string][] {
  return left.flatMap((one, at) => right.slice(left === right ? at : 0).map((other): [string, string] => [one, other]));
}

function beatenBy(edges: readonly PolicyEdge[], operation: string): string[] {
  return edges.filter(({ from }) => from === operation).map(({ to }) => to);
}

function shortestCycle(edges: readonly PolicyEdge[], start: string): string[] | undefined {
  const paths = new Map([[start, [start]]]);
  for (const [end, path] of paths) {
    for (const next of beatenBy(edges, end)) {
      if (next === start) return path;
      if (!paths.has(next)) paths.set(next, [...path, next]);
    }
  }
  return undefined;
}

/** Enough cycles that every operation which is on one is named. */
function cyclesIn(operations: readonly string[], edges: readonly PolicyEdge[]): string[][] {
  const cycles: string[][] = [];
  for (const operation of operations) {
    const cycle = cycles.some((known) => known.includes(operation)) ? undefined : shortestCycle(edges, operation);
    if (cycle !== undefined) cycles.push(cycle);
  }
  return cycles;
}

function longPathsIn(operations: readonly string[], all: readonly PolicyEdge[]): string[][] {
  // A path through a cycle has no end.
  const circular = new Set(cyclesIn(operations, all).flat());
  const edges = all.filter(({ from, to }) => !circular.has(from) || !circular.has(to));
  const longest = new Map<string, string[]>();
  const longestFrom = (operation: string): string[] => {
    const path = longest.get(operation) ?? [
      operation,
      ...beatenBy(edges, operation)
        .map(longestFrom)
        .reduce((best, rest) => (rest.length > best.length ? rest : best), []),
    ];
    longest.set(operation, path);
    return path;
  };
  const unbeaten = operations.filter((operation) => edges.every(({ to }) => to !== operation));
  return unbeaten.map(longestFrom).filter((path) => path.length > 2);
}

/** The operations of an app, and who beats whom. It reads the policies, and runs nothing. */
export function policyGraph(app: App): PolicyGraph {
  const { model, rules } = compiled(app);
  const operations = [...model.operations.keys()];
  const edgesOf = (rule: Rule): PolicyEdge[] =>
    pairsOf(rule).map(([from, to]) => ({ from, to, policy: rule.name, kind: rule.kind, winner: rule.winner }));
  const edges = rules.flatMap(edgesOf);
  // A conditional block lapses when its call is lost, so it makes no chain of losses.
  const directed = rules
    .filter(({ conditional }) => conditional === undefined)
    .flatMap(edgesOf)
    .filter(({ from, to, winner }) => winner === "left" && from !== to);
  // What `blocks` beats depends on the state, so a circle of those need never close.
  const byType = directed.filter(({ kind }) => kind !== "blocks");
  return { operations, edges, cycles: cyclesIn(operations, byType), longPaths: longPathsIn(operations, directed) };
}
