import * as z from "zod/mini";
import { util } from "zod/v4/core";
import { type Data, type DataObject, sameData } from "./data.js";
import { SyncError } from "./errors.js";
import { hereThrough, type Lens, stepsThrough } from "./lens.js";
import { argumentsOf, badApp } from "./model.js";
import { remembered } from "./mount.js";
import type { Changed, OperationModel, ModelPart } from "./part.js";
import { bucketName, bucketOf, type RowSource, type TableModel } from "./rows.js";
import type { ObjectSchema } from "./schema.js";
import type { KeyRange, RowChange, Summary } from "./state.js";
import type { SummaryClass } from "./summaries.js";
import { type AnyState, TableView, viewOf } from "./views.js";

const MAX_INSTANCE_KEY_LENGTH = 1024;
const QUOTED = /^"(?:[^"\\]|\\.)*"/;

/**
 * One instance's rows, in the table that all instances share. A single value is the row under the instance's key, and
 * has none while it is as it began. A table's keys follow the instance's key in JSON, which starts no other.
 */
class InstanceRows implements RowSource {
  private readonly prefix: string;
  private readonly initial: Data | undefined;

  constructor(
    private readonly shared: TableView,
    { single, initial }: TableModel,
    instance: string,
  ) {
    this.prefix = single ? instance : JSON.stringify(instance);
    this.initial = single ? initial[0]?.[1] : undefined;
  }

  get(key: string): Data | undefined {
    const row = this.shared.get(this.prefix + key);
    return row === undefined ? this.initial : row;
  }

  put(key: string, row: Data | undefined): void {
    if (row === undefined || sameData(row, this.initial)) this.shared.delete(this.prefix + key);
    else this.shared.set(this.prefix + key, row);
  }

  size(): number {
    return [...this.range({})].length;
  }

  *range({ from, to, prefix = "", reverse }: KeyRange): IterableIterator<[string, Data]> {
    const full = (key: string | undefined): string | undefined => (key === undefined ? undefined : this.prefix + key);
    for (const [key, row] of this.shared.range({ from: full(from), to: full(to), prefix: full(prefix), reverse })) {
      yield [key.slice(this.prefix.length), row];
    }
  }

  /** An index of the shared table would tie this call to every instance with such a row, so it reads its own rows. */
  where(field: string, value: Data): [string, Data][] {
    const bucket = bucketName(field, value);
    return [...this.range({})].filter(([, row]) => bucketOf(row, field) === bucket);
  }

  count(field: string, value: Data): number {
    return this.where(field, value).length;
  }

  summary(kind: SummaryClass, prefix: string): Summary<Data> {
    return this.shared.summary(kind, this.prefix + prefix);
  }
}

type Comparable = TableView & { changesSince(earlier: TableView): RowChange<Data>[] };

/** One instance's table in a snapshot. Comparing two costs what changed in all instances. */
class InstanceSnapshot extends TableView {
  readonly #shared: Comparable;
  readonly #prefix: string;

  constructor(table: TableModel, shared: Comparable, instance: string) {
    super(table, new InstanceRows(shared, table, instance));
    this.#shared = shared;
    this.#prefix = JSON.stringify(instance);
  }

