import type { Call } from "../../graph/call.js";
import { BATCH, stepsOf } from "../../model/batch.js";
import { checkKey, type Data, type DataObject, sameData, toData } from "../../model/data.js";
import { clip, listed, messageOf, SyncError } from "../../model/errors.js";
import { filled } from "../../model/filled.js";
import { tagOf } from "../../model/realms.js";
import { reparse } from "../../model/reparse.js";
import type { RowList } from "../../model/rows.js";
import { rewrites, type Schema, shapeOf, transforms } from "../../model/schema.js";
import type { CompiledApp } from "../../policy/app.js";
import { blankMark } from "../../policy/blocks.js";
import { isAlike } from "../../policy/changes.js";
import type { Description } from "../../model/describe.js";
import type { Meaning } from "../../policy/meaning.js";
import type { Migration, StoredState } from "../../policy/migration.js";
import { isSlotOf } from "../../policy/slot-names.js";
import { stableRowsOf } from "../../rows/row-store.js";
import { CallCodec, checkCall } from "../wire/call-codec.js";
import { pack, unpack } from "../wire/pack.js";
import { hasMigrationSince, migrateCall, type Refit, stepsFrom } from "./convert-call.js";
import { formerLayoutsOf } from "./format-1.js";
import type { Intent } from "./intent.js";
import type { Contents } from "./load-ledger.js";
import { readRows } from "./pages.js";
import type { PendingResubmission } from "./pending-calls.js";
import { hasNewerParts } from "./released.js";
import type { SavedApp } from "./self.js";
import type { StoredRecords } from "./stored-records.js";

function isPlainObject(value: unknown): boolean {
  return tagOf(value) === "Object";
}

