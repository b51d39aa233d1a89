import type { Fate } from "../../graph/call.js";

/** The reasons that name another call, and those that quote what the app threw. */
const NAMES_A_CALL = /(the concurrent [\w.-]+)\(.*$/s;
const QUOTES_A_THROW = /^((?:its [\w ]+|a policy) threw): .*$/s;

/** A fate as an app with `access` tells it to whoever is not trusted: of a winner, only its operation and the policy. */
export function discreet(fate: Fate): Fate {
  if (fate.verdict === "applied") return fate;
  const reason = fate.reason.replace(NAMES_A_CALL, "$1").replace(QUOTES_A_THROW, "$1");
  if (fate.verdict === "invalidated") return { verdict: "invalidated", reason };
  return { verdict: "blocked", reason: `${reason} wins (${fate.policy})`, policy: fate.policy, by: "" };
}
