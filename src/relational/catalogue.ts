import * as z from "zod";
import { type Data, type DataObject, type OrderedIndex, SyncError } from "../index.js";
import type { Columns, Reference, RelationDefinition } from "./relation.js";

/** A checked relation. */
export interface Entry {
  readonly name: string;
  /** As an insert takes them, with their defaults. */
  readonly given: Columns;
  /** As a row holds them. */
  readonly held: Columns;
  readonly key: readonly string[];
  readonly isGenerated: boolean;
  readonly unique: readonly (readonly string[])[];
  readonly checks: readonly (readonly [string, (row: DataObject) => boolean | string])[];
  readonly indexes: readonly (string | OrderedIndex)[];
  /** The columns that an update can add to. */
  readonly numbers: readonly string[];
  readonly updateWins: boolean;
  readonly outgoing: Link[];
  readonly incoming: Link[];
}

/** A checked reference. */
export interface Link {
  readonly child: Entry;
  readonly columns: readonly string[];
  readonly parent: Entry;
  readonly onDelete: NonNullable<Reference["onDelete"]>;
  /** Under `set null`, the columns that a delete of the parent clears. */
  readonly cleared: readonly string[];
  readonly updateWins: boolean;
  readonly isAcyclic: boolean;
}

type Definition = RelationDefinition<Columns, string, string, string, string, string>;

const SETTINGS = ["columns", "key", "unique", "references", "checks", "indexes", "wins"];
const NAME = /^[A-Za-z][\w-]{0,63}$/;

function fault(name: string, predicate: string): SyncError {
  return new SyncError("bad-app", `The relation ${name} ${predicate}.`);
}

function checkSettings(name: string, what: string, given: unknown, known?: readonly string[]): void {
  if (typeof given !== "object" || given === null || Array.isArray(given))
    throw fault(name, `needs an object as ${what}`);
  const unknown = known && Object.keys(given).find((setting) => !known.includes(setting));
  if (unknown !== undefined) throw fault(name, `has "${unknown}" in ${what}, which takes ${known?.join(", ")}`);
}

function listOf<T>(name: string, setting: string, given: readonly T[] = []): readonly T[] {
  if (Array.isArray(given)) return given as readonly T[];
  throw fault(name, `needs a list as ${setting}`);
}

function choice<T extends string>(name: string, setting: string, given: T | undefined, ...known: T[]): T | undefined {
  if (given === undefined || known.includes(given)) return given;
  throw fault(name, `has "${String(given)}" as ${setting}, which is ${known.join(" or ")}`);
}

function columnsIn(name: string, columns: Columns, setting: string, given: string | readonly string[]): string[] {
  const names = [given].flat();
  if (names.length === 0 || new Set(names).size < names.length)
    throw fault(name, `must name each column of ${setting} once`);
  for (const column of names) {
    if (Object.hasOwn(columns, column)) continue;
    throw fault(name, `has "${String(column)}" in ${setting}, but its columns are ${Object.keys(columns).join(", ")}`);
  }
  return names;
}

type Wrapper = z.core.$ZodTypeDef & { readonly innerType?: z.core.$ZodType };

/** A default that stayed would reset the column at each update that leaves it out. */
function withoutDefault(schema: z.core.$ZodType): z.core.$ZodType {
  const def: Wrapper = schema._zod.def;
  if (def.innerType === undefined) return schema;
  const innerType = withoutDefault(def.innerType);
  if (def.type === "default" || def.type === "prefault") return innerType;
  return z.core.util.clone(schema, { ...def, innerType } as Wrapper);
}

/** `string` or `number`, if the column holds nothing else but null. */
function kindOf(schema: z.core.$ZodType | undefined): string | undefined {
  const def: Wrapper | undefined = schema?._zod.def;
  if (def?.innerType !== undefined) return kindOf(def.innerType);
  const kinds = new Set([...(schema?._zod.values ?? [])].map((value) => typeof value));
  const kind = kinds.size === 1 ? [...kinds][0] : def?.type === "template_literal" ? "string" : def?.type;
  return kind === "string" || kind === "number" ? kind : undefined;
}

