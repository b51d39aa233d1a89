import * as z from "zod/mini";
import { util } from "zod/v4/core";
import { type Data, type DataObject, MAX_ROW_BYTES } from "./data.js";
import { type ObjectSchema, type Parser, parserOf, type Schema, shapeOf, transforms } from "./schema.js";
import { steadily } from "./steady.js";

const parsers = new WeakMap<Schema, Map<string, Parser>>();

/** A parser that passes some fields on as they are. */
function parserBut(schema: Schema, subject: string, settled: readonly string[]): Parser {
  const [known, name] = [parsers.get(schema) ?? new Map<string, Parser>(), JSON.stringify([subject, settled])];
  if (!known.has(name)) {
    const { def } = (schema as ObjectSchema)._zod;
    const shape = { ...shapeOf(schema), ...Object.fromEntries(settled.map((field) => [field, z.unknown()])) };
    const rest = settled.length === 0 ? schema : util.clone(schema, { ...def, shape } as typeof def);
    parsers.set(schema, known.set(name, parserOf(rest, subject, MAX_ROW_BYTES)));
  }
  return known.get(name) as Parser;
}

/**
 * Parses a value of which some fields have been parsed before, so that their code must not run again. Defaults are
 * filled in, the same on every replica. Throws `bad-value`.
 */
export function reparse(
  schema: Schema,
  subject: string,
  value: Data,
  isSettled: (part: Schema, field: string) => boolean,
): Data {
  const settled = Object.entries(shapeOf(schema) ?? {})
    .filter(([field, part]) => (value as DataObject | null)?.[field] !== undefined && isSettled(part, field))
    .map(([field]) => field);
  return steadily(parserBut(schema, subject, settled), value, subject);
}

/** An output of a schema, or of an earlier one that lacked some fields, with the defaults of those. */
export function withDefaultsOf(schema: Schema, subject: string, value: Data): Data {
  return shapeOf(schema) === undefined && transforms(schema) ? value : reparse(schema, subject, value, transforms);
}
