import * as z from "zod/mini";
import { checkKey, type Data, MAX_ROW_BYTES } from "./data.js";
import { listed, messageOf, SyncError } from "./errors.js";
import { hereThrough } from "./lens.js";
import { type Mount, mount, presenter, withInlineOperations } from "./mount.js";
import { type AnyHere, type CallFunction, contextWith, type OperationModel, type ModelPart } from "./part.js";
import type { Order, TableModel } from "./rows.js";
import {
  blamingVersions,
  type Check,
  checkOf,
  isSchema,
  type Parser,
  parserOf,
  type Schema,
  sendable,
  shapeOf,
  transforms,
} from "./schema.js";
import type { TableSpec, ValueSpec } from "./state.js";
import type { AnyState } from "./views.js";

/** An app apart from its policies, checked, and with its types erased. */
export interface Model extends ModelPart {
  readonly actorSchema: Schema | undefined;
  readonly parseActor: Parser;
  readonly checkSentActor: Check;
  /** The actor of a call that names none, if the app's schema has one. */
  readonly defaultActor: Data | undefined;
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

function checkName(name: string, kind: string): void {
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
  const parse = parserOf(spec.schema, name, MAX_ROW_BYTES);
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
  const checkSent = blamingVersions(check);
  return { schema, shape, fields: Object.keys(shape), parse, checkSent, transforms: transforms(schema) };
}

/** A name like `players.insert` groups operations as a mount does, so its first part can name nothing else. */
function checkOperationNames(names: readonly string[], mounts: readonly Mount[]): void {
  for (const name of names) {
    const [, head = name, tail] = /^([^.]*)\.(.*)$/s.exec(name) ?? [];
    for (const part of tail === undefined ? [head] : [head, tail]) checkName(part, "an operation");
    if (mounts.some((each) => each.name === head)) throw badApp(`${head} names both an operation and a mounted type.`);
    if (tail !== undefined && names.includes(head))
      throw badApp(`${head} names both an operation and a group of them.`);
  }
}

function operationModel(
  name: string,
  given: unknown,
  mounts: readonly Mount[],
  present: ModelPart["present"],
): OperationModel {
  const settings = settingsOf(given, `Operation ${name}`, ["args", ...STEPS, "unblockable", "optimistic"]);
  const step = (which: (typeof STEPS)[number]): CallFunction => {
    const run = functionOf(settings[which], `${name}.${which}`);
    if (mounts.length === 0) return run;
    return (state, args, call) => {
      const shown = which === "effect" ? withInlineOperations(present(state), mounts, state, call) : present(state);
      return run(
        shown,
        args,
        call.here === undefined ? call : contextWith(call, { here: presented(call.here, present) }),
      );
    };
  };
  const optional = (which: (typeof STEPS)[number]): CallFunction | undefined =>
    settings[which] === undefined ? undefined : step(which);
  return {
    name,
    ...argumentsOf(name, settings.args),
    unblockable: settings.unblockable === true,
    optimistic: settings.optimistic !== false && settings.admit === undefined,
    mayAdmit:
      settings.admit !== undefined ||
      mounts.some(({ operations }) => [...operations.values()].some(({ mayAdmit }) => mayAdmit)),
    prepare: optional("prepare"),
    pre: optional("pre"),
    admit: optional("admit"),
    effect: step("effect"),
  };
}

function presented(here: AnyHere, present: ModelPart["present"]): AnyHere {
  return hereThrough(
    { state: present, args: (args) => args, claim: (name) => name, call: (name, args) => [name, args] },
    here,
    {},
  );
}

function upkeepOf(
  given: unknown,
  tables: readonly TableModel[],
  mounts: readonly Mount[],
  present: ModelPart["present"],
): ModelPart["upkeep"] {
  const own = given === undefined ? undefined : functionOf(given, "upkeep");
  if (own === undefined && mounts.every((each) => each.upkeep === undefined)) return undefined;
  return (state, here, changed) => {
    for (const { upkeep } of mounts) upkeep?.(state, here, changed);
    if (own !== undefined && tables.some(({ name }) => changed(name)?.length !== 0))
      own(present(state), presented(here, present));
  };
}

function actorModel(schema: unknown): Pick<Model, "actorSchema" | "parseActor" | "checkSentActor" | "defaultActor"> {
  if (schema === undefined) {
    const parse = parserOf(z.unknown(), "actor");
    return { actorSchema: undefined, parseActor: parse, checkSentActor: parse, defaultActor: null };
  }
  if (!isSchema(schema)) throw badApp("actor must be a zod 4 schema.");
  const check = checkOf(schema, "actor");
  const parseActor = sendable(schema, parserOf(schema, "actor"), check);
  const checkSentActor = blamingVersions(check);
  try {
    const blanks = [undefined, {}].filter((input) => z.safeParse(schema, input).data !== undefined);
    const defaultActor = blanks.length === 0 ? undefined : parseActor(blanks[0]);
    return { actorSchema: schema, parseActor, checkSentActor, defaultActor };
  } catch (error) {
    throw badApp(`The default actor is wrong: ${messageOf(error)}.`);
  }
}

/** The types in a definition's `state`, each under its name. */
export function mountsOf(definition: Record<string, unknown>): Mount[] {
  return Object.entries(settingsOf(definition.state, "state")).flatMap(([name, spec]) => {
    const { kind, part } = (spec ?? {}) as { kind?: string; part: ModelPart };
    if (kind === "type") checkName(name, "a mounted type");
    return kind === "type" ? [mount(name, part)] : [];
  });
}

/** Checks the parts of `defineApp` or `defineType` that one machine would need too. */
export function defineModel(definition: Record<string, unknown>, mounts: readonly Mount[]): Model {
  const ownTables = Object.entries(settingsOf(definition.state, "state"))
    .filter(([name]) => !mounts.some((each) => each.name === name))
    .map(([name, spec]) => tableModel(name, spec));
  const tables = [...ownTables, ...mounts.flatMap((each) => each.tables)];
  const present = presenter(
    ownTables.map((table) => table.name),
    mounts,
  );
  const define = definition.operations === undefined && mounts.length > 0 ? () => ({}) : definition.operations;
  const operations = Object.entries(
    settingsOf(
      functionOf(define, "operations")((operation: unknown) => operation),
      "The result of operations",
    ),
  );
  checkOperationNames(
    operations.map(([name]) => name),
    mounts,
  );
  const invariants = Object.entries(settingsOf(definition.invariants ?? {}, "invariants")).map(([name, given]) => {
    const holds = functionOf(given, `The invariant "${name}"`);
    return [name, (state: AnyState) => holds(present(state))] as const;
  });
  return {
    tables,
    operations: new Map([
      ...operations.map(([name, given]) => [name, operationModel(name, given, mounts, present)] as const),
      ...mounts.flatMap((each) => [...each.operations]).filter(([, operation]) => !operation.isInlineOnly),
    ]),
    invariants: new Map([...invariants, ...mounts.flatMap((each) => [...each.invariants])]),
    present,
    upkeep: upkeepOf(definition.upkeep, tables, mounts, present),
    ...actorModel(definition.actor),
  };
}
