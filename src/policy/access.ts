import type { Data, DataObject } from "../model/data.js";
import { clip, messageOf, SyncError } from "../model/errors.js";
import { badApp, type Model, settingsOf } from "../model/model.js";
import { isPromise } from "../model/realms.js";
import type { AnyState } from "../model/views.js";
import { rulesFor } from "./groups.js";

export type { Access } from "./access-types.js";

export const MAX_ACTOR_SCOPES = 10_000;
export const MAX_ROW_SCOPES = 1000;
export const MAX_SCOPE_LENGTH = 1000;

/** What is asked of `access.calls`. */
export interface Attempt {
  readonly operation: string;
  readonly args: DataObject;
  readonly actor: Data;
  readonly uid: string;
  /** Its place in its batch. */
  readonly step?: number;
}

type Rule = (...args: unknown[]) => unknown;

/** Is told of a rule that has thrown or given something wrong, and so has denied. The message's first word names it. */
export type OnFault = (error: SyncError) => void;

/** A rule that gives a promise has failed. Nobody waits for the promise, so its rejection must not end the process. */
function ruleOf(given: unknown, subject: string): Rule {
  if (typeof given !== "function") throw badApp(`${subject} must be a function.`);
  return (...args) => {
    const answer = (given as Rule)(...args);
    if (!isPromise(answer)) return answer;
    answer.catch(() => undefined);
    throw new Error("it must not be async");
  };
}

function scopesIn(given: unknown, most: number): readonly string[] {
  if (!Array.isArray(given)) throw new Error("it must give an array of scopes");
  if (given.length > most) throw new Error(`it gave ${given.length} scopes, and the limit is ${most}`);
  // A copy, since a rule may give an array that it changes later.
  return Array.from(given, (scope: unknown) => {
    if (typeof scope === "string" && scope.length <= MAX_SCOPE_LENGTH) return scope;
    throw new Error(`each scope must be a text of up to ${MAX_SCOPE_LENGTH} characters`);
  });
}

/** An app's `access`, checked. Only members apply it, so that is left to functions which a client's bundle omits. */
export interface AccessRules {
  readonly model: Model;
  readonly scopes: Rule;
  /** Nobody may read a table that is not here. */
  readonly rows: ReadonlyMap<string, (row: Data, key: string) => unknown>;
  readonly calls: ReadonlyMap<string, Rule>;
}

export function accessRules(model: Model, given: unknown): AccessRules {
  const { scopes, rows, calls } = settingsOf(given, "access", ["scopes", "rows", "calls"]);
  const tables = new Map(model.tables.map((table) => [table.name, table]));
  return {
    model,
    scopes: ruleOf(scopes, "access.scopes"),
    rows: new Map(
      [...rulesFor(rows, "access.rows", [...tables.keys()])].map(([name, each]) => {
        const rule = ruleOf(each, `access.rows.${name}`);
        const instanceOf = tables.get(name)?.instanceOf;
        return [name, instanceOf === undefined ? rule : (row: Data, key: string) => rule(row, instanceOf(key))];
      }),
    ),
    calls: new Map(
      [...rulesFor(calls, "access.calls", [...model.operations.keys()])].map(([name, rule]) => [
        name,
        typeof rule === "boolean" ? () => rule : ruleOf(rule, `access.calls.${name}`),
      ]),
    ),
  };
}

// None of these throws: a rule that fails denies. `tables` are the engine's.

export function scopesOf(
  { model, scopes }: AccessRules,
  actor: Data,
  tables: AnyState,
  onFault: OnFault,
): readonly string[] {
  try {
    return scopesIn(scopes(actor, model.present(tables)), MAX_ACTOR_SCOPES);
  } catch (cause) {
    onFault(fault("access.scopes", cause));
    return [];
  }
}

/** `key` is the stored one. Under `byKey`, the rule is given the instance's. */
export function scopesOfRow(
  { rows }: AccessRules,
  table: string,
  key: string,
  row: Data,
  onFault: OnFault,
): readonly string[] {
  const rule = rows.get(table);
  try {
    return rule === undefined ? [] : scopesIn(rule(row, key), MAX_ROW_SCOPES);
  } catch (cause) {
    onFault(fault(`access.rows.${table}`, cause));
    return [];
  }
}

/** Why a call is denied, if it is. What a rule throws may hold private data, so that goes to `onFault` alone. */
export function denialOf(
  { model, calls }: AccessRules,
  { operation, args, actor, uid }: Attempt,
  tables: AnyState,
  onFault: OnFault,
): string | undefined {
  try {
    const answer = calls.get(operation)?.(model.present(tables), args, { operation, actor, uid });
    if (answer === true) return undefined;
    if (typeof answer === "string" && answer !== "") return clip(answer, 1000);
    if (answer) throw new Error("it must give true, false or a reason");
  } catch (cause) {
    onFault(fault(`access.calls.${operation}`, cause));
  }
  return `access to ${operation} is denied`;
}

function fault(rule: string, cause: unknown): SyncError {
  return new SyncError("bad-app", `${rule} failed, and so denies: ${clip(messageOf(cause), 500)}`, { cause });
}