  changesSince(earlier: InstanceSnapshot): RowChange<Data>[] {
    return this.#shared
      .changesSince(earlier.#shared)
      .filter(({ key }) => key.startsWith(this.#prefix))
      .map((change) => ({ ...change, key: change.key.slice(this.#prefix.length) }));
  }
}

function instanceView(table: TableModel, shared: TableView, instance: string): object {
  if (!table.single && "changesSince" in shared) return new InstanceSnapshot(table, shared as Comparable, instance);
  return viewOf(table, new InstanceRows(shared, table, instance));
}

/** A key of a shared table, as the instance's key and the row's own. */
function splitKey(single: boolean, key: string): [instance: string, own: string] {
  if (single) return [key, ""];
  const prefix = QUOTED.exec(key)?.[0] ?? '""';
  return [JSON.parse(prefix) as string, key.slice(prefix.length)];
}

/** For each instance that these keys of shared tables belong to, its own keys by table. */
function byInstance(
  { tables }: ModelPart,
  keysOf: (table: string) => Iterable<string>,
): Map<string, Map<string, string[]>> {
  const instances = new Map<string, Map<string, string[]>>();
  for (const { name, single } of tables) {
    for (const key of keysOf(name)) {
      const [instance, ownKey] = splitKey(single, key);
      const own = instances.get(instance) ?? new Map(tables.map((table): [string, string[]] => [table.name, []]));
      instances.set(instance, own);
      own.get(name)?.push(ownKey);
    }
  }
  return instances;
}

/** How an instance of `part` sees all of them, when the argument `field` says which it is. */
export function instanceLens(part: ModelPart, field: string): Lens {
  // The shared table checks each row that reaches it. `undefined` would not, nor a value that looks like the initial one.
  const tables = part.tables.map((table) => ({
    ...table,
    parse: (row: unknown) => (table.single || row === undefined ? table.parse(row) : (row as Data)),
  }));
  return {
    state: (shared, args) =>
      Object.fromEntries(
        tables.map((table) => [
          table.name,
          instanceView(table, shared[table.name] as TableView, args[field] as string),
        ]),
      ),
    args: (args) => Object.fromEntries(Object.entries(args).filter(([name]) => name !== field)),
    claim: (name, args) => JSON.stringify(args[field]) + name,
    call: (operation, inner, args) => [operation, { [field]: args[field], ...inner }],
  };
}

function keyedOperation(operation: OperationModel, field: string, lens: Lens): OperationModel {
  if (operation.fields.includes(field)) {
    throw badApp(`${operation.name} already has an argument "${field}"; give byKey another name for the key.`);
  }
  const inner = operation.schema as ObjectSchema;
  const shape = { [field]: z.string().check(z.maxLength(MAX_INSTANCE_KEY_LENGTH)), ...operation.shape };
  const schema = util.clone(inner, { ...inner._zod.def, shape });
  return { ...operation, ...argumentsOf(operation.name, schema), ...stepsThrough(lens, operation) };
}

/** Any number of instances of a type, each under a key that its operations take as the argument `field`. */
export function keyed(part: ModelPart, field: string, lens: Lens): ModelPart {
  const seeded = part.tables.find((table) => !table.single && table.initial.length > 0);
  if (seeded !== undefined)
    throw badApp(`A type whose table ${seeded.name} has initial rows cannot be mounted by key.`);
  const argsFor = (key: string): DataObject => ({ [field]: key });
  const inUse = (state: AnyState): string[] =>
    [...byInstance(part, (table) => (state[table] as TableView).keys()).keys()].sort();
  const touched = (state: AnyState, changed: Changed): [string, Changed][] => {
    const keys = new Map(part.tables.map(({ name }) => [name, changed(name)]));
    if ([...keys.values()].includes(undefined)) return inUse(state).map((key) => [key, () => undefined]);
    return [...byInstance(part, (table) => keys.get(table) ?? [])].map(([key, own]) => [
      key,
      (table) => own.get(table),
    ]);
  };
  const { upkeep } = part;
  return {
    tables: part.tables.map((table) => ({
      ...table,
      single: false,
      indexes: [],
      orders: [],
      initial: [],
      instanceOf: (key) => splitKey(table.single, key)[0],
    })),
    operations: new Map(
      [...part.operations].map(([name, operation]) => [name, keyedOperation(operation, field, lens)]),
    ),
    invariants: new Map(
      [...part.invariants].map(([name, holds]) => [
        name,
        // With "", the initial state is checked even though no instance is in use.
        (state) => [...new Set(["", ...inUse(state)])].every((key) => holds(lens.state(state, argsFor(key))) === true),
      ]),
    ),
    present: remembered((state) => {
      const at = (key: string): AnyState => {
        if (typeof key === "string") return part.present(lens.state(state, argsFor(key)));
        throw new SyncError("bad-value", `${field} must be a string, not of type ${typeof key}`);
      };
      return Object.freeze({
        at,
        keys: () => inUse(state),
        toJSON: () => Object.fromEntries(inUse(state).map((key) => [key, at(key)])),
      });
    }),
    upkeep:
      upkeep &&
      ((state, here, changed) => {
        for (const [key, own] of touched(state, changed)) {
          upkeep(lens.state(state, argsFor(key)), hereThrough(lens, here, argsFor(key)), own);
        }
      }),
  };
}
