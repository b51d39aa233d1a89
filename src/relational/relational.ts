import * as z from "zod";
import {
  type DataObject,
  defineType,
  type Frozen,
  type Operation,
  type StateSpec,
  table,
  type TypeSpec,
} from "../index.js";
import { catalogueOf, type Entry, keyOf } from "./catalogue.js";
import { faceOf, type RelationFace } from "./face.js";
import { clash, cycle, dangling, failedCheck, tableOf, type Tables } from "./integrity.js";
import { operationsOf } from "./operations.js";
import { contestsOf, policiesOf } from "./policies.js";
import type { Columns, KeyOf, Relation, RowOf, TypesOf } from "./relation.js";
import { rowSchemaOf } from "./stored.js";

type Taking<Args, Prepared = undefined> = Operation<Frozen<Args>, Frozen<Args>, Prepared>;
type Rest<R extends Relation> = Omit<RowOf<R>, keyof KeyOf<R>>;
type Given<R extends Relation> = z.ZodObject<TypesOf<R>["columns"]>;

type IsGenerated<R extends Relation> = [TypesOf<R>["key"]] extends [never] ? true : false;
type WithId<R extends Relation, Row> = IsGenerated<R> extends true ? Row & { id?: string } : Row;
/** The amounts that an update adds to columns of numbers. */
type Amounts<R extends Relation> = {
  $add?: { [Column in keyof Rest<R> as NonNullable<Rest<R>[Column]> extends number ? Column : never]?: number };
};

type Relations<Name extends string = string> = Readonly<Record<Name, Relation>>;

/** What {@link relational} returns. An insert with a generated id gives that as its `prepared`. */
export type RelationalType<All extends Relations> = TypeSpec<
  { readonly [Name in keyof All]: RelationFace<RowOf<All[Name]>, KeyOf<All[Name]>, TypesOf<All[Name]>["index"]> },
  {
    readonly [Name in keyof All & string as `${Name}.insert`]: Operation<
      Frozen<WithId<All[Name], z.input<Given<All[Name]>>>>,
      Frozen<WithId<All[Name], z.output<Given<All[Name]>>>>,
      IsGenerated<All[Name]> extends true ? string : undefined
    >;
  } & {
    readonly [Name in keyof All & string as [keyof Rest<All[Name]>] extends [never] ? never : `${Name}.update`]: Taking<
      KeyOf<All[Name]> & Partial<Rest<All[Name]>> & Amounts<All[Name]>
    >;
  } & { readonly [Name in keyof All & string as `${Name}.delete`]: Taking<KeyOf<All[Name]>> }
>;

/** These names are in an app's fingerprint, so rewording one would lock stores out. */
function invariantsOf(entry: Entry): [string, (tables: Tables) => boolean][] {
  const { name, key, unique, outgoing, checks } = entry;
  const never = (fault: (tables: Tables, row: DataObject) => unknown) => (tables: Tables) =>
    [...tableOf(tables, entry).values()].every((row) => !fault(tables, row));
  const all: [string, (tables: Tables) => boolean][] = [
    [
      `${name} are kept by ${key.join(" and ")}`,
      (tables) => [...tableOf(tables, entry)].every(([at, row]) => at === keyOf(entry, row)),
    ],
  ];
  for (const columns of unique)
    all.push([`${name} differ in ${columns.join(" or ")}`, never((tables, row) => clash(tables, entry, columns, row))]);
  for (const link of outgoing)
    all.push([
      `${name} refer by ${link.columns.join(" and ")} to ${link.parent.name} that exist (${link.onDelete})`,
      never((tables, row) => dangling(tables, link, row)),
    ]);
  for (const link of outgoing.filter(({ isAcyclic }) => isAcyclic))
    all.push([
      `${name} have no cycle by ${link.columns.join(" and ")}`,
      never((tables, row) => cycle(tables, link, row)),
    ]);
  for (const check of checks)
    all.push([`${name}: ${check[0]}`, never((_tables, row) => failedCheck({ ...entry, checks: [check] }, row))]);
  return all;
}

/**
 * Tables with keys, unique columns, references and checks, as one type to mount. It derives `insert`, `update` and
 * `delete` for each, with their invariants and policies.
 */
export function relational<All extends Readonly<Record<string, Relation<Columns, string, string, keyof All & string>>>>(
  relations: All,
): RelationalType<All> {
  const entries = catalogueOf(relations);
  const byName = <T>(make: (entry: Entry) => T): Record<string, T> =>
    Object.fromEntries(entries.map((entry) => [entry.name, make(entry)]));
  const state: StateSpec = byName((entry) => table(rowSchemaOf(entry), { indexes: entry.indexes }));
  const type = defineType({
    state,
    operations: (op) => operationsOf(entries, op),
    read: (tables) => byName((entry) => faceOf(entry, tableOf(tables, entry))),
    invariants: Object.fromEntries(entries.flatMap(invariantsOf)),
    newer: {
      arguments: entries.flatMap(({ name, isGenerated, numbers }) => [
        ...(isGenerated ? [`${name}.insert.id`] : []),
        ...(numbers.length > 0 ? [`${name}.update.$add`] : []),
      ]),
      policies: entries.flatMap(contestsOf).map(({ name }) => name),
    },
    policies: (p) => entries.flatMap((entry) => policiesOf(entry, p)),
  });
  return type as TypeSpec as RelationalType<All>;
}
