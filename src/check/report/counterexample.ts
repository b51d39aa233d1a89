import * as z from "zod/mini";
import { table } from "../../model/state.js";
import { type App, defineApp } from "../../policy/app.js";
import { runScenario } from "../../testing/scenario.js";
import type { Scenario } from "../../testing/scenario-file.js";
import { type Machine, type Member, MEMBERS, type ScriptStep } from "../race/machine.js";
import { outcomeOf, type Race } from "../race/race.js";
import type { Finding } from "./report.js";

const RACE_LABELS = ["first", "second", "third", "fourth"];

/** The ends of the uids that a scenario's replicas give their calls. With these, keys made from a uid replay. */
export async function scenarioSessions(): Promise<Record<Member, string>> {
  const app = defineApp({
    name: "sessions",
    state: { sessions: table(z.string()) },
    operations: (op) => ({
      note: op({
        args: z.object({}),
        effect: (s, _a, { origin, id, uid }) => s.sessions.set(origin, uid.slice(id.length + 1)),
      }),
    }),
  });
  const steps = [...MEMBERS.map((at) => ({ at, call: "note", args: {} })), { sync: "all" }];
  const { replicas } = await runScenario(app, { app: app.name, replicas: MEMBERS, steps });
  return (replicas.A?.state as { sessions: Record<Member, string> }).sessions;
}

/** A race as a scenario, which expects the verdicts that the search saw. */
export function scenarioOf(machine: Machine, race: Race, about: string): Scenario {
  const { app, hasOriginSteps } = machine;
  const { setup } = race.base;
  const sync = { sync: "all" } as const;
  const call = ({ origin, operation, input, actor }: ScriptStep, position: number): Scenario["steps"][number] => ({
    at: origin,
    call: operation,
    args: input,
    ...(actor === undefined ? {} : { actor }),
    clock: position + 1,
  });
  const labelAt = (at: number): string => RACE_LABELS[at] ?? `call ${at + 1}`;
  // Steps that run at the origin alone can tell whether the calls before them are final.
  const isEager = hasOriginSteps || app.model.upkeep !== undefined;
  const { verdicts } = outcomeOf(machine, race);
  return {
    about,
    app: app.name,
    ...(app.variant === "default" ? {} : { policy: app.variant }),
    replicas: [...MEMBERS],
    steps: [
      ...setup.flatMap((step, at) => [
        call(step, at),
        ...(isEager || setup[at + 1]?.origin !== step.origin ? [sync] : []),
      ]),
      ...race.calls.map(({ step }, at) => ({ ...call(step, setup.length + at), label: labelAt(at) })),
      sync,
    ],
    expect: { calls: Object.fromEntries(verdicts.map((verdict, at) => [labelAt(at), verdict])), refused: [] },
  };
}

/** Plays a finding's scenario on real replicas, and notes whether they show what the search saw. */
export async function confirmed(app: App, finding: Finding): Promise<Finding> {
  const { scenario, kind } = finding;
  if (scenario === undefined || kind === "nondeterminism") return finding;
  const replays = await runScenario(app, scenario).then(
    ({ failures, refused }) =>
      refused.length === 0 &&
      (kind === "invariant"
        ? failures.some((failure) => failure.includes("breaks the invariant"))
        : failures.length === 0),
    () => false,
  );
  return { ...finding, replays };
}
