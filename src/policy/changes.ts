import { canonical, type Data } from "../model/data.js";
import type { Description } from "../model/describe.js";
import { clip, listed } from "../model/errors.js";
import type { Meaning } from "./meaning.js";

/** One way in which an app differs from an earlier one. */
export interface Change {
  /** A clause, such as "the column tasks.tags was added". */
  readonly text: string;
  /** Whether data of the earlier app may not fit. */
  readonly needsCode: boolean;
}

const MAX_LISTED = 8;
const MAX_CLAUSE_LENGTH = 180;

type Check = NonNullable<Description["checks"]>[number];

export function isAlike(one: unknown, other: unknown): boolean {
  return canonical((one ?? null) as Data) === canonical((other ?? null) as Data);
}

function checkText({ check = "", format, inclusive, pattern, ...rest }: Check): string {
  const words: Record<string, string> = {
    greater_than: inclusive ? ">=" : ">",
    less_than: inclusive ? "<=" : "<",
    custom: "a refinement",
    overwrite: "an overwrite",
  };
  const name = pattern ?? (format === "safeint" ? "int" : format) ?? words[check] ?? check.replace("_", " ");
  return [name, ...Object.entries(rest).map(([part, value]) => (format ? `${part} ${value}` : value))].join(" ");
}

function textOf(it: Description): string {
  const flags = (["optional", "nullable", "coerce"] as const).filter((flag) => flag in it);
  const fallbacks = (["default", "prefault", "catch"] as const).filter((flag) => it[flag]).map((flag) => `a ${flag}`);
  const notes = [...(it.checks ?? []).map(checkText), ...fallbacks, ...("catchall" in it ? ["a catchall"] : [])];
  const kind = (it.values ?? it.options?.map(textOf))?.join(" | ") ?? (it.type === "pipe" ? "a transform" : it.type);
  return clip([...flags, kind].join(" ") + (notes.length > 0 ? ` (${notes.join(", ")})` : ""), 60);
}

/** Whether every value that passes one check passes the other. */
function implies(old: Check, next: Check): boolean {
  if (old.check !== next.check || old.inclusive !== next.inclusive) return false;
  if (next.check === "max_length" || next.check === "less_than")
    return Number(old.maximum ?? old.value) <= Number(next.maximum ?? next.value);
  if (next.check === "min_length" || next.check === "greater_than")
    return Number(old.minimum ?? old.value) >= Number(next.minimum ?? next.value);
  return isAlike(old, next);
}

/** Whether the new schema surely takes every value of the old. It does not look into fields or elements. */
function widens(old: Description, next: Description): boolean {
  if ((old.optional && !mayBeAbsent(next)) || (old.nullable && !next.nullable)) return false;
  if (!(next.checks ?? []).every((check) => old.checks?.some((each) => implies(each, check)))) return false;
  if (next.options !== undefined) {
    const options = old.options ?? [{ ...old, optional: undefined, nullable: undefined }];
    return options.every((one) =>
      next.options?.some((other) => widens(one, other) && inside("", "", one, other).every(isFree)),
    );
  }
  if (old.values !== undefined && next.type === "string") return old.values.every((value) => value.startsWith('"'));
  if (old.values !== undefined) return old.values.every((value) => next.values?.includes(value));
  return next.type === "unknown" || next.type === "any" || isAlike(without(old, LOOKED_AT), without(next, LOOKED_AT));
}

const INNER = ["shape", "element", "valueType", "single"];
const LOOKED_AT = [...INNER, "optional", "nullable", "default", "prefault", "catch", "checks"];

function without(it: Description, parts: readonly string[]): object {
  return Object.fromEntries(Object.entries(it).filter(([part]) => !parts.includes(part)));
}

function mayBeAbsent(it: Description): boolean {
  return (it.optional ?? it.default ?? it.prefault) === true;
}

function isFree({ needsCode }: Change): boolean {
  return !needsCode;
}

/** What was added to a collection and removed from it, and the changes to what stayed. */
function among<T>(
  nameOf: (name: string) => string,
  [old, next]: readonly [Readonly<Record<string, T>>, Readonly<Record<string, T>>],
  isFreeToAdd: (added: T) => boolean,
  changesTo: (name: string, old: T, next: T) => Change[],
): Change[] {
  return [...new Set([...Object.keys(old), ...Object.keys(next)])].sort().flatMap((name) => {
    if (!Object.hasOwn(next, name)) return { text: `${nameOf(name)} was removed`, needsCode: true };
    if (Object.hasOwn(old, name)) return changesTo(name, old[name] as T, next[name] as T);
    const needsCode = !isFreeToAdd(next[name] as T);
    return { text: `${nameOf(name)} was added${needsCode ? " with no default" : ""}`, needsCode };
  });
}

