import type { ModelPart } from "../model/part.js";
import type { TableModel } from "../model/rows.js";

const KINDS = ["tables", "operations", "arguments", "policies", "invariants"] as const;

/**
 * What a bundled type has gained since stores were first released, by its names within the type. An argument is named
 * `operation.argument`, and must be optional. A store from before then opens with no new version.
 */
export type Newer = { readonly [Kind in (typeof KINDS)[number]]?: readonly string[] };

/** A table carries the note, since every kind of mount passes tables on, and their names show where the type is. */
type Noted = TableModel & { readonly newer?: readonly (readonly [ownName: string, Newer])[] };

export function withNewer([first, ...rest]: readonly Noted[], newer: Newer | undefined): readonly Noted[] {
  if (first === undefined) return [];
  return [newer === undefined ? first : { ...first, newer: [...(first.newer ?? []), [first.name, newer]] }, ...rest];
}

/** All that is newer in an app, by full names. A policy is `[its type's mount, its name]`. */
export interface NewerParts extends Record<Exclude<(typeof KINDS)[number], "policies">, string[]> {
  readonly policies: (readonly [prefix: string, name: string])[];
}

export function newerIn({ tables }: Pick<ModelPart, "tables">): NewerParts {
  const all: NewerParts = { tables: [], operations: [], arguments: [], policies: [], invariants: [] };
  for (const table of tables as readonly Noted[]) {
    for (const [ownName, newer] of table.newer ?? []) {
      const prefix = table.name.slice(0, -ownName.length);
      for (const kind of KINDS) {
        for (const name of newer[kind] ?? []) {
          if (kind === "policies") all.policies.push([prefix, name]);
          else all[kind].push((kind === "invariants" ? prefix.replaceAll(".", ": ") : prefix) + name);
        }
      }
    }
  }
  return all;
}
