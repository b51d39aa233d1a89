import { canonical, type Data, type DataObject, isList, sameData } from "../../model/data.js";
import type { Machine, Made } from "./machine.js";
import { differences } from "./places.js";
import type { World } from "./world.js";

function isObject(value: Data | undefined): value is DataObject {
  return typeof value === "object" && value !== null && !isList(value);
}

/** `before`, with each number as far back again as the step to `after` moved it: two tickets, if one became none. */
function stepBack(before: Data, after: Data | undefined): Data {
  if (typeof before === "number" && typeof after === "number") return 2 * before - after;
  if (isList(before) && isList(after)) return before.map((each, at) => stepBack(each, after[at]));
  if (!isObject(before) || !isObject(after)) return before;
  return Object.fromEntries(Object.entries(before).map(([name, each]) => [name, stepBack(each, after[name])]));
}

/** Equal for calls of one operation with equal arguments. */
export function requestOf({ operation, args }: Made): string {
  return `${operation} ${canonical(args)}`;
}

export function areEqual(one: Made, other: Made): boolean {
  return one.operation === other.operation && sameData(one.args, other.args);
}

/** Whether the call applies twice in a row, and changes something the second time. */
export function addsUp(machine: Machine, call: Made, world: World): boolean {
  const once = machine.replay(call, world);
  if (typeof once === "string") return false;
  const twice = machine.replay(call, once);
  return typeof twice !== "string" && twice.digest !== once.digest;
}

/**
 * Whether a call that `world` allows would do nothing more if it ran again. That the second is refused does not tell:
 * with one ticket left, a second `buy` is refused just as a second `delete` is.
 */
export function isIdempotent(machine: Machine, call: Made, world: World): boolean {
  if (machine.cumulative.has(requestOf(call))) return false;
  const once = machine.replay(call, world) as World;
  if (machine.force(call, once).digest !== once.digest) return false;
  // The effect may guard itself, or stop at a limit. With room for two calls, it shows what it does.
  const rows = differences(world, once).flatMap(({ place, before, after }) =>
    before === undefined ? [] : [[place, stepBack(before, after)] as const],
  );
  const roomy = machine.edit(world, rows);
  return roomy.digest === world.digest || !addsUp(machine, call, roomy);
}