function inside(kind: string, path: string, old: Description, next: Description): Change[] {
  const [item, nextItem] = [old.element ?? old.valueType, next.element ?? next.valueType];
  if (item !== undefined && nextItem !== undefined)
    return compare(`the ${kind} ${path}[]`, kind, `${path}[]`, item, nextItem);
  if (old.shape === undefined || next.shape === undefined) return [];
  return among(
    (field) => `the ${kind} ${path}.${field}`,
    [old.shape, next.shape],
    mayBeAbsent,
    (field, one, other) => compare(`the ${kind} ${path}.${field}`, kind, `${path}.${field}`, one, other),
  );
}

/** `subject` names the whole in a sentence, and `kind` says what its fields are. */
function compare(subject: string, kind: string, path: string, old: Description, next: Description): Change[] {
  const parts = inside(kind, path, old, next);
  if (isAlike(without(old, INNER), without(next, INNER))) return parts;
  const [from, to] = [textOf(old), textOf(next)];
  const text = `${subject} changed${from === to ? "" : ` from ${from} to ${to}`}`;
  return [{ text, needsCode: !widens(old, next) }, ...parts];
}

/** Policies and constraints hold no data, so no change to them needs code. */
function amongRules(old: readonly string[], next: readonly string[], nameOf: (rule: string) => string): Change[] {
  const [removed, added] = [
    old.filter((rule) => !next.includes(rule)).map(nameOf),
    next.filter((rule) => !old.includes(rule)).map(nameOf),
  ];
  return [...new Set([...removed, ...added])].map((name) => {
    const deed = !added.includes(name) ? "was removed" : removed.includes(name) ? "changed" : "was added";
    return { text: `${name} ${deed}`, needsCode: false };
  });
}

function actorChanges(old: Meaning, next: Meaning): Change[] {
  const [from, to] = [old, next].map(({ actor }) => actor ?? { type: "unknown" }) as [Description, Description];
  const changes = compare("the actor", "field", "actor", from, to);
  if (changes.length > 0 || isAlike(old.defaultActor, next.defaultActor)) return changes;
  return [{ text: "the default actor changed", needsCode: false }];
}

/** How one {@link Meaning} differs from an earlier one. Both are JSON. Throws if either is something else. */
export function changesBetween(earlier: string, later: string): Change[] {
  const [old, next] = [earlier, later].map((text) => JSON.parse(text) as Meaning) as [Meaning, Meaning];
  const changes = [
    ...among(
      (name) => `the table ${name}`,
      [old.tables, next.tables],
      () => true,
      (name, one, other) =>
        one.single === other.single
          ? compare(`the ${one.single ? "value" : "rows of"} ${name}`, "column", name, one, other)
          : [{ text: `${name} became ${other.single ? "a single value" : "a table"}`, needsCode: true }],
    ),
    ...among(
      (name) => `the operation ${name}`,
      [old.operations, next.operations],
      () => true,
      (name, one, other) => compare(`the arguments of ${name}`, "argument", name, one, other),
    ),
    ...actorChanges(old, next),
    ...amongRules(old.policies, next.policies, (rule) => `the policy "${(JSON.parse(rule) as string[])[0]}"`),
    ...amongRules(old.constraints, next.constraints, (name) => `the constraint "${name}"`),
  ];
  if (changes.length > 0 || earlier === later) return changes;
  return [{ text: "the policies share their functions in another way", needsCode: false }];
}

/** As {@link changesBetween}, for a meaning that another end has sent. It gives none if that cannot be read. */
export function changesFrom(theirs: string | null | undefined, ours: string): Change[] | undefined {
  try {
    return typeof theirs === "string" ? changesBetween(theirs, ours) : undefined;
  } catch {
    return undefined;
  }
}

/** Changes in a sentence of bounded length. Those that need code come first. */
export function inWords(changes: readonly Change[]): string {
  const all = changes.toSorted((one, other) => Number(other.needsCode) - Number(one.needsCode));
  const shown = all.slice(0, MAX_LISTED).map(({ text }) => clip(text, MAX_CLAUSE_LENGTH));
  return listed(all.length > MAX_LISTED ? [...shown, `${all.length - MAX_LISTED} more`] : shown);
}

/** Why two ends that run one version of an app refuse each other. */
export function unversioned(from: string, to: string, changes: readonly Change[] | undefined): string {
  const what = changes?.length ? ` From ${clip(from, 60)} to ${clip(to, 60)}, ${inWords(changes)}.` : "";
  const advice = "Run one build on both, or raise the version of the newer.";
  return `The app fingerprints differ: it has changed without a new version.${what} ${advice}`;
}
