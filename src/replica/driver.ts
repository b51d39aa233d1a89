import { internalError, messageOf, SyncError } from "../model/errors.js";
import type { Output as NodeOutput } from "../protocol/node.js";
import type { Store, StoreBatch } from "./store.js";
import { Deferred } from "./deferred.js";

const NOW = Promise.resolve();

function storeFailure(cause: unknown): SyncError {
  const message = `The replica has stopped, because it could not store its data: ${messageOf(cause)}. Open it again once that is mended.`;
  return new SyncError("store-failed", message, { cause });
}

/** The store's rows are decoded as they are used, so damage to them can turn up at any step. */
function ownFailure(cause: unknown): SyncError {
  return cause instanceof SyncError && cause.code === "bad-store" ? cause : internalError(cause);
}

/** What the loop needs of a drain. */
export type Drained = Pick<NodeOutput, "batch" | "stored" | "more">;

/** A driver, to those who give it inputs. */
export type Loop = Omit<Driver<Drained>, never>;

/**
 * The loop between a node or a client and its store: drain, store, then let the rest of the output go. Nothing is sent or
 * announced before it is stored, and all that arrives during one commit shares the next (group commit).
 */
export class Driver<Output extends Drained> {
  /** The number of the batch that an input made now will be part of. */
  nextBatch = 1;
  storedBatch = 0;
  failure: SyncError | undefined;
  /** Resolves when the latest commit has ended, however it did. */
  rested = NOW;
  private isRunning = false;
  private hasInput = false;
  private flushed: Deferred<void> | undefined;

  constructor(
    private readonly node: { drain(): Output },
    private readonly store: Pick<Store, "commit"> | undefined,
    private readonly release: (output: Output) => void,
    private readonly onFailure: (error: SyncError) => void,
  ) {}

  /** To be called after each input to the node. */
  wake(): void {
    this.hasInput = true;
    if (this.isRunning || this.failure !== undefined) return;
    this.isRunning = true;
    void NOW.then(this.run);
  }

  /** Gives the node an input that cannot be refused. If it throws all the same, that is our fault, and the replica stops. */
  input(step: () => void): void {
    try {
      step();
      this.wake();
    } catch (cause) {
      this.fail(ownFailure(cause), undefined);
    }
  }

  flush(): Promise<void> {
    if (this.failure === undefined && !this.isRunning) return NOW;
    const flushed = (this.flushed ??= new Deferred());
    if (this.failure === undefined) this.wake();
    else flushed.reject(this.failure);
    return flushed.promise;
  }

  get isIdle(): boolean {
    return !this.isRunning;
  }

  /** It waits only for a commit, after which it is called again. */
  private readonly run = (): void => {
    while (this.hasInput && this.failure === undefined) {
      const { flushed, store } = this;
      this.flushed = undefined;
      this.hasInput = false;
      this.nextBatch++;
      try {
        const output = this.node.drain();
        if (store === undefined || output.batch === undefined) this.finish(output, flushed);
        else return void (this.rested = this.commit(store, output.batch, output, flushed));
      } catch (cause) {
        this.fail(ownFailure(cause), flushed);
      }
    }
    this.isRunning = false;
  };

  private async commit(
    store: Pick<Store, "commit">,
    batch: StoreBatch,
    output: Output,
    flushed: Deferred<void> | undefined,
  ): Promise<void> {
    let isStored = false;
    try {
      await store.commit(batch);
      isStored = true;
      this.finish(output, flushed);
    } catch (cause) {
      this.fail(isStored ? ownFailure(cause) : storeFailure(cause), flushed);
    }
    this.run();
  }

  private finish(output: Output, flushed: Deferred<void> | undefined): void {
    output.stored();
    this.storedBatch = this.nextBatch - 1;
    this.hasInput ||= output.more;
    this.release(output);
    flushed?.resolve();
  }

  /** Memory can no longer be trusted to match the store, so the replica stops. Opened again, it catches up from its peers. */
  private fail(failure: SyncError, flushed: Deferred<void> | undefined): void {
    this.failure = failure;
    flushed?.reject(this.failure);
    this.flushed?.reject(this.failure);
    this.onFailure(this.failure);
  }
}
