import { canonical, type Data } from "../model/data.js";
import { type Description, descriptionOf, unstorable } from "../model/describe.js";
import { badApp, type Model } from "../model/model.js";
import type { Schema } from "../model/schema.js";
import { identityOf, type Plan } from "./blocks.js";
import type { Rule } from "./rule.js";

/** All that replicas must agree on, and that can be seen from outside the app's functions. Indexes are no part of it. */
export interface Meaning {
  readonly tables: Readonly<Record<string, Description & { readonly single: boolean }>>;
  readonly operations: Readonly<Record<string, Description>>;
  readonly actor: Description | null;
  readonly defaultActor: Data;
  /** Each as {@link identityOf} gives it. */
  readonly policies: readonly string[];
  /** The names of the mounted types' invariants, which a relational schema's constraints are. */
  readonly constraints: readonly string[];
  /** How many values each operation's calls carry for the policies. Those that share a function share one. */
  readonly slots: Readonly<Record<string, number>>;
}

function storable(schema: Schema, subject: string): Description {
  const description = descriptionOf(schema);
  const fault = unstorable(description, subject);
  if (fault !== undefined) throw badApp(fault);
  return description;
}

/** An app's {@link Meaning}, as canonical JSON. Throws `bad-app` for a schema whose values can never be stored. */
export function meaningOf(
  model: Model,
  constraints: readonly string[],
  rules: readonly Rule[],
  plans: ReadonlyMap<string, Plan>,
): string {
  const meaning: Meaning = {
    tables: Object.fromEntries(
      model.tables.map(({ name, schema, single }) => [name, { ...storable(schema, `state.${name}`), single }]),
    ),
    operations: Object.fromEntries(
      [...model.operations].map(([name, { schema }]) => [name, storable(schema, `${name}.args`)]),
    ),
    actor: model.actorSchema ? storable(model.actorSchema, "actor") : null,
    defaultActor: model.sharedActor,
    policies: rules.flatMap((rule) => (rule.winner === "nobody" ? [] : identityOf(rule))).sort(),
    constraints: constraints.toSorted(),
    slots: Object.fromEntries([...plans].map(([name, { slots }]) => [name, slots.length])),
  };
  return canonical(meaning as unknown as Data);
}
