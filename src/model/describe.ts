import { canonical, compareText, type Data, type DataObject, isList } from "./data.js";
import { isSchema, type Schema } from "./schema.js";

/**
 * What a schema takes, as data. It is the same whatever the order of fields, values, options and checks, for zod and
 * zod/mini of any version, and with any messages. Of a function, and of a default, it says only that there is one.
 */
export interface Description {
  readonly type: string;
  readonly optional?: true;
  readonly nullable?: true;
  readonly default?: true;
  readonly prefault?: true;
  readonly catch?: true;
  /** Of an enum or a literal, each as code would have it. */
  readonly values?: readonly string[];
  readonly checks?: readonly Readonly<Record<string, string>>[];
  readonly shape?: Readonly<Record<string, Description>>;
  readonly options?: readonly Description[];
  readonly element?: Description;
  readonly valueType?: Description;
  readonly out?: Description;
}

type Definition = Readonly<Record<string, unknown>>;

// Only these are read, since versions of zod differ in the rest.
const PARTS = "type coerce shape catchall element keyType valueType items rest left right in out parts options";
const CHECK_PARTS = "check format value inclusive minimum maximum length prefix suffix includes offset local precision";

/** A `z.lazy` may make a new schema each time, without end. */
const MAX_LAZY_DEPTH = 3;

function sorted(list: readonly unknown[]): Data[] {
  return (list as Data[]).toSorted((one, other) => compareText(canonical(one), canonical(other)));
}

function partsOf(def: Definition, names: string, above: readonly Definition[]): Record<string, Data> {
  const read = (part: unknown): Data =>
    isSchema(part)
      ? describe(part, above)
      : isList(part)
        ? part.map(read)
        : String((part as string | number | null)?.valueOf());
  const shapeOf = (shape: object): Data => Object.fromEntries(Object.entries(shape).map(([at, it]) => [at, read(it)]));
  const given = names.split(" ").filter((name) => (def[name] ?? false) !== false);
  return Object.fromEntries(given.map((name) => [name, (name === "shape" ? shapeOf : read)(def[name] as object)]));
}

function describe({ _zod }: Schema, above: readonly Definition[]): DataObject {
  const def = _zod.def as unknown as Definition & { type: string; innerType?: Schema; checks?: Schema[] };
  const path = [...above, def];
  if (above.includes(def) || path.filter(({ getter }) => getter).length > MAX_LAZY_DEPTH) return { type: "recursive" };
  let own: Record<string, Data>;
  if (def.type === "lazy") {
    try {
      own = describe((def.getter as () => Schema)(), path);
    } catch {
      // It names a schema that is declared after the app.
      own = { type: "recursive" };
    }
  } else if (def.innerType !== undefined) {
    own = { ...describe(def.innerType, path), [def.type]: true };
    if (own.nonoptional) delete own.optional;
    delete own.nonoptional;
    delete own.readonly;
  } else if (def.type === "enum" || def.type === "literal") {
    const values = [...(_zod.values ?? [])].map((value) => (typeof value === "string" ? `"${value}"` : String(value)));
    own = { type: "enum", values: values.sort() };
  } else own = partsOf(def, PARTS, path);
  // Early versions of zod build `z.partialRecord` from a union with never, and `z.stringbool` from two pipes.
  if (own.in) own.in = (own.in as DataObject).in ?? own.in;
  if (own.options) {
    const options = sorted((own.options as DataObject[]).filter(({ type }) => type !== "never"));
    own = options.length === 1 ? (options[0] as DataObject) : { ...own, options };
  }
  // `z.int()` is its own check, and `z.number().int()` has one.
  const checks = [def, ...(def.checks ?? []).map((check) => check._zod.def as unknown as Definition)]
    .filter(({ check }) => check !== undefined && check !== "describe" && check !== "meta")
    .map((check) => partsOf(check, CHECK_PARTS + (check.format === "regex" ? " pattern" : ""), path));
  return checks.length === 0 ? own : { ...own, checks: sorted([...checks, ...((own.checks ?? []) as Data[])]) };
}

/** It runs none of the schema's functions, but those that give a part of a recursive one. */
export function descriptionOf(schema: Schema): Description {
  return describe(schema, []) as unknown as Description;
}

const INSTEAD: Readonly<Record<string, string>> = {
  date: "z.iso.datetime() or z.number()",
  bigint: "z.int() or z.string()",
  map: "z.record()",
  set: "z.array()",
};

/** Says why no value that the schema gives could be stored, if that is so. A part that may be left out does no harm. */
export function unstorable(it: Description, subject: string): string | undefined {
  if (it.optional || it.nullable) return undefined;
  if (/^(date|bigint|map|set|symbol|nan|file|function)$/.test(it.type))
    return `${subject} is a z.${it.type}(), which can never be stored. Use ${INSTEAD[it.type] ?? "a value that JSON can hold"}.`;
  const options = (it.options ?? [it.out ?? []].flat()).map((option) => unstorable(option, subject));
  const fields = Object.entries(it.shape ?? {}).map(([field, part]) => unstorable(part, `${subject}.${field}`));
  return fields.find(Boolean) ?? (options.every(Boolean) ? options[0] : undefined);
}
