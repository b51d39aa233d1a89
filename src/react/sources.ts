import type { Explanation, Replica, ReplicaStatus } from "../replica/types.js";
import { shallowEqual, type Source } from "./selection.js";

/** What the hooks need of a replica or a client, whatever its app. */
export type Observable<Key extends keyof Replica = never> = Pick<Replica, Key> & {
  on(name: "change" | "status", listener: () => void): () => void;
};

/** `waitingSince` is worked out from two clocks, so two readings of one moment differ a little. */
const CLOCK_JITTER_MS = 1000;

function isSameWait(one: ReplicaStatus["waitingSince"], other: ReplicaStatus["waitingSince"]): boolean {
  const members = Object.keys({ ...one, ...other });
  return members.every((member) => Math.abs((one[member] ?? NaN) - (other[member] ?? NaN)) < CLOCK_JITTER_MS);
}

/** `next`, made of the parts of `last` that have not changed; or `last` itself if none has. */
function renewed(last: Partial<ReplicaStatus>, next: Partial<ReplicaStatus>): Partial<ReplicaStatus> {
  const fields = (Object.keys(next) as (keyof ReplicaStatus)[]).map((key) => {
    const isSame =
      key === "waitingSince" ? isSameWait(last[key] ?? {}, next[key] ?? {}) : shallowEqual(last[key], next[key]);
    return [key, isSame ? last[key] : next[key]];
  });
  const status = Object.fromEntries(fields) as Partial<ReplicaStatus>;
  return shallowEqual(last, status) ? last : status;
}

export function statusSource(replica: Observable & { status(): object }): Source<object> {
  let last = replica.status();
  return {
    subscribe: (onChange) => replica.on("status", onChange),
    read: () => (last = renewed(last, replica.status())),
  };
}

export function fateSource(
  replica: Observable<"explain" | "signal">,
  id: string | undefined,
): Source<Explanation | undefined> {
  let last: Explanation | undefined;
  return {
    // The events of calls do not tell of one that arrives, or that is submitted again.
    subscribe: (onChange) => replica.on("status", onChange),
    read() {
      // A client that has been erased has forgotten even its final calls.
      if (id === undefined || (last?.final === true && !replica.signal.aborted)) return last;
      const next = replica.explain(id);
      return shallowEqual(last, next) ? last : (last = next);
    },
  };
}
