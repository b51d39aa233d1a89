import { badApp } from "../model/model.js";
import type { Blueprint } from "./blueprint.js";
import type { Field } from "./encoding.js";

/** Where an instance keeps its state. */
export interface Fields {
  get(field: Field): unknown;
  set(field: Field, value: unknown): void;
  /** Takes the place of the class's own lookup of a method or getter. */
  member?(name: string | symbol): unknown;
}

/** An object of the class, made without its constructor, whose fields are kept elsewhere. */
export function instanceOver(blueprint: Blueprint, state: Fields): object {
  const { className, prototype, fields, dependencies, members } = blueprint;
  const fieldOf = (name: string | symbol): Field | undefined => fields.get(name as string);
  const isOwn = (name: string | symbol): boolean => fieldOf(name) !== undefined || dependencies.has(name);
  const get = (name: string | symbol): unknown => {
    const field = fieldOf(name);
    if (field !== undefined) return state.get(field);
    if (dependencies.has(name)) return dependencies.get(name);
    return state.member !== undefined && members.has(name)
      ? state.member(name)
      : Reflect.get(prototype, name, instance);
  };
  const set = (name: string | symbol, value: unknown): boolean => {
    const field = fieldOf(name);
    if (field !== undefined) {
      state.set(field, value);
      return true;
    }
    if (members.get(name)?.set !== undefined) return Reflect.set(prototype, name, value, instance);
    const subject = `${className}.${String(name)}`;
    if (dependencies.has(name)) throw badApp(`${subject} is a dependency, which is not replicated; do not assign it.`);
    throw badApp(`${subject} is not a field of a new instance; give it an initial value, if only undefined.`);
  };
  const instance: object = new Proxy(Object.create(prototype) as object, {
    get: (_, name) => get(name),
    set: (_, name, value) => set(name, value),
    deleteProperty: (_, name) => !isOwn(name) || set(name, undefined),
    has: (_, name) => isOwn(name) || name in prototype,
    ownKeys: () => [...fields.keys(), ...dependencies.keys()],
    getOwnPropertyDescriptor: (_, name) =>
      isOwn(name) ? { value: get(name), writable: true, enumerable: true, configurable: true } : undefined,
    defineProperty: () => false,
    preventExtensions: () => false,
  });
  return instance;
}
