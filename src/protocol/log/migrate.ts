import { type Call, DROPPED, MAX_REASON_LENGTH } from "../../graph/call.js";
import { checkKey, type Data, type DataObject, toData } from "../../model/data.js";
import { clip, listed, messageOf, SyncError } from "../../model/errors.js";
import { tagOf } from "../../model/realms.js";
import type { RowList } from "../../model/rows.js";
import type { CompiledApp, Migration, StoredCall, StoredState } from "../../policy/app.js";
import { blankMark } from "../../policy/blocks.js";
import { stableRowsOf } from "../../rows/row-store.js";
import { CallCodec } from "../wire/call-codec.js";
import { pack, unpack } from "../wire/pack.js";
import type { StoredRecords } from "./stored-records.js";
import type { Contents } from "./load-ledger.js";
import { readRows } from "./pages.js";
import type { Intent } from "./intent.js";
import type { PendingResubmission } from "./pending-calls.js";
import type { SavedApp } from "./self.js";

function isPlainObject(value: unknown): boolean {
  return tagOf(value) === "Object";
}

/** The tables that a type had beside one of these in format 1. A step that was written then may read or give them. */
function retiredBeside(app: CompiledApp, names: readonly string[]): string[] {
  return [...app.formerLayouts].flatMap(({ table, retired }) =>
    names
      .filter((name) => name.endsWith(`.${table}`))
      .flatMap((name) => retired.map((own) => name.slice(0, -table.length) + own)),
  );
}

/** The running version's tables, from a state of an earlier one. Throws an error that gives the cause in a clause. */
export function migrateTables(
  app: CompiledApp,
  saved: Pick<SavedApp, "version" | "tables">,
  before: Readonly<Record<string, unknown>>,
): Map<string, RowList> {
  const { model } = app;
  const gone = retiredBeside(app, Object.keys(before)).filter((name) => !Object.hasOwn(before, name));
  let state = { ...Object.fromEntries(gone.map((name) => [name, {}])), ...before };
  for (let version = saved.version + 1; version <= app.version; version++) {
    const step = app.migrations.get(version);
    if (step === undefined) throw new Error(`the app has no migration to version ${version}`);
    try {
      state = step.state === undefined ? state : step.state(state as StoredState);
    } catch (cause) {
      throw new Error(`${messageOf(cause)} (its state step was given ${listed(Object.keys(state))})`, { cause });
    }
    if (!isPlainObject(state)) throw new Error("its state step must return the state, as { table: { key: row } }");
  }
  // A step that moves a type may still name tables that the type has retired.
  const names = model.tables.map(({ name }) => name);
  const known = new Set([...names, ...gone, ...retiredBeside(app, names)]);
  const homeless = Object.keys(state).filter((table) => state[table] !== undefined && !known.has(table));
  if (homeless.length > 0) throw new Error(`the app has no place for ${listed(homeless)}; move or delete it`);
  const tables = model.tables.map((table): [string, RowList] => {
    const given = Object.hasOwn(state, table.name) ? state[table.name] : undefined;
    if (given === undefined && Object.hasOwn(before, table.name)) {
      throw new Error(`its state step leaves out ${table.name}; pass it on with ...state, or give {} to empty a table`);
    }
    if (given === undefined) return [table.name, table.initial];
    const wasSingle = saved.tables.some(([old, single]) => old === table.name && single);
    if (!table.single && (!isPlainObject(given) || (wasSingle && given === before[table.name]))) {
      throw new Error(`${table.name} is a table now, so the state step must give it as a plain object, { key: row }`);
    }
    const rows = Object.entries(table.single ? { "": given } : (given as object));
    for (const [key] of rows) checkKey(key, table.name);
    const parse = ([key, row]: [string, unknown]): [string, Data] => {
      try {
        return [key, table.parse(row)];
      } catch (cause) {
        throw new Error(`${messageOf(cause)} (in the row "${clip(key, 60)}", which a state step must mend)`, { cause });
      }
    };
    return [table.name, rows.map(parse)];
  });
  return new Map(tables);
}

/** The rows of a store, as a state step takes them. It may change what it is given, so these are not frozen. */
export function storedState(stored: StoredRecords, tables: SavedApp["tables"]): Record<string, unknown> {
  const entries = tables.map(([table, single]) => {
    const rows = Object.fromEntries(readRows(stored, table).map(([key, row]) => [key, unpack(pack(row))]));
    return [table, single ? rows[""] : rows] as const;
  });
  return Object.fromEntries(entries);
}

/** The steps from an earlier version to the running one, or the first version that has none. */
export function stepsFrom(app: CompiledApp, from: number): Migration[] | number {
  const steps: Migration[] = [];
  for (let version = from + 1; version <= app.version; version++) {
    const step = app.migrations.get(version);
    if (step === undefined) return version;
    steps.push(step);
  }
  return steps;
}

