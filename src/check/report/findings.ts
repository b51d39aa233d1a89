import { labelOf } from "../../graph/call.js";
import { listed } from "../../model/errors.js";
import { pairsOf, type PolicyGraph } from "../../policy/graph.js";
import type { Rule } from "../../policy/rule.js";
import { scenarioOf } from "./counterexample.js";
import { differenceOf } from "./difference.js";
import { isUsedInChain, raceAlong } from "../search/directed.js";
import type { Tally } from "../search/evidence.js";
import type { Explorer } from "../search/explorer.js";
import type { Machine, Made } from "../race/machine.js";
import { pairId, type Problem } from "../race/problems.js";
import type { Meeting, Race } from "../race/race.js";
import type { Finding, FindingKind } from "./report.js";
import { shrink } from "./shrink.js";
import { policyFor } from "./suggest.js";
import type { World } from "../race/world.js";

const ERRORS: readonly FindingKind[] = ["invariant", "nondeterminism", "cycle", "conflict"];
const ORDER: readonly FindingKind[] = [...ERRORS, "late-invariant", "all-lose", "long-path", "idle-policy"];

type Draft = Omit<Finding, "severity" | "scenario"> & { readonly race?: Race | undefined };

function operationsIn({ calls }: Race): string[] {
  return [...new Set(calls.map(({ operation }) => operation))].sort();
}

function clashText(machine: Machine, { first, second, world }: Meeting): string {
  const run = (one: Made, other: Made): World | string => {
    const middle = machine.replay(one, world);
    return typeof middle === "string" ? middle : machine.replay(other, middle);
  };
  const [forwards, backwards] = [run(first, second), run(second, first)];
  const other = first.operation === second.operation ? "another" : "a concurrent";
  if (typeof forwards === "string") return `${first.operation} invalidates ${other} ${second.operation}: ${forwards}.`;
  if (typeof backwards === "string")
    return `${second.operation} can invalidate ${other} ${first.operation}: ${backwards}.`;
  return `The order of ${first.operation} and ${other} ${second.operation} changes the result: ${differenceOf(forwards, backwards, "and in the other order")}.`;
}

function draftOf({ machine, evidence }: Explorer, { kind, race, invariant, meeting }: Problem): Draft {
  const operations = operationsIn(race);
  const names = listed(operations);
  const draft = (message: string, advice: string): Draft => ({ kind, operations, race, message, advice });
  if (meeting !== undefined) {
    const tally = evidence.tallies.get(pairId(meeting.first.operation, meeting.second.operation)) as Tally;
    const advice =
      tally.rules.size > 0
        ? "Their policies miss these two calls. Widen a key, or add:"
        : "Say who wins, or leave them to the re-check:";
    const policy = policyFor(machine.app, evidence, tally);
    return { ...draft(clashText(machine, meeting), advice), operations: tally.operations, policy };
  }
  if (kind === "all-lose") {
    return draft(
      `Concurrent calls of ${names} can all block each other, so that none applies.`,
      "If one should survive, let one order decide between them all: firstWriterWins, lastWriterWins or privilege.",
    );
  }
  if (kind === "nondeterminism") {
    const source = race.calls[0]?.ambient;
    return draft(
      `${names} gives another result when it runs again${source ? `: it reads ${source}` : ""}.`,
      "Replicas would diverge. Use call.time and call.uid, or move the work to `prepare`.",
    );
  }
  return race.calls.length === 1
    ? draft(
        `${names} breaks the invariant "${invariant}" on its own.`,
        "Make its precondition refuse this call, or its effect keep the invariant. No policy can.",
      )
    : draft(
        `Concurrent calls of ${names} break the invariant "${invariant}".`,
        "Check it in `pre`, which runs again at each call's turn; `prepare` and `admit` do not.",
      );
}

/** Whether another finding has the same cause, and says it better. */
function isEcho({ kind, race, invariant, id }: Problem, all: readonly Problem[], graph: PolicyGraph): boolean {
  const operations = operationsIn(race);
  const others = all.filter((other) => other.id !== id);
  const areAmong = (names: readonly string[]): boolean => names.every((name) => operations.includes(name));
  if (kind === "nondeterminism") return false;
  if (kind === "invariant") return race.calls.length > 1 && others.some((other) => other.invariant === invariant);
  if (kind === "conflict")
    return others.some((other) => other.kind === "nondeterminism" && areAmong(operationsIn(other.race)));
  return (
    graph.cycles.some(areAmong) || others.some((other) => other.kind === kind && areAmong(operationsIn(other.race)))
  );
}

