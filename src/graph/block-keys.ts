import { BATCH, type Stepped, stepsOf } from "../model/batch.js";
import { canonical, type DataObject, keyText } from "../model/data.js";
import { keyOf, type Plan, type PolicyDirection, type PolicyPart, rankOf } from "../policy/blocks.js";
import type { Call } from "./call.js";
import { NONE } from "./entry.js";
import { pushed } from "./queue.js";

export type Side = "blocking" | "exposed";

type Keyed = Pick<Call, "operation" | "args" | "marks"> & Stepped;

/** `step` is the call, or the call of a batch, that has the key. `fields` are the arguments that a `blocks` pattern names. */
type Visit = (
  key: string,
  direction: PolicyDirection,
  side: Side,
  rank: number,
  step: Keyed,
  fields?: readonly string[],
) => void;

function hasPatterns({ blocksOn, exposedOn }: PolicyPart): boolean {
  return (blocksOn ?? exposedOn)?.rule.where !== undefined;
}

function patternKey(fields: readonly string[], args: DataObject): string {
  return canonical(fields.map((field) => [field, args[field] ?? null]));
}

/** Gives the keys under which calls meet. A pattern is a key too: a call is exposed once for each shape of pattern. */
export class BlockKeys {
  /** For each `blocks` policy, the sets of arguments that its patterns have named so far. */
  readonly #shapes = new Map<PolicyDirection, Map<string, readonly string[]>>();
  /** Set when a pattern names a new set of arguments. Calls that were visited earlier then have more keys. */
  hasNewShape = false;

  /** For each operation with no pattern, one of its parts for each different key. */
  readonly #distinct = new Map<string, readonly PolicyPart[]>();

  constructor(private readonly plans: ReadonlyMap<string, Plan>) {
    for (const [operation, { parts }] of plans) {
      if (parts.some(hasPatterns)) continue;
      this.#distinct.set(operation, [...new Map(parts.map((part) => [JSON.stringify(part.key), part])).values()]);
    }
  }

  /** The keys that {@link forEach} would visit. One may be given twice. */
  of(call: Keyed): readonly string[] {
    const parts = this.#distinct.get(call.operation);
    if (parts === undefined) return this.#allOf(call);
    let keys: readonly string[] = NONE;
    for (let at = 0; at < parts.length; at++) {
      const key = keyOf(parts[at] as PolicyPart, call);
      if (key !== undefined) keys = pushed(keys, keyText(key));
    }
    return keys;
  }

  /** Visits each key on which a call blocks, or can be blocked. */
  forEach(call: Keyed, visit: Visit): void {
    if (call.operation === BATCH) return stepsOf(call).forEach((step) => this.forEach(step, visit));
    const parts = this.plans.get(call.operation)?.parts ?? NONE;
    for (let at = 0; at < parts.length; at++) {
      const part = parts[at] as PolicyPart;
      const { blocksOn, exposedOn } = part;
      const key = keyOf(part, call);
      if (hasPatterns(part)) this.#forEachPattern(part, key as DataObject[], call, visit);
      else if (key !== undefined) {
        if (blocksOn !== undefined) visit(keyText(key), blocksOn, "blocking", rankOf(part, call), call);
        if (exposedOn !== undefined) visit(keyText(key), exposedOn, "exposed", rankOf(part, call), call);
      }
    }
  }

  /** Learns the shapes of a call's patterns. */
  noteShapes(call: Keyed): void {
    if (call.marks.length > 0) this.forEach(call, () => undefined);
  }

  addShape(direction: PolicyDirection, fields: readonly string[]): void {
    const shapes = this.#shapes.get(direction) ?? new Map<string, readonly string[]>();
    this.hasNewShape ||= !shapes.has(JSON.stringify(fields));
    this.#shapes.set(direction, shapes.set(JSON.stringify(fields), fields));
  }

  #allOf(call: Keyed): string[] {
    const keys: string[] = [];
    this.forEach(call, (key) => keys.push(key));
    return keys;
  }

  #forEachPattern(
    { blocksOn, exposedOn }: PolicyPart,
    patterns: readonly DataObject[],
    call: Keyed,
    visit: Visit,
  ): void {
    if (exposedOn !== undefined) {
      for (const fields of this.#shapes.get(exposedOn)?.values() ?? NONE)
        visit(patternKey(fields, call.args), exposedOn, "exposed", 0, call);
    }
    if (blocksOn === undefined) return;
    for (const pattern of patterns) {
      const fields = Object.keys(pattern).sort();
      this.addShape(blocksOn, fields);
      visit(patternKey(fields, pattern), blocksOn, "blocking", 0, call, fields);
    }
  }
}