/** As {@link stepsFrom}, for the version of a store. Throws `bad-store` if a step is missing. */
export function stepsFromStore(app: CompiledApp, from: number): Migration[] {
  const steps = stepsFrom(app, from);
  if (typeof steps !== "number") return steps;
  throw new SyncError(
    "bad-store",
    `The store is of version ${from} of ${app.name}. Add migrations: { ${steps}: {} } to the app, ` +
      "with a state or call step if they changed.",
  );
}

/** A client's call keeps the `input` of arguments that are transformed, so that its member can check them. */
export type Convertible = StoredCall & { readonly input?: Data | undefined };

/** A call after some steps, checked. Throws the reason why the running version cannot take it. */
export function convertCall({ model }: CompiledApp, steps: readonly Migration[], call: Convertible): Convertible {
  let next: StoredCall = { operation: call.operation, args: call.args, actor: call.actor, prepared: call.prepared };
  for (const step of steps) {
    const result: StoredCall | string = step.call === undefined ? next : step.call(next);
    if (typeof result === "string") throw new Error(result);
    next = result;
  }
  const operation = model.operations.get(next.operation);
  if (operation === undefined) throw new Error(`there is no operation ${clip(next.operation, 100)} any more`);
  // Arguments that no step has touched have been through their transforms already.
  const input = next.args === call.args && operation.transforms ? call.input : next.args;
  const args = (input === undefined ? next.args : operation.parse(input)) as DataObject;
  operation.checkSent(args);
  const fallback = next.actor === null ? model.defaultActor : undefined;
  const actor = steps.length === 0 ? next.actor : (fallback ?? model.parseActor(next.actor));
  const prepared = next.prepared === undefined ? undefined : toData(next.prepared, "prepared");
  const kept = "input" in call && { input: operation.transforms ? input : undefined };
  return { operation: next.operation, args, actor, prepared, ...kept };
}

/** A call that the running version cannot take keeps its place, as a No-Op that says why. */
export function migrateCall<T extends Convertible>(app: CompiledApp, steps: readonly Migration[], call: T): T {
  if (call.operation.startsWith("$")) return call;
  try {
    return { ...call, ...convertCall(app, steps, call) };
  } catch (error) {
    const reason = clip(`the upgrade to version ${app.version} dropped it: ${messageOf(error)}`, MAX_REASON_LENGTH);
    return { ...call, operation: DROPPED, args: { reason, operation: call.operation, args: call.args } };
  }
}

/** Brings what an earlier version of an app stored up to the running one. It changes nothing in the store. */
export class Migrator {
  private readonly steps: Migration[];

  constructor(
    private readonly app: CompiledApp,
    private readonly saved: SavedApp,
  ) {
    this.steps = stepsFromStore(app, saved.version);
  }

  contents(stored: StoredRecords): Contents {
    const codec = new CallCodec(this.saved.layout);
    const calls = stored.map("calls", (value) => codec.decode(value));
    return { rows: stableRowsOf(this.rows(stored)), calls: calls.map((call) => this.call(call)), migrated: true };
  }

  pending(old: PendingResubmission): PendingResubmission {
    const call = migrateCall(this.app, this.steps, old.call);
    return {
      ...old,
      call,
      making: old.making && { ...old.making, marks: this.marks(old.call, old.making.marks, call) },
    };
  }

  private call(old: Call): Call {
    const call = migrateCall(this.app, this.steps, old);
    return { ...call, marks: this.marks(old, old.marks, call) };
  }

  /** What a policy computed at the origin is kept if the policy is. A new one leaves the call out, at rank 0. */
  private marks(old: Intent, marks: readonly Data[], call: Intent): Data[] {
    const names = this.saved.layout.operations.find(({ name }) => name === old.operation)?.slots ?? [];
    return (this.app.plans.get(call.operation)?.slots ?? []).map((slot) => {
      const { name, holds, rule } = slot;
      const fields = this.app.model.operations.get(rule.right[0] ?? "")?.fields ?? [];
      const mark = marks[names.indexOf(name)] ?? blankMark(slot);
      const fits = (pattern: Data): boolean =>
        Object.keys(pattern as DataObject).every((field) => fields.includes(field));
      return holds === "patterns" ? (mark as Data[]).filter(fits) : mark;
    });
  }

  private rows(stored: StoredRecords): Map<string, RowList> {
    const { name, version } = this.app;
    try {
      return migrateTables(this.app, this.saved, storedState(stored, this.saved.tables));
    } catch (cause) {
      const message = `The store could not be migrated to version ${version} of ${name}, and is unchanged: ${messageOf(cause)}`;
      throw new SyncError("bad-store", message, { cause });
    }
  }
}