function graphDrafts(explorer: Explorer, { cycles, longPaths }: PolicyGraph): Draft[] {
  return [
    ...cycles.map((operations): Draft => ({
      kind: "cycle",
      operations,
      message: `The policies form a cycle: ${[...operations, operations[0]].join(" beats ")}.`,
      advice: "Concurrent calls around it are all lost. Turn one of these policies round, or make it an inTurn.",
      race: raceAlong(explorer, operations, true),
    })),
    ...longPaths.map((operations): Draft => ({
      kind: "long-path",
      operations,
      message: `The policies form a long path: ${operations.join(" beats ")}.`,
      advice: `A No-Op still blocks, so ${operations[2]} can lose to a call that is lost itself. To spare it, let it beat ${operations[1]}.`,
      race: raceAlong(explorer, operations, false),
    })),
  ];
}

function idleDrafts(explorer: Explorer, rule: Rule): Draft[] {
  const { machine, evidence } = explorer;
  // A type's own policies are not the app's to change: their subject ends with the name of the mount.
  if (!rule.subject.endsWith(")")) return [];
  const pairs = pairsOf(rule).filter((pair) => pair.every((name) => machine.enabled.has(name)));
  const isIdle = (pair: [string, string]): boolean =>
    !evidence.isUsed(rule, ...pair) && !isUsedInChain(explorer, rule, pair);
  // An `inTurn` costs nothing, and `of` takes in pairs that nobody chose: either is idle only as a whole.
  const isWhole = rule.winner === "nobody" || rule.left === rule.right;
  if (isWhole && (pairs.length < pairsOf(rule).length || pairs.some((pair) => evidence.isUsed(rule, ...pair))))
    return [];
  const idle = isWhole ? (pairs.every(isIdle) ? pairs : []) : pairs.filter(isIdle);
  if (idle.length === 0) return [];
  const names = listed(idle.map((pair) => pair.join(" with ")));
  return [
    {
      kind: "idle-policy",
      operations: [...new Set(idle.flat())],
      message: `${rule.subject}, "${rule.name}", matched no calls of ${names} that conflict.`,
      advice:
        rule.winner === "nobody"
          ? "Check its key, or remove it."
          : "It may block calls for nothing. Check its key, or remove it.",
    },
  ];
}

/** One for each invariant that only a late winner was seen to break. */
function lateDrafts({ evidence }: Explorer): Draft[] {
  const reported = new Set([...evidence.problems.values()].map(({ invariant }) => invariant));
  return [...evidence.lateRaces.values()].flatMap(({ winner, loser, broken }) =>
    broken
      .filter((invariant) => !reported.has(invariant) && reported.add(invariant))
      .map((invariant): Draft => ({
        kind: "late-invariant",
        operations: [...new Set([winner.operation, loser.operation])].sort(),
        message: `If ${labelOf(winner)} arrives late, it runs after the ${labelOf(loser)} that it beats, and breaks the invariant "${invariant}".`,
        advice: "Check it in `pre`. Once a replica can be evicted, a policy alone does not keep an invariant.",
      })),
  );
}

/** What the evidence and the policy graph come to, errors first. */
export function findingsOf(explorer: Explorer, graph: PolicyGraph): Finding[] {
  const { machine, evidence } = explorer;
  const problems = [...evidence.problems.values()];
  const drafts = [
    ...problems
      .filter((problem) => !isEcho(problem, problems, graph))
      .map((problem) => draftOf(explorer, shrink(machine, problem))),
    ...lateDrafts(explorer),
    ...graphDrafts(explorer, graph),
    ...machine.app.rules.flatMap((rule) => idleDrafts(explorer, rule)),
  ];
  return drafts
    .sort((one, other) => ORDER.indexOf(one.kind) - ORDER.indexOf(other.kind))
    .map(({ kind, race, ...rest }) => ({
      kind,
      severity: ERRORS.includes(kind) ? "error" : "warning",
      ...rest,
      ...(race && { scenario: scenarioOf(machine, race, rest.message) }),
    }));
}
