import type { CompiledApp } from "../../policy/app.js";
import type { Evidence, Tally } from "../search/evidence.js";
import { type Equality, keyAmong, type Term } from "../search/keys.js";

const quoted = (text: string): string => JSON.stringify(text);
const isPlain = (name: string): boolean => /^[A-Za-z_$][\w$]*$/.test(name);
const member = (name: string, dot = "."): string =>
  isPlain(name) ? dot + name : `${dot === "." ? "" : dot}[${quoted(name)}]`;

function sourceOf(terms: readonly Term[]): string {
  const [{ field, lookup } = { field: "" }] = terms;
  if (lookup !== undefined)
    return `(s, a) => s${member(lookup.table)}.get(a${member(field)})${member(lookup.column, "?.")}`;
  return terms.length === 1 ? quoted(field) : `[${terms.map((term) => quoted(term.field)).join(", ")}]`;
}

function onOf(operations: readonly string[], key: readonly Equality[]): string {
  if (key.length === 0) return "";
  const [left, right] = [sourceOf(key.map(([term]) => term)), sourceOf(key.map(([, term]) => term))];
  if (left === right && key.flat().every(({ lookup }) => lookup === undefined)) return `, on: ${left}`;
  const sides = [...new Set(operations)].map(
    (name, at) => `${isPlain(name) ? name : quoted(name)}: ${at === 0 ? left : right}`,
  );
  return `, on: { ${sides.join(", ")} }`;
}

/**
 * A line for `policies` that covers every conflict seen between two operations. It names a winner only where that
 * turns away no harmless call, contradicts no policy and can close no cycle. Anything else is left to the re-check.
 */
export function policyFor({ model, rules }: CompiledApp, evidence: Evidence, tally: Tally): string {
  const { operations, invalidates } = tally;
  const [one, other] = operations;
  const key = keyAmong(tally.equalities);
  const on = onOf(operations, key);
  const mayBlock =
    key.length > 0 &&
    !tally.addsUp &&
    !evidence.isTooWide(tally, key) &&
    operations.every((name) => model.operations.get(name)?.unblockable === false) &&
    !rules.some(
      ({ left, right }) =>
        (left.includes(one) && right.includes(other)) || (left.includes(other) && right.includes(one)),
    );
  if (one === other) {
    return `p.${!mayBlock ? "inTurn" : invalidates ? "firstWriterWins" : "lastWriterWins"}({ of: ${quoted(one)}${on} })`;
  }
  const [add, remove] = evidence.removers.has(one) ? [other, one] : [one, other];
  const isContest = !evidence.removers.has(add) && evidence.removers.has(remove);
  if (mayBlock && isContest && !rules.some(({ winner, left }) => winner === "left" && left.includes(remove))) {
    return `p.addWins({ add: ${quoted(add)}, remove: ${quoted(remove)}${on} })`;
  }
  return `p.${mayBlock && !invalidates ? "lastWriterWins" : "inTurn"}({ between: [${quoted(one)}, ${quoted(other)}]${on} })`;
}
