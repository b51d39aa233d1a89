import * as z from "zod/mini";
import { config, safeParse, type $ZodObject, type $ZodShape, type $ZodType } from "zod/v4/core";
import { compile, validate } from "#zod-compiler";
import { adopt, type Data, toData } from "./data.js";
import { clip, listed, messageOf, SyncError } from "./errors.js";

/** Any zod 4 schema, classic or mini. */
export type Schema = $ZodType;
/** A `z.object(...)`. */
export type ObjectSchema = $ZodObject;

/** Checks a value and gives it back as frozen data. Throws `bad-value`. A table's is told where the row will go. */
export type Parser = (value: unknown, rows?: { get(key: string): Data | undefined }, key?: string) => Data;

/** Throws `bad-value` if a value is wrong. */
export type Check = (value: Data) => void;

export function isSchema(value: unknown): value is Schema {
  return typeof value === "object" && value !== null && "_zod" in value;
}

/** The fields of an object schema that takes no others, or `undefined` for any other schema. */
export function shapeOf(schema: Schema): $ZodShape | undefined {
  if (schema._zod.def.type !== "object") return undefined;
  const { shape, catchall } = (schema as ObjectSchema)._zod.def;
  return catchall === undefined || catchall._zod.def.type === "never" ? shape : undefined;
}

interface Kind {
  readonly type?: string;
  readonly check?: string;
}

/** Whether a schema, or any part or check of it, is of one of these kinds. */
function contains(schema: Schema, kinds: readonly unknown[]): boolean {
  return some(schema, ({ type, check }) => kinds.includes(type) || kinds.includes(check));
}

function some(node: unknown, matches: (kind: Kind) => boolean, seen = new Set<unknown>()): boolean {
  if (typeof node !== "object" || node === null || seen.has(node)) return false;
  seen.add(node);
  if (!isSchema(node)) return Object.values(node).some((child) => some(child, matches, seen));
  const def = node._zod.def as Kind;
  if (matches(def)) return true;
  // Reading `defaultValue` would run the user's function. zod keeps what a `z.lazy` gave under a private name.
  const parts = Object.keys(def).filter((key) => key !== "defaultValue" && key[0] !== "_");
  return parts.some((key) => some((def as Record<string, unknown>)[key], matches, seen));
}

const TRANSFORMING = ["pipe", "transform"];
const REWRITING = [...TRANSFORMING, "overwrite"];
const RUNS_USER_CODE = [...REWRITING, "custom", "lazy", "catch"];
const COMPUTING = [...RUNS_USER_CODE, "default", "prefault"];
const GIVES_OTHERS_VALUES = [...COMPUTING, "any", "unknown", "readonly", "success"];

/** The types and checks that surely accept their own output. Others may not: `z.url()` trims, for one. */
const STEADY: readonly unknown[] = [
  ...[undefined, "object", "array", "string", "number", "boolean", "null", "enum", "optional", "nullable", "never"],
  ...["min_length", "max_length", "length_equals", "greater_than", "less_than", "number_format"],
];

/** Whether all of the schema's output is newly made, so that nobody else holds any of it. */
function isPlain(schema: Schema): boolean {
  return !contains(schema, GIVES_OTHERS_VALUES);
}

/** Whether the schema's output may not be a valid input of it. */
export function transforms(schema: Schema): boolean {
  return contains(schema, TRANSFORMING);
}

/** Whether the schema may change its own output. */
export function rewrites(schema: Schema): boolean {
  return contains(schema, REWRITING);
}

/** Whether the app's code may have a hand in the schema's output. */
export function computes(schema: Schema): boolean {
  return contains(schema, COMPUTING);
}

/** The part of a schema that accepts the schema's own output, on any machine and on any day. */
function repeatable(schema: Schema): Schema {
  if (!contains(schema, RUNS_USER_CODE)) return schema;
  const shape = shapeOf(schema);
  if (shape === undefined) return z.optional(z.unknown());
  return z.object(Object.fromEntries(Object.entries(shape).map(([field, part]) => [field, repeatable(part)])));
}

/** A check of values that `schema` has already parsed somewhere else. */
export function checkOf(schema: Schema, subject: string): Check {
  const part = fast(repeatable(schema));
  return (value) => void checked(part, value, subject, "bad-value");
}

/**
 * A parser whose output passes `check` too. A schema can give what it would not take, such as a default that breaks
 * its own rule, and a call that peers refuse would hold up every later call of its origin for good.
 */
export function sendable(schema: Schema, parse: Parser, check: Check): Parser {
  if (!some(schema, ({ type, check }) => !STEADY.includes(type) || !STEADY.includes(check))) return parse;
  return (value) => {
    const output = parse(value);
    try {
      check(output);
    } catch (cause) {
      const advice = "The schema does not accept its own output, so other replicas would refuse it; check its defaults";
      throw new SyncError("bad-value", `${messageOf(cause)}. ${advice}`, { cause });
    }
    return output;
  };
}

/** For each schema given to {@link fast}, its compiled form, or `null` until its first use. */
const fastForms = new WeakMap<Schema, Schema | null>();

let compiler: { readonly formOf: typeof fastFormOf; readonly validate: typeof validate } | undefined;

/** Turns {@link fast} on. A bundle that never calls this, such as a client's in a browser, leaves zod's compiler out. */
export function enableCompiler(): void {
  compiler ??= { formOf: fastFormOf, validate };
}

/**
 * Has {@link parseWith} and {@link checked} use zod's generated code for this schema, if zod has a compiler and is
 * not set to `jitless`. The code is made at the first use, because a page's imports run before its `z.config` does.
 */
export function fast<S extends Schema>(schema: S): S {
  if (!fastForms.has(schema)) fastForms.set(schema, null);
  return schema;
}

function fastFormOf<S extends Schema>(schema: S): S {
  const known = fastForms.get(schema) as S | null | undefined;
  if (known !== null) return known ?? schema;
  if (compile === undefined) return schema;
  const form = config().jitless ? schema : compile(schema);
  fastForms.set(schema, form);
  return form;
}

/** The schema's output for `value`, or an error with `code` that names the first thing wrong in `subject`. */
export function parseWith<T>(schema: $ZodType<T>, value: unknown, subject: string, code: SyncError["code"]): T {
  const result = safeParse(compiler?.formOf(schema) ?? schema, value);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  const path = [subject, ...(issue?.path ?? []).map(String)].join(".");
  throw new SyncError(code, clip(`${path}: ${issue?.message}`, 400), { cause: result.error });
}

/** As {@link parseWith}, for a schema that changes nothing: it gives the value itself, and builds no copy. */
export function checked<T>(schema: $ZodType<T>, value: unknown, subject: string, code: SyncError["code"]): T {
  if (compiler?.validate?.(compiler.formOf(schema), value) !== true) parseWith(schema, value, subject, code);
  return value as T;
}

/** A parser for `schema`. Where zod would drop an unknown top-level field in silence, it refuses. */
export function parserOf(schema: Schema, subject: string, maxBytes?: number): Parser {
  fast(schema);
  const shape = shapeOf(schema);
  const toFrozen = isPlain(schema) ? adopt : toData;
  return (value) => {
    const output = parseWith(schema, value, subject, "bad-value");
    if (shape !== undefined) {
      for (const field in value as object) {
        if (Object.hasOwn(shape, field)) continue;
        const known = listed(Object.keys(shape));
        throw new SyncError("bad-value", `${subject} has no field "${clip(field, 60)}"; its fields are: ${known}`);
      }
    }
    return toFrozen(output, subject, maxBytes);
  };
}
