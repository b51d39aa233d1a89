import { sameData } from "../../model/data.js";
import { type Machine, MEMBERS } from "./machine.js";
import { rulesMatching } from "./matching.js";
import { isBlocked, isConflict, type Meeting, meetingOf, outcomeOf, type Race } from "./race.js";

/** Something wrong that a race shows. */
export interface Problem {
  readonly kind: "invariant" | "nondeterminism" | "conflict" | "all-lose";
  /** Equal for the problems that one finding stands for. */
  readonly id: string;
  readonly race: Race;
  readonly invariant?: string;
  readonly meeting?: Meeting;
}

/** The same for both orders. */
export function pairId(one: string, other: string): string {
  return one < other ? `${one} ${other}` : `${other} ${one}`;
}

/** What is wrong with a race, and where its last two calls meet. */
export function examine(machine: Machine, race: Race): { problems: Problem[]; meeting?: Meeting; conflicts?: boolean } {
  const { calls } = race;
  const problems: Problem[] = [];
  const add = (kind: Problem["kind"], about: string, details?: Partial<Problem>): void =>
    void problems.push({ kind, id: `${kind} ${about}`, race, ...details });
  const [only] = calls;
  if (only !== undefined && calls.length === 1) {
    if (!machine.isRepeatable(only)) add("nondeterminism", only.operation);
    for (const invariant of machine.brokenIn(only.after))
      add("invariant", `${only.operation} ${invariant}`, { invariant });
    return { problems };
  }
  // Otherwise a replay checks all that an origin does, and reaches no state that one machine could not.
  if (machine.hasOriginSteps) {
    for (const invariant of machine.brokenIn(outcomeOf(machine, race).world))
      add("invariant", invariant, { invariant });
  }
  if (calls.length > 0 && calls.every((call) => isBlocked(race, call))) {
    add("all-lose", [...new Set(calls.map(({ operation }) => operation))].sort().join(" "));
  }
  const meeting = meetingOf(machine, race);
  if (meeting === undefined) return { problems };
  const { first, second } = meeting;
  const conflicts = isConflict(machine, race, meeting);
  if (conflicts && rulesMatching(first, second).length === 0) {
    add("conflict", pairId(first.operation, second.operation), { meeting });
  }
  return { problems, meeting, conflicts };
}

/** Lower for the better counterexample: fewer calls, then fewer at once, then a lost call, then plainer steps. */
export function costOf({ race: { base, calls }, meeting }: Problem): number {
  const isRepeat = meeting !== undefined && sameData(meeting.first.args, meeting.second.args);
  const origins = [...new Set(calls.map(({ step }) => step.origin))];
  const frills =
    Number(isRepeat) +
    origins.filter((origin, at) => origin !== MEMBERS[at]).length +
    base.setup.filter(({ origin }) => origin !== "A").length +
    [...base.setup, ...calls.map(({ step }) => step)].filter(({ actor }) => actor !== undefined).length;
  return (
    ((base.setup.length + calls.length) * 10 + calls.length) * 1000 +
    (meeting?.clash === "invalidates" ? 0 : 500) +
    frills
  );
}
