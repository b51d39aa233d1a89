import { clip } from "../../model/errors.js";
import type { Scenario } from "../../testing/scenario-file.js";
import type {
  Bound,
  CheckReport,
  ClientReport,
  Conflict,
  Finding,
  HistoryStep,
  LateWinner,
  UnknownPair,
} from "./report.js";

const MAX_LINE_LENGTH = 500;
const MARKS = { policy: "P", inTurn: "T", none: "!" };

function count(amount: number, noun: string): string {
  return `${amount.toLocaleString("en-US")} ${noun}${amount === 1 ? "" : "s"}`;
}

function aligned(rows: readonly (readonly string[])[]): string[] {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  return rows.map((row) => `  ${row.map((cell, column) => cell.padEnd(width(column))).join("  ")}`.trimEnd());
}

/** The lower half of the matrix, as in the paper's Figure 5. Columns have numbers, so that many operations fit. */
function matrix({ graph: { operations }, conflicts, unknown }: CheckReport): string[] {
  const width = String(operations.length).length;
  const number = (at: number): string => String(at + 1).padStart(width);
  const mark = (one: string, other: string): string => {
    if (unknown.some(({ operations: pair }) => pair[0] === one && pair[1] === other)) return "?";
    const found = conflicts.find(({ operations: pair }) => pair[0] === one && pair[1] === other);
    return found === undefined ? "·" : MARKS[found.covered];
  };
  const rows = operations.map((name, at) => [
    `${number(at)} ${name}`,
    operations
      .slice(0, at + 1)
      .map((other) => mark(other, name).padStart(width))
      .join(" "),
  ]);
  return [
    ...aligned([...rows, ["", operations.map((_, at) => number(at)).join(" ")]]),
    "",
    `  · no conflict   P a policy decides   T left to the re-check   ! not covered${unknown.length > 0 ? "   ? unknown" : ""}`,
  ];
}

function conflictRow({ operations, kind, on, covered, policies }: Conflict): string[] {
  const key = on.map(([left, right]) => (left === right ? left : `${left} = ${right}`)).join(", ");
  const cover =
    covered === "none" && policies.length > 0 ? `only in part: ${policies.join("; ")}` : policies.join("; ");
  return [`${MARKS[covered]} ${operations.join(", ")}`, kind, key || "-", cover || "nothing"];
}

function historyOf({ steps, expect }: Scenario): HistoryStep[] {
  const calls = steps.filter((step) => "at" in step);
  const isRace = calls.filter(({ label }) => label !== undefined).length > 1;
  return calls.map(({ at, call, args, actor, label }) => {
    const phase = label === undefined ? "given" : isRace ? "apart" : "then";
    const verdict = isRace && label !== undefined ? String(expect?.calls?.[label]) : undefined;
    return { phase, at, call, args, actor, verdict };
  });
}

function story(history: readonly HistoryStep[]): string[] {
  const rows = history.map(({ phase, at, call, args, actor, verdict }, position) => {
    const heading = phase === history[position - 1]?.phase ? "" : phase;
    const who = actor === undefined ? "" : ` as ${JSON.stringify(actor)}`;
    return [
      `  ${heading}`,
      `${at}: ${call}(${JSON.stringify(args)})${who}${verdict === undefined ? "" : `  → ${verdict}`}`,
    ];
  });
  return aligned(rows);
}

function findingLines({ severity, kind, message, advice, policy, scenario, history = [], replays }: Finding): string[] {
  return [
    `${severity} (${kind}): ${message}`,
    ...story(scenario === undefined ? history : historyOf(scenario)),
    ...(replays === false ? ["  Real replicas did not repeat this history; does it rest on a random `prepare`?"] : []),
    `  ${advice}`,
    ...(policy === undefined ? [] : [`    ${policy},`]),
  ];
}

function lateLines(notes: readonly LateWinner[], hasClients: boolean): string[] {
  if (notes.length === 0) return [];
  const ends = { invalidated: "the winner is lost", "both-apply": "both apply" };
  return [
    "note: a winner that comes back from an evicted replica runs after the call that it should have blocked.",
    ...(hasClients ? ["So does a client's winner that arrives after the grace."] : []),
    "These then end otherwise than their policy says:",
    ...aligned(notes.map(({ outcome, example }) => [ends[outcome], example])),
  ];
}

