import { type Data, isList } from "../../model/data.js";
import type { RowList } from "../../model/rows.js";
import type { CompiledApp } from "../../policy/app.js";
import { isAlike } from "../../policy/changes.js";
import type { Meaning } from "../../policy/meaning.js";
import { newerIn } from "../../policy/newer.js";
import type { Rule } from "../../policy/rule.js";
import { isSlotOf } from "../../policy/slot-names.js";
import type { SavedApp } from "./self.js";

// A store with no `meaning` has a fingerprint, a digest and hashes in which the order of fields counts. Nothing here may
// change, or those stores would no longer open.

function step(hash: number, unit: number): number {
  return Math.imul(hash ^ unit, 0x01000193);
}

function mix(seed: number, value: Data): number {
  if (typeof value !== "object" || value === null) {
    const text = String(value);
    let hash = step(seed, typeof value === "string" ? 0x10001 : 0x10002);
    for (let at = 0; at < text.length; at++) hash = step(hash, text.charCodeAt(at));
    return hash;
  }
  let hash = step(seed, isList(value) ? 0x10003 : 0x10004);
  if (isList(value)) for (const item of value) hash = mix(hash, item);
  else for (const key in value) hash = mix(mix(hash, key), value[key] ?? null);
  return step(hash, 0x10005);
}

/** What `hashData` was. */
export function orderedHash(value: Data, seed: number = 0x811c9dc5): number {
  let hash = mix(seed, value);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return (hash ^ (hash >>> 13)) >>> 0;
}

export function orderedDigest(lists: Iterable<readonly [table: string, rows: RowList]>): number {
  let digest = 0;
  for (const [table, rows] of lists) {
    const seed = orderedHash(table);
    for (const [key, row] of rows) digest = (digest + orderedHash(row, orderedHash(key, seed))) >>> 0;
  }
  return digest;
}

/** Whether the app's types have gained anything since. */
export function hasNewerParts({ model }: CompiledApp): boolean {
  return Object.values(newerIn(model)).some((names: unknown[]) => names.length > 0);
}

/** The names in an app, without what its types have gained since. */
export function releasedParts({ model, rules, meaning }: CompiledApp): {
  tables: SavedApp["tables"];
  operations: Map<string, string[]>;
  policies: string[];
} {
  const newer = newerIn(model);
  const isOld = (operation: string): boolean => !newer.operations.includes(operation);
  const isNewer = ({ name, left }: Rule): boolean =>
    newer.policies.some(([prefix, own]) => own === name && left.every((each) => each.startsWith(prefix)));
  const policies = rules.flatMap((rule) => {
    const [left, right] = [rule.left.filter(isOld), rule.right.filter(isOld)];
    if (rule.winner === "nobody" || isNewer(rule) || left.length === 0 || right.length === 0) return [];
    return JSON.stringify([rule.kind, left, right, [...rule.keys].filter(([name]) => isOld(name))]);
  });
  const constraints = (JSON.parse(meaning) as Meaning).constraints.filter((name) => !newer.invariants.includes(name));
  const operations = [...model.operations.values()]
    .filter(({ name }) => isOld(name))
    .map(
      ({ name, fields }) => [name, fields.filter((field) => !newer.arguments.includes(`${name}.${field}`))] as const,
    );
  return {
    tables: model.tables.filter(({ name }) => !newer.tables.includes(name)).map(({ name, single }) => [name, single]),
    operations: new Map(operations),
    policies: [...policies, ...constraints].sort(),
  };
}

/**
 * Whether this app wrote a store, as far as its fingerprint can tell. The order of arguments and slots is taken from
 * the store's layout. `retired` are the tables that the app's types had beside their present ones.
 */
export function isReleasedFingerprint(app: CompiledApp, saved: SavedApp, retired: SavedApp["tables"]): boolean {
  const { tables, operations, policies } = releasedParts(app);
  const { layout } = saved;
  const fits = ({ name, fields, slots }: (typeof layout.operations)[number]): boolean => {
    const plan = app.plans.get(name);
    const isKept = (slot: string): boolean => plan?.slots.some((_, at) => isSlotOf(plan, at, slot)) === true;
    return isAlike(fields.toSorted(), operations.get(name)?.toSorted()) && slots.every(isKept);
  };
  const { defaultActor = null, sharedActor } = app.model;
  // A default actor that is computed anew at each start says nothing about the app.
  const isSameActor = defaultActor !== sharedActor || isAlike(layout.defaultActor, defaultActor);
  if (!isSameActor || layout.operations.length !== operations.size || !layout.operations.every(fits)) return false;
  const texts = (list: readonly unknown[]): string[] => list.map((each) => JSON.stringify(each)).sort();
  const written = layout.operations.map(({ name, fields, slots }) => [name, fields, slots]);
  const whole = [texts([...tables, ...retired]), texts(written), policies, layout.defaultActor as Data];
  return saved.fingerprint === orderedHash(whole);
}
