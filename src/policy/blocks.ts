import { type Stepped, stepsOf } from "../model/batch.js";
import { compareText, type Data, type DataObject, isList, toData } from "../model/data.js";
import { listed, SyncError } from "../model/errors.js";
import { deferred } from "../model/lens.js";
import type { Model } from "../model/model.js";
import type { CallFunction } from "../model/part.js";
import type { CallContext } from "../model/operation.js";
import type { AnyState } from "../model/views.js";
import type { Rule } from "./rule.js";

/** One direction of a policy: the calls that block on it beat the calls that are exposed on it. */
export interface PolicyDirection {
  /** The same in every version of the app that keeps the policy. */
  readonly name: string;
  readonly rule: Rule;
}

/** A value that a policy computes at the origin. A call carries one mark for each slot of its operation. */
export interface Slot {
  /** The same in every version of the app that keeps the policy. */
  readonly name: string;
  readonly holds: "key" | "rank" | "patterns";
  readonly rule: Rule;
  readonly compute: CallFunction;
}

/** The part that an operation plays in one policy. What follows from the arguments is never sent (§6.3). */
export interface PolicyPart {
  readonly blocksOn: PolicyDirection | undefined;
  readonly exposedOn: PolicyDirection | undefined;
  /** The arguments that make up the key, or the slot that holds the key or the patterns. */
  readonly key: readonly string[] | number;
  readonly rankSlot: number | undefined;
}

/** All that the policies say about one operation. */
export interface Plan {
  readonly slots: Slot[];
  readonly parts: PolicyPart[];
}

/** What a block set is read from. */
export interface Marked {
  readonly args: DataObject;
  readonly marks: readonly Data[];
}

/** A call's claim to beat concurrent calls, as plain data. */
export interface Block {
  readonly policy: string;
  /** The operations whose calls it can beat. */
  readonly against: readonly string[];
  /** The key that they must have, or for `blocks` the pattern that their arguments must match. */
  readonly key: Data;
  readonly rank?: number;
}

const MAX_MARK_BYTES = 256 * 1024;

export const NO_MARKS: readonly Data[] = Object.freeze([]);

/** A rule's two sides, in an order that does not depend on how it was written. */
function sidesOf({ left, right, winner }: Rule): string[][] {
  const sides = [left.toSorted(), right.toSorted()];
  return winner === "left" ? sides : sides.sort();
}

/** All that can be seen of a policy from outside its functions, as JSON that starts with its name. */
export function identityOf(rule: Rule): string {
  return JSON.stringify([rule.stableName, rule.kind, sidesOf(rule), [...rule.keys].sort()]);
}

function slotFor(plan: Plan, rule: Rule, holds: Slot["holds"], compute: CallFunction): number {
  const shared = plan.slots.findIndex((slot) => slot.compute === compute && slot.holds === holds);
  if (shared >= 0 && holds !== "patterns") return shared;
  const name = JSON.stringify([holds, rule.stableName, ...sidesOf(rule)]);
  return plan.slots.push({ name, holds, rule, compute }) - 1;
}

function partOf(
  plan: Plan,
  rule: Rule,
  operation: string,
  blocksOn?: PolicyDirection,
  exposedOn?: PolicyDirection,
): PolicyPart {
  const source = (blocksOn && rule.where) ?? rule.keys.get(operation) ?? [];
  return {
    blocksOn,
    exposedOn,
    key: typeof source === "function" ? slotFor(plan, rule, rule.where ? "patterns" : "key", source) : source,
    rankSlot: rule.rank && slotFor(plan, rule, "rank", rule.rank),
  };
}

/** Sorts the policies by the operation that they concern. The order in which they are listed has no bearing on slots. */
export function planPolicies(model: Model, rules: readonly Rule[]): Map<string, Plan> {
  const plans = new Map([...model.operations.keys()].map((name): [string, Plan] => [name, { slots: [], parts: [] }]));
  for (const rule of rules.toSorted((one, other) => compareText(identityOf(one), identityOf(other)))) {
    const { left, right, winner } = rule;
    if (winner === "nobody") continue;
    const direction = (...sides: (readonly string[])[]): PolicyDirection => ({
      name: JSON.stringify([rule.stableName, ...sides.map((side) => side.toSorted())]),
      rule,
    });
    const forwards = direction(left, right);
    const backwards = winner === "left" ? undefined : left === right ? forwards : direction(right, left);
    for (const [operation, plan] of plans) {
      if (left.includes(operation)) plan.parts.push(partOf(plan, rule, operation, forwards, backwards));
      if (left !== right && right.includes(operation))
        plan.parts.push(partOf(plan, rule, operation, backwards, forwards));
    }
  }
  // Of two policies that block a call, the one that is listed first is named.
  const position = (part: PolicyPart): number => rules.indexOf((part.blocksOn ?? part.exposedOn)?.rule as Rule);
  for (const { parts } of plans.values()) parts.sort((one, other) => position(one) - position(other));
  return plans;
}

