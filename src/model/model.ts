import * as z from "zod/mini";
import { checkKey, type Data } from "./data.js";
import { listed, messageOf, SyncError } from "./errors.js";
import type { Mount } from "./mount.js";
import type { CallFunction, OperationModel, ModelPart } from "./part.js";
import type { Order, TableModel } from "./rows.js";
import {
  type Check,
  checkOf,
  isSchema,
  type Parser,
  parserOf,
  rewrites,
  type Schema,
  sendable,
  shapeOf,
  transforms,
} from "./schema.js";
import type { TableSpec, TypeSpec, ValueSpec } from "./state.js";
import { rowParserOf, steadily } from "./steady.js";
import type { AnyState } from "./views.js";

/** An app apart from its policies, checked, and with its types erased. */
export interface Model extends ModelPart {
  readonly actorSchema: Schema | undefined;
  readonly parseActor: Parser;
  readonly checkSentActor: Check;
  /** The actor of a call that names none, if the app's schema has one. */
  readonly defaultActor: Data | undefined;
  /** The default actor if every replica has the same one, and else `null`. Calls of this actor need not carry it. */
  readonly sharedActor: Data;
}

/** What the types in a definition's `state` add to it. mounted.ts makes this, so an app with no type bundles none of that. */
export interface Mounted extends Pick<ModelPart, "present" | "upkeep"> {
  readonly mounts: readonly Mount[];
  /** All that they have, but the operations that only run inline. */
  readonly part: Pick<ModelPart, "tables" | "operations" | "invariants">;
  /** Whether an effect can run an operation inline that has an `admit` step. */
  readonly mayAdmit: boolean;
  /** Throws if a type is mounted under the name of an operation. */
  checkFree(name: string): void;
  /** One of the definition's own steps, over the engine's tables. */
  step(run: CallFunction, isEffect: boolean): CallFunction;
}

const STEPS = ["prepare", "pre", "admit", "effect"] as const;
const NAME = /^[A-Za-z][\w-]{0,63}$/;

export function badApp(sentence: string): SyncError {
  return new SyncError("bad-app", sentence);
}

/** Checks that `value` is an object with no other keys than `known`, and gives it back as one. */
export function settingsOf(value: unknown, subject: string, known?: readonly string[]): Record<string, unknown> {
  if (typeof value !== "object" || value === null || Array.isArray(value))
    throw badApp(`${subject} must be an object.`);
  const unknown = Object.keys(value).find((key) => known !== undefined && !known.includes(key));
  if (unknown !== undefined) throw badApp(`${subject} has no setting "${unknown}"; it takes ${listed(known ?? [])}.`);
  return value as Record<string, unknown>;
}

export function functionOf(value: unknown, subject: string): (...args: unknown[]) => unknown {
  if (typeof value !== "function") throw badApp(`${subject} must be a function.`);
  if (value.constructor.name === "AsyncFunction") throw badApp(`${subject} must not be async: calls run at once.`);
  return value as (...args: unknown[]) => unknown;
}

export function checkName(name: string, kind: string): void {
  if (NAME.test(name) && name !== "toJSON") return;
  throw badApp(`"${name}" cannot name ${kind}: start with a letter, then use up to 63 letters, digits, _ or -.`);
}

function tableModel(name: string, given: unknown): TableModel {
  checkName(name, "a table");
  const spec = given as TableSpec | ValueSpec | undefined;
  if ((spec?.kind !== "table" && spec?.kind !== "value") || !isSchema(spec.schema)) {
    throw badApp(`state.${name} must be table(schema) or value(schema, initial), with a zod 4 schema.`);
  }
  if (transforms(spec.schema)) {
    throw badApp(`state.${name} has a transform, which would run again at every update; move it to the arguments.`);
  }
  const single = spec.kind === "value";
  const declared = single ? [] : [...new Set(spec.indexes)];
  const indexes = declared.filter((each) => typeof each === "string");
  const orders = declared.filter((each) => typeof each !== "string") as Order[];
  if (orders.some((each) => !each?.placeOf))
    throw badApp(`Each index of state.${name} is a field, or ordered(...fields).`);
  const shape = shapeOf(spec.schema);
  for (const field of [...indexes, ...orders.flatMap(({ fields }) => fields)]) {
    if (shape === undefined || Object.hasOwn(shape, field)) continue;
    throw badApp(`state.${name} has no field "${field}" to index; its fields are ${listed(Object.keys(shape))}.`);
  }
  const parse = rowParserOf(spec.schema, name);
  try {
    const initial = Object.entries(single ? { "": spec.initial } : spec.initial).map(([key, row]) => {
      checkKey(key, name);
      return [key, parse(row)] as const;
    });
    return { name, single, schema: spec.schema, indexes, orders, parse, initial };
  } catch (error) {
    throw badApp(`The initial content of state.${name} is wrong: ${messageOf(error)}.`);
  }
}

