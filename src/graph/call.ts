import { BATCH, type Stepped } from "../model/batch.js";
import { compareText, type Data, type DataObject } from "../model/data.js";
import { clip, type Grounds } from "../model/errors.js";
import type { CallContext } from "../model/operation.js";
import type { AnyHere } from "../model/part.js";
import type { Rule } from "../policy/rule.js";

/**
 * Names one call for certain. `session` is drawn each time a replica opens, so two calls differ in it even if a
 * restored backup gave them the same origin and sequence number.
 */
export interface Ref {
  readonly origin: string;
  readonly seq: number;
  readonly session: number;
}

/** One use of an operation: all that travels between replicas. */
export interface Call extends Ref {
  /** Its place in the order of replay. It grows along every causal edge. */
  readonly turn: number;
  /** In µs since 1970. It equals the turn until a wrong clock makes the group set its time back. */
  readonly time: number;
  /** The latest calls that the origin had. Its own previous call is implied, unless that is of another session. */
  readonly parents: readonly Ref[];
  /** An operation of the app, or one of the engine's own, which start with `$`. */
  readonly operation: string;
  readonly args: DataObject;
  readonly actor: Data;
  readonly prepared: Data | undefined;
  /** The keys, ranks and patterns that the policies computed at the origin. */
  readonly marks: readonly Data[];
  /** The call that this one submits again. */
  readonly was: Ref | undefined;
  readonly late: Late | undefined;
}

/** What it takes to run a call. */
export type Runnable = Omit<Call, "turn" | "parents" | "marks" | "late"> & {
  /** Only for one call of a batch: its place there. */
  readonly step?: number;
};

/** The calls that an author had seen: all before a turn, and of some origins all up to a sequence number. */
export interface Seen {
  readonly before: number;
  readonly lasts: readonly (readonly [origin: string, seq: number])[];
}

/** What a late call keeps of its making, beside its marks. */
export interface Late {
  readonly time: number;
  readonly seen: Seen;
  /** Set by its carrier, if a call that the carrier had beats it. */
  readonly lost?: Loss;
  /** How many calls of each origin its carrier had acknowledged, where that is fewer than it had. */
  readonly acked?: Seen["lasts"];
  /** For a client's call: its author knows the final verdicts of its calls before this sequence number. */
  readonly settled?: number;
}

/** Why a call is a No-Op. */
export type Loss = Grounds &
  (
    | {
        readonly verdict: "blocked";
        /** The name of the policy. */
        readonly policy: string;
        /** The id of the call that beat it; of several, the earliest. */
        readonly by: string;
      }
    | { readonly verdict: "invalidated"; readonly policy?: undefined; readonly by?: undefined }
  );

/** What became of a call. */
export type Fate =
  ({ readonly verdict: "applied" } & { readonly [Field in Exclude<keyof Loss, "verdict">]?: undefined }) | Loss;

export type Verdict = Fate["verdict"];

export const APPLIED: Fate = Object.freeze({ verdict: "applied" });

/** Stands in for a call that a migration dropped. Its arguments hold the reason and the call. */
export const DROPPED = "$dropped";

/** A clock is held below this (the year 2223), so that times stay exact integers whatever it says. */
export const MAX_CLOCK_US = 8e15;

export function microsOf(clockMs: number): number {
  return Math.min(Math.max(Math.floor(clockMs * 1000) || 0, 0), MAX_CLOCK_US);
}

export const MAX_REASON_LENGTH = 1000;

/** The session of every call that a client makes. No replica has it. Each opening of a client is an author of its own. */
export const CLIENT_SESSION = 0;

/** Whether a member has carried this call for a client. */
export function isClientCall({ was }: Partial<Pick<Call, "was">>): boolean {
  return was?.session === CLIENT_SESSION;
}

/** The id of the replica or the client that made a call. */
export function makerOf(call: Pick<Call, "origin"> & Partial<Pick<Call, "was">>): string {
  return nameOf(isClientCall(call) ? (call.was as Ref).origin : call.origin);
}

export function isSystemCall({ operation }: Pick<Call, "operation">): boolean {
  return operation[0] === "$";
}

/** The app hears of these through `status`, not through the events of calls. */
export function isMembershipCall(call: Pick<Call, "operation">): boolean {
  return isSystemCall(call) && call.operation !== DROPPED;
}

export function idOf({ origin, seq }: Pick<Ref, "origin" | "seq">): string {
  return `${origin}:${seq}`;
}

export function uidOf(call: Ref & Partial<Pick<Runnable, "was" | "step">>): string {
  const first = call.was ?? call;
  return `${idOf(first)}:${first.session.toString(36)}${call.step === undefined ? "" : `.${call.step}`}`;
}

export function parseId(id: string): Pick<Ref, "origin" | "seq"> | undefined {
  const [, origin, seq] = /^(.+):([1-9]\d{0,14})$/.exec(id) ?? [];
  return origin === undefined ? undefined : { origin, seq: Number(seq) };
}

/** The id that a replica was opened with. One that joins a running group adds `~` and a fresh suffix to it. */
export function nameOf(identity: string): string {
  const end = identity.indexOf("~");
  return end < 0 ? identity : identity.slice(0, end);
}

/** Orders calls by turn, then by origin. This is a topological order of the graph. */
export function compareTurns(left: Pick<Call, "turn" | "origin">, right: Pick<Call, "turn" | "origin">): number {
  return left.turn - right.turn || compareText(left.origin, right.origin);
}

/** A call in a few words: `addAlbum(A1, Sam)`. */
export function labelOf({ operation, args }: Pick<Call, "operation" | "args">): string {
  if (operation === BATCH) return `batch(${(args.calls as readonly unknown[] | undefined)?.length} calls)`;
  const shown = Object.values(args).filter((value) => typeof value !== "object");
  const values = shown.slice(0, 2).map((value) => clip(String(value), 40));
  return `${operation}(${values.join(", ")})`;
}

/** A call and its author: `addAlbum(A1, Sam) on A`. */
export function describe(call: Pick<Call, "operation" | "args" | "origin"> & Partial<Pick<Call, "was">>): string {
  return `${labelOf(call)} on ${makerOf(call)}`;
}

/** What the app is told of a late call, to spread into a report. */
export function latenessOf({ late }: { readonly late?: Pick<Late, "time"> }): { late?: { time: number } } {
  return late === undefined ? {} : { late: { time: late.time } };
}

/** The loss of a call that another beats. `words` describe the winner. */
export function blockedBy(
  winner: Pick<Ref, "origin" | "seq">,
  words: string,
  { name, violation }: Rule,
  loser: Stepped,
): Loss {
  const reason = `the concurrent ${words} wins (${name})`;
  const details = violation !== undefined && loser.operation !== BATCH && { violation: violation(loser.args) };
  const step = loser.step !== undefined && { step: loser.step };
  return { verdict: "blocked", reason, policy: name, by: idOf(winner), ...details, ...step };
}

/** What an operation's functions are told about their call. */
export class Context implements CallContext {
  readonly #call: Runnable;

  constructor(
    call: Runnable,
    readonly here?: AnyHere,
  ) {
    this.#call = call;
  }

  get isInline(): boolean {
    return false;
  }

  get id(): string {
    return idOf(this.#call);
  }

  get uid(): string {
    return uidOf(this.#call);
  }

  get origin(): string {
    return this.#call.origin;
  }

  get time(): number {
    return this.#call.time;
  }

  get actor(): Data {
    return this.#call.actor;
  }

  get prepared(): Data | undefined {
    return this.#call.prepared;
  }
}
