import { deferred, type Lens, through } from "../model/lens.js";
import { mountedIn } from "../model/mounted.js";
import type { CompiledType, Mounting } from "./definition.js";
import type { Rule } from "./rule.js";

function mountSamples(mount: string, { part, samples }: CompiledType): [string, readonly unknown[]][] {
  return [...part.operations.values()].flatMap(({ name, fields }) =>
    fields.flatMap((field): [string, readonly unknown[]][] => {
      const values = samples.get(`${name}.${field}`) ?? samples.get(field);
      return values === undefined ? [] : [[`${mount}.${name}.${field}`, values]];
    }),
  );
}

/** A rule whose functions see the state through a lens. */
export function ruleThrough(lens: Lens, rule: Rule): Rule {
  const lazy: Lens = { ...lens, state: (outer, args) => deferred(() => lens.state(outer, args)) };
  return {
    ...rule,
    keys: new Map([...rule.keys].map(([name, key]) => [name, typeof key === "function" ? through(lens, key) : key])),
    rank: rule.rank && through(lazy, rule.rank),
    where: rule.where && through(lens, rule.where),
  };
}

function mountRule(mount: string, lens: Lens, inner: Rule): Rule {
  const rule = ruleThrough(lens, inner);
  const full = (name: string): string => `${mount}.${name}`;
  const left = rule.left.map(full);
  return {
    ...rule,
    subject: `${rule.subject} of ${mount}`,
    left,
    right: rule.left === rule.right ? left : rule.right.map(full),
    keys: new Map([...rule.keys].map(([name, key]) => [full(name), key])),
  };
}

export const mountAll: Mounting = (ownTables, types) => {
  const mounted = mountedIn(
    ownTables,
    [...types].map(([name, { part }]) => [name, part]),
  );
  const typeAt = (name: string): CompiledType => types.get(name) as CompiledType;
  return {
    ...mounted,
    rules: mounted.mounts.flatMap(({ name, lens }) => typeAt(name).rules.map((rule) => mountRule(name, lens, rule))),
    samples: [...types].flatMap(([name, type]) => mountSamples(name, type)),
    lazily: (state) => deferred(() => mounted.present(state)),
  };
};
