import type { Data, DataObject, Frozen } from "../model/data.js";
import { clip, listed, messageOf, SyncError } from "../model/errors.js";
import { badApp, functionOf, type Model, settingsOf } from "../model/model.js";
import type { ArgsOf, CallContext, Operations } from "../model/operation.js";
import type { ReadonlyState, StateSpec, TableSpec, ValueSpec } from "../model/state.js";
import type { AnyState } from "../model/views.js";

export const MAX_ACTOR_SCOPES = 10_000;
export const MAX_ROW_SCOPES = 1000;
export const MAX_SCOPE_LENGTH = 1000;

type RowOf<Spec> = Spec extends TableSpec<infer Row> ? Row : Spec extends ValueSpec<infer T> ? T : unknown;
type RowRule<Row> = (row: Frozen<Row>, key: string) => readonly string[];
type CallRule<S extends StateSpec, Args, Actor> =
  true | ((state: ReadonlyState<S>, args: Args, call: Pick<CallContext<Actor>, "actor" | "uid">) => boolean | string);

/** Who may read and call what. It binds clients, and every grant that is not trusted. What it does not list is denied. */
export interface Access<S extends StateSpec = StateSpec, Ops extends Operations = Operations, Actor = unknown> {
  /** What an actor may read: the rows that have one of these scopes. */
  readonly scopes: (actor: Frozen<Actor>, state: ReadonlyState<S>) => readonly string[];
  /** By table, the scopes of a row. */
  readonly rows?: { readonly [Name in keyof S]?: RowRule<RowOf<S[Name]>> };
  /** By operation: `true`, or a function that gives `true`, or else `false` or the reason. */
  readonly calls?: { readonly [Name in keyof Ops]?: CallRule<S, ArgsOf<Ops[Name]>, Actor> };
}

/** What is asked of `access.calls`. */
export interface Attempt {
  readonly operation: string;
  readonly args: DataObject;
  readonly actor: Data;
  readonly uid: string;
}

type Rule = (...args: unknown[]) => unknown;

/** Is told of a rule that has thrown or given something wrong, and so has denied. */
export type OnFault = (error: SyncError) => void;

/** The rule for each of `names`: its own, or that of the nearest mount or group above it. */
function rulesFor(given: unknown, subject: string, names: readonly string[]): Map<string, unknown> {
  const rules = settingsOf(given ?? {}, subject);
  const covers = (listed: string, name: string): boolean => name === listed || name.startsWith(`${listed}.`);
  const order = Object.keys(rules).sort((a, b) => a.length - b.length);
  const stray = order.find((each) => !names.some((name) => covers(each, name)));
  if (stray !== undefined) throw badApp(`${subject} names "${clip(stray, 60)}", and there are ${listed(names)}.`);
  return new Map(
    order.flatMap((each) => names.filter((name) => covers(each, name)).map((name) => [name, rules[each]])),
  );
}

function scopesIn(given: unknown, most: number): readonly string[] {
  if (!Array.isArray(given) || !given.every((scope) => typeof scope === "string" && scope.length <= MAX_SCOPE_LENGTH))
    throw new Error(`it must give an array of texts, each of up to ${MAX_SCOPE_LENGTH} characters`);
  if (given.length > most) throw new Error(`it gave ${given.length} scopes, and the limit is ${most}`);
  return given as string[];
}

/** An app's `access`, checked. No method throws: a rule that fails denies. */
export class AccessRules {
  readonly #scopes: Rule;
  readonly #rows: ReadonlyMap<string, Rule>;
  readonly #calls: ReadonlyMap<string, Rule>;

  constructor(
    private readonly model: Model,
    given: unknown,
  ) {
    const { scopes, rows, calls } = settingsOf(given, "access", ["scopes", "rows", "calls"]);
    const tables = model.tables.map(({ name }) => name);
    this.#scopes = functionOf(scopes, "access.scopes");
    this.#rows = new Map(
      [...rulesFor(rows, "access.rows", tables)].map(([name, rule]) => [name, functionOf(rule, `access.rows.${name}`)]),
    );
    this.#calls = new Map(
      [...rulesFor(calls, "access.calls", [...model.operations.keys()])].map(([name, rule]) => [
        name,
        typeof rule === "boolean" ? () => rule : functionOf(rule, `access.calls.${name}`),
      ]),
    );
  }

  /** Whether anyone may read any row of a table. */
  lists(table: string): boolean {
    return this.#rows.has(table);
  }

  /** `tables` are the engine's. */
  scopesOf(actor: Data, tables: AnyState, onFault: OnFault): readonly string[] {
    try {
      return scopesIn(this.#scopes(actor, this.model.present(tables)), MAX_ACTOR_SCOPES);
    } catch (cause) {
      onFault(fault("access.scopes", cause));
      return [];
    }
  }

  scopesOfRow(table: string, key: string, row: Data, onFault: OnFault): readonly string[] {
    try {
      return scopesIn(this.#rows.get(table)?.(row, key) ?? [], MAX_ROW_SCOPES);
    } catch (cause) {
      onFault(fault(`access.rows.${table}`, cause));
      return [];
    }
  }

  /** Why a call is denied, if it is. What a rule throws may hold private data, so that goes to `onFault` alone. */
  denialOf({ operation, args, actor, uid }: Attempt, tables: AnyState, onFault: OnFault): string | undefined {
    try {
      const answer = this.#calls.get(operation)?.(this.model.present(tables), args, { actor, uid });
      if (answer === true) return undefined;
      if (typeof answer === "string" && answer !== "") return clip(answer, 1000);
      if (answer) throw new Error("it must give true, false or a reason");
    } catch (cause) {
      onFault(fault(`access.calls.${operation}`, cause));
    }
    return `access to ${operation} is denied`;
  }
}

function fault(rule: string, cause: unknown): SyncError {
  return new SyncError("bad-app", `${rule} failed, and so denies: ${clip(messageOf(cause), 500)}`, { cause });
}
