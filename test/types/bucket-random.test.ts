import { byKey, type CallEvent, defineApp, type Replica, type TypeSpec } from "noop-sync";
import { type Random, simulate } from "noop-sync/testing";
import { expect, test } from "vitest";
import { z } from "zod";
import { bucket, type BucketFace, watchBucket } from "noop-sync/types";

const RUNS = Number(process.env.BUCKET_RUNS ?? 4);
const KEYS = ["a.x", "a.y", "b"];

/** The source's bucket: one stream of messages on one server, with sequence numbers, an age and a limit for each subject. */
class Stream {
  messages: { seq: number; key: string; kind: string; value: unknown; at: number }[] = [];
  last = 0;

  constructor(
    private readonly history: number,
    private readonly maxAge: number,
  ) {}

  /** The group's time can be set back, so an older message may have a later time. It goes with the newer all the same. */
  of(key: string, now: number) {
    const all = this.messages.filter((message) => message.key === key);
    return all.slice(all.findLastIndex(({ at }) => now - at >= this.maxAge) + 1);
  }

  expire(now: number): void {
    this.messages = KEYS.flatMap((key) => this.of(key, now));
  }

  publish(operation: string, key: string, value: unknown, expected: number | undefined, at: number): boolean {
    const newest = this.of(key, at).at(-1);
    if (operation === "create" && newest?.kind === "put") return false;
    if (expected !== undefined && newest?.seq !== expected) return false;
    const kind = operation === "delete" || operation === "purge" ? operation : "put";
    const kept =
      kind === "purge"
        ? []
        : this.of(key, at)
            .reverse()
            .slice(0, this.history - 1);
    this.messages = this.messages.filter((message) => message.key !== key || kept.includes(message));
    this.messages.push({ seq: ++this.last, key, kind, value, at });
    return true;
  }
}

/** Keeps a cache as the docs say to, and gives what is wrong with it once the replica has closed. */
async function audit(
  replica: Replica,
  pick: (state: any) => BucketFace<number>,
  maxQueuedEvents: number,
  types: Set<string>,
) {
  const [cache, standing, verdicts] = [new Map<string, number>(), new Set<string>(), new Map<string, string>()];
  let isComparable = true;
  replica.on("error", ({ code }) => (isComparable &&= code !== "store-failed"));
  replica.on("final", ({ uid, verdict }) => verdicts.set(uid, verdicts.get(uid) === "applied" ? "applied" : verdict));
  // A data loss takes final entries away. The cache must follow, but only tentative entries are owed a retraction.
  replica.on("rejoin", ({ lost }) => lost && standing.clear());
  const told = new Set<string>();
  try {
    for await (const { type, entry } of watchBucket(replica, pick, "a.*", { maxQueuedEvents })) {
      types.add(type);
      if (type === "ready") continue;
      if (type === "put") cache.set(entry.key, entry.value);
      else cache.delete(entry.key);
      if (type === "retract" && !told.has(entry.revision)) return `it retracted ${entry.revision} untold`;
      told.add(entry.revision);
      if (type === "retract") standing.delete(entry.revision);
      else standing.add(entry.revision);
    }
  } catch (error) {
    if (isComparable) throw error;
  }
  if (!isComparable) return undefined;
  const lost = [...standing].find((revision) => (verdicts.get(revision) ?? "applied") !== "applied");
  if (lost !== undefined) return `it never retracted ${lost}`;
  const values = ["a.x", "a.y"].map((key) => [cache.get(key), pick(replica.state).get(key, 0)?.value]);
  return values.every(([cached, real]) => cached === real) ? undefined : `its cache differs: ${JSON.stringify(values)}`;
}

