import type { Fate } from "../../graph/call.js";
import type { Grounds } from "../../model/errors.js";

const WINNER = /^the concurrent [\w.-]+(?=[( ])/;

/** The reasons that this library writes and that quote another call, a row or an error, each with its stand-in. */
const REWORDINGS: readonly (readonly [RegExp, string])[] = [
  [/^((?:its [\w ]+|a policy) threw): .*/s, "$1"],
  [/^(an upgrade changed .*? the concurrent [\w.$-]+)\(.*/s, "$1"],
  // Relations.
  [/^there is already a row of ([\w-]+) with .*/s, "there is already such a row of $1"],
  [/^there is no row of ([\w-]+) with .*/s, "there is no such row of $1"],
  [/^there is still a row of ([\w-]+) with .*/s, "a row of $1 still refers to it"],
  // Bounded counters, buckets, sequences and trees.
  [/^only \d+ left$/, "too few are left"],
  [/^.* is at revision \S+, and not at .*/s, "the key is at another revision"],
  [/^it reaches index \d+, and the length is \d+$/, "it reaches past the end"],
  [/^the (\S+) .* is taken in .*/s, "the $1 is taken"],
];

/** Why a call was refused or invalidated, without what this library quoted in it. An app's own reason is kept. */
export function discreetGrounds({ reason, violation, step }: Grounds): Grounds {
  const rewording = REWORDINGS.find(([pattern]) => pattern.test(reason));
  // The key of a call's own row is in its arguments. An inline operation's may have come from the state.
  const { key, ...withoutKey } = violation ?? { constraint: "" };
  return {
    reason: rewording === undefined ? reason : reason.replace(...rewording),
    ...(violation && { violation: key !== undefined && violation.isInline ? withoutKey : violation }),
    ...(step !== undefined && { step }),
  };
}

/** A fate as an app with `access` tells it to whoever is not trusted: of a winner, only its operation and the policy. */
export function discreet(fate: Fate): Fate {
  if (fate.verdict === "applied") return fate;
  if (fate.verdict === "invalidated") return { verdict: "invalidated", ...discreetGrounds(fate) };
  const winner = WINNER.exec(fate.reason)?.[0] ?? "a concurrent call";
  return { ...fate, reason: `${winner} wins (${fate.policy})`, by: "" };
}
