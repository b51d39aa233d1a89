import { type DataObject, toData } from "./data.js";
import { type Grounds, shareAcrossCopies, type Violation } from "./errors.js";
import type { Here } from "./here.js";
import type { CallContext } from "./operation.js";
import type { TableModel } from "./rows.js";
import type { Check, Parser, Schema } from "./schema.js";
import type { AnyState } from "./views.js";

/** {@link Here}, over the engine's tables. */
export type AnyHere = Omit<Here, "stable"> & { readonly stable: AnyState };

/** `here` is set while a call is first made, at its origin, and in no replay. */
export type AnyContext = CallContext & { readonly here?: AnyHere | undefined };

/** A user's function of a call, with its types erased. It takes the engine's tables, whatever is mounted on them. */
export type CallFunction = (state: AnyState, args: DataObject, call: AnyContext) => unknown;

/** The keys of a table's rows that have changed since the last upkeep, or `undefined` if anything may have. */
export type Changed = (table: string) => readonly string[] | undefined;

/** A checked operation. */
export interface OperationModel {
  readonly name: string;
  readonly schema: Schema;
  readonly shape: Readonly<Record<string, Schema>>;
  readonly fields: readonly string[];
  /** For a caller's arguments. */
  readonly parse: Parser;
  /** For arguments that an origin has already parsed. It runs no user code, so every replica agrees on it. */
  readonly checkSent: Check;
  /** Whether `parse` may change arguments that it has parsed before. */
  readonly transforms: boolean;
  readonly unblockable: boolean;
  /** Whether it has an `admit` step, or can run an operation inline that has. */
  readonly mayAdmit: boolean;
  /** Whether a client runs it on its own rows, ahead of a member. */
  readonly optimistic: boolean;
  /** It is a step for the effects of whatever mounts it, and no operation of that. */
  readonly isInlineOnly?: boolean;
  readonly prepare: CallFunction | undefined;
  readonly pre: CallFunction | undefined;
  readonly admit: CallFunction | undefined;
  readonly effect: CallFunction;
}

/** What an app and a type have in common, checked. What is mounted in it is flattened into names like `likes.total`. */
export interface ModelPart {
  readonly tables: readonly TableModel[];
  readonly operations: ReadonlyMap<string, OperationModel>;
  readonly invariants: ReadonlyMap<string, (state: AnyState) => unknown>;
  /** What users see of these tables. It is the same object for as long as they are. */
  readonly present: (state: AnyState) => AnyState;
  readonly upkeep: ((state: AnyState, here: AnyHere, changed: Changed) => void) | undefined;
}

/** An inline operation's refusal. It ends the effect around it as a failed precondition would. */
export class Objection extends Error {
  static {
    shareAcrossCopies(this, "Objection");
  }

  readonly grounds: Grounds;

  constructor({ reason, violation }: Grounds) {
    super(reason);
    this.grounds = { reason, ...(violation && { violation: { ...violation, isInline: true } }) };
  }
}

/** Above the longest key. */
const MAX_VIOLATION_BYTES = 32 * 1024;

function groundsIn(answer: unknown, step: string): Grounds | undefined {
  if (answer === true) return undefined;
  if (!answer) return { reason: `its ${step} does not hold` };
  if (typeof answer === "string") return { reason: answer };
  const { reason, ...violation } = answer as Partial<Violation & Grounds>;
  if (typeof reason !== "string" || typeof violation.constraint !== "string")
    throw new TypeError(`its ${step} must give true, false or a reason, or else { reason, constraint }`);
  return { reason, violation: toData(violation, "its answer", MAX_VIOLATION_BYTES) as unknown as Violation };
}

/** Why a call may not run, or `undefined` if it may: its precondition, and at its origin `admit`. Throws what they do. */
export function objection(
  { pre, admit }: OperationModel,
  state: AnyState,
  args: DataObject,
  call: AnyContext,
): Grounds | undefined {
  const grounds = pre && groundsIn(pre(state, args, call), "precondition");
  if (grounds !== undefined || admit === undefined || call.here === undefined) return grounds;
  return groundsIn(admit(state, args, call), "admit step");
}

/** A context like `call`, whose own fields may be getters. */
export function contextWith(call: AnyContext, changes: Partial<AnyContext>): AnyContext {
  const { id, uid, origin, time, actor, prepared, isInline, here } = call;
  return { id, uid, origin, time, actor, prepared, isInline, here, ...changes };
}

/** The engine's tables behind a state that users were given. */
export function tablesOf(state: object): AnyState {
  return (state as { toJSON?(): AnyState }).toJSON?.() ?? (state as AnyState);
}
