import { checkKnown, clip, listed, SyncError } from "../model/errors.js";
import type { Start } from "../protocol/log/boot.js";
import { REPLICA_NAME } from "../protocol/wire/basics.js";
import { MAX_MEMBERS } from "../protocol/wire/fields.js";
import { MIN_FRAME_BYTES } from "../protocol/wire/messages.js";
import { checkResettable } from "./reset.js";
import type { Store } from "./store.js";

export const DEFAULT_MAX_FRAME_BYTES = 16 * 1024 * 1024;
export const DEFAULT_MAX_WAITING_CALLS = 100_000;
export const DEFAULT_GRACE_MS = 1000;
export const DEFAULT_MAX_ABSENCE_MS = 30 * 86_400_000;

/** `members`, `join` and `follow` say how a replica with no data begins; with none of them, it founds a group. */
export interface ReplicaOptions<Actor = unknown> {
  /** Up to 128 characters, without `,` or `~`. */
  readonly id: string;
  /** The members of a new group, in the same order on each of them. The first is the steward. */
  readonly members?: readonly string[];
  /** Join the group of the first member that it meets. It takes writes meanwhile. */
  readonly join?: boolean;
  /** Keep a read-only copy of the group of the first peer that it meets. */
  readonly follow?: boolean;
  /** Replicas whose groups have different names refuse each other. */
  readonly group?: string;
  /** Who makes the calls that name no actor. */
  readonly actor?: Actor;
  /** Without one, the replica is in memory. The replica closes it. */
  readonly store?: Store;
  /** For development: if the app has changed, set the store's data aside and start afresh. Off by default. */
  readonly resetOnChange?: boolean;
  /** Keep the final calls, for `history` and `stateAt`: all of them, or the latest `maxEntries`. Off by default. */
  readonly history?: boolean | { readonly maxEntries: number };
  /** As the steward, evict a member that has held finality back for this long. No call then waits over twice as long. */
  readonly evictAfterMs?: number;
  /** As the steward, drop all that is kept for a member this long after it departed. The default is 30 days. */
  readonly maxAbsenceMs?: number;
  /**
   * While it serves clients, it acknowledges a call this long after it got it. That delays finality, and lets a client's
   * concurrent call win for so long. The default is 1,000, and 0 turns it off.
   */
  readonly graceMs?: number;
  /** The largest frame that it takes, from 1024. Peers cut their chunks to fit, but each call must fit whole. */
  readonly maxFrameBytes?: number;
  /** How many calls of one connection may wait for calls that they follow. */
  readonly maxWaitingCalls?: number;
  /** Milliseconds since 1970. The default is `Date.now`. */
  readonly clock?: () => number;
  /** From 0 up to 1, for identities and sessions. Set it only to make a test repeatable. */
  readonly random?: () => number;
}

const NUMBERS = ["evictAfterMs", "maxAbsenceMs", "graceMs", "maxFrameBytes", "maxWaitingCalls"] as const;
const OTHERS = [
  "id",
  "members",
  "join",
  "follow",
  "group",
  "actor",
  "store",
  "resetOnChange",
  "history",
  "clock",
  "random",
];

function bad(sentence: string): never {
  throw new SyncError("bad-options", sentence);
}

export function checkName(name: unknown, what: string): void {
  if (typeof name === "string" && REPLICA_NAME.test(name)) return;
  const given = typeof name === "string" ? `"${clip(name, 60)}"` : String(name);
  bad(`${what} must be 1 to 128 printable characters, with no comma, tilde or leading space, and not ${given}.`);
}

export function checkStore(store: Store | undefined): void {
  if (store !== undefined && typeof store?.load !== "function")
    bad('store must be a store, such as sqliteStore("data").');
}

/** How many entries the history may have: 0 if it is off. */
export function maxHistoryEntriesOf({ history = false }: Pick<ReplicaOptions, "history">): number {
  if (typeof history === "boolean") return history ? Infinity : 0;
  if (typeof history === "object") checkKnown(history, ["maxEntries"], "history");
  const maxEntries = (history as typeof history | null)?.maxEntries ?? 0;
  if (Number.isSafeInteger(maxEntries) && maxEntries > 0) return maxEntries;
  return bad("history must be true, false or { maxEntries }, with a whole number above 0.");
}

export function checkNumbers(options: Pick<ReplicaOptions, (typeof NUMBERS)[number]>): void {
  for (const name of NUMBERS) {
    const value = options[name];
    if (value !== undefined && !(Number.isSafeInteger(value) && value >= (name === "graceMs" ? 0 : 1)))
      bad(`${name} must be a whole number ${name === "graceMs" ? "from" : "above"} 0.`);
  }
}

/** Checks the options, and says how an empty replica begins. */
export function startOf(options: ReplicaOptions): Start {
  if (typeof options !== "object" || (options as unknown) === null) bad("openReplica needs options, with an id.");
  const { id, members, join = false, follow = false, group, actor } = options;
  checkKnown(options, [...OTHERS, ...NUMBERS], "openReplica");
  checkStore(options.store);
  if (typeof (options.resetOnChange ?? false) !== "boolean") bad("resetOnChange must be true or false.");
  if (options.resetOnChange === true) checkResettable(options.store);
  checkName(id, "A replica's id");
  if (group !== undefined) checkName(group, "A group's name");
  checkNumbers(options);
  if ((options.maxFrameBytes ?? Infinity) < MIN_FRAME_BYTES) bad(`maxFrameBytes must be ${MIN_FRAME_BYTES} or more.`);
  if ([members !== undefined, join, follow].filter(Boolean).length > 1)
    bad("Give only one of members, join and follow.");
  if (members === undefined) return { id, group, actor, as: join ? "newcomer" : follow ? "follower" : "founder" };
  if (!Array.isArray(members)) bad("members must be an array of ids.");
  const list = members as readonly string[];
  for (const member of list) checkName(member, "A member's id");
  if (list.length > MAX_MEMBERS) bad(`A group has at most ${MAX_MEMBERS} members.`);
  if (new Set(list).size < list.length) bad("members names a replica twice.");
  if (!list.includes(id)) bad(`members must include this replica, ${id}; it has ${listed(list)}.`);
  return { id, group, actor, as: list };
}