test.each([
  { history: 1, ttlMs: undefined, lifecycle: false, isKeyed: false },
  { history: 3, ttlMs: 25, lifecycle: false, isKeyed: true },
  { history: 3, ttlMs: undefined, lifecycle: true, isKeyed: true },
  { history: 1, ttlMs: 25, lifecycle: true, isKeyed: false },
])("%o agrees with one server, and watches with the state", async ({ history, ttlMs, lifecycle, isKeyed }) => {
  const type: TypeSpec = bucket(z.int(), { history, ttlMs });
  const app = defineApp({ name: "kv", state: { kv: isKeyed ? byKey(type, "tenant") : type } });
  const pick = (state: any): BucketFace<number> => (isKeyed ? state.kv.at("t") : state.kv);
  const [applied, types] = [new Set<string>(), new Set<string>()];
  const operations = ["put", "create", "update", "delete", "purge", ...(ttlMs ? ["expire"] : [])];
  let count = 0;
  const nextCall = (random: Random, state: unknown) => {
    const [operation, key] = [random.pick([...operations, "update", "update", "create"]), random.pick(KEYS)];
    const { revision } = pick(state).history(key, 0).at(-1) ?? { revision: "none" };
    const isRemoval = operation === "delete" || operation === "purge";
    const args = {
      ...(isKeyed && { tenant: "t" }),
      ...(operation !== "expire" && (isRemoval ? { key } : { key, value: ++count })),
      ...((operation === "update" || (isRemoval && random.chance(0.3))) && { revision }),
    };
    return { operation: `kv.${operation}`, args };
  };

  for (let seed = 1; seed <= RUNS; seed++) {
    const [finals, meanings] = [new Map<string, CallEvent>(), new Map<string, string>()];
    const [audits, replicas] = [[] as Promise<string | undefined>[], [] as Replica[]];
    const onOpen = (replica: Replica) => {
      replicas.push(replica);
      audits.push(audit(replica, pick, 1, types), audit(replica, pick, 1000, types));
      replica.on("final", (event) => finals.set(event.id, event));
      replica.on("change", ({ state }) => {
        for (const { revision, key, operation, value } of KEYS.flatMap((key) => pick(state).history(key, 0))) {
          const meaning = [key, operation, value].join();
          if ((meanings.get(revision) ?? meaning) !== meaning) throw new Error(`${revision} has named two writes`);
          meanings.set(revision, meaning);
        }
      });
    };
    await simulate(app as never, { seed, lifecycle, steps: 200, nextCall, onOpen });
    expect((await Promise.all(audits)).filter(Boolean), `seed ${seed}`).toEqual([]);
    for (const { operation, verdict } of finals.values()) if (verdict === "applied") applied.add(operation.slice(3));
    // After a crash or a restore, events are no full record of the final calls.
    if (lifecycle) continue;

    const [stream, seqs] = [new Stream(history, ttlMs ?? Infinity), new Map<unknown, number>()];
    let now = 0;
    // Each replica announces the final calls by turn, so the first to announce each has put them in that order.
    for (const call of finals.values()) {
      const { key, value, revision } = call.args as { key: string; value?: number; revision?: string };
      now = Math.floor(call.time / 1000);
      if (call.operation === "kv.expire") {
        stream.expire(now);
        continue;
      }
      const expected = revision === undefined ? undefined : (seqs.get(revision) ?? -1);
      const isTaken = stream.publish(call.operation.slice(3), key, value, expected, now);
      if (isTaken) seqs.set(call.uid, stream.last);
      expect(call.verdict, `seed ${seed}, ${call.id}`).toBe(isTaken ? "applied" : "invalidated");
    }
    for (const key of KEYS) {
      const entries = pick(replicas[0]!.state).history(key, now);
      expect(
        entries.map((entry) => [seqs.get(entry.revision), entry.operation, entry.value]),
        `seed ${seed}`,
      ).toEqual(stream.of(key, now).map(({ seq, kind, value }) => [seq, kind, value]));
    }
  }
  expect([...applied].sort()).toEqual(operations.toSorted());
  expect([...types].sort()).toEqual(["delete", ...(ttlMs ? ["expire"] : []), "purge", "put", "ready", "retract"]);
});
