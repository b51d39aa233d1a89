import type { input, output } from "zod/v4/core";
import type { Data, DataObject } from "../model/data.js";
import { listed } from "../model/errors.js";
import { badApp, functionOf, settingsOf } from "../model/model.js";
import { withDefaultsOf } from "../model/reparse.js";
import { isSchema, type ObjectSchema } from "../model/schema.js";
import type { TableSpec, ValueSpec } from "../model/state.js";

/** A stored call, as a migration sees it. */
export interface StoredCall {
  readonly operation: string;
  readonly args: DataObject;
  readonly actor: Data;
  readonly prepared: Data | undefined;
}

/** A stored state: `{ table: { key: row } }`. A single value stands in place of its table, and needs a cast. */
export type StoredState = Record<string, Record<string, DataObject>>;

/** Takes stored data from the version before to this one. Both parts must be deterministic. {@link migration} types them. */
export interface Migration {
  /** Is given the stable state as `{ table: { key: row } }`, and returns the same for the new version. */
  state?(state: StoredState): Record<string, unknown>;
  /** Is given each tentative call, and returns it for the new version, or the reason why it must be dropped. */
  call?(call: StoredCall): StoredCall | string;
}

/** The tables and operations that a migration is about, as one version has them. */
interface Side {
  /** As in `defineApp`. A mounted type's table goes by its full name, such as `db.users`. */
  readonly state?: Readonly<Record<string, TableSpec | ValueSpec>>;
  /** The schema of each operation's arguments. */
  readonly args?: Readonly<Record<string, ObjectSchema>>;
}

type StateOf<S extends Side> = {
  -readonly [Name in keyof S["state"]]: S["state"][Name] extends TableSpec<infer Row>
    ? Record<string, Row>
    : S["state"][Name] extends ValueSpec<infer T>
      ? T
      : never;
};

type OldCall<S extends Side> = {
  [Name in keyof S["args"]]: Omit<StoredCall, "operation" | "args"> & {
    readonly operation: Name;
    readonly args: output<S["args"][Name]>;
  };
}[keyof S["args"]];

type NewCall<S extends Side> = {
  [Name in keyof S["args"]]: Partial<Omit<StoredCall, "operation" | "args">> & {
    readonly operation: Name;
    readonly args: input<S["args"][Name]>;
  };
}[keyof S["args"]];

/** What you pass to {@link migration}. */
interface MigrationDefinition<From extends Side, To extends Side> {
  readonly from: From;
  readonly to: To;
  /** Is given the tables of `from`, and returns those of `to`. A table that only `from` has is deleted. */
  readonly state?: (state: StateOf<NoInfer<From>>) => StateOf<NoInfer<To>>;
  /** Is given each tentative call of an operation of `from`. Returns one of `to`, or the reason why it is dropped. */
  readonly call?: (call: OldCall<NoInfer<From>>) => NewCall<NoInfer<To>> | string;
}

function sideOf(given: unknown, name: string): Required<Side> {
  const { state = {}, args = {} } = settingsOf(given, `A migration's ${name}`, ["state", "args"]);
  for (const [table, spec] of Object.entries(settingsOf(state, `A migration's ${name}.state`))) {
    if (!isSchema((spec as Partial<TableSpec> | undefined)?.schema))
      throw badApp(`A migration's ${name}.state.${table} must be table(schema) or value(schema, initial).`);
  }
  for (const [operation, schema] of Object.entries(settingsOf(args, `A migration's ${name}.args`)))
    if (!isSchema(schema)) throw badApp(`A migration's ${name}.args.${operation} must be a zod 4 z.object({...}).`);
  return { state, args } as Required<Side>;
}

/** A store may have skipped versions that added the table or some of its columns. The step may change what it is given. */
function tableAs(spec: TableSpec | ValueSpec, name: string, stored: unknown = spec.initial): unknown {
  const read = (row: unknown): unknown => JSON.parse(JSON.stringify(withDefaultsOf(spec.schema, name, row as Data)));
  if (spec.kind === "value") return read(stored);
  return Object.fromEntries(Object.entries(stored as object).map(([key, row]) => [key, read(row)]));
}

/**
 * A migration whose steps are typed by the schemas before and after it. `from` and `to` name only the tables and
 * operations that change; the rest pass through. What is stored is checked against `from`, and given its defaults.
 */
export function migration<From extends Side, To extends Side>(definition: MigrationDefinition<From, To>): Migration {
  const settings = settingsOf(definition, "A migration", ["from", "to", "state", "call"]);
  const [from, to] = [sideOf(settings.from, "from"), sideOf(settings.to, "to")];
  const stepOf = (name: "state" | "call", about: object): ((given: unknown) => unknown) => {
    if (settings[name] !== undefined) return functionOf(settings[name], `A migration's ${name}`);
    if (Object.keys(about).length === 0) return () => ({});
    throw badApp(`A migration that names ${listed(Object.keys(about))} needs a ${name} step.`);
  };
  const [stateStep, callStep] = [stepOf("state", { ...from.state, ...to.state }), stepOf("call", from.args)];
  return {
    state(stored) {
      const old = Object.entries(from.state).map(([name, spec]) => [name, tableAs(spec, name, stored[name])]);
      const next = settingsOf(stateStep(Object.fromEntries(old)), "What it returns", Object.keys(to.state));
      const missing = Object.keys(to.state).filter((name) => next[name] === undefined);
      if (missing.length > 0) throw new Error(`its state step leaves out ${listed(missing)}`);
      const others = Object.entries(stored).filter(([name]) => !Object.hasOwn(from.state, name));
      return { ...Object.fromEntries(others), ...next };
    },
    call(call) {
      const schema = Object.hasOwn(from.args, call.operation) ? from.args[call.operation] : undefined;
      if (schema === undefined) return call;
      const next = callStep({ ...call, args: withDefaultsOf(schema, call.operation, call.args) });
      return typeof next === "string" ? next : { ...call, ...(next as Partial<StoredCall>) };
    },
  };
}
