import type { Data } from "../../model/data.js";
import type { SyncError } from "../../model/errors.js";
import { initialRows } from "../../model/rows.js";
import type { AnyState } from "../../model/views.js";
import { type AccessRules, denialOf, scopesOf, scopesOfRow } from "../../policy/access.js";
import type { Machine, ScriptStep } from "../race/machine.js";
import { Workbench, type World } from "../race/world.js";

/** What one actor's client holds of a world. */
export interface View {
  /** Its digest means nothing. */
  readonly world: World;
  readonly mayRead: (table: string, key: string, row: Data) => boolean;
  /** Of the rules that failed while it was worked out. */
  readonly faults: readonly SyncError[];
}

/** Runs an app's `access` on the search's worlds, as a member does for a client. */
export class Gate {
  private readonly access: AccessRules;
  private readonly bench: Workbench;
  private readonly views = new WeakMap<World, Map<unknown, View>>();

  constructor(private readonly machine: Machine) {
    this.access = machine.app.access as AccessRules;
    this.bench = new Workbench(machine.app.model.tables);
  }

  /** Valid until the next call of any method. */
  stateOf(world: World): AnyState {
    // A new object, since the faces of mounted types are remembered by it.
    return { ...this.bench.open(world) };
  }

  viewOf(world: World, actor: unknown): View {
    const known = this.views.get(world) ?? new Map<unknown, View>();
    const view = known.get(actor) ?? this.newView(world, this.machine.actorOf({ actor }));
    this.views.set(world, known.set(actor, view));
    return view;
  }

  /** Why a step with valid arguments is denied, if it is. A rule's failure is added to `faults`. */
  denialOf(world: World, step: ScriptStep, faults: SyncError[] = []): string | undefined {
    const { machine } = this;
    const attempt = { operation: step.operation, args: machine.argsOf(step), actor: machine.actorOf(step) };
    machine.runs++;
    return denialOf(this.access, { ...attempt, uid: "client:1:0" }, this.stateOf(world), (fault) => faults.push(fault));
  }

  private newView(world: World, actor: Data): View {
    const faults: SyncError[] = [];
    const onFault = (fault: SyncError): void => void faults.push(fault);
    const scopes = new Set(scopesOf(this.access, actor, this.stateOf(world), onFault));
    const mayRead: View["mayRead"] = (table, key, row) =>
      scopesOfRow(this.access, table, key, row, onFault).some((scope) => scopes.has(scope));
    const tables = world.tables.map((rows) => {
      const hidden = [...rows.range({})].filter(([key, row]) => !mayRead(rows.model.name, key, row));
      // A single value that may not be read stays as the app starts with it.
      if (rows.model.single) return hidden.length > 0 ? initialRows(rows.model) : rows;
      const held = rows.clone();
      for (const [key] of hidden) held.put(key, undefined);
      return held;
    });
    this.machine.runs++;
    return { world: { tables, digest: 0 }, mayRead, faults: [...faults] };
  }
}
