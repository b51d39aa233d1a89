/* eslint-disable no-restricted-globals -- It finds out whether the app's code uses these. */
import { type Data, isList, MAX_ROW_BYTES, sameData, toData } from "./data.js";
import { SyncError } from "./errors.js";
import { computes, type Parser, parserOf, type Schema } from "./schema.js";

// A caller's arguments are parsed once, and travel. Rows, initial values and the arguments of inline operations are parsed
// on every replica and at every replay, so what their schemas compute must follow from the value alone.

type Loose = Readonly<Record<string, unknown>> | undefined;

/** The path of the first value in `one` that `other` does not have, and for which `counts` holds. */
function difference(
  one: unknown,
  other: unknown,
  counts?: (value: unknown, instead: unknown) => boolean,
): string | undefined {
  if (typeof one !== "object" || one === null) return one !== other && counts?.(one, other) !== false ? "" : undefined;
  for (const key in one) {
    const path = difference((one as Loose)?.[key], (other as Loose)?.[key], counts);
    if (path !== undefined) return `.${key}${path}`;
  }
  return undefined;
}

function attempt(parse: Parser, value: unknown): Data | undefined {
  try {
    return parse(value);
  } catch {
    return undefined;
  }
}

/** Parses as if on another day, and with other luck. `at` is from 0 up to 1. */
function elsewhere(parse: Parser, value: unknown, at: number): Data | undefined {
  const [Real, random, now] = [Date, Reflect.get(Math, "random"), at * 4e12];
  const fake = new Proxy(Real, {
    construct: (_, args) => new Real(...((args.length > 0 ? args : [now]) as [number])),
    get: (_, name) => (name === "now" ? () => now : (Reflect.get(Real, name) as unknown)),
  });
  Reflect.set(globalThis, "Date", fake);
  Reflect.set(Math, "random", () => at);
  const output = attempt(parse, value);
  Reflect.set(globalThis, "Date", Real);
  Reflect.set(Math, "random", random);
  return output;
}

/** Set while a call or a migration runs on the only member of a group, which has nobody to differ from. */
export const running = { isAlone: false };

export function asOnlyMember<T>(isAlone: boolean, run: () => T): T {
  running.isAlone = isAlone;
  try {
    return run();
  } finally {
    running.isAlone = false;
  }
}

/** Parses a value, and throws `bad-value` if another replica could get another result. */
export function steadily(parse: Parser, value: unknown, subject: string): Data {
  const output = parse(value);
  if (running.isAlone || difference(output, value) === undefined) return output;
  // `default(Date.now)` holds on to the real clock.
  let path = difference(
    output,
    value,
    (made, given) => given === undefined && Math.abs((made as number) - Date.now()) < 1000,
  );
  for (const at of [0, 0.987654321]) {
    const other = elsewhere(parse, value, at);
    // A refinement may object to that day.
    if (other !== undefined) path ??= difference(output, other) ?? difference(other, output);
  }
  if (path === undefined) return output;
  throw new SyncError(
    "bad-value",
    `${subject}${path} is computed by its schema, differently on each replica. Set it from the arguments, call.uid, call.time or prepare`,
  );
}

/** `output`, less what overwrites have done to stored values that they would go on changing at every write. */
function once(output: unknown, again: unknown, given: unknown, before: unknown): unknown {
  if (before === undefined || sameData(output as Data, again as Data)) return output;
  if (sameData(given as Data, before as Data)) return before;
  if (typeof output !== "object" || output === null) return output;
  const at = (part: unknown, key: string | number): unknown =>
    once(part, (again as Loose)?.[key], (given as Loose)?.[key], (before as Loose)?.[key]);
  return isList(output)
    ? output.map(at)
    : Object.fromEntries(Object.entries(output).map(([key, part]) => [key, at(part, key)]));
}

/** A parser of rows, whose result is the same on every replica. An overwrite changes each value once. */
export function rowParserOf(schema: Schema, table: string): Parser {
  const parse = parserOf(schema, table, MAX_ROW_BYTES);
  if (!computes(schema)) return parse;
  return (row, rows, key = "") => {
    const output = steadily(parse, row, table);
    const again = difference(output, row) === undefined ? output : (attempt(parse, output) ?? output);
    return sameData(output, again) ? output : toData(once(output, again, row, rows?.get(key)), table, MAX_ROW_BYTES);
  };
}