function hiddenLines(notes: ClientReport["hiddenWrites"]): string[] {
  if (notes.length === 0) return [];
  return [
    "note: `access` allows these calls, which change rows that their actor may not read:",
    ...notes.map(({ example }) => `  ${example}`),
  ];
}

function clientLines({ actors, calls, states, races, neverApplied }: ClientReport): string[] {
  return [
    `As clients of ${count(actors, "actor")}, it tried ${count(calls, "allowed call")} in ${count(states, "state")}, and ${races === 0 ? "no races" : `${count(races, "race")} with and without grace`}.`,
    "It did not try longer offline histories, stale rows, or whether `access` says what you mean.",
    ...(neverApplied.length === 0 ? [] : ["No client got these applied, so their effects are not checked on clients:"]),
    ...aligned(neverApplied.map(({ operation, reason }) => [operation, reason])),
  ];
}

const UNKNOWN_HEADINGS = {
  "never-met":
    "Never brought together, so they may conflict. Raise `maxRuns`, or give the app `samples` that lead to one row:",
  "never-full":
    "These add to rows that they count, and never reached a limit, so they may conflict there. Check the app with a lower limit:",
};

function unknownLines(pairs: readonly UnknownPair[]): string[] {
  return Object.entries(UNKNOWN_HEADINGS).flatMap(([wanted, heading]) => {
    const rows = pairs
      .filter(({ reason }) => reason === wanted)
      .map(({ operations, tables }) => [
        `? ${operations.join(", ")}`,
        tables.length > 0 ? `in ${tables.join(", ")}` : "not tried",
      ]);
    return rows.length === 0 ? [] : [heading, ...aligned(rows)];
  });
}

function boundLines({ depth, isComplete, states, pairs, tripleDepth, triples, races, longest, seed }: Bound): string[] {
  const reach = (calls: number): string => {
    if (isComplete && calls === depth) return "in every state that they reach";
    if (calls < 0) return "in no state in full";
    return calls === 0 ? "in the initial state" : `in every state up to ${count(calls, "call")} deep`;
  };
  return [
    "This is a search, not a proof. With small arguments, it tried:",
    `  every two calls ${reach(depth)} (${count(pairs, "pair")} in ${count(states, "state")})`,
    `  every three calls, chains included, ${reach(tripleDepth)} (${count(triples, "triple")})`,
    `Beyond that, seed ${seed} gave ${count(races, "race")}, in histories of up to ${count(longest, "call")}.`,
  ];
}

/** A report as text for a terminal, or for the message of a failed assertion. */
export function formatReport(report: CheckReport): string {
  const { app, variant, findings, conflicts, neverEnabled, unknown, bound, clients } = report;
  const errors = findings.filter(({ severity }) => severity === "error").length;
  const totals = [
    count(errors, "error"),
    count(findings.length - errors, "warning"),
    ...(neverEnabled.length > 0 ? [`${count(neverEnabled.length, "operation")} never enabled`] : []),
    ...(unknown.length > 0 ? [`${count(unknown.length, "pair")} unknown`] : []),
  ];
  const paragraphs = [
    [`Conflicts of ${app}${variant === "default" ? "" : ` (${variant})`}`],
    matrix(report),
    conflicts.length === 0
      ? []
      : aligned([["  calls", "conflict", "on the same", "covered by"], ...conflicts.map(conflictRow)]),
    ...findings.map(findingLines),
    lateLines(report.lateWinners, clients !== undefined),
    hiddenLines(clients?.hiddenWrites ?? []),
    neverEnabled.length === 0
      ? []
      : [
          "Never enabled, and so not checked. Give the app `samples` that pass:",
          ...aligned(neverEnabled.map(({ operation, reason }) => [operation, reason])),
        ],
    unknownLines(unknown),
    boundLines(bound),
    clients === undefined ? [] : clientLines(clients),
    [`${report.ok ? "ok" : "FAIL"}: ${totals.join(", ")}`],
  ];
  const text = paragraphs
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.map((line) => clip(line, MAX_LINE_LENGTH)).join("\n"));
  return `${text.join("\n\n")}\n`;
}
