import type { JSONSchema } from "zod/v4/core";

type Schema = JSONSchema.JSONSchema;

/** A named part of an object, or a place in a tuple. */
export interface ShapePart {
  readonly name: string;
  readonly shape: Shape;
  readonly isOptional: boolean;
}

/** The control that a schema gets. The parts of a list or union are worked out when asked for, as a schema may recur. */
export type Shape = { readonly schema: Schema } & (
  | { readonly kind: "text" | "number" | "json" }
  | { readonly kind: "choice"; readonly values: readonly unknown[] }
  | { readonly kind: "object" | "tuple"; readonly parts: readonly ShapePart[] }
  | { readonly kind: "list" | "record"; readonly item: () => Shape }
  | { readonly kind: "union"; readonly options: () => readonly Shape[] }
);

/** Below this, a value is typed as JSON. */
const MAX_DEPTH = 6;

function resolved(given: unknown, root: Schema): Schema {
  const { $ref, ...schema } = (typeof given === "object" ? { ...given } : {}) as Schema;
  if ($ref === undefined) return schema;
  const { $ref: next, ...target } = ($ref === "#" ? root : root.$defs?.[$ref.replace("#/$defs/", "")]) ?? {};
  return next === undefined ? { ...target, ...schema } : schema;
}

/** The shape of a part of the JSON Schema `root`. What no control fits is typed as JSON. */
export function shapeOf(given: unknown, root: Schema, depth = 0): Shape {
  const schema = resolved(given, root);
  const inner = (part: unknown): Shape => shapeOf(part, root, depth + 1);
  const { type, properties, prefixItems, items, required = [] } = schema;
  const options =
    schema.anyOf ?? schema.oneOf ?? (Array.isArray(type) ? type.map((each) => ({ type: each })) : undefined);
  if (schema.enum !== undefined) return { schema, kind: "choice", values: schema.enum };
  if (schema.const !== undefined) return { schema, kind: "choice", values: [schema.const] };
  if (type === "null") return { schema, kind: "choice", values: [null] };
  if (type === "boolean") return { schema, kind: "choice", values: [false, true] };
  if (type === "string") return { schema, kind: "text" };
  if (type === "number" || type === "integer") return { schema, kind: "number" };
  if (depth > MAX_DEPTH) return { schema, kind: "json" };
  if (options !== undefined && options.length > 0) return { schema, kind: "union", options: () => options.map(inner) };
  if (type === "array" && prefixItems === undefined) return { schema, kind: "list", item: () => inner(items) };
  if (type === "array" && prefixItems !== undefined && !items) {
    const parts = prefixItems.map((part, at) => ({ name: String(at), shape: inner(part), isOptional: false }));
    return { schema, kind: "tuple", parts };
  }
  if (type === "object" && properties === undefined)
    return { schema, kind: "record", item: () => inner(schema.additionalProperties) };
  if (type !== "object" || properties === undefined || schema.additionalProperties) return { schema, kind: "json" };
  const parts = Object.entries(properties).map(([name, part]) => ({
    name,
    shape: inner(part),
    isOptional: !required.includes(name),
  }));
  return { schema, kind: "object", parts };
}

/** Whether it has only one value, so that there is nothing to ask. */
export function isFixed(shape: Shape): boolean {
  return shape.kind === "choice" && shape.values.length === 1;
}

/** Names one option of a union: by its tag, if it has one. */
export function nameOf(shape: Shape): string {
  if (shape.schema.title !== undefined) return shape.schema.title;
  if (shape.kind === "choice") return shape.values.map(String).join(" or ");
  if (shape.kind !== "object") return shape.kind;
  const tag = shape.parts.find((part) => isFixed(part.shape));
  return tag === undefined ? `{ ${shape.parts.map(({ name }) => name).join(", ")} }` : nameOf(tag.shape);
}
