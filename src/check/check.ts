import { labelOf } from "../graph/call.js";
import { SyncError } from "../model/errors.js";
import { type App, compiled } from "../policy/app.js";
import { policyGraph } from "../policy/graph.js";
import { Random } from "../testing/random.js";
import { searchClients } from "./clients/search.js";
import { clientFindingsOf } from "./report/client-findings.js";
import { confirmed, scenarioSessions } from "./report/counterexample.js";
import { differenceOf } from "./report/difference.js";
import { vary } from "./search/directed.js";
import { searchExhaustively } from "./search/exhaustive.js";
import { fillToLimits } from "./search/fill.js";
import { Explorer } from "./search/explorer.js";
import { findingsOf } from "./report/findings.js";
import { keyAmong, termText } from "./search/keys.js";
import { Machine } from "./race/machine.js";
import { unknownOf } from "./report/unknown.js";
import type { CheckOptions, CheckReport, Conflict, Finding, LateWinner } from "./report/report.js";
import { searchAtRandom } from "./search/seeded.js";
import { TargetedSearch } from "./search/targeted.js";
import { searchTriples } from "./search/triples.js";

const DEFAULTS = { seed: 1, maxRuns: 120_000 };
const RANGES = { seed: [0, 2 ** 32 - 1], maxRuns: [1000, 10_000_000] } as const;
/** The rest of the runs go to the seeded search. */
const SHARES = { pairs: 0.5, triples: 0.12 };
/** On top of `maxRuns`. It ends sooner if it has tried every pair. */
const TARGETED_SHARE = 1;
/** On top of `maxRuns`, and only for operations that add to what they count. */
const FILL_SHARE = 0.25;
/** On top of `maxRuns`, so that `access` does not change what the other stages find. */
const CLIENTS_SHARE = 0.5;

function optionsOf({ strict = false, ...given }: CheckOptions): Required<CheckOptions> {
  if (typeof strict !== "boolean") throw new SyncError("bad-options", "strict must be true or false.");
  const unknown = Object.keys(given).find((name) => !Object.hasOwn(DEFAULTS, name));
  if (unknown !== undefined)
    throw new SyncError("bad-options", `check has no option "${unknown}"; it takes seed, maxRuns and strict.`);
  const read = (name: keyof typeof DEFAULTS): number => {
    const value = given[name] ?? DEFAULTS[name];
    const [least, most] = RANGES[name];
    if (Number.isInteger(value) && value >= least && value <= most) return value;
    throw new SyncError("bad-options", `${name} must be a whole number from ${least} to ${most}.`);
  };
  return { seed: read("seed"), maxRuns: read("maxRuns"), strict };
}

function conflictsOf({ evidence, operations: all }: Explorer): Conflict[] {
  const place = ({ operations: [one, other] }: Conflict): number => all.indexOf(one) * all.length + all.indexOf(other);
  const conflicts = [...evidence.tallies].map(([id, { operations, invalidates, equalities, rules }]): Conflict => {
    const blocks = [...rules].some(({ winner }) => winner !== "nobody");
    return {
      operations,
      kind: invalidates ? "invalidates" : "order",
      on: keyAmong(equalities).map(([left, right]) => [termText(left), termText(right)]),
      covered: evidence.problems.has(`conflict ${id}`) ? "none" : blocks ? "policy" : "inTurn",
      policies: [...new Set([...rules].map(({ name }) => name))],
    };
  });
  return conflicts.sort((one, other) => place(one) - place(other));
}

function lateWinnersOf({ evidence, operations: all }: Explorer): LateWinner[] {
  const notes = new Map<string, LateWinner>();
  for (const { winner, loser, rule, end } of evidence.lateRaces.values()) {
    const [outcome, result] =
      typeof end === "string"
        ? (["invalidated", end] as const)
        : (["both-apply", differenceOf(...end, "not")] as const);
    const id = `${winner.operation} ${loser.operation} ${outcome}`;
    const example = `${labelOf(winner)} after ${labelOf(loser)}: ${result}`;
    if (!notes.has(id))
      notes.set(id, { winner: winner.operation, loser: loser.operation, policy: rule.name, outcome, example });
  }
  const place = ({ winner, loser }: LateWinner): number => all.indexOf(winner) * all.length + all.indexOf(loser);
  return [...notes.values()].sort((one, other) => place(one) - place(other));
}

/**
 * Searches an app for conflicts that no policy covers, broken invariants, effects that are not deterministic and
 * policies that lose more calls than they must. An app with `access` is also played on clients.
 * It is a search, not a proof: the report states its bound.
 */
export async function check(app: App, options: CheckOptions = {}): Promise<CheckReport> {
  const { seed, maxRuns, strict } = optionsOf(options);
  const machine = new Machine(compiled(app), await scenarioSessions());
  const graph = policyGraph(app);
  const { drafts, ...searched } = machine.ambient.during(() => {
    const explorer = new Explorer(machine);
    const random = new Random(seed);
    const { bases, ...coverage } = searchExhaustively(explorer, random, maxRuns * SHARES.pairs);
    const wholeLevels = bases.filter(({ setup }) => setup.length <= coverage.depth);
    const triples = searchTriples(explorer, wholeLevels, maxRuns * (SHARES.pairs + SHARES.triples));
    const targeted = new TargetedSearch(explorer, maxRuns * TARGETED_SHARE);
    // The seeded search walks on from the states that this one finds, and may itself enable an operation for it.
    machine.unmetered(() => targeted.run());
    const wandering = searchAtRandom(explorer, random, maxRuns);
    targeted.run();
    fillToLimits(explorer, maxRuns * FILL_SHARE);
    for (const tally of [...explorer.evidence.tallies.values()]) vary(explorer, tally);
    const ofMembers = {
      drafts: findingsOf(explorer, graph),
      conflicts: conflictsOf(explorer),
      lateWinners: lateWinnersOf(explorer),
      neverEnabled: explorer.operations
        .filter((operation) => !machine.enabled.has(operation))
        .map((operation) => ({ operation, reason: explorer.refusals.get(operation) ?? "it was never tried" })),
      unknown: unknownOf(explorer, targeted),
      bound: { seed, maxRuns, ...coverage, states: bases.length, ...triples, ...wandering },
    };
    if (machine.app.access === undefined) return ofMembers;
    const found = searchClients(explorer, bases, random, maxRuns * CLIENTS_SHARE);
    const { findings, hiddenWrites } = clientFindingsOf(explorer, found.problems);
    const all = [...ofMembers.drafts, ...findings];
    const drafts = ["error", "warning"].flatMap((each) => all.filter(({ severity }) => severity === each));
    return { ...ofMembers, drafts, clients: { ...found.coverage, hiddenWrites } };
  });
  const findings: Finding[] = [];
  for (const draft of drafts) findings.push(await confirmed(app, draft));
  const ok = findings.every(({ severity }) => severity !== "error") && !(strict && searched.unknown.length > 0);
  return { app: app.name, variant: app.variant, ok, findings, ...searched, graph };
}
