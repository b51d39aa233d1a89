import { type App, defineApp, type WithMounted } from "../../index.js";
import { operations, type Ops } from "./operations.js";
import { type State, state } from "./schema.js";

const values = [
  { kind: "folder", name: "x" },
  { kind: "file", name: "y", text: "" },
  { kind: "folder", name: "y" },
  { kind: "folder", name: "z" },
];

/** Files and folders on a tree, with names that are unique in a folder. */
export function drive(): App<State, WithMounted<State, Ops>> {
  return defineApp({
    name: "drive",
    state,
    operations,
    policies: (p) => [
      p.addWins({ add: ["rename", "write"], remove: "entries.remove", on: "id" }),
      p.lastWriterWins({ of: "rename", on: "id" }),
      p.lastWriterWins({ of: "write", on: "id" }),
      // The first to take a name keeps it.
      p.inTurn({ of: "rename", on: "name" }),
      p.inTurn({ between: ["rename", ["entries.add", "entries.move", "entries.update"]] }),
      p.inTurn({ between: ["write", "entries.update"], on: "id" }),
    ],
    samples: { id: ["a", "b", "c"], name: ["x", "y"], "entries.add.value": values, "entries.update.value": values },
  });
}
