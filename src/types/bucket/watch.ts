import { type Operations, type Replica, type Snapshot, type StateSpec, SyncError } from "../../index.js";
import type { BucketFace } from "./bucket.js";
import { BucketChanges, type BucketEvent, eventOf } from "./changes.js";
import { filterOf } from "./keys.js";
import { entryOf, rowsOfFace } from "./rows.js";

export interface WatchOptions {
  /** Watch the stable state, and so only writes that are final. */
  readonly stable?: boolean;
  /** With this many events unread, the watch pauses, and later tells only what differs by then. The default is 10,000. */
  readonly maxQueuedEvents?: number;
  /** Ends the watch. */
  readonly signal?: AbortSignal;
}

function checkOptions({ maxQueuedEvents = 1, ...others }: WatchOptions): void {
  const unknown = Object.keys(others).find((name) => name !== "stable" && name !== "signal");
  if (unknown !== undefined)
    throw new SyncError(
      "bad-options",
      `A watch has no option "${unknown}"; it takes stable, maxQueuedEvents and signal.`,
    );
  if (!Number.isSafeInteger(maxQueuedEvents) || maxQueuedEvents < 1)
    throw new SyncError("bad-options", "maxQueuedEvents must be a whole number above 0.");
}

/**
 * Gives the latest entry of each key that matches a pattern, then `ready`, then each change. `pick` finds the bucket in
 * a state. The watch starts at once, and ends when the loop is left, the signal aborts or the replica closes.
 */
export function watchBucket<S extends StateSpec, Ops extends Operations, Actor, T>(
  replica: Replica<S, Ops, Actor>,
  pick: (state: Snapshot<S>) => BucketFace<T, [nowMs: number]>,
  pattern: string,
  options: WatchOptions = {},
): AsyncIterableIterator<BucketEvent<T>> {
  checkOptions(options);
  if (!("stableState" in replica))
    throw new SyncError("bad-arguments", "A watch needs a replica. On a client, listen for its change event.");
  const { stable = false, maxQueuedEvents = 10_000, signal } = options;
  const filter = filterOf(pattern);
  const rowsIn = (state: Snapshot<S>) => {
    const rows = typeof pick === "function" ? rowsOfFace.get(pick(state)) : undefined;
    if (rows !== undefined) return rows;
    throw new SyncError(
      "bad-arguments",
      "A watch needs a function that gives a bucket, such as (state) => state.kv. If it does, there are two copies of noop-sync: take bucket and watchBucket from one.",
    );
  };
  const current = () => rowsIn(stable ? replica.stableState : replica.state);
  const changes = new BucketChanges(current(), rowsIn(replica.stableState), filter, (id) => replica.explain(id));

  /** Newest last, and newest first: the reader takes from `leaving`, and turns `arriving` over when that is empty. */
  let [arriving, leaving]: [BucketEvent<unknown>[], BucketEvent<unknown>[]] = [[], []];
  let [isBehind, hasEnded] = [false, false];
  let wake: (() => void) | undefined;

  const look = () => {
    isBehind = arriving.length + leaving.length >= maxQueuedEvents;
    if (isBehind) return;
    for (const event of changes.advance(current(), rowsIn(replica.stableState))) arriving.push(event);
    if (arriving.length > 0) wake?.();
  };
  const listeners = [
    replica.on(stable ? "status" : "change", look),
    replica.on("noop", ({ uid }) => void (changes.onNoOp(uid) && look())),
    replica.on("final", ({ uid }) => changes.onFinal(uid)),
    replica.on("rejoin", () => (changes.onRejoin(), look())),
  ];
  const stopListening = () => {
    for (const stop of listeners) stop();
    replica.signal.removeEventListener("abort", stopListening);
    wake?.();
  };
  const end = () => {
    hasEnded = true;
    signal?.removeEventListener("abort", end);
    stopListening();
  };
  replica.signal.addEventListener("abort", stopListening);
  signal?.addEventListener("abort", end);
  if (signal?.aborted === true) end();

  function* initial(rows = current()): Generator<BucketEvent<unknown>, undefined> {
    for (const [key, stamps] of rows.stamps.range({ prefix: filter.prefix })) {
      const last = stamps.at(-1);
      if (last !== undefined && filter.matches(key)) yield eventOf(entryOf(rows, key, last));
    }
    yield { type: "ready" };
  }

  async function* read(first: Iterator<BucketEvent<unknown>, undefined>) {
    while (!hasEnded) {
      if (isBehind && arriving.length + leaving.length === 0) look();
      if (leaving.length === 0) [arriving, leaving] = [leaving, arriving.reverse()];
      const event = first.next().value ?? leaving.pop();
      if (event !== undefined) yield event as BucketEvent<T>;
      else if (!replica.signal.aborted) await new Promise<void>((resolve) => (wake = resolve));
      else {
        end();
        if ((replica.signal.reason as SyncError).code !== "closed") throw replica.signal.reason;
      }
    }
  }

  // A generator's own `return` does nothing before its first event, and would wait behind a `next` that waits.
  const events = read(initial());
  return {
    next: () => events.next(),
    return: () => (end(), events.return()),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
