import { isError } from "./realms.js";

/** The stable, machine-readable cause of a {@link SyncError}. docs/api.md says when each is raised. */
export type ErrorCode =
  | "bad-app"
  | "bad-options"
  | "bad-arguments"
  | "bad-value"
  | "bad-scenario"
  | "bad-store"
  | "unknown-operation"
  | "refused"
  | "no-rights"
  | "effect-failed"
  | "read-only"
  | "closed"
  | "limit"
  | "timeout"
  | "malformed"
  | "mismatch"
  | "unauthorized"
  | "forbidden"
  | "unreachable"
  | "rejoined"
  | "diverged"
  | "split"
  | "data-lost"
  | "clock-skew"
  | "misplaced"
  | "outcome-unknown"
  | "listener-failed"
  | "store-failed"
  | "store-locked"
  | "simulation-failed"
  | "internal";

/** Makes `instanceof` hold for the same class of another copy of this package, as a bundler or a nested install makes. */
export function shareAcrossCopies(type: abstract new (...args: never[]) => Error, name: string): void {
  const brand = Symbol.for(`noop-sync.${name}`);
  Object.defineProperty(type.prototype, brand, { value: true });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: object, thrown: unknown): boolean {
      // A subclass inherits this method, and keeps its usual meaning.
      return this === type ? brand in Object(thrown) : Function.prototype[Symbol.hasInstance].call(this, thrown);
    },
  });
}

/** Why a call cannot run, as data, for an interface that writes its own sentence. */
export interface Violation {
  readonly constraint: string;
  readonly table?: string;
  /** The columns that name the row which the call was about, with their values. */
  readonly key?: Readonly<Record<string, string | number>>;
  /** The columns that the constraint is on. */
  readonly columns?: readonly string[];
  /** The table at the other end of a reference. */
  readonly other?: string;
  /** The name of a check. */
  readonly name?: string;
  /** It is of an operation that the call ran inline. */
  readonly isInline?: true;
}

/** Why a call did not run to its end. */
export interface Grounds {
  readonly reason: string;
  readonly violation?: Violation;
  /** Which call of a batch it was, from 0. */
  readonly step?: number;
}

/** Every error that noop-sync raises on purpose. Branch on `code`; show `message`. */
export class SyncError extends Error {
  static {
    shareAcrossCopies(this, "SyncError");
  }

  override readonly name: string = "SyncError";
  /** For a call that was refused: why, if its precondition said so as data, and which call of a batch it was. */
  declare readonly violation?: Violation;
  declare readonly step?: number;

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** A call that its origin would not make. `reason` is the app's own sentence, without the call's name. */
export class CallRefused extends SyncError {
  static {
    shareAcrossCopies(this, "CallRefused");
  }

  declare readonly reason: string;

  constructor(
    code: ErrorCode,
    call: string,
    readonly grounds: Grounds,
    options?: ErrorOptions,
  ) {
    super(code, `${call} was refused: ${grounds.reason}`, options);
    Object.assign(this, grounds);
  }
}

/** Reports an error as a fault in this library, and not in a peer, a store or the app. */
export function internalError(cause: unknown): SyncError {
  if (cause instanceof SyncError && cause.code === "internal") return cause;
  const message = `noop-sync has a bug: ${messageOf(cause)}. Your stored data is intact. Open the replica again, and please report this.`;
  return new SyncError("internal", message, { cause });
}

/** For what cannot happen. `expected` says what should have been so. */
export function assert(holds: boolean, expected: string): asserts holds {
  if (!holds) throw internalError(new Error(`it expected that ${expected}`));
}

/** The sentence in anything that was thrown. */
export function messageOf(thrown: unknown): string {
  if (isError(thrown)) return thrown.message;
  return typeof thrown === "string" ? thrown : "something that is not an Error was thrown";
}

/** Names for a sentence: "a, b and c", shortened past ten. */
export function listed(names: Iterable<string>): string {
  const all = [...names];
  if (all.length > 10) return `${all.slice(0, 10).join(", ")} and ${all.length - 10} more`;
  return all.length < 2 ? (all[0] ?? "none") : `${all.slice(0, -1).join(", ")} and ${all.at(-1)}`;
}

/** Text that is safe in a one-line message: at most `length` characters, well-formed, with no control codes. */
export function clip(text: string, length: number): string {
  const short = text.length > length ? `${text.slice(0, length - 1)}…` : text;
  return short.replace(/[\p{Cc}\p{Cs}\u2028\u2029\ufeff]/gu, "\ufffd");
}

/** Throws if `options` has a key that is not known: a misspelt option would otherwise do nothing, in silence. */
export function checkKnown(
  options: object,
  known: readonly string[],
  taker: string,
  code: ErrorCode = "bad-options",
): void {
  for (const key in options) {
    if (!known.includes(key))
      throw new SyncError(code, `${taker} has no option "${clip(key, 60)}"; it takes ${known.join(", ")}.`);
  }
}
