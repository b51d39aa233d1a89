import type { Plan } from "./blocks.js";
import type { Rule } from "./rule.js";

// Stores name the slots and the directions of policies. These say what an earlier name stands for in the running app.

type Sides = [name: string, left: string[], right: string[]];

function isWithin([name, left, right]: Sides, rule: Rule, ours: readonly (readonly string[])[]): boolean {
  const isNamed = name === rule.name || name === rule.stableName;
  return isNamed && [left, right].every((side, at) => side.every((operation) => ours[at]?.includes(operation)));
}

/** Whether a stored slot is a plan's slot. Its policy may have gained operations, or list them in another order. */
export function isSlotOf({ slots, parts }: Plan, position: number, stored: string): boolean {
  if (slots[position]?.name === stored) return true;
  const [holds, ...sides] = JSON.parse(stored) as [string, ...Sides];
  // A slot that several policies share is named after one of them.
  return parts.some(({ key, rankSlot, blocksOn, exposedOn }) => {
    const rule = (blocksOn ?? exposedOn)?.rule;
    if (rule === undefined || slots[position]?.holds !== holds || (key !== position && rankSlot !== position))
      return false;
    const { left, right, winner } = rule;
    return isWithin(sides, rule, [left, right]) || (winner !== "left" && isWithin(sides, rule, [right, left]));
  });
}

/** The name that a stored direction has now. */
export function presentDirection(plans: ReadonlyMap<string, Plan>, stored: string): string {
  const all = [...plans.values()].flatMap(({ parts }) => parts.flatMap(({ blocksOn }) => blocksOn ?? []));
  if (all.some(({ name }) => name === stored)) return stored;
  try {
    const sides = JSON.parse(stored) as Sides;
    const found = all.find(({ name, rule }) =>
      isWithin(sides, rule, (JSON.parse(name) as Sides).slice(1) as string[][]),
    );
    return found?.name ?? stored;
  } catch {
    return stored;
  }
}
