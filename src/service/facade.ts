import type { Data } from "../model/data.js";
import { SyncError } from "../model/errors.js";
import type { ReadonlyTable, ReadonlyValue } from "../model/state.js";
import type { AnyState } from "../model/views.js";
import type { Blueprint } from "./blueprint.js";
import { collectionOver } from "./collections.js";
import { decodeValue, type Field } from "./encoding.js";
import { type Fields, instanceOver } from "./instance.js";

/** What V8, SpiderMonkey and JavaScriptCore say of a write to a frozen object. */
const FROZEN_WRITE =
  /read.?only property|" is read-only|not extensible|to delete property|Cannot delete property|can't be deleted/;

function illegalWrite(what: string, member: string | undefined, cause?: unknown): SyncError {
  const sentence =
    member === undefined
      ? `${what} can be changed only by a method that is listed in \`methods\`.`
      : `${member} tried to change ${what}, but may only read here. A method that writes must be listed in ` +
        "`methods` and called on an open service.";
  return new SyncError("read-only", sentence, { cause });
}

function readOnlyFields(state: () => AnyState, member?: string): Fields {
  const collections = new Map<Field, object>();
  const refuse = (field: Field): never => {
    throw illegalWrite(field.name, member);
  };
  const collectionOf = (field: Field): object => {
    const table = (): ReadonlyTable<unknown> => state()[field.table] as ReadonlyTable<unknown>;
    return collectionOver(field, {
      size: () => table().size,
      has: (key) => table().has(key),
      get: (key) => table().get(key),
      *keys() {
        // Calls may be made while a loop over the service's field runs.
        for (const key of table().keys()) if (table().has(key)) yield key;
      },
      set: () => refuse(field),
      delete: () => refuse(field),
    });
  };
  return {
    get(field): unknown {
      if (field.kind === "value") return decodeValue((state()[field.table] as ReadonlyValue<unknown>).get() as Data);
      if (!collections.has(field)) collections.set(field, collectionOf(field));
      return collections.get(field);
    },
    set: refuse,
  };
}

/**
 * The service as its user holds it. `writerOf` gives the function that makes a call, for a writing method. Any other
 * method or getter runs on the state as it is when it starts, and cannot change it.
 */
export function facadeOver(blueprint: Blueprint, state: () => AnyState, writerOf?: (name: string) => unknown): object {
  const read = (name: string | symbol, use: (instance: object) => unknown): unknown => {
    const member = `${blueprint.className}.${String(name)}`;
    const snapshot = state();
    const fields = readOnlyFields(() => snapshot, member);
    const instance = instanceOver(blueprint, fields);
    try {
      const result = use(instance);
      return result === instance ? facade : result;
    } catch (error) {
      throw error instanceof TypeError && FROZEN_WRITE.test(error.message)
        ? illegalWrite("a row or value", member, error)
        : error;
    }
  };
  const methods = new Map<string | symbol, unknown>();
  const facade = instanceOver(blueprint, {
    ...readOnlyFields(state),
    member(name): unknown {
      const body: unknown = blueprint.members.get(name)?.value;
      if (typeof body !== "function") return read(name, (instance) => Reflect.get(instance, name));
      const reader = (...args: unknown[]): unknown => read(name, (instance) => Reflect.apply(body, instance, args));
      if (!methods.has(name)) methods.set(name, writerOf?.(name as string) ?? reader);
      return methods.get(name);
    },
  });
  return facade;
}
