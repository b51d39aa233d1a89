import * as z from "zod";
import type { DataObject, Operation, OperationBuilder, StateSpec, Table } from "../index.js";
import { type Entry, keyOf, valuesOf } from "./catalogue.js";
import { described, removal, type RowSet, tableOf, type Tables, violation, yields } from "./integrity.js";

type Writable = Tables<Table<DataObject, string>>;
type Context = { readonly uid: string; readonly prepared: unknown; readonly isInline: boolean };

/** An operation over tables whose types are known only to the schema's user. */
interface Steps {
  readonly args: z.ZodObject;
  readonly prepare?: (tables: Tables, args: DataObject, call: Context) => string;
  readonly pre: (tables: Tables, args: DataObject, call: Context) => true | string;
  readonly admit?: (tables: Tables, args: DataObject) => true | string;
  readonly effect: (tables: Writable, args: DataObject, call: Context) => void;
}

const UID = /:\d+:[0-9a-z]+$/;

function keyColumns({ key, held }: Entry): z.core.$ZodShape {
  return Object.fromEntries(Object.entries(held).filter(([column]) => key.includes(column)));
}

function find(tables: Tables, entry: Entry, args: DataObject): DataObject | undefined {
  return tableOf(tables, entry).get(keyOf(entry, args));
}

function named(entry: Entry, row: DataObject): string {
  return described(entry, entry.key, valuesOf(row, entry.key));
}

function insert(entry: Entry): Steps {
  const rowOf = (args: DataObject, call: Context): DataObject =>
    entry.isGenerated ? { id: (call.prepared ?? call.uid) as string, ...args } : args;
  return {
    args: z.object(entry.given),
    prepare: entry.isGenerated ? (_tables, _args, call) => call.uid : undefined,
    pre(tables, args, call) {
      const row = rowOf(args, call);
      // A client could otherwise take the id that another's next insert will have, and be sent what refers to it.
      if (entry.isGenerated && !call.isInline && row.id !== call.uid && UID.test(row.id as string))
        return "its id is another call's";
      if (find(tables, entry, row) !== undefined) return `there is already a row of ${named(entry, row)}`;
      return violation(tables, entry, row, row) ?? true;
    },
    effect(tables, args, call) {
      const row = rowOf(args, call);
      tableOf(tables, entry).set(keyOf(entry, row), row);
    },
  };
}

/** A call carries only the columns that it sets, so edits of different columns both stand, and of one, the later. */
function update(entry: Entry): Steps {
  const optional = Object.entries(entry.held).map(([column, schema]) => [column, z.optional(schema)] as const);
  return {
    args: z.object({ ...Object.fromEntries(optional), ...keyColumns(entry) }),
    pre(tables, args) {
      const row = find(tables, entry, args);
      if (row === undefined) return `there is no row of ${named(entry, args)}`;
      return violation(tables, entry, { ...row, ...args }, args) ?? true;
    },
    effect: (tables, args) => tableOf(tables, entry).set(keyOf(entry, args), { ...find(tables, entry, args), ...args }),
  };
}

function remove(entry: Entry, isEverOverruled: boolean): Steps {
  const plan = (tables: Tables, args: DataObject, takes = yields): RowSet | string => {
    const row = find(tables, entry, args);
    return row === undefined ? `there is no row of ${named(entry, args)}` : removal(tables, entry, row, takes);
  };
  const verdict = (outcome: RowSet | string): true | string => (typeof outcome === "string" ? outcome : true);
  return {
    args: z.object(keyColumns(entry)),
    pre: (tables, args) => verdict(plan(tables, args)),
    admit: isEverOverruled ? (tables, args) => verdict(plan(tables, args, (link) => link.cascades)) : undefined,
    effect(tables, args) {
      for (const [each, key] of (plan(tables, args) as RowSet).rows) tableOf(tables, each).delete(key);
    },
  };
}

/** A relation whose columns are all in its key has nothing to update. */
export function writesOf({ name, held, key }: Entry): string[] {
  return Object.keys(held).length > key.length ? [`${name}.insert`, `${name}.update`] : [`${name}.insert`];
}

export function operationsOf(entries: readonly Entry[], op: OperationBuilder<StateSpec>): Record<string, Operation> {
  const isEverOverruled = entries.some(({ outgoing }) => outgoing.some((link) => !link.cascades && yields(link)));
  const steps = entries.flatMap((entry): [string, Steps][] => [
    ...writesOf(entry).map((name, at): [string, Steps] => [name, at === 0 ? insert(entry) : update(entry)]),
    [`${entry.name}.delete`, remove(entry, isEverOverruled)],
  ]);
  return Object.fromEntries(steps.map(([name, each]) => [name, op(each as never)]));
}
