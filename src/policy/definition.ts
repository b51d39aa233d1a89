import { isList } from "../model/data.js";
import {
  badApp,
  defineModel,
  functionOf,
  isType,
  type Model,
  type Mounted,
  ownTablesOf,
  settingsOf,
} from "../model/model.js";
import type { ModelPart } from "../model/part.js";
import type { TableModel } from "../model/rows.js";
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
  /** Each type brings the code that mounts types, so that an app with none does not bundle it. */
  readonly mountAll: Mounting;
}

/** Mounts the types of a definition's `state`, with their rules and samples. */
export type Mounting = (
  ownTables: readonly TableModel[],
  types: ReadonlyMap<string, CompiledType>,
) => Mounted & {
  readonly rules: readonly Rule[];
  readonly samples: readonly (readonly [string, readonly unknown[]])[];
  /** As `present`, but it does its work when the state is first read. */
  readonly lazily: ModelPart["present"];
};

/** The inside of a type that `taker` was given. */
export function compiledType(type: TypeSpec, taker: string): CompiledType {
  if (isType(type)) return type as CompiledType;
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

/** Checks what `defineApp` and `defineType` both take. The rules of mounted types follow the definition's own. */
export function checkDefinition(settings: Record<string, unknown>): {
  model: Model;
  /** The names of the mounted types' invariants. */
  constraints: string[];
  rules: Rule[];
  samples: Samples;
} {
  const state = settingsOf(settings.state, "state");
  for (const [name, spec] of Object.entries(state)) {
    if (typeof spec === "function") throw badApp(`state.${name} is a function: call it first, as in counter().`);
  }
  const ownTables = ownTablesOf(state);
  const types = Object.entries(state).filter((entry): entry is [string, CompiledType] => isType(entry[1]));
  const mounted = types[0]?.[1].mountAll(ownTables, new Map(types));
  const model = defineModel(settings, ownTables, mounted);
  const policies = functionOf(settings.policies ?? (() => []), "policies")(policyBuilder);
  if (!isList(policies)) throw badApp("policies must return an array.");
  const lazy: Model = { ...model, present: mounted?.lazily ?? model.present };
  const rules = [...policies.map((policy, position) => ruleOf(lazy, policy, position)), ...(mounted?.rules ?? [])];
  checkContradictions(rules);
  checkUnblockable(model, rules);
  const samples = new Map([...(mounted?.samples ?? []), ...samplesOf(model, settings.samples)]);
  return { model, constraints: [...(mounted?.part.invariants.keys() ?? [])], rules, samples };
}
