import { isList } from "../model/data.js";
import { deferred, type Lens, through } from "../model/lens.js";
import { badApp, defineModel, functionOf, type Model, mountsOf, settingsOf } from "../model/model.js";
import type { ModelPart } from "../model/part.js";
import type { TypeSpec } from "../model/state.js";
import { checkContradictions, checkUnblockable } from "./contradiction.js";
import { policyBuilder } from "./language.js";
import { type Rule, ruleOf } from "./rule.js";

/** Values to try, by `argument` or `operation.argument`. */
export type Samples = ReadonlyMap<string, readonly unknown[]>;

/** The inside of a `TypeSpec`. */
export interface CompiledType {
  readonly kind: "type";
  readonly part: ModelPart;
  readonly rules: readonly Rule[];
  readonly samples: Samples;
}

/** The inside of a type that `taker` was given. */
export function compiledType(type: TypeSpec, taker: string): CompiledType {
  if ((type as Partial<TypeSpec> | undefined)?.kind === "type") return type as CompiledType;
  throw badApp(`${taker} takes a type, such as counter().`);
}

function samplesOf(model: Model, given: unknown): [string, readonly unknown[]][] {
  const known = [...model.operations.values()].flatMap(({ name, fields }) =>
    fields.flatMap((field) => [field, `${name}.${field}`]),
  );
  return Object.entries(settingsOf(given ?? {}, "samples", [...new Set(known)])).map(([name, values]) => {
    if (!isList(values) || values.length === 0) throw badApp(`samples.${name} must be an array of one value or more.`);
    return [name, values];
  });
}

function mountSamples(mount: string, { part, samples }: CompiledType): [string, readonly unknown[]][] {
  return [...part.operations.values()].flatMap(({ name, fields }) =>
    fields.flatMap((field): [string, readonly unknown[]][] => {
      const values = samples.get(`${name}.${field}`) ?? samples.get(field);
      return values === undefined ? [] : [[`${mount}.${name}.${field}`, values]];
    }),
  );
}

/** A rule whose functions see the state through a lens. */
export function ruleThrough(lens: Lens, rule: Rule): Rule {
  const lazy: Lens = { ...lens, state: (outer, args) => deferred(() => lens.state(outer, args)) };
  return {
    ...rule,
    keys: new Map([...rule.keys].map(([name, key]) => [name, typeof key === "function" ? through(lens, key) : key])),
    rank: rule.rank && through(lazy, rule.rank),
    where: rule.where && through(lens, rule.where),
  };
}

function mountRule(mount: string, lens: Lens, inner: Rule): Rule {
  const rule = ruleThrough(lens, inner);
  const full = (name: string): string => `${mount}.${name}`;
  const left = rule.left.map(full);
  return {
    ...rule,
    subject: `${rule.subject} of ${mount}`,
    left,
    right: rule.left === rule.right ? left : rule.right.map(full),
    keys: new Map([...rule.keys].map(([name, key]) => [full(name), key])),
  };
}

/** Checks what `defineApp` and `defineType` both take. The rules of mounted types follow the definition's own. */
export function checkDefinition(settings: Record<string, unknown>): {
  model: Model;
  mounts: ModelPart[];
  rules: Rule[];
  samples: Samples;
} {
  for (const [name, spec] of Object.entries(settingsOf(settings.state, "state"))) {
    if (typeof spec === "function") throw badApp(`state.${name} is a function: call it first, as in counter().`);
  }
  const mounts = mountsOf(settings);
  const model = defineModel(settings, mounts);
  const typeAt = (name: string): CompiledType => (settings.state as Record<string, CompiledType>)[name] as CompiledType;
  const policies = functionOf(settings.policies ?? (() => []), "policies")(policyBuilder);
  if (!isList(policies)) throw badApp("policies must return an array.");
  const lazy: Model = { ...model, present: (state) => deferred(() => model.present(state)) };
  const rules = [
    ...policies.map((policy, position) => ruleOf(lazy, policy, position)),
    ...mounts.flatMap(({ name, lens }) => typeAt(name).rules.map((rule) => mountRule(name, lens, rule))),
  ];
  checkContradictions(rules);
  checkUnblockable(model, rules);
  const samples = [
    ...mounts.flatMap(({ name }) => mountSamples(name, typeAt(name))),
    ...samplesOf(model, settings.samples),
  ];
  return { model, mounts, rules, samples: new Map(samples) };
}
