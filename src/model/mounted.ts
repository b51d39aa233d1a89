import { hereThrough } from "./lens.js";
import { badApp, checkName, functionOf, type Model, type Mounted } from "./model.js";
import { mount, presenter, withInlineOperations } from "./mount.js";
import { type AnyHere, contextWith, type ModelPart } from "./part.js";
import type { TableModel } from "./rows.js";

function presented(here: AnyHere, present: ModelPart["present"]): AnyHere {
  return hereThrough(
    { state: present, args: (args) => args, claim: (name) => name, call: (name, args) => [name, args] },
    here,
    {},
  );
}

/** Mounts each type under its name, beside a definition's own tables. */
export function mountedIn(ownTables: readonly TableModel[], types: readonly (readonly [string, ModelPart])[]): Mounted {
  for (const [name] of types) checkName(name, "a mounted type");
  const mounts = types.map(([name, part]) => mount(name, part));
  const present = presenter(
    ownTables.map((table) => table.name),
    mounts,
  );
  const upkeeps = mounts.flatMap(({ upkeep }) => upkeep ?? []);
  return {
    mounts,
    part: {
      tables: mounts.flatMap((each) => each.tables),
      operations: new Map(mounts.flatMap((each) => [...each.operations]).filter(([, each]) => !each.isInlineOnly)),
      invariants: new Map(mounts.flatMap((each) => [...each.invariants])),
    },
    checkFree(name) {
      if (mounts.some((each) => each.name === name))
        throw badApp(`${name} names both an operation and a mounted type.`);
    },
    present,
    upkeep:
      upkeeps.length === 0
        ? undefined
        : (state, here, changed) => upkeeps.forEach((each) => each(state, here, changed)),
    mayAdmit: mounts.some(({ operations }) => [...operations.values()].some(({ mayAdmit }) => mayAdmit)),
    step: (run, isEffect) => (state, args, call) => {
      const shown = isEffect ? withInlineOperations(present(state), mounts, state, call) : present(state);
      return run(
        shown,
        args,
        call.here === undefined ? call : contextWith(call, { here: presented(call.here, present) }),
      );
    },
  };
}

/** The upkeep of a type: that of the types in it, and then its own. */
export function upkeepOf(given: unknown, { tables, present, upkeep }: Model): ModelPart["upkeep"] {
  if (given === undefined) return upkeep;
  const own = functionOf(given, "upkeep");
  return (state, here, changed) => {
    upkeep?.(state, here, changed);
    if (tables.some(({ name }) => changed(name)?.length !== 0)) own(present(state), presented(here, present));
  };
}
