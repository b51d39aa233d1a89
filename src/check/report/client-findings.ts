import type { ClientProblem } from "../clients/problem.js";
import type { Machine } from "../race/machine.js";
import { play, type Renamings, type Script, withRenamings } from "../race/race.js";
import type { Explorer } from "../search/explorer.js";
import type { ClientReport, Finding, HistoryStep } from "./report.js";
import { cut, withoutOneStep, withoutTwoSteps } from "./shrink.js";

type Kind = Exclude<ClientProblem["kind"], "hidden-write">;

const WIDEN = "Widen the scopes to the rows that it reads, or set `optimistic: false` on the operation.";

/** In the order of the report. */
const KINDS: Readonly<Record<Kind, Pick<Finding, "severity" | "advice">>> = {
  "access-fault": { severity: "error", advice: "Make the rule give an answer for every state, actor and argument." },
  "client-invariant": {
    severity: "error",
    advice:
      "Check it in `pre`, which members run on the whole state. Neither `prepare` nor a policy keeps it for clients.",
  },
  "client-refusal": { severity: "error", advice: `${WIDEN} If the actor should not make this call, deny it.` },
  "client-key": {
    severity: "error",
    advice: "Make the key from call.uid, which is the same on the client and the member.",
  },
  "client-prepare": { severity: "warning", advice: `Members use the client's result. ${WIDEN}` },
  "client-policy": { severity: "warning", advice: `The policy can miss a conflict, or block the wrong call. ${WIDEN}` },
};

function* shorterThan({ base, calls }: ClientProblem): Generator<Script> {
  const script = { setup: base.setup, race: calls.map(({ step }) => step) };
  yield* withoutOneStep(script);
  yield* withoutTwoSteps(script);
}

/** The same problem, after a setup from which no step and no two steps can be left out, if the runs suffice. */
function shrink(machine: Machine, problem: ClientProblem): ClientProblem {
  return cut(machine, problem, shorterThan, (best, { setup }) => {
    const renamed: Renamings = new Map();
    const base = play(machine, { setup, race: [] }, renamed)?.base;
    return base && best.retry(base, (step) => withRenamings(step, renamed)).find(({ id }) => id === best.id);
  });
}

function historyOf({ base, calls }: ClientProblem): HistoryStep[] {
  const given = base.setup.map((step) => ({ step, at: step.origin, phase: "given" as const }));
  return [...given, ...calls].map(({ step: { operation, input, actor }, at, phase }) => ({
    phase,
    at,
    call: operation,
    args: input,
    ...(actor === undefined ? {} : { actor }),
  }));
}

function operationsOf({ calls }: ClientProblem): string[] {
  return [...new Set(calls.map(({ step }) => step.operation))];
}

/** What the clients' calls come to. An invariant that members break too is left to that finding. */
export function clientFindingsOf(
  { machine, evidence }: Explorer,
  problems: readonly ClientProblem[],
): { findings: Finding[]; hiddenWrites: ClientReport["hiddenWrites"] } {
  const reported = new Set([...evidence.problems.values()].map(({ invariant }) => invariant));
  const shortest = problems
    .filter(({ kind, subject }) => kind !== "client-invariant" || !reported.has(subject))
    .map((problem) => shrink(machine, problem));
  const ofKind = (wanted: string): ClientProblem[] => shortest.filter(({ kind }) => kind === wanted);
  return {
    findings: Object.entries(KINDS).flatMap(([kind, { severity, advice }]) =>
      ofKind(kind).map((problem) => ({
        kind: kind as Kind,
        severity,
        operations: operationsOf(problem),
        message: problem.message,
        advice,
        history: historyOf(problem),
      })),
    ),
    hiddenWrites: ofKind("hidden-write").flatMap((problem) =>
      operationsOf(problem).map((operation) => ({ operation, table: problem.subject, example: problem.message })),
    ),
  };
}