/** The tables that a type had beside one of these in format 1. A step that was written then may read or give them. */
function retiredBeside(app: CompiledApp, names: readonly string[]): string[] {
  return formerLayoutsOf(app).flatMap(({ table, retired }) =>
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
  for (const step of stepsFrom(app, saved.version)) {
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
    const old = before[table.name] as Record<string, Data> | undefined;
    const stored = { get: (key: string) => (table.single ? old : old?.[key]) };
    const parse = ([key, row]: [string, unknown]): [string, Data] => {
      try {
        return [key, table.parse(row, stored, key)];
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

/** A stored value in the running version. What neither a step nor the schema has changed runs through no code again. */
function refitted(
  schema: Schema,
  subject: string,
  [old, next]: readonly [Data, Data],
  [was, is]: readonly (Description | null | undefined)[],
): Data {
  // A store with no meaning does not say what its schemas were. A value that no step has touched is not transformed twice.
  const isSettled = (part: Schema, field: string): boolean =>
    sameData((old as DataObject | null)?.[field], (next as DataObject)[field]) &&
    (was === undefined
      ? old === next && rewrites(part)
      : (old === next && transforms(part)) || isAlike(was?.shape?.[field], is?.shape?.[field]));
  const isWhole = was === undefined ? shapeOf(schema) === undefined && transforms(schema) : isAlike(was, is);
  return isWhole && sameData(old, next) ? old : toData(reparse(schema, subject, next, isSettled), subject);
}

function refitSince(app: CompiledApp, saved: SavedApp): Refit {
  const [was, is] = [saved.meaning, app.meaning].map((text) => (text ? (JSON.parse(text) as Meaning) : undefined));
  // With no migration the schemas have only grown, so all that was stored is as they would give it, but for new defaults.
  const refit: typeof refitted = hasMigrationSince(app, saved.version)
    ? refitted
    : (schema, subject, [, value], [before]) => toData(filled(schema, value, subject, before), subject);
  return (model, { name, schema }, next, old) => {
    const args = refit(schema, name, [old.args, next.args], [was?.operations[old.operation], is?.operations[name]]);
    const { actorSchema } = model;
    const actor = actorSchema
      ? refit(actorSchema, "actor", [old.actor, next.actor], [was?.actor, is?.actor])
      : model.parseActor(next.actor);
    model.checkSentActor(actor);
    return { args: args as DataObject, actor };
  };
}

/**
 * Brings what a store holds up to the running app: from an earlier version, or from another layout of this one. It
 * changes nothing in the store.
 */
export class Migrator {
  /** Whether calls may come out with other effects or verdicts than they had. */
  readonly converts: boolean;
  private readonly steps: Migration[];
  private readonly refit: Refit;

  constructor(
    private readonly app: CompiledApp,
    private readonly saved: SavedApp,
  ) {
    this.steps = stepsFrom(app, saved.version);
    this.refit = refitSince(app, saved);
    this.converts = this.steps.length > 0 || (saved.meaning === undefined && hasNewerParts(app));
  }

  contents(stored: StoredRecords): Contents {
    const { operations, defaultActor } = this.saved.layout;
    const codec = new CallCodec({ operations, defaultActor: toData(defaultActor, "actor") }, this.app.model);
    const calls = stored.map("calls", (value) => codec.decode(value));
    const rows = stableRowsOf(this.rows(stored));
    return { rows, calls: calls.map((call) => this.call(call)), migrated: this.converts };
  }

  pending(old: PendingResubmission): PendingResubmission {
    const call = this.convert(old.call);
    return {
      ...old,
      call,
      making: old.making && { ...old.making, marks: this.marks(old.call, old.making.marks, call) },
    };
  }

  private convert<T extends Intent>(call: T): T {
    return this.steps.length > 0 ? migrateCall(this.app, this.steps, call, this.refit) : call;
  }

  private call(old: Call): Call {
    const { app } = this;
    if (this.steps.length === 0) this.checkFits(old);
    const call = this.convert(old);
    const marked = { ...call, marks: this.marks(old, old.marks, call) };
    return this.steps.length > 0 ? marked : checkCall(app, marked);
  }

  /** A fingerprint from before stores kept a meaning does not show that the type of an argument has changed. */
  private checkFits({ operation, args, actor }: Call): void {
    const { name, version, model } = this.app;
    try {
      model.operations.get(operation)?.checkSent(args);
      if (model.operations.has(operation)) model.checkSentActor(actor);
    } catch (cause) {
      const fact = `The store is unchanged, and has a call that does not fit ${name}: ${messageOf(cause)}`;
      const advice = `If the app has changed, raise its version to ${version + 1}, and add a migration.`;
      throw new SyncError("bad-store", `${fact}. ${advice}`, { cause });
    }
  }

  /** What a policy computed at the origin is kept if the policy is. A new one leaves the call out, at rank 0. */
  private marks(old: Intent, marks: readonly Data[], call: Intent): Data[] {
    if (call.operation === BATCH) {
      const before = stepsOf({ ...old, marks });
      return stepsOf(call).map((step, at) => this.marks(before[at] ?? step, before[at]?.marks ?? [], step));
    }
    const plan = this.app.plans.get(call.operation);
    const names = this.saved.layout.operations.find(({ name }) => name === old.operation)?.slots ?? [];
    const taken = new Set<number>();
    return (plan?.slots ?? []).map((slot, position) => {
      const matches = [...names.keys()].filter((at) => plan && isSlotOf(plan, position, names[at] as string));
      // Policies of one name keep their order.
      const source = matches.find((at) => !taken.has(at)) ?? (slot.holds === "patterns" ? -1 : (matches[0] ?? -1));
      taken.add(source);
      const mark = marks[source] ?? blankMark(slot);
      const fields = this.app.model.operations.get(slot.rule.right[0] ?? "")?.fields ?? [];
      const fits = (pattern: Data): boolean =>
        Object.keys(pattern as DataObject).every((field) => fields.includes(field));
      return slot.holds === "patterns" ? (mark as Data[]).filter(fits) : mark;
    });
  }

  private rows(stored: StoredRecords): Map<string, RowList> {
    const { name, version, model, migrations } = this.app;
    if (this.steps.length === 0) {
      const had = new Set(this.saved.tables.map(([table]) => table));
      return new Map(
        model.tables.map((each) => [each.name, had.has(each.name) ? readRows(stored, each.name) : each.initial]),
      );
    }
    try {
      return migrateTables(this.app, this.saved, storedState(stored, this.saved.tables));
    } catch (cause) {
      const fact = `The store could not be migrated to version ${version} of ${name}, and is unchanged`;
      const advice = migrations.has(version) ? "" : `. Add migrations: { ${version}: migration({ ... }) } to the app.`;
      throw new SyncError("bad-store", `${fact}: ${messageOf(cause)}${advice}`, { cause });
    }
  }
}
