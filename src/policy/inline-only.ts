import { listed } from "../model/errors.js";
import { badApp } from "../model/model.js";
import type { Operations } from "../model/operation.js";
import type { TypeSpec } from "../model/state.js";
import { compiledType, type CompiledType } from "./definition.js";
import type { Rule } from "./rule.js";

type Marked<Ops extends Operations, Names> = {
  readonly [Name in keyof Ops]: Name extends Names ? Ops[Name] & { readonly isInlineOnly: true } : Ops[Name];
};

/** What is left of a rule once some operations make no calls. */
function ruleWithout(rule: Rule, names: ReadonlySet<string>): Rule[] {
  const rest = (side: readonly string[]): string[] => side.filter((name) => !names.has(name));
  const left = rest(rule.left);
  const right = rule.left === rule.right ? left : rest(rule.right);
  const keys = new Map([...rule.keys].filter(([name]) => !names.has(name)));
  return left.length === 0 || right.length === 0 ? [] : [{ ...rule, left, right, keys }];
}

/** A type whose named operations cannot be called. They run only as steps in the effects of whatever mounts it. */
export function inlineOnly<Face, Ops extends Operations, const Name extends keyof Ops & string>(
  type: TypeSpec<Face, Ops>,
  ...names: readonly Name[]
): TypeSpec<Face, Marked<Ops, Name>> {
  const { part, rules, samples, mountAll } = compiledType(type, "inlineOnly");
  for (const name of names) {
    if (part.operations.has(name)) continue;
    throw badApp(`inlineOnly names "${String(name)}", but the operations are ${listed(part.operations.keys())}.`);
  }
  const hidden = new Set<string>(names);
  const operations = new Map(
    [...part.operations].map(([name, each]) => [name, hidden.has(name) ? { ...each, isInlineOnly: true } : each]),
  );
  const narrowed: CompiledType = {
    kind: "type",
    part: { ...part, operations },
    rules: rules.flatMap((rule) => ruleWithout(rule, hidden)),
    samples,
    mountAll,
  };
  return narrowed;
}
