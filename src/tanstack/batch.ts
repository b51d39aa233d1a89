import { createCollection } from "@tanstack/db";

type Batch = (steps: readonly (() => void)[]) => void;

let batch: Batch | undefined;

/**
 * TanStack DB has no transaction over the sources of several collections. But it holds live queries back until every
 * subscriber of a commit has run, and commits that a subscriber makes share that wait. So the steps run as the
 * subscriber of a private collection with one row.
 */
function newBatch(): Batch {
  let queued: readonly (() => void)[] = [];
  let tick = (): void => undefined;
  const errors: unknown[] = [];
  const trigger = createCollection<{ count: number }, number>({
    id: "noop-sync batches",
    getKey: () => 0,
    gcTime: 0,
    sync: {
      sync({ begin, write, commit, markReady }) {
        let count = 0;
        tick = () => {
          begin();
          write({ type: count === 0 ? "insert" : "update", value: { count: ++count } });
          void commit();
        };
        markReady();
      },
    },
  });
  const attempt = (step: () => void): void => {
    try {
      step();
    } catch (error) {
      errors.push(error);
    }
  };
  trigger.subscribeChanges(() => queued.forEach(attempt));
  return (steps) => {
    queued = steps;
    attempt(tick);
    queued = [];
    if (errors.length > 0) throw errors.splice(0)[0];
  };
}

/** Runs steps that commit to collections, and only then the live queries on those. All steps run; the first error is thrown. */
export function inOneBatch(steps: readonly (() => void)[]): void {
  (batch ??= newBatch())(steps);
}
