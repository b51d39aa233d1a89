import * as z from "zod";
import { defineType, type Frozen, type Operation, SyncError, type TypeSpec } from "../../index.js";
import { filterOf, MAX_KEY_LENGTH } from "./keys.js";
import {
  type BucketEntry,
  type BucketRows,
  bucketState,
  deadlineOf,
  dueKeys,
  entryOf,
  msOf,
  revisionOf,
  rowsOfFace,
  setStamps,
  type Stamp,
  stampsAt,
  type WritableBucketRows,
  type Writer,
} from "./rows.js";
import { anyJson, type JsonSchema } from "../json.js";

/** How many keys one `expire` sees to. Upkeep asks for another while more are due. */
const KEYS_PER_EXPIRE = 1000;
const WRITES = ["put", "create", "update", "delete", "purge"] as const;

/** They decide verdicts, so every replica must have the same. */
export interface BucketOptions {
  /** How many entries each key keeps: from 1, the default, to 64. */
  readonly history?: number;
  /** An entry expires this long after it was written. */
  readonly ttlMs?: number;
  /** The same for the entry of a `delete` or `purge`, and with it the key's history. The default is `ttlMs`. */
  readonly markerTtlMs?: number;
}

const lifetime = z.int().min(1).max(1e13).optional();
const optionsSchema = z.strictObject({
  history: z.int().min(1).max(64).default(1),
  ttlMs: lifetime,
  markerTtlMs: lifetime,
});

/** What users see of a bucket. A state has no clock, so with `ttlMs` each read takes the time, in ms since 1970. */
export interface BucketFace<T, Now extends [nowMs?: number] = [nowMs?: number]> {
  /** The key's latest entry, unless it is absent, deleted or expired. */
  get(key: string, ...now: Now): (BucketEntry<T> & { readonly operation: "put" }) | undefined;
  /** Oldest first, with the entries of deletes and purges. */
  history(key: string, ...now: Now): BucketEntry<T>[];
  /** The keys that match a pattern and have a value, in order. `>` matches all. */
  keys(pattern: string, ...now: Now): string[];
  /** The values by key, with any that have expired and are not reclaimed yet. */
  toJSON(): Record<string, Frozen<T>>;
}

type Writing<S extends JsonSchema, More = unknown> = Operation<
  { readonly key: string; readonly value: Frozen<z.input<S>> } & More,
  { readonly key: string; readonly value: Frozen<z.output<S>> } & More,
  undefined
>;
type Removal = { readonly key: string; readonly revision?: string };
type Writes<S extends JsonSchema> = {
  readonly put: Writing<S>;
  readonly create: Writing<S>;
  readonly update: Writing<S, { readonly revision: string }>;
  readonly delete: Operation<Removal, Removal, undefined>;
  readonly purge: Operation<Removal, Removal, undefined>;
};
type Expire = { readonly expire: Operation<Record<string, never>, Record<string, never>, undefined> };

/** A bucket has the operation `expire` only if something in it can. */
export type BucketType<S extends JsonSchema, Options extends BucketOptions = BucketOptions> = TypeSpec<
  BucketFace<z.output<S>, Options extends { ttlMs: number } ? [nowMs: number] : [nowMs?: number]>,
  Options extends { ttlMs: number } | { markerTtlMs: number } ? Writes<S> & Expire : Writes<S>
>;

function faceOf(s: BucketRows, needsTime: boolean): BucketFace<unknown> {
  const timeOf = (nowMs: number | undefined) => {
    if (nowMs === undefined ? !needsTime : Number.isFinite(nowMs)) return nowMs ?? -Infinity;
    throw new SyncError("bad-arguments", "Give the bucket the time: Date.now(), or in an operation call.time / 1000.");
  };
  const get = (key: string, nowMs: number) => {
    const last = stampsAt(s, key, nowMs).at(-1);
    const entry = last && entryOf(s, key, last);
    return entry?.operation === "put" ? entry : undefined;
  };
  const keys = (pattern: string, nowMs: number) => {
    const filter = filterOf(pattern);
    const all = Array.from(s.stamps.range({ prefix: filter.prefix }), ([key]) => key);
    return all.filter((key) => filter.matches(key) && stampsAt(s, key, nowMs).at(-1)?.operation === "put");
  };
  const face: BucketFace<unknown> = {
    get: (key, nowMs) => get(key, timeOf(nowMs)),
    history: (key, nowMs) => stampsAt(s, key, timeOf(nowMs)).map((stamp) => entryOf(s, key, stamp)),
    keys: (pattern, nowMs) => keys(pattern, timeOf(nowMs)),
    toJSON: () => Object.fromEntries(keys(">", -Infinity).map((key) => [key, get(key, -Infinity)?.value])),
  };
  rowsOfFace.set(face, s);
  return face;
}