function entryOf(name: string, definition: Definition): Entry {
  checkSettings(name, "its definition", definition, SETTINGS);
  const { columns, checks = {} } = definition;
  if (columns instanceof z.core.$ZodType)
    throw fault(name, "needs its columns as a plain object, such as schema.shape");
  checkSettings(name, "columns", columns);
  checkSettings(name, "checks", checks);
  for (const [column, schema] of Object.entries(columns)) {
    if (!NAME.test(column) || column in Object.prototype) throw fault(name, `cannot have a column called "${column}"`);
    if (!(schema instanceof z.core.$ZodType)) throw fault(name, `needs a zod 4 schema for its column ${column}`);
  }
  for (const [check, holds] of Object.entries(checks))
    if (typeof holds !== "function") throw fault(name, `needs a function for its check "${check}"`);
  const isGenerated = definition.key === undefined;
  if (isGenerated && "id" in columns)
    throw fault(name, 'has a column id: say key: "id", or leave it out to have ids generated');
  const plain = Object.entries(columns).map(([column, schema]) => [column, withoutDefault(schema)] as const);
  const held: Columns = { ...(isGenerated && { id: z.string() }), ...Object.fromEntries(plain) };
  const key = columnsIn(name, held, "key", definition.key ?? "id");
  for (const column of key) {
    const schema = held[column] as z.core.$ZodType;
    if (kindOf(schema) !== undefined && [null, undefined].every((blank) => !z.safeParse(schema, blank).success))
      continue;
    throw fault(name, `has ${column} in its key, so that must be a string or a number, and never null or absent`);
  }
  const unique = listOf(name, "unique", definition.unique).map((each) => columnsIn(name, held, "unique", each));
  const from = listOf(name, "references", definition.references).flatMap((reference) => {
    checkSettings(name, "a reference", reference, ["from", "to", "onDelete", "wins", "acyclic"]);
    return columnsIn(name, held, "a reference", reference.from);
  });
  const asked = listOf(name, "indexes", definition.indexes).flatMap((each): Entry["indexes"] => {
    const isOrdered = typeof each === "object" && "fields" in Object(each);
    const names = columnsIn(name, held, "indexes", isOrdered ? each.fields : (each as string));
    return isOrdered ? [each] : names;
  });
  return {
    ...{ name, given: columns, held, key, isGenerated, unique, outgoing: [], incoming: [] },
    checks: Object.entries(checks as Record<string, (row: DataObject) => boolean | string>),
    indexes: [...unique.flat(), ...from, ...asked],
    numbers: Object.keys(held).filter((column) => !key.includes(column) && kindOf(held[column]) === "number"),
    updateWins: choice(name, "wins", definition.wins, "update", "delete") === "update",
  };
}

function link(
  child: Entry,
  { from, to, onDelete: asked, wins, acyclic = false }: Reference,
  entries: readonly Entry[],
): void {
  const parent = entries.find(({ name }) => name === to);
  if (parent === undefined)
    throw fault(child.name, `refers to "${to}", but the relations are ${entries.map(({ name }) => name).join(", ")}`);
  const columns = [from].flat();
  const shown = ({ held }: Entry, names: readonly string[]): string =>
    names.map((name) => kindOf(held[name]) ?? "other").join(", ");
  const [ours, theirs] = [shown(child, columns), shown(parent, parent.key)];
  if (ours !== theirs)
    throw fault(
      child.name,
      `refers by ${columns.join(", ")} (${ours}) to ${to}, whose key is ${parent.key.join(", ")} (${theirs})`,
    );
  const onDelete = choice(child.name, "onDelete", asked, "restrict", "cascade", "set null") ?? "restrict";
  const winner = choice(child.name, "wins", wins, "update", "delete") ?? (onDelete === "cascade" ? "delete" : "update");
  const isNullable = (column: string): boolean => z.safeParse(child.held[column] as z.core.$ZodType, null).success;
  const cleared = onDelete === "set null" ? columns.filter(isNullable) : [];
  if (onDelete === "set null" && cleared.length === 0)
    throw fault(child.name, `cannot set ${columns.join(" or ")} to null; make that nullable()`);
  if (acyclic !== false && (acyclic !== true || parent !== child))
    throw fault(child.name, "can say acyclic: true only of a reference to itself");
  const made = { child, columns, parent, onDelete, cleared, updateWins: winner === "update", isAcyclic: acyclic };
  child.outgoing.push(made);
  parent.incoming.push(made);
}

/** Checks a schema's relations, and links them by their references. */
export function catalogueOf(relations: unknown): Entry[] {
  const definitions = Object.entries(Object(relations) as object).map(([name, given]): [string, Definition] => {
    const { kind, definition } = (given ?? {}) as { kind?: unknown; definition: Definition };
    if (kind !== "relation") throw fault(name, "must come from relation({ columns })");
    return [name, definition];
  });
  if (definitions.length === 0) throw new SyncError("bad-app", "relational takes one relation or more, by name.");
  const entries = definitions.map(([name, definition]) => entryOf(name, definition));
  definitions.forEach(([, { references = [] }], at) => {
    for (const reference of references) link(entries[at] as Entry, reference, entries);
  });
  return entries;
}

/** The values of some columns, or nothing if one is null or absent. */
export function valuesOf(row: DataObject, columns: readonly string[]): Data[] | undefined {
  const values = columns.map((column) => row[column] ?? null);
  return values.includes(null) ? undefined : values;
}

/** A row's key in its table: the one value as text, or several as JSON. */
export function keyText(values: readonly Data[] = []): string {
  return values.length === 1 && typeof values[0] === "string"
    ? values[0]
    : JSON.stringify(values.length === 1 ? values[0] : values);
}

export function keyOf({ key }: Entry, row: DataObject): string {
  return keyText(valuesOf(row, key));
}