/** Checks a mark, from this replica's policies or from a peer, and gives it back as data. */
export function parseMark(model: Model, { holds, rule }: Slot, given: unknown): Data {
  const subject = `the ${holds} of "${rule.name}"`;
  if (holds === "key") return toData(given ?? null, subject, MAX_MARK_BYTES);
  if (holds === "rank" && typeof given === "number") return toData(given, subject);
  if (holds === "rank") throw new SyncError("bad-value", `${subject} must be a number, not of type ${typeof given}`);
  if (!isList(given) || given.some((pattern) => typeof pattern !== "object" || pattern === null || isList(pattern))) {
    throw new SyncError("bad-value", `${subject} must be an array of objects`);
  }
  const fields = model.operations.get(rule.right[0] ?? "")?.fields ?? [];
  for (const [field, value] of given.flatMap((pattern) => Object.entries(pattern as object))) {
    if (!fields.includes(field)) throw new SyncError("bad-value", `${subject} may only name ${listed(fields)}`);
    // Dropping it would turn a lookup that failed into a wildcard.
    if (value === undefined) throw new SyncError("bad-value", `${subject} have an undefined ${field}; leave it out`);
  }
  return toData(given, subject, MAX_MARK_BYTES);
}

/** The paper's GETBLOCK: computes, at the origin, the part of a block set that the arguments do not give. */
export function markCall(
  model: Model,
  plan: Plan,
  state: AnyState,
  args: DataObject,
  call: CallContext,
): readonly Data[] {
  if (plan.slots.length === 0) return NO_MARKS;
  return plan.slots.map((slot) => parseMark(model, slot, slot.compute(state, args, call)));
}

/** The mark of a call that takes no part in a policy, or does so at rank 0. */
export function blankMark({ holds }: Slot): Data {
  return { key: null, rank: 0, patterns: [] }[holds];
}

const STATE_WAS_READ = Symbol("the origin's state is not known here");

function refuseState(): never {
  // eslint-disable-next-line @typescript-eslint/only-throw-error -- It is caught at once, and needs no stack.
  throw STATE_WAS_READ;
}

/** Whether a call's ranks are at most those of its actor and arguments. One that reads the origin's state cannot be checked. */
export function hasHonestRanks(plan: Plan, { args, marks }: Marked, call: CallContext): boolean {
  return plan.slots.every((slot, at) => {
    try {
      return (
        slot.holds !== "rank" || (marks[at] as number) <= (slot.compute(deferred(refuseState), args, call) as number)
      );
    } catch (thrown) {
      return thrown === STATE_WAS_READ;
    }
  });
}

/** The values of some arguments, as one key. A key with an absent part meets nothing. */
export function keyFrom(fields: readonly string[], args: DataObject): Data | undefined {
  if (fields.length === 1) return args[fields[0] as string] ?? undefined;
  const parts = fields.map((field) => args[field] ?? null);
  return parts.includes(null) ? undefined : parts;
}

/** The call's key in one policy; for the blocking side of `blocks`, its patterns. */
export function keyOf(part: PolicyPart, call: Marked): Data | undefined {
  return typeof part.key === "number" ? (call.marks[part.key] ?? undefined) : keyFrom(part.key, call.args);
}

export function rankOf(part: PolicyPart, call: Marked): number {
  return part.rankSlot === undefined ? 0 : (call.marks[part.rankSlot] as number);
}

/** Whether an earlier call could beat this one. */
export function isBlockable(plans: ReadonlyMap<string, Plan>, call: Marked & Stepped): boolean {
  const isExposed = (step: Marked, part: PolicyPart): boolean =>
    part.exposedOn !== undefined && part.exposedOn.rule.conditional?.after !== false && keyOf(part, step) !== undefined;
  return stepsOf(call).some((step) => plans.get(step.operation)?.parts.some((part) => isExposed(step, part)));
}

/** What a call blocks. */
export function blockSet(plan: Plan, call: Marked & { readonly operation: string }): Block[] {
  return plan.parts.flatMap((part) => {
    const key = keyOf(part, call);
    if (part.blocksOn === undefined || key === undefined) return [];
    const { name, left, right, where } = part.blocksOn.rule;
    const against = left.includes(call.operation) ? right : left;
    const ranked = part.rankSlot === undefined ? {} : { rank: rankOf(part, call) };
    return (where ? (key as Data[]) : [key]).map((each) => ({ policy: name, against, key: each, ...ranked }));
  });
}
