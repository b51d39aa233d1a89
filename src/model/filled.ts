import { safeParse } from "zod/v4/core";
import { type Data, type DataObject, isList } from "./data.js";
import type { Description } from "./describe.js";
import { checkOf, parserOf, type Schema, transforms } from "./schema.js";
import { steadily } from "./steady.js";

interface Parts {
  readonly shape?: Readonly<Record<string, Schema>>;
  readonly innerType?: Schema;
  readonly element?: Schema;
  readonly valueType?: Schema;
  readonly items?: readonly Schema[];
  readonly options?: readonly Schema[];
  readonly left?: Schema;
  readonly right?: Schema;
  readonly getter?: () => Schema;
}

function fits(schema: Schema, value: Data): boolean {
  const { shape = {} } = schema._zod.def as Parts;
  const isTagged = ([field, { _zod }]: [string, Schema]): boolean =>
    _zod.values?.has((value as DataObject)[field] as string) ?? true;
  try {
    checkOf(schema, "")(value);
    return Object.entries(shape).every(isTagged);
  } catch {
    return false;
  }
}

/**
 * What an earlier form of a schema has given, with the defaults of the fields that it has gained since, at any depth.
 * No other code of the schema runs. `was` describes that form, if it is known.
 */
export function filled(schema: Schema, value: Data, subject: string, was: Description | null | undefined): Data {
  if (typeof value !== "object" || value === null) return value;
  const { shape, innerType, element, valueType, items, options, left, right, getter } = schema._zod.def as Parts;
  const inner = innerType ?? getter?.();
  if (inner !== undefined) return filled(inner, value, subject, was);
  if (left !== undefined && right !== undefined)
    return filled(right, filled(left, value, subject, null), subject, null);
  for (const option of options ?? []) {
    const candidate = filled(option, value, subject, null);
    if (fits(option, candidate)) return candidate;
  }
  const within = (part: Schema | undefined, item: Data, at: string | number, its: Description | undefined): Data =>
    part === undefined ? item : filled(part, item, `${subject}.${at}`, its);
  if (isList(value)) return value.map((item, at) => within(items?.[at] ?? element, item, at, was?.element));
  const result = Object.entries(value).map(([field, item]): [string, Data] => [
    field,
    within(
      shape && Object.hasOwn(shape, field) ? shape[field] : valueType,
      item,
      field,
      was?.shape?.[field] ?? was?.valueType,
    ),
  ]);
  for (const [field, part] of Object.entries(shape ?? {})) {
    // A transform may have taken a field out. Otherwise one with a default is absent only if it is new.
    const isNew = !transforms(part) || (was?.shape !== undefined && !Object.hasOwn(was.shape, field));
    if (Object.hasOwn(value, field) || !isNew || safeParse(part, undefined).data === undefined) continue;
    result.push([field, steadily(parserOf(part, `${subject}.${field}`), undefined, `${subject}.${field}`)]);
  }
  return Object.fromEntries(result);
}
