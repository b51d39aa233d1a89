import { type Collection, createCollection, createLiveQueryCollection } from "@tanstack/db";

/** Commits to a collection. It gives a function that takes the commit back and makes it again. */
export type Commit = () => () => void;

/** Each further attempt gets past one more query that throws. */
const MAX_ATTEMPTS = 10;

interface Tick {
  readonly count: number;
}

/**
 * TanStack DB has no transaction over the sources of several collections. But it holds live queries back until every
 * subscriber of a commit has run, and commits that a subscriber makes share that wait. So a batch runs as the subscriber
 * of a private collection with one row.
 */
class Batcher {
  private count = 0;
  private work = (): void => undefined;
  private writeCount = (): void => undefined;
  /** A query that waits behind all the others, and so shows whether they have run. */
  private readonly lastQuery: Pick<Collection<Tick>, "toArray">;

  constructor() {
    const ticks = createCollection<Tick, number>({
      getKey: () => 0,
      sync: {
        sync: ({ begin, write, commit, markReady }) => {
          this.writeCount = () => {
            begin();
            write({ type: this.count === 0 ? "insert" : "update", value: { count: ++this.count } });
            void commit();
          };
          markReady();
        },
      },
    });
    ticks.subscribeChanges(() => this.work());
    const query = createLiveQueryCollection((q) => q.from({ ticks }));
    query.subscribeChanges(() => undefined);
    this.lastQuery = query;
  }

  run(commits: readonly Commit[]): void {
    const errors: unknown[] = [];
    const repeats: (() => void)[] = [];
    const steps = commits.map((commit) => () => repeats.push(commit()));
    // When a query throws, TanStack DB drops the runs of those behind it. Only a change to their tables wakes them.
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++)
      if (this.tick(attempt === 0 ? steps : repeats, errors)) break;
    if (errors.length > 0) throw errors[0];
  }

  /** Says whether every waiting query has run. */
  private tick(steps: readonly (() => unknown)[], errors: unknown[]): boolean {
    const attempt = (step: () => unknown): void => {
      try {
        step();
      } catch (error) {
        errors.push(error);
      }
    };
    this.work = () => steps.forEach(attempt);
    attempt(this.writeCount);
    this.work = () => undefined;
    return this.lastQuery.toArray[0]?.count === this.count;
  }
}

let batcher: Batcher | undefined;

/** Makes all the commits, and only then runs the live queries on them. The first error is thrown at the end. */
export function inOneBatch(commits: readonly Commit[]): void {
  (batcher ??= new Batcher()).run(commits);
}
