import { isList } from "../model/data.js";
import type { Here } from "../model/here.js";
import { instanceLens, keyed } from "../model/keyed.js";
import { badApp, functionOf, type Model, settingsOf } from "../model/model.js";
import { remembered } from "../model/mount.js";
import { upkeepOf } from "../model/mounted.js";
import type { OperationBuilder, WithMounted } from "../model/builder.js";
import type { ArgsOf, InputOf, Operation, Operations, PreparedOf } from "../model/operation.js";
import type { CallFunction } from "../model/part.js";
import type { ReadonlyState, StateSpec, TypeSpec } from "../model/state.js";
import { type AnyState, viewOf } from "../model/views.js";
import { keyFrom } from "./blocks.js";
import { checkDefinition, compiledType, type CompiledType } from "./definition.js";
import type { Policy, PolicyBuilder } from "./language.js";
import { mountAll, ruleThrough } from "./mounting.js";
import { type Newer, withNewer } from "./newer.js";
import type { KeySource, Rule } from "./rule.js";

/** What you pass to {@link defineType}. All but `read` and `upkeep` are as in `defineApp`. */
export interface TypeDefinition<S extends StateSpec, Ops extends Operations, Face extends object> {
  readonly state: S;
  readonly operations?: (op: OperationBuilder<S>) => Ops;
  /** What users see in place of the tables: a plain object of functions, which read the state when they are called. */
  readonly read: (state: ReadonlyState<S>) => Face;
  readonly invariants?: Readonly<Record<string, (state: ReadonlyState<S>) => boolean>>;
  readonly policies?: (p: PolicyBuilder<S, WithMounted<S, NoInfer<Ops>>>) => readonly Policy[];
  /** Runs on each member after this type's tables, or the members, have changed. It makes calls with `here.ask`. */
  readonly upkeep?: (state: ReadonlyState<S>, here: Here<S>) => void;
  readonly samples?: Readonly<Record<string, readonly unknown[]>>;
  /** @internal */
  readonly newer?: Newer;
}

/** What users see of a type that is mounted by key. */
export interface Instances<Face> {
  /** The instance under a key. One that was never used is in its initial state. */
  at(key: string): Face;
  /** The keys whose instances are not in their initial state, in order. It reads them all. */
  keys(): string[];
}

type WithKey<Ops extends Operations, Field extends string> = {
  readonly [Name in keyof Ops]: Operation<
    Readonly<Record<Field, string>> & WithoutIndex<InputOf<Ops[Name]>>,
    Readonly<Record<Field, string>> & WithoutIndex<ArgsOf<Ops[Name]>>,
    PreparedOf<Ops[Name]>
  > &
    Pick<Ops[Name], keyof Ops[Name] & "isInlineOnly">;
};

/** zod types an object with no fields as one that may have none. */
type WithoutIndex<T> = string extends keyof T ? unknown : T;

const SETTINGS = ["state", "operations", "read", "invariants", "policies", "upkeep", "samples"];

const FIELD = /^[A-Za-z][\w-]{0,63}$/;

/** Effects share one face, so anything that `read` took from the state at once would go stale, and replicas diverge. */
function checkFace(model: Model, read: (state: AnyState) => unknown): void {
  const tables = model.tables.map((table): [string, object] => {
    const use = (): never => {
      throw badApp(`read uses ${table.name} at once; return a function that does, as in { get: () => s.total.get() }.`);
    };
    return [
      table.name,
      viewOf(table, { get: use, put: use, size: use, range: use, where: use, count: use, summary: use }),
    ];
  });
  const face = read(model.present(Object.fromEntries(tables)));
  if (typeof face !== "object" || face === null) throw badApp("read must return an object.");
  const hidden = Object.keys(face).find((name) => model.operations.has(name));
  if (hidden !== undefined) throw badApp(`${hidden} names both an operation and a part of the face; rename one.`);
}

/** Packs state, operations and policies into a type, which can stand in any app's `state`, or in another type's. */
export function defineType<S extends StateSpec, Face extends object, Ops extends Operations = Record<never, never>>(
  definition: TypeDefinition<S, Ops, Face>,
): TypeSpec<Face, WithMounted<S, Ops>> {
  const { newer, ...given } = settingsOf(definition, "A type's definition");
  const settings = settingsOf(given, "A type's definition", SETTINGS);
  const read = functionOf(settings.read, "read");
  const { model, rules, samples } = checkDefinition(settings);
  checkFace(model, read);
  const present = remembered((state) => Object.freeze(read(model.present(state)) as AnyState));
  const tables = withNewer(model.tables, newer as Newer | undefined);
  const part = { ...model, tables, present, upkeep: upkeepOf(settings.upkeep, model) };
  const type: CompiledType = { kind: "type", part, rules, samples, mountAll };
  return type;
}

/** Calls of different instances never meet. */
function keyedRule(rule: Rule, field: string): Rule {
  const isComputed = [...rule.keys.values()].some((key) => typeof key === "function");
  const widen = (key: KeySource): KeySource => {
    if (typeof key !== "function" && !isComputed) return [field, ...key];
    return (state, args, call) => {
      const inner = typeof key === "function" ? key(state, args, call) : keyFrom(key, args);
      return inner === undefined || inner === null ? undefined : [args[field], inner];
    };
  };
  const { where } = rule;
  // What is no pattern is passed on to be refused. With the key added, it would match the whole instance.
  const patterns: CallFunction = (state, args, call) => {
    const given = where?.(state, args, call);
    const narrow = (pattern: unknown): unknown =>
      typeof pattern === "object" && pattern !== null && !isList(pattern)
        ? { ...pattern, [field]: args[field] }
        : pattern;
    return isList(given) ? given.map(narrow) : given;
  };
  return where
    ? { ...rule, where: patterns }
    : { ...rule, keys: new Map([...rule.keys].map(([name, key]) => [name, widen(key)])) };
}

/** Any number of independent instances of a type. Each of its operations takes the key as one more argument, `field`. */
export function byKey<Face, Ops extends Operations, const Field extends string = "key">(
  type: TypeSpec<Face, Ops>,
  field: Field = "key" as Field,
): TypeSpec<Instances<Face>, WithKey<Ops, NoInfer<Field>>> {
  const { part, rules, samples } = compiledType(type, "byKey");
  if (typeof field !== "string" || !FIELD.test(field)) {
    throw badApp(
      `"${String(field)}" cannot name a key: start with a letter, then use up to 63 letters, digits, _ or -.`,
    );
  }
  const lens = instanceLens(part, field);
  const instances: CompiledType = {
    kind: "type",
    part: keyed(part, field, lens),
    rules: rules.map((rule) => keyedRule(ruleThrough(lens, rule), field)),
    samples,
    mountAll,
  };
  return instances;
}