function isAt(s: BucketRows, { key, revision }: Removal, call: Writer): true | string {
  if (revision === undefined) return true;
  const wanted = s.values.has(revision) ? revision : `${revision}, for which the bucket has no value`;
  const last = stampsAt(s, key, msOf(call)).at(-1);
  if (last === undefined) return `${key} is absent or has expired, so it is not at revision ${wanted}`;
  return last.revision === revision || `${key} is at revision ${last.revision}, and not at ${wanted}`;
}

/**
 * Values under keys, with revisions, a bounded history and expiry, after the key-value store of NATS JetStream. No call
 * blocks another: each is checked at its turn, so of the updates at one revision the first stands.
 */
export function bucket<S extends JsonSchema, Options extends BucketOptions = Record<never, never>>(
  schema: S,
  options?: Options & Record<Exclude<keyof Options, keyof BucketOptions>, never>,
): BucketType<S, Options> {
  const value = anyJson(schema, "bucket");
  const parsed = optionsSchema.safeParse(options ?? {});
  if (!parsed.success)
    throw new SyncError("bad-app", `The bucket's options are wrong: ${z.prettifyError(parsed.error)}`);
  const { history, ttlMs, markerTtlMs = ttlMs } = parsed.data;
  const canExpire = markerTtlMs !== undefined;
  const key = z.string().min(1).max(MAX_KEY_LENGTH);
  const revision = z.string().max(2 * MAX_KEY_LENGTH);

  const write =
    (operation: Stamp["operation"]) => (s: WritableBucketRows, a: { key: string; value?: unknown }, call: Writer) => {
      const [createdAt, lifeMs] = [msOf(call), operation === "put" ? ttlMs : markerTtlMs];
      const revision = revisionOf(call, a.key, operation, a.value);
      const stamp = { revision, operation, call: call.id, createdAt, expiresAt: lifeMs && createdAt + lifeMs };
      const older = operation === "purge" ? [] : stampsAt(s, a.key, createdAt);
      setStamps(s, a.key, [...older.filter((each) => each.revision !== revision), stamp].slice(-history));
      if (operation === "put") s.values.set(revision, a.value);
    };

  return defineType({
    state: bucketState(value),
    operations: (op) => {
      const removal = z.object({ key, revision: revision.optional() });
      const writes = {
        put: op({ args: z.object({ key, value }), effect: write("put") }),
        create: op({
          args: z.object({ key, value }),
          pre: (s, a, call) => stampsAt(s, a.key, msOf(call)).at(-1)?.operation !== "put" || `${a.key} already exists`,
          effect: write("put"),
        }),
        update: op({ args: z.object({ key, value, revision }), pre: isAt, effect: write("put") }),
        delete: op({ args: removal, pre: isAt, effect: write("delete") }),
        purge: op({ args: removal, pre: isAt, effect: write("purge") }),
      };
      // Later calls take what this removes for expired too, unless the group's time is set back after a wrong clock.
      const expire = op({
        args: z.object({}),
        admit: (s, _a, call) => call.isInline || dueKeys(s, msOf(call), 1).length > 0 || "nothing has expired",
        effect: (s, _a, call) => {
          for (const due of dueKeys(s, msOf(call), KEYS_PER_EXPIRE)) setStamps(s, due, stampsAt(s, due, msOf(call)));
        },
      });
      return (canExpire ? { ...writes, expire } : writes) as typeof writes & { expire: typeof expire };
    },
    read: (s) => faceOf(s, ttlMs !== undefined),
    invariants: {
      "a key keeps a bounded history": (s) =>
        [...s.stamps.values()].every(({ length }) => length > 0 && length <= history),
      "there is a value for each put, and no other": (s) => {
        const puts = [...s.stamps.values()].flat().filter(({ operation }) => operation === "put");
        return puts.length === s.values.size && puts.every((stamp) => s.values.has(stamp.revision));
      },
      "there is a deadline for each key that expires, and no other": (s) => {
        const due = [...s.stamps].flatMap(([name, stamps]) => deadlineOf(name, stamps) ?? []);
        return due.length === s.deadlines.size && due.every((deadline) => s.deadlines.has(deadline));
      },
    },
    policies: (p) => [
      p.inTurn({ of: WRITES, on: "key" }),
      ...(canExpire ? [p.inTurn({ of: "expire" }), p.inTurn({ between: ["expire", WRITES] })] : []),
    ],
    upkeep: canExpire
      ? (s, here) => void (s.deadlines.keys().next().done !== true && here.isSenior && here.ask("expire", {}))
      : undefined,
    samples: { key: ["a", "a.b"] },
  }) as TypeSpec as BucketType<S, Options>;
}
