import type { input, output } from "zod/v4/core";
import { type Data, hashData } from "../model/data.js";
import { messageOf } from "../model/errors.js";
import { badApp, functionOf, type Model, settingsOf } from "../model/model.js";
import type { OperationBuilder, WithMounted } from "../model/builder.js";
import type { Operations } from "../model/operation.js";
import { tablesOf } from "../model/part.js";
import { FrozenRows, IndexCache, type TableModel } from "../model/rows.js";
import { Tree } from "../model/tree.js";
import type { Schema } from "../model/schema.js";
import type { ReadonlyState, StateSpec } from "../model/state.js";
import { type AnyState, frozenView } from "../model/views.js";
import { type Access, type AccessRules, accessRules } from "./access.js";
import { type Plan, planPolicies } from "./blocks.js";
import { checkDefinition } from "./definition.js";
import { type WithGroups, withOptimism } from "./groups.js";
import { type Policy, type PolicyBuilder } from "./language.js";
import { meaningOf } from "./meaning.js";
import type { Migration } from "./migration.js";
import type { Rule } from "./rule.js";

export type { StoredState } from "./migration.js";

/** What you pass to {@link defineApp}. */
export interface AppDefinition<S extends StateSpec, Ops extends Operations, ActorSchema extends Schema> {
  readonly name: string;
  /** Tells apart builds of one app that differ in their policies. Replicas of different variants refuse each other. */
  readonly variant?: string;
  /** A whole number from 1, the default. Raise it when schemas, effects or policies change. */
  readonly version?: number;
  /** By the version that each leads to. A version that only adds, or that changes only code, needs none. */
  readonly migrations?: Readonly<Record<number, Migration>>;
  readonly state: S;
  /** Who makes a call. Without a schema, the actor is any JSON value, and `null` by default. */
  readonly actor?: ActorSchema;
  /** An app may leave it out if it mounts a type. */
  readonly operations?: (op: OperationBuilder<S, output<ActorSchema>>) => Ops;
  /** What must always hold. Preconditions keep these; the simulator and `brokenInvariants` check them. */
  readonly invariants?: Readonly<Record<string, (state: ReadonlyState<S>) => boolean>>;
  readonly policies?: (p: PolicyBuilder<S, WithMounted<S, NoInfer<Ops>>, output<ActorSchema>>) => readonly Policy[];
  /** Who may read and call what. Only members run it, so changing it needs no new version. */
  readonly access?: Access<S, WithMounted<S, NoInfer<Ops>>, output<ActorSchema>>;
  /** As an operation's own `optimistic`, for those of mounted types and relations. A name covers all that is under it. */
  readonly optimistic?: { readonly [Name in WithGroups<keyof WithMounted<S, NoInfer<Ops>>>]?: boolean };
  /**
   * Values for the simulator and the checker to try, by `argument` or `operation.argument`. Give them where small
   * values drawn from the schema would never pass.
   */
  readonly samples?: Readonly<Record<string, readonly unknown[]>>;
}

/** State, operations, invariants and policies, checked and ready for `openReplica`. */
export interface App<S extends StateSpec = StateSpec, Ops extends Operations = Operations, Actor = unknown> {
  readonly name: string;
  readonly variant: string;
  readonly version: number;
  /** Never set: it carries the inferred types. */
  readonly types?: { readonly state: S; readonly operations: Ops; readonly actor: Actor };
}

/** An {@link App} as the engine sees it. */
export interface CompiledApp extends App {
  readonly model: Model;
  readonly rules: readonly Rule[];
  readonly plans: ReadonlyMap<string, Plan>;
  readonly access: AccessRules | undefined;
  readonly migrations: ReadonlyMap<number, Migration>;
  readonly samples: ReadonlyMap<string, readonly unknown[]>;
  /** Its `Meaning`, as canonical JSON. */
  readonly meaning: string;
  /** The hash of that. */
  readonly fingerprint: number;
}

const SETTINGS = [
  "name",
  "variant",
  "version",
  "migrations",
  "state",
  "actor",
  "operations",
  "invariants",
  "policies",
  "access",
  "optimistic",
  "samples",
];

function labelOf(value: unknown, setting: string): string {
  if (typeof value === "string" && /^[^\p{C}]{1,64}$/u.test(value)) return value;
  throw badApp(`${setting} must be text of 1 to 64 characters.`);
}

function migrationsOf(given: unknown, version: number): Map<number, Migration> {
  const entries = Object.entries(settingsOf(given ?? {}, "migrations")).map(([to, migration]) => {
    if (!/^\d+$/.test(to) || Number(to) < 2 || Number(to) > version) {
      throw badApp(`migrations.${to} must be named after the version it leads to, from 2 to ${version}.`);
    }
    const parts = settingsOf(migration, `migrations.${to}`, ["state", "call"]);
    for (const [part, step] of Object.entries(parts)) functionOf(step, `migrations.${to}.${part}`);
    return [Number(to), parts] as const;
  });
  return new Map(entries);
}

function initialView(table: TableModel): object {
  const rows = new Tree<Data>();
  for (const [key, row] of table.initial) rows.set(key, row);
  return frozenView(table, new FrozenRows(rows, new IndexCache(table)));
}

/** Checks an app, and throws `bad-app` with a sentence if anything in it is wrong. */
export function defineApp<
  S extends StateSpec,
  Ops extends Operations = Record<never, never>,
  ActorSchema extends Schema = Schema,
>(definition: AppDefinition<S, Ops, ActorSchema>): App<S, WithMounted<S, Ops>, input<ActorSchema>> {
  const settings = settingsOf(definition, "An app's definition", SETTINGS);
  const { version = 1 } = definition;
  if (!Number.isSafeInteger(version) || version < 1) throw badApp("version must be a whole number from 1.");
  const { model: defined, constraints, rules, samples } = checkDefinition(settings);
  const model = withOptimism(defined, settings.optimistic);
  const plans = planPolicies(model, rules);
  const meaning = meaningOf(model, constraints, rules, plans);
  const app: CompiledApp = {
    name: labelOf(settings.name, "name"),
    variant: labelOf(settings.variant ?? "default", "variant"),
    version,
    model,
    rules,
    plans,
    access: settings.access === undefined ? undefined : accessRules(model, settings.access),
    migrations: migrationsOf(settings.migrations, version),
    samples,
    meaning,
    fingerprint: hashData(meaning),
  };
  const initial = Object.fromEntries(model.tables.map((table) => [table.name, initialView(table)]));
  const [broken] = brokenIn(model, initial);
  if (broken !== undefined) throw badApp(`The initial state breaks the invariant "${broken}".`);
  return Object.freeze(app) as App as App<S, WithMounted<S, Ops>, input<ActorSchema>>;
}

/** The inside of an app. */
export function compiled(app: App): CompiledApp {
  if (typeof app === "object" && (app as App | null) !== null && "fingerprint" in app) return app as CompiledApp;
  const hint = typeof app === "function" ? " This is a function: call it first." : "";
  throw badApp(`Expected an app from defineApp.${hint}`);
}

function brokenIn(model: Model, state: AnyState): string[] {
  return [...model.invariants].flatMap(([name, holds]) => {
    try {
      return holds(state) === true ? [] : [name];
    } catch (error) {
      return [`${name} (it threw: ${messageOf(error)})`];
    }
  });
}

/** The names of the invariants that do not hold in `state`. It reads the whole state. */
export function brokenInvariants<S extends StateSpec>(app: App<S>, state: ReadonlyState<NoInfer<S>>): string[] {
  return brokenIn(compiled(app).model, tablesOf(state));
}