/** All that follows from an operation's `args`. */
export function argumentsOf(
  name: string,
  schema: unknown,
): Omit<OperationModel, "name" | "unblockable" | "optimistic" | "mayAdmit" | (typeof STEPS)[number]> {
  const shape = isSchema(schema) ? shapeOf(schema) : undefined;
  if (!isSchema(schema) || shape === undefined) {
    throw badApp(`${name}.args must be a zod 4 z.object({...}) that lists all its fields.`);
  }
  const check = checkOf(schema, name);
  const parse = sendable(schema, parserOf(schema, name), check);
  return { schema, shape, fields: Object.keys(shape), parse, checkSent: check, transforms: rewrites(schema) };
}

/** A name like `players.insert` groups operations as a mount does, so its first part can name nothing else. */
function checkOperationNames(names: readonly string[], mounted: Mounted | undefined): void {
  for (const name of names) {
    const [, head = name, tail] = /^([^.]*)\.(.*)$/s.exec(name) ?? [];
    for (const part of tail === undefined ? [head] : [head, tail]) checkName(part, "an operation");
    mounted?.checkFree(head);
    if (tail !== undefined && names.includes(head))
      throw badApp(`${head} names both an operation and a group of them.`);
  }
}

function operationModel(name: string, given: unknown, mounted: Mounted | undefined): OperationModel {
  const settings = settingsOf(given, `Operation ${name}`, ["args", ...STEPS, "unblockable", "optimistic"]);
  const step = (which: (typeof STEPS)[number]): CallFunction => {
    const run = functionOf(settings[which], `${name}.${which}`);
    return mounted?.step(run, which === "effect") ?? run;
  };
  const optional = (which: (typeof STEPS)[number]): CallFunction | undefined =>
    settings[which] === undefined ? undefined : step(which);
  return {
    name,
    ...argumentsOf(name, settings.args),
    unblockable: settings.unblockable === true,
    optimistic: settings.optimistic !== false && settings.admit === undefined,
    mayAdmit: settings.admit !== undefined || mounted?.mayAdmit === true,
    prepare: optional("prepare"),
    pre: optional("pre"),
    admit: optional("admit"),
    effect: step("effect"),
  };
}

function actorModel(schema: unknown): Omit<Model, keyof ModelPart> {
  if (schema === undefined) {
    const parse = parserOf(z.unknown(), "actor");
    return { actorSchema: undefined, parseActor: parse, checkSentActor: parse, defaultActor: null, sharedActor: null };
  }
  if (!isSchema(schema)) throw badApp("actor must be a zod 4 schema.");
  const check = checkOf(schema, "actor");
  const parse = sendable(schema, parserOf(schema, "actor"), check);
  const blanks = [undefined, {}].filter((input) => z.safeParse(schema, input).data !== undefined);
  let defaultActor: Data | undefined;
  let sharedActor: Data = null;
  try {
    if (blanks.length > 0) {
      defaultActor = parse(blanks[0]);
      defaultActor = sharedActor = steadily(parse, blanks[0], "actor");
    }
  } catch (error) {
    // One that is merely computed anew on each replica travels with its calls.
    if (defaultActor === undefined) throw badApp(`The default actor is wrong: ${messageOf(error)}.`);
  }
  const parseActor: Parser = (actor) => (actor && actor === defaultActor ? defaultActor : parse(actor));
  return { actorSchema: schema, parseActor, checkSentActor: check, defaultActor, sharedActor };
}

/** The tables of a definition's `state`, without those of its types. */
export function ownTablesOf(state: Record<string, unknown>): TableModel[] {
  return Object.entries(state).flatMap(([name, spec]) => (isType(spec) ? [] : tableModel(name, spec)));
}

export function isType(spec: unknown): boolean {
  return (spec as Partial<TypeSpec> | undefined)?.kind === "type";
}

/** Checks the parts of `defineApp` or `defineType` that one machine would need too. */
export function defineModel(
  definition: Record<string, unknown>,
  ownTables: readonly TableModel[],
  mounted: Mounted | undefined,
): Model {
  const { part, present, upkeep } = mounted ?? { present: (state: AnyState) => state };
  const define = definition.operations === undefined && mounted ? () => ({}) : definition.operations;
  const operations = Object.entries(
    settingsOf(
      functionOf(define, "operations")((operation: unknown) => operation),
      "The result of operations",
    ),
  );
  checkOperationNames(
    operations.map(([name]) => name),
    mounted,
  );
  const invariants = Object.entries(settingsOf(definition.invariants ?? {}, "invariants")).map(([name, given]) => {
    const holds = functionOf(given, `The invariant "${name}"`);
    return [name, (state: AnyState) => holds(present(state))] as const;
  });
  return {
    tables: [...ownTables, ...(part?.tables ?? [])],
    operations: new Map([
      ...operations.map(([name, given]) => [name, operationModel(name, given, mounted)] as const),
      ...(part?.operations ?? []),
    ]),
    invariants: new Map([...invariants, ...(part?.invariants ?? [])]),
    present,
    upkeep,
    ...actorModel(definition.actor),
  };
}
