// How an app's tables look in SQL.
import type { Data, DataObject } from "../../model/data.js";
import { SyncError } from "../../model/errors.js";
import type { Model } from "../../model/model.js";
import type { TableModel } from "../../model/rows.js";
import { type Schema, shapeOf } from "../../model/schema.js";

type SqlType = "TEXT" | "INTEGER" | "REAL" | "JSON";
export type SqlValue = string | number | null;

export interface MirroredTable {
  readonly model: TableModel;
  readonly name: string;
  /** Makes the table and its indexes. */
  readonly create: string;
  readonly width: number;
  /** The key, and then each column. */
  cellsOf(key: string, row: Data): SqlValue[];
}

export const KEY_COLUMN = "_key";

export function quoted(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

function typeOf(schema: Schema): SqlType {
  const def = schema._zod.def as { type: string; innerType?: Schema; format?: string; checks?: Schema[] };
  if (def.innerType !== undefined) return typeOf(def.innerType);
  const values = [...(schema._zod.values ?? [])].filter((value) => value !== null && value !== undefined);
  const kinds = new Set(values.map((value) => typeof value));
  const kind = kinds.size === 1 ? [...kinds][0] : def.type;
  if (kind === "string" || kind === "template_literal") return "TEXT";
  if (kind === "boolean") return "INTEGER";
  if (kind !== "number") return "JSON";
  const formats = [def, ...(def.checks ?? []).map((check) => check._zod.def as typeof def)].map((each) => each.format);
  const isWhole =
    values.length > 0 ? values.every(Number.isSafeInteger) : formats.some((format) => format?.includes("int"));
  return isWhole ? "INTEGER" : "REAL";
}

function cellOf(value: Data | undefined, type: SqlType): SqlValue {
  if (value === undefined || value === null) return null;
  if (type === "JSON" || typeof value === "object") return JSON.stringify(value);
  return typeof value === "boolean" ? Number(value) : value;
}

/** SQL ignores the case of names. */
function checkDistinct(names: readonly string[], what: string): void {
  const lower = names.map((name) => name.replace(/[A-Z]/g, (capital) => capital.toLowerCase()));
  const twice = names.find((name, at) => lower.indexOf(lower[at] as string) < at || name.includes("\0"));
  if (twice === undefined) return;
  throw new SyncError(
    "bad-options",
    `The mirror cannot tell ${what} ${JSON.stringify(twice)} from another; rename it.`,
  );
}

/**
 * The key's columns, if the table is a relation. Only the name of an invariant records them, such as
 * "db: players are kept by id". That wording cannot change, since it is part of the app's fingerprint.
 */
function keyColumnsOf(table: TableModel, invariants: readonly string[]): string[] {
  const start = `${table.name.replaceAll(".", ": ")} are kept by `;
  const columns =
    invariants
      .find((name) => name.startsWith(start))
      ?.slice(start.length)
      .split(" and ") ?? [];
  return columns.every((column) => Object.hasOwn(shapeOf(table.schema) ?? {}, column)) ? columns : [];
}

function mirrored(model: TableModel, key: readonly string[]): MirroredTable {
  const name = model.name.replaceAll(".", "_");
  const shape = shapeOf(model.schema);
  const columns = Object.entries(shape ?? { value: model.schema }).map(
    ([column, schema]) => [column, typeOf(schema)] as const,
  );
  checkDistinct([KEY_COLUMN, ...columns.map(([column]) => column)], `${model.name}'s column`);
  const declared = columns.map(([column, type]) => `, ${quoted(column)} ${type === "JSON" ? "TEXT" : type}`);
  // An index of several columns serves only lookups that have its first, so each of the others gets its own too.
  const singles = shape === undefined ? [] : [...new Set([...model.indexes, ...key.slice(key.length > 1 ? 1 : 0)])];
  const indexes = [...singles.map((column) => [column]), ...(key.length > 1 ? [key] : [])].map(
    (list) =>
      `CREATE INDEX mirror.${quoted(`${name} by ${list.join(" and ")}`)} ON ${quoted(name)} (${list.map(quoted).join()});`,
  );
  return {
    model,
    name,
    create: `CREATE TABLE mirror.${quoted(name)} (${KEY_COLUMN} TEXT PRIMARY KEY${declared.join("")}); ${indexes.join("")}`,
    width: columns.length + 1,
    cellsOf: (key, row) => [
      key,
      ...columns.map(([column, type]) => cellOf(shape ? (row as DataObject)[column] : row, type)),
    ],
  };
}

export function mirroredTables(model: Model): MirroredTable[] {
  const invariants = [...model.invariants.keys()];
  const tables = model.tables.map((table) => mirrored(table, keyColumnsOf(table, invariants)));
  checkDistinct(
    tables.map(({ name }) => name),
    "the table",
  );
  return tables;
}
