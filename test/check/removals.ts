import type { App } from "noop-sync";
import { check, type CheckReport } from "noop-sync/check";
import { expect } from "vitest";
import type { Rule } from "../../src/policy/rule.js";
import { rulesOf, withRules } from "./policies.js";

/**
 * `caught`: without the policy, the check fails. `falls-back`: the check has found a conflict that the policy decides,
 * and without the policy it shows that conflict left to an `inTurn`, so the app is sound and has another winner.
 */
export type Outcome = "caught" | "falls-back" | "missed";

const labelOf = ({ kind, left, right }: Rule) => `${kind} ${left === right ? left : `${left} ${right}`}`;

/** To save time, a removal gets more runs only while it needs them. The last is the default. */
const RUNS = [3000, 15_000, undefined];

/**
 * A delete against an insert or a delete of its own table. No state allows both an insert and a delete of one row, and
 * two deletes of it are equal calls, so neither is a conflict: these rules only tell a row from its successor in a chain.
 */
function isAboutSuccessors({ left, right }: Rule): boolean {
  return [`${left}`, `${left}`.replace(/delete$/, "insert")].includes(`${right}`);
}

/** A tournament with matches has enrolled players, who keep it from being deleted. So these calls never meet. */
function isOutOfReach({ left, right }: Rule): boolean {
  return `${left}` === "db.tournaments.delete" && right.every((name) => name.startsWith("db.matches."));
}

/** Each conditional rule must decide a conflict of the `whole` app, which the `bare` one leaves to an `inTurn`. */
function expectFallBack(
  conditionals: readonly Rule[],
  inTurn: readonly string[],
  whole: CheckReport,
  bare: CheckReport,
) {
  expect([whole.ok, bare.ok]).toEqual([true, true]);
  const left = bare.conflicts.filter(({ policies }) => policies.some((name) => inTurn.includes(name)));
  const fallsBack = ({ name }: Rule) =>
    whole.conflicts.some(
      ({ operations, covered, policies }) =>
        covered === "policy" &&
        policies.includes(name) &&
        left.some((each) => `${each.operations}` === `${operations}`),
    );
  const expected = conditionals.filter((rule) => !isAboutSuccessors(rule) && !isOutOfReach(rule));
  expect(expected.filter((rule) => !fallsBack(rule)).map(labelOf)).toEqual([]);
}

/**
 * Checks the app without each of its policies in turn, until the outcome is one that `allowed` gives for it, and fails
 * if it never is. Every error must be about that policy's operations, and replay.
 *
 * A relation's conditional rules lie over its `inTurn`s, and would hide the removal of one. So they go first, together.
 */
export async function expectRemovals(app: App, allowed: (rule: Rule) => readonly Outcome[]): Promise<void> {
  // Reports name policies, and names need not differ.
  const all = rulesOf(app).map((rule, at) => ({ ...rule, name: `policy ${at}` }));
  const rules = all.filter(({ conditional }) => conditional === undefined);
  const inTurn = rules.filter(({ winner }) => winner === "nobody").map(({ name }) => name);
  const wholes = new Map<number | undefined, CheckReport>();
  const wholeAt = async (maxRuns?: number): Promise<CheckReport> => {
    const whole = wholes.get(maxRuns) ?? (await check(withRules(app, rules), { maxRuns }));
    wholes.set(maxRuns, whole);
    return whole;
  };
  const outcomeOf = async (rule: Rule, maxRuns: number | undefined): Promise<Outcome> => {
    const others = rules.filter((other) => other !== rule);
    const { findings, conflicts } = await check(withRules(app, others), { maxRuns });
    const errors = findings.filter(({ severity }) => severity === "error");
    for (const { operations, replays } of errors)
      expect([operations.every((name) => rule.keys.has(name)), replays], labelOf(rule)).toEqual([true, true]);
    if (errors.length > 0) return "caught";
    if (!allowed(rule).includes("falls-back")) return "missed";
    const whole = await wholeAt(maxRuns);
    const decided = whole.conflicts.filter(({ policies }) => policies.includes(rule.name));
    const left = conflicts.filter(({ policies }) => policies.some((name) => inTurn.includes(name)));
    const isLeft = left.some(({ operations }) => decided.some((each) => `${each.operations}` === `${operations}`));
    return isLeft ? "falls-back" : "missed";
  };
  expect(rules.length).toBeGreaterThan(0);
  const conditionals = all.filter((rule) => !rules.includes(rule));
  if (conditionals.length > 0) {
    const maxRuns = RUNS[1];
    expectFallBack(conditionals, inTurn, await check(withRules(app, all), { maxRuns }), await wholeAt(maxRuns));
  }
  for (const rule of rules) {
    let outcome: Outcome | undefined;
    for (const maxRuns of RUNS)
      if (outcome === undefined || !allowed(rule).includes(outcome)) outcome = await outcomeOf(rule, maxRuns);
    expect(allowed(rule), labelOf(rule)).toContain(outcome);
  }
}

/** The `inTurn` lines whose removal the checker may catch, and need not. */
const OPTIONAL: Record<string, string[]> = {
  // These are only about one idempotent request made twice, which is not a conflict: see docs/checking.md.
  albums: ["rmvArtist", "rmvAlbum", "rmvTrack"],
  courseware: ["unregister", "deleteCourse", "unenroll"],
  // With as few keys as the search makes, two calls that drop what has expired leave the same rows in either order.
  "expiring-bucket": ["it.expire"],
  // With neither `unique` nor `isLeaf`, these pairs have nothing to contend for.
  tree: ["it.add it.move,it.update", "it.move it.update"],
  // These need a longer search than the first, or are about pairs that other lines cover too.
  tournament: [
    "enrol",
    "disenrol db.matches.insert,db.matches.update,db.matches.delete",
    "db.waiting.insert,db.waiting.delete",
    "db.matches.insert,db.matches.update,db.matches.delete db.tournaments.delete,db.players.delete",
  ],
};

/** Moves that close a cycle through a chain look like those that this policy decides, so an `inTurn` lies under it. */
const UP_MOVES = /^blocks (\w+\.move) \1$/;

/** The removal of every policy must make the check fail, but for those named above. */
export function expectRemovalsCaught(app: App): Promise<void> {
  const optional = (OPTIONAL[app.name] ?? []).map((operations) => `inTurn ${operations}`);
  return expectRemovals(app, (rule) => {
    if (optional.includes(labelOf(rule))) return ["caught", "missed"];
    return UP_MOVES.test(labelOf(rule)) ? ["falls-back"] : ["caught"];
  });
}
