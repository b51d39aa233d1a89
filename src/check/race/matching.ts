import { canonical, type DataObject } from "../../model/data.js";
import type { AnyContext, CallFunction } from "../../model/part.js";
import type { AnyState } from "../../model/views.js";
import type { CompiledApp } from "../../policy/app.js";
import { keyFrom, parseMark, type Slot } from "../../policy/blocks.js";
import type { Rule } from "../../policy/rule.js";

/** What one policy knows of one call, as worked out at the call's origin. */
export interface Stance {
  readonly isLeft: boolean;
  readonly isRight: boolean;
  readonly key: string | undefined;
  readonly patterns: readonly DataObject[];
  readonly rank: number;
}

/** What policies look at. */
export interface Contender {
  readonly args: DataObject;
  readonly time: number;
  readonly stances: ReadonlyMap<Rule, Stance>;
}

/** Throws if a blocking policy does, as the origin would. The key of an `inTurn` is only ever computed here. */
export function stanceOf(
  { model }: CompiledApp,
  rule: Rule,
  operation: string,
  [state, args, call]: [AnyState, DataObject, AnyContext],
): Stance {
  const mark = (holds: Slot["holds"], compute: CallFunction): ReturnType<typeof parseMark> => {
    try {
      return parseMark(model, { name: "", holds, rule, compute }, compute(state, args, call));
    } catch (error) {
      if (rule.winner === "nobody") return null;
      throw error;
    }
  };
  const isLeft = rule.left.includes(operation);
  const source = rule.keys.get(operation) ?? [];
  const key = (typeof source === "function" ? mark("key", source) : keyFrom(source, args)) ?? undefined;
  return {
    isLeft,
    isRight: rule.right.includes(operation),
    key: key === undefined ? undefined : canonical(key),
    patterns: rule.where && isLeft ? (mark("patterns", rule.where) as DataObject[]) : [],
    rank: rule.rank ? (mark("rank", rule.rank) as number) : 0,
  };
}

/** Whether the rule is about these two calls, with `left` on its left. */
function faces(rule: Rule, left: Contender, right: Contender): boolean {
  const one = left.stances.get(rule);
  const other = right.stances.get(rule);
  if (!one?.isLeft || !other?.isRight) return false;
  if (rule.where === undefined) return one.key !== undefined && one.key === other.key;
  return one.patterns.some((pattern) =>
    Object.entries(pattern).every(([field, value]) => canonical(value) === canonical(right.args[field] ?? null)),
  );
}

/** The policies that match these very calls, by their keys or patterns. */
export function rulesMatching(one: Contender, other: Contender): Rule[] {
  const rules: Rule[] = [];
  for (const rule of one.stances.keys()) if (faces(rule, one, other) || faces(rule, other, one)) rules.push(rule);
  return rules;
}

/** Whether `winner` blocks `loser`, if they are concurrent. */
export function beats(winner: Contender, loser: Contender): boolean {
  return rulesBeating(winner, loser).length > 0;
}

/** The conditional policies by which a delete beats a concurrent call, if it stands itself. */
export function rulesThreatening(winner: Contender, loser: Contender, side: "before" | "after"): Rule[] {
  return [...winner.stances.keys()].filter((rule) => rule.conditional?.[side] === true && faces(rule, winner, loser));
}

/** The policies by which one call blocks another. */
export function rulesBeating(winner: Contender, loser: Contender): Rule[] {
  return rulesMatching(winner, loser).filter((rule) => {
    if (rule.winner === "nobody" || rule.conditional !== undefined) return false;
    if (rule.winner === "left") return faces(rule, winner, loser);
    const lead = (winner.stances.get(rule)?.rank ?? 0) - (loser.stances.get(rule)?.rank ?? 0);
    return lead === 0 ? winner.time < loser.time === (rule.winner === "earlier") : lead > 0;
  });
}
