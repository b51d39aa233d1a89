import type { ScriptStep } from "../race/machine.js";
import { nameOf } from "../race/places.js";

type Input = ScriptStep["input"];

/** A string or a number somewhere in a call's arguments. */
interface Leaf {
  readonly path: readonly string[];
  readonly value: string | number;
}

const MAX_AIMS = 16;

function leavesOf(value: unknown, path: readonly string[] = []): Leaf[] {
  if (typeof value === "number" || (typeof value === "string" && value !== "")) return [{ path, value }];
  if (typeof value !== "object" || value === null) return [];
  return Object.entries(value).flatMap(([name, each]) => leavesOf(each, [...path, name]));
}

function withLeaf(whole: unknown, [name, ...rest]: readonly string[], value: unknown): unknown {
  if (name === undefined) return value;
  const inner = withLeaf((whole as Input)[name], rest, value);
  return Array.isArray(whole) ? whole.with(Number(name), inner) : { ...(whole as Input), [name]: inner };
}

const escaped = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");

/** Splits a place's name at the arguments that it quotes, which then stand at the odd positions. */
function splitAt(leaves: readonly Leaf[], place: string): string[] {
  const texts = leaves.map(({ value }) => String(value)).sort((one, other) => other.length - one.length);
  if (texts.length === 0) return [nameOf(place)];
  return nameOf(place).split(new RegExp(`(?<![A-Za-z0-9])(${texts.map(escaped).join("|")})(?![A-Za-z0-9])`));
}

/** The arguments whose values a place's name quotes. */
export function fieldsIn(input: Input, place: string): Set<string> {
  const leaves = leavesOf(input);
  const quoted = splitAt(leaves, place).filter((_, at) => at % 2 === 1);
  return new Set(leaves.filter(({ value }) => quoted.includes(String(value))).map(({ path }) => path[0] as string));
}

/** The arguments, with one string or number replaced by one that `source` holds. */
export function quoting(input: Input, source: unknown): Input[] {
  const held = [...new Set(leavesOf(source).map(({ value }) => value))];
  const inputs = leavesOf(input).flatMap(({ path, value }) =>
    held.filter((each) => typeof each === typeof value && each !== value).map((each) => withLeaf(input, path, each)),
  );
  return inputs.slice(0, MAX_AIMS) as Input[];
}

/**
 * Guesses at arguments that take a call from one place to another of the same area. If `{ user: "a", team: "b" }` read
 * `a/b`, then `{ user: "c", team: "b" }` should read `c/b`. Where arguments were equal, it tries each, and all at once.
 */
export function aimed(input: Input, from: string, to: string): Input[] {
  if (from === to) return [input];
  const leaves = leavesOf(input);
  const parts = splitAt(leaves, from);
  const pattern = parts.map((part, at) => (at % 2 === 1 ? "(.+?)" : escaped(part))).join("");
  const wanted = new RegExp(`^${pattern}$`, "s").exec(nameOf(to))?.slice(1) ?? [];
  let inputs = wanted.length > 0 ? [input] : [];
  for (const [at, text] of wanted.entries()) {
    const old = parts[2 * at + 1];
    if (text === old) continue;
    const sources = leaves.filter(({ value }) => String(value) === old);
    const set = (whole: Input, { path, value }: Leaf): Input =>
      withLeaf(whole, path, typeof value === "number" ? Number(text) : text) as Input;
    const choices = [...sources.map((leaf) => [leaf]), ...(sources.length > 1 ? [sources] : [])];
    inputs = inputs.flatMap((each) => choices.map((chosen) => chosen.reduce(set, each))).slice(0, MAX_AIMS);
  }
  return inputs;
}
