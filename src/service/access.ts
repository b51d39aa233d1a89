import type { Data } from "../model/data.js";
import { settingsOf } from "../model/model.js";
import type { AnyState } from "../model/views.js";
import type { Blueprint } from "./blueprint.js";
import { decodeKey, decodeValue } from "./encoding.js";

type Rule = (...args: unknown[]) => unknown;

/** What is no function is passed on as it is, for `defineApp` to judge. */
function adapted(given: unknown, adapt: (rule: Rule) => unknown): unknown {
  return typeof given === "function" ? adapt(given as Rule) : given;
}

function eachAdapted(given: unknown, subject: string, adapt: (rule: Rule, name: string) => unknown): object {
  const rules = Object.entries(settingsOf(given ?? {}, subject));
  return Object.fromEntries(rules.map(([name, each]) => [name, adapted(each, (rule) => adapt(rule, name))]));
}

/** A service's `access` as an app's. Its rules see the service in place of the state, and keys as the class has them. */
export function accessOf({ fields }: Blueprint, given: unknown, read: (state: AnyState) => object): object {
  const settings = settingsOf(given, "access");
  return {
    ...settings,
    scopes: adapted(settings.scopes, (rule) => (actor: Data, state: AnyState) => rule(actor, read(state))),
    rows: eachAdapted(settings.rows, "access.rows", (rule, name) => {
      const kind = [...fields.values()].find(({ table }) => table === name)?.kind;
      return (row: Data, key: string) =>
        rule(kind === "value" ? decodeValue(row) : row, kind === "dictionary" ? key : String(decodeKey(key)));
    }),
    calls: eachAdapted(
      settings.calls,
      "access.calls",
      (rule) => (state: AnyState, args: Data, call: object) => rule(read(state), args, call),
    ),
  };
}
