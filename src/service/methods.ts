import { listed } from "../model/errors.js";
import { badApp, settingsOf } from "../model/model.js";
import { isSchema, type Schema } from "../model/schema.js";
import type { Blueprint } from "./blueprint.js";
import { parameterNames } from "./source.js";

/** A checked writing method. */
export interface Method {
  readonly name: string;
  readonly body: (...parameters: unknown[]) => unknown;
  readonly shape: Readonly<Record<string, Schema>>;
  readonly parameters: readonly string[];
}

const IDENTIFIER = /^[\p{ID_Start}_$][\p{ID_Continue}$]*$/u;
const NEVER_DATA = new Set(["date", "map", "set", "bigint", "symbol", "function", "promise", "file"]);
/** A minifier's names are no longer than this, and may be the same as a schema's by chance. */
const MINIFIED_LENGTH = 2;

function typeOf(schema: Schema): string {
  const { type, innerType, element } = schema._zod.def as { type: string; innerType?: Schema; element?: Schema };
  const inner = innerType ?? element;
  return inner === undefined ? type : typeOf(inner);
}

function shapeOf(name: string, given: unknown): Record<string, Schema> {
  const usage = `methods.${name} must name a zod 4 schema for each parameter, like { artist: z.string() }.`;
  if (isSchema(given) || Array.isArray(given)) throw badApp(usage);
  const entries = Object.entries(settingsOf(given, `methods.${name}`)).map(([parameter, schema]) => {
    if (!IDENTIFIER.test(parameter) || !isSchema(schema)) throw badApp(usage);
    if (!NEVER_DATA.has(typeOf(schema))) return [parameter, schema] as const;
    throw badApp(`methods.${name}.${parameter} takes a ${typeOf(schema)}; use a value that JSON can hold.`);
  });
  return Object.fromEntries(entries);
}

function checkParameters({ name, body, parameters }: Method): void {
  if (body.length > parameters.length) {
    throw badApp(`${name} has ${body.length} parameters, but methods.${name} has schemas for ${parameters.length}.`);
  }
  const declared = parameterNames(body);
  const allKnown = parameters.every((parameter) => declared.includes(parameter));
  const isMisplaced = (parameter: string, at: number): boolean =>
    declared.includes(parameter) && declared[at] !== parameter && (allKnown || parameter.length > MINIFIED_LENGTH);
  if (parameters.some(isMisplaced)) {
    throw badApp(`methods.${name} must be in the order of the method's parameters: ${declared.join(", ")}.`);
  }
}

/** Checks the `methods` of a definition against the class. Throws `bad-app`. */
export function methodsOf({ className, members }: Blueprint, given: unknown): Method[] {
  return Object.entries(settingsOf(given, "methods")).map(([name, schemas]) => {
    const body = members.get(name)?.value as Method["body"] | undefined;
    if (typeof body !== "function") {
      const known = [...members].filter(([, member]) => typeof member.value === "function");
      throw badApp(`${className} has no method "${name}"; it has ${listed(known.map(([key]) => String(key)))}.`);
    }
    if (body.constructor.name !== "Function") {
      throw badApp(`${className}.${name} must not be async or a generator: a call runs at once, to its end.`);
    }
    const shape = shapeOf(name, schemas);
    const method = { name, body, shape, parameters: Object.keys(shape) };
    checkParameters(method);
    return method;
  });
}
