import type { Store, StoreBatch, StoreRecord } from "../../replica/store.js";
import { Deferred } from "../../replica/deferred.js";
import type { MemoryStore } from "../../storage/memory.js";

/** One opening of a simulated disk. Its commits can be held up, and a crash keeps or loses the one under way. */
export class SimStore implements Store {
  /** Whether the next commit waits for {@link release}. */
  isSlow = false;
  private held: { readonly batch: StoreBatch; readonly done: Deferred<void> } | undefined;
  private hasCrashed = false;

  constructor(
    private readonly disk: MemoryStore,
    private readonly onCommit?: (batch: StoreBatch) => void,
  ) {}

  get isHolding(): boolean {
    return this.held !== undefined;
  }

  load(): Promise<StoreRecord[]> {
    return Promise.resolve(this.disk.records());
  }

  commit(batch: StoreBatch): Promise<void> {
    if (this.hasCrashed) return Promise.reject(new Error("the machine crashed"));
    this.onCommit?.(batch);
    if (!this.isSlow) return this.disk.commit(batch);
    this.held = { batch, done: new Deferred() };
    return this.held.done.promise;
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  release(): void {
    this.isSlow = false;
    this.held?.done.resolve(this.disk.commit(this.held.batch) as never);
    this.held = undefined;
  }

  /** Fails every later commit. The one under way ends, or is lost. */
  crash(endsCommit: boolean): void {
    this.hasCrashed = true;
    if (endsCommit) return this.release();
    this.held?.done.reject(new Error("the machine crashed"));
    this.held = undefined;
  }
}
