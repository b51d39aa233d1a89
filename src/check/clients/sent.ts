import type { Data } from "../../model/data.js";
import type { AnyHere } from "../../model/part.js";
import type { TableModel } from "../../model/rows.js";
import type { Rule } from "../../policy/rule.js";
import type { Base, Machine, Made, ScriptStep } from "../race/machine.js";
import { type Stance, stanceOf } from "../race/matching.js";
import type { World } from "../race/world.js";
import type { Gate } from "./gate.js";

/** A call on its way to a member. */
export interface Sent {
  readonly step: ScriptStep;
  /** How it ran on its client. Left out if it waits for the member, which then makes it. */
  readonly local?: Made | undefined;
}

/** A row that differs between two worlds. */
export interface Change {
  readonly table: TableModel;
  readonly key: string;
  readonly before: Data | undefined;
  readonly after: Data | undefined;
}

export function changesBetween(one: World, other: World): Change[] {
  const changes: Change[] = [];
  for (const [at, { model: table, rows }] of one.tables.entries())
    rows.forEachDifference(other.tables[at]?.rows ?? rows, (key, before, after) => {
      changes.push({ table, key, before, after });
    });
  return changes;
}

/** Makes a call on a client that holds `held`. Gives the reason if the client refuses it. */
export function send(machine: Machine, base: Base, held: World, step: ScriptStep): Sent | string {
  if (machine.app.model.operations.get(step.operation)?.optimistic !== true) return { step };
  let needsMember = false;
  const here = new Proxy({} as AnyHere, {
    get(_target, name) {
      if (name === "identity") return step.origin;
      needsMember = true;
      throw new Error(`only a member has here.${String(name)}`);
    },
  });
  const local = machine.make({ ...base, world: held }, [], step, here);
  if (needsMember) return { step };
  return typeof local === "string" ? local : { step, local };
}

/** The call as a member that has `world` carries it, or the reason why it does not apply there. */
export function carry(machine: Machine, gate: Gate, base: Base, world: World, { step, local }: Sent): Made | string {
  if (local === undefined) return machine.make({ ...base, world }, [], step);
  const after = machine.replay(local, world);
  if (typeof after === "string") return after;
  // The member works out ranks itself, and any key or patterns that the client could not.
  const stances = [...local.stances].map(([rule, theirs]): [Rule, Stance] => {
    const own = memberStance(machine, gate, world, local, rule) ?? theirs;
    const patterns = theirs.patterns.length > 0 ? theirs.patterns : own.patterns;
    return [rule, { ...own, key: theirs.key ?? own.key, patterns }];
  });
  return { ...local, before: world, after, stances: new Map(stances) };
}

/** What a policy makes of a client's call on the whole state, unless it throws there. */
export function memberStance(machine: Machine, gate: Gate, world: World, call: Made, rule: Rule): Stance | undefined {
  try {
    return stanceOf(machine.app, rule, call.operation, [gate.stateOf(world), call.args, call.context]);
  } catch {
    return undefined;
  }
}
