import { type DataObject, toData } from "./data.js";
import { SyncError } from "./errors.js";
import { hereThrough, type Lens, stepsThrough } from "./lens.js";
import { type AnyContext, contextWith, objection, Objection, type OperationModel, type ModelPart } from "./part.js";
import type { Parser } from "./schema.js";
import { steadily } from "./steady.js";
import type { AnyState } from "./views.js";

/** A type under a name in a state. */
export interface Mount extends ModelPart {
  readonly name: string;
  readonly lens: Lens;
}

/** Picks a mount's tables out of a state. The result is the same object for as long as they are the same. */
function picker(name: string, { tables }: ModelPart): (outer: AnyState) => AnyState {
  const names = tables.map((table) => [table.name, `${name}.${table.name}`] as const);
  const picked = new WeakMap<object, AnyState>();
  return (outer) => {
    const first = outer[names[0]?.[1] ?? ""] ?? names;
    const last = picked.get(first);
    if (last !== undefined && names.every(([inner, full]) => last[inner] === outer[full])) return last;
    const state = Object.freeze(Object.fromEntries(names.map(([inner, full]) => [inner, outer[full] as object])));
    picked.set(first, state);
    return state;
  };
}

/** A parser whose sentences, which start with the name of a table or operation, give its full name. */
function parserIn(mount: string, parse: Parser): Parser {
  return (value, rows, key) => {
    try {
      return parse(value, rows, key);
    } catch (error) {
      if (!(error instanceof SyncError)) throw error;
      throw new SyncError(error.code, `${mount}.${error.message}`, { cause: error.cause });
    }
  };
}

export function mount(name: string, part: ModelPart): Mount {
  const full = (inner: string): string => `${name}.${inner}`;
  const pick = picker(name, part);
  const lens: Lens = {
    state: pick,
    args: (args) => args,
    claim: full,
    call: (operation, args) => [full(operation), args],
  };
  const { upkeep } = part;
  return {
    name,
    lens,
    tables: part.tables.map((table) => ({ ...table, name: full(table.name), parse: parserIn(name, table.parse) })),
    operations: new Map(
      [...part.operations].map(([inner, operation]) => [
        full(inner),
        { ...operation, name: full(inner), parse: parserIn(name, operation.parse), ...stepsThrough(lens, operation) },
      ]),
    ),
    invariants: new Map(
      [...part.invariants].map(([inner, holds]) => [`${name}: ${inner}`, (state) => holds(pick(state))]),
    ),
    present: (state) => part.present(pick(state)),
    upkeep:
      upkeep &&
      ((state, here, changed) => upkeep(pick(state), hereThrough(lens, here, {}), (table) => changed(full(table)))),
  };
}

/** `make`, called once for each state. */
export function remembered(make: (state: AnyState) => AnyState): (state: AnyState) => AnyState {
  const made = new WeakMap<AnyState, AnyState>();
  return (state) => {
    if (!made.has(state)) made.set(state, make(state));
    return made.get(state) as AnyState;
  };
}

/** A state with each mount's face in place of its tables. As JSON it is still the tables. */
export function presenter(ownTables: readonly string[], mounts: readonly Mount[]): ModelPart["present"] {
  if (mounts.length === 0) return (state) => state;
  return remembered((state) => {
    const entries = [
      ...ownTables.map((name) => [name, state[name]]),
      ...mounts.map(({ name, present }) => [name, present(state)]),
    ];
    return Object.freeze(
      Object.defineProperty(Object.fromEntries(entries) as AnyState, "toJSON", { value: () => state }),
    );
  });
}

/** An object that has all that `base` has. A face may have a function under the name of a mount, so it can be one. */
function heirOf(base: unknown): object {
  if (typeof base !== "function") return Object.create(Object(base ?? Object.prototype) as object) as object;
  return (...args: unknown[]): unknown => Reflect.apply(base, undefined, args);
}

/** Names with dots, as nested objects: `{ "a.b": x }` is `{ a: { b: x } }`. Each level inherits from that of `base`. */
export function nest(entries: Iterable<readonly [string, unknown]>, base?: object): Record<string, unknown> {
  const level = heirOf(base) as Record<string, unknown>;
  const below = new Map<string, [string, unknown][]>();
  const put = (name: string, value: unknown): unknown =>
    Object.defineProperty(level, name, { value, enumerable: true });
  for (const [name, value] of entries) {
    const dot = name.indexOf(".");
    if (dot < 0) put(name, value);
    else below.set(name.slice(0, dot), [...(below.get(name.slice(0, dot)) ?? []), [name.slice(dot + 1), value]]);
  }
  for (const [name, inner] of below) put(name, nest(inner, (base as Record<string, object> | undefined)?.[name]));
  return level;
}

/** Runs a mounted operation as a step of another call's effect. It brings no blocks: those belong to whole calls. */
function inline(
  operation: OperationModel,
  state: AnyState,
  call: AnyContext,
): (args?: unknown, prepared?: unknown) => void {
  return (given = {}, prepared) => {
    const args = steadily(operation.parse, given, operation.name) as DataObject;
    const context = contextWith(call, {
      isInline: true,
      prepared: prepared === undefined ? undefined : toData(prepared, "prepared"),
    });
    const grounds = objection(operation, state, args, context);
    if (grounds !== undefined) throw new Objection(grounds);
    operation.effect(state, args, context);
  };
}

/** The state that an effect is given: each mount has its operations as methods too. */
export function withInlineOperations(
  shown: AnyState,
  mounts: readonly Mount[],
  state: AnyState,
  call: AnyContext,
): AnyState {
  const writable = { ...shown };
  for (const { name, operations } of mounts) {
    const methods = (): (readonly [string, unknown])[] =>
      [...operations.values()].map((operation) => [
        operation.name.slice(name.length + 1),
        inline(operation, state, call),
      ]);
    Object.defineProperty(writable, name, { get: () => nest(methods(), shown[name]) });
  }
  return writable;
}
