import { SyncError } from "../../model/errors.js";
import type { CompiledApp } from "../../policy/app.js";
import { type Change, changesBetween, changesFrom, inWords } from "../../policy/changes.js";
import type { Meaning } from "../../policy/meaning.js";
import { layoutOf } from "../wire/call-codec.js";
import { hasMigrationSince } from "./convert-call.js";
import { convertLayouts } from "./format-1.js";
import { isReleasedFingerprint } from "./released.js";
import type { SavedApp } from "./self.js";

// How the app that wrote a store compares with the running one.

export function savedAppOf(app: CompiledApp): SavedApp {
  const { name, variant, version, fingerprint, meaning, model } = app;
  const tables = model.tables.map((table): [string, boolean] => [table.name, table.single]);
  return { name, variant, version, fingerprint, meaning, tables, layout: layoutOf(app) };
}

/** Whether the app means what the store's did. Their versions and variants may differ. */
export function hasSameMeaning(app: CompiledApp, saved: SavedApp): boolean {
  if (saved.meaning !== undefined) return saved.fingerprint === app.fingerprint;
  const { kept } = convertLayouts(app, saved.tables, () => []);
  const retired = saved.tables.filter((table) => !kept.includes(table));
  return isReleasedFingerprint(app, saved, retired);
}

/** A store with no meaning has only names. All else is taken to be as it is now. */
function presumedMeaning(app: CompiledApp, { tables, layout }: SavedApp): string {
  const now = JSON.parse(app.meaning) as Meaning;
  const { kept } = convertLayouts(app, tables, () => []);
  const unknown = { type: "unknown" };
  const operations = layout.operations.map(({ name, fields }) => {
    const args = now.operations[name];
    const shape = Object.fromEntries(fields.map((field) => [field, args?.shape?.[field] ?? unknown]));
    return [name, { ...args, shape }] as const;
  });
  return JSON.stringify({
    ...now,
    tables: Object.fromEntries(kept.map(([name, single]) => [name, { ...(now.tables[name] ?? unknown), single }])),
    operations: Object.fromEntries(operations),
  });
}

function changesSince(app: CompiledApp, saved: SavedApp): Change[] {
  if (saved.meaning === undefined) return changesBetween(presumedMeaning(app, saved), app.meaning);
  const changes = changesFrom(saved.meaning, app.meaning);
  if (changes === undefined) throw new SyncError("malformed", 'its record "app" has no meaning that can be read');
  return changes;
}

/** Throws `bad-store` unless the app is the store's, or a later version that can take its data. */
export function checkApp(app: CompiledApp, saved: SavedApp): void {
  const refuse = (fact: string): never => {
    throw new SyncError("bad-store", `The store ${fact}`);
  };
  const { name, version } = app;
  if (saved.version > version) refuse(`is of version ${saved.version} of ${name}, and this is ${version}. Upgrade.`);
  if (saved.version === version) {
    if (saved.variant !== app.variant) refuse(`is of the policy variant ${saved.variant}, not ${app.variant}.`);
    if (hasSameMeaning(app, saved)) return;
    const changes = changesSince(app, saved);
    const what = changes.length > 0 ? inWords(changes) : "its policies, constraints or default actor differ";
    const code = changes.some(({ needsCode }) => needsCode) ? ", and add a migration" : "; it needs no migration";
    refuse(
      `is unchanged, and was written before ${name} changed: ${what}. Raise the app's version to ${version + 1}${code}. ` +
        "In development, resetOnChange starts afresh instead.",
    );
  }
  if (hasMigrationSince(app, saved.version)) return;
  const changes = changesSince(app, saved).filter(({ needsCode }) => needsCode);
  if (changes.length === 0) return;
  refuse(
    `is unchanged, and of version ${saved.version} of ${name}. Since then ${inWords(changes)}. Add ` +
      `migrations: { ${version}: migration({ ... }) } to convert its rows and calls, or { ${version}: {} } if they fit.`,
  );
}
