import { clip, listed } from "../model/errors.js";
import { badApp, type Model, settingsOf } from "../model/model.js";

/** `"db.patients.insert"`, `"db.patients"` and `"db"`, from the first. */
export type WithGroups<Name> = Name extends `${infer Head}.${infer Rest}`
  ? Head | `${Head}.${WithGroups<Rest>}`
  : Name & string;

/** The rule for each of `names`: its own, or that of the nearest mount or group above it. */
export function rulesFor(given: unknown, subject: string, names: readonly string[]): Map<string, unknown> {
  const rules = settingsOf(given ?? {}, subject);
  const covers = (listed: string, name: string): boolean => name === listed || name.startsWith(`${listed}.`);
  const order = Object.keys(rules).sort((a, b) => a.length - b.length);
  const stray = order.find((each) => !names.some((name) => covers(each, name)));
  if (stray !== undefined) throw badApp(`${subject} names "${clip(stray, 60)}", and there are ${listed(names)}.`);
  return new Map(
    order.flatMap((each) => names.filter((name) => covers(each, name)).map((name) => [name, rules[each]])),
  );
}

/** A model after the app's setting `optimistic`. */
export function withOptimism(model: Model, given: unknown): Model {
  const operations = new Map(model.operations);
  const rules = rulesFor(given, "optimistic", [...operations.keys()]);
  for (const [name, operation] of operations) {
    const rule = rules.get(name) ?? true;
    if (typeof rule !== "boolean") throw badApp(`optimistic must say true or false of ${name}.`);
    if (!rule) operations.set(name, { ...operation, optimistic: false });
  }
  return { ...model, operations };
}
