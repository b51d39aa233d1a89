import * as z from "zod";
import type { DataObject, Operation, OperationBuilder, StateSpec, Table } from "../index.js";
import { type Entry, keyOf, type Link } from "./catalogue.js";
import { find, tableOf, type Tables, violation } from "./integrity.js";
import { cascades, type Removal, removal, yields } from "./removal.js";
import { about, type Fault, faults } from "./violations.js";

type Writable = Tables<Table<DataObject, string>>;
type Context = { readonly uid: string; readonly prepared: unknown; readonly isInline: boolean };

/** An operation over tables whose types are known only to the schema's user. */
interface Steps {
  readonly args: z.ZodObject;
  readonly prepare?: (tables: Tables, args: DataObject, call: Context) => unknown;
  readonly pre: (tables: Tables, args: DataObject, call: Context) => true | Fault;
  readonly admit?: (tables: Tables, args: DataObject) => true | Fault;
  readonly effect: (tables: Writable, args: DataObject, call: Context) => void;
}

/** The end of a replica's or a client's uid. A session has four digits or more, but for one in 90,000. */
const UID = /(:[1-9]\d*:[1-9a-z][0-9a-z]{3,6}|~[0-9a-z]+:\d+:0)(\.\d+)?$/;

function keyColumns({ key, held }: Entry): z.core.$ZodShape {
  return Object.fromEntries(Object.entries(held).filter(([column]) => key.includes(column)));
}

function insert(entry: Entry): Steps {
  const rowOf = (args: DataObject, call: Context): DataObject =>
    entry.isGenerated ? { id: (call.prepared ?? call.uid) as string, ...args } : args;
  return {
    args: z.object({ ...entry.given, ...(entry.isGenerated && { id: z.string().min(1).optional() }) }),
    prepare: entry.isGenerated ? (_tables, args, call) => args.id ?? call.uid : undefined,
    pre(tables, args, call) {
      const row = rowOf(args, call);
      // A client could otherwise take the id that another's next insert will have, and be sent what refers to it.
      if (entry.isGenerated && !call.isInline && row.id !== call.uid && UID.test(row.id as string))
        return { ...about("key", entry, row), reason: "its id is another call's" };
      if (find(tables, entry, row) !== undefined) return faults.taken(entry, row);
      return violation(tables, entry, row, row) ?? true;
    },
    effect(tables, args, call) {
      const row = rowOf(args, call);
      tableOf(tables, entry).set(keyOf(entry, row), row);
    },
  };
}

/** The columns that an update writes, with their new values. A sum with a null is not a number. */
export function writtenBy({ $add, ...set }: DataObject, row: DataObject | undefined): DataObject {
  const sums = Object.entries(($add ?? {}) as Record<string, number>).map(
    ([column, amount]) => [column, (((column in set ? set : row)?.[column] ?? NaN) as number) + amount] as const,
  );
  return { ...set, ...Object.fromEntries(sums) };
}

function wrongSum(entry: Entry, row: DataObject, column: string): Fault | undefined {
  if (Number.isNaN(row[column])) return faults.sum(entry, row, column, "it has no value to add to");
  const issue = z.safeParse(entry.held[column] as z.core.$ZodType, row[column]).error?.issues[0];
  return issue && faults.sum(entry, row, column, issue.message);
}

/** A call carries only the columns that it sets, so edits of different columns both stand, and of one, the later. */
function update(entry: Entry): Steps {
  const optional = Object.entries(entry.held).map(([column, schema]) => [column, z.optional(schema)] as const);
  const amounts = z.strictObject(Object.fromEntries(entry.numbers.map((column) => [column, z.number().optional()])));
  const relative = entry.numbers.length > 0 && { $add: amounts.optional() };
  return {
    args: z.object({ ...Object.fromEntries(optional), ...keyColumns(entry), ...relative }),
    pre(tables, args) {
      const before = find(tables, entry, args);
      if (before === undefined) return faults.missing(entry, args);
      const written = writtenBy(args, before);
      const row = { ...before, ...written };
      let fault: Fault | undefined;
      for (const column of Object.keys(args.$add ?? {})) fault ??= wrongSum(entry, row, column);
      return fault ?? violation(tables, entry, row, written) ?? true;
    },
    effect(tables, args) {
      const before = find(tables, entry, args);
      tableOf(tables, entry).set(keyOf(entry, args), { ...before, ...writtenBy(args, before) });
    },
  };
}

function remove(entry: Entry, isEverOverruled: boolean): Steps {
  const plan = (tables: Tables, args: DataObject, takes: (link: Link) => boolean): Removal | Fault => {
    const row = find(tables, entry, args);
    return row === undefined ? faults.missing(entry, args) : removal(tables, entry, row, takes);
  };
  const verdict = (outcome: Removal | Fault): true | Fault => "doomed" in outcome || outcome;
  return {
    args: z.object(keyColumns(entry)),
    pre: (tables, args) => verdict(plan(tables, args, yields)),
    admit: isEverOverruled ? (tables, args) => verdict(plan(tables, args, cascades)) : undefined,
    effect(tables, args) {
      const { doomed, cleared } = plan(tables, args, yields) as Removal;
      for (const [each, key] of doomed) tableOf(tables, each).delete(key);
      for (const [each, key, row] of cleared) tableOf(tables, each).set(key, row);
    },
  };
}

/** A relation whose columns are all in its key has nothing to update. */
export function writesOf({ name, held, key }: Entry): string[] {
  return Object.keys(held).length > key.length ? [`${name}.insert`, `${name}.update`] : [`${name}.insert`];
}

export function operationsOf(entries: readonly Entry[], op: OperationBuilder<StateSpec>): Record<string, Operation> {
  const isEverOverruled = entries.some(({ outgoing }) => outgoing.some((link) => !cascades(link) && yields(link)));
  const steps = entries.flatMap((entry): [string, Steps][] => [
    ...writesOf(entry).map((name, at): [string, Steps] => [name, at === 0 ? insert(entry) : update(entry)]),
    [`${entry.name}.delete`, remove(entry, isEverOverruled)],
  ]);
  return Object.fromEntries(steps.map(([name, each]) => [name, op(each as never)]));
}
