import type { App, Snapshot, StateSpec } from "noop-sync";
import type { Data } from "../../src/model/data.js";
import { initialRows } from "../../src/model/rows.js";
import { snapshotOf } from "../../src/model/views.js";
import { compiled } from "../../src/policy/app.js";

/** The state that has only the rows of an answer to `GET /state`. */
export function stateFrom<S extends StateSpec>(app: App<S>, answer: Record<string, Data>): Snapshot<S> {
  const { model } = compiled(app);
  const tables = model.tables.map((table) => {
    const given = answer[table.name];
    const rows = given === undefined ? table.initial : Object.entries(table.single ? { "": given } : (given as object));
    return [table.name, snapshotOf(initialRows({ ...table, initial: rows }))];
  });
  return model.present(Object.fromEntries(tables)) as Snapshot<S>;
}
