import { Deferred } from "./deferred.js";

/** Promises that resolve once a condition holds. The conditions are looked at after each stored batch. */
export class Conditions {
  private readonly waiting = new Map<Deferred<void>, () => boolean>();
  private stopped: Error | undefined;

  until(holds: () => boolean, signal: AbortSignal | undefined): Promise<void> {
    if (holds()) return Promise.resolve();
    if (this.stopped !== undefined) return Promise.reject(this.stopped);
    const wait = new Deferred<void>();
    this.waiting.set(wait, holds);
    return wait.abortOn(signal, () => this.waiting.delete(wait)).promise;
  }

  check(): void {
    if (this.waiting.size === 0) return;
    for (const [wait, holds] of this.waiting) if (holds() && this.waiting.delete(wait)) wait.resolve();
  }

  stop(error: Error): void {
    this.stopped = error;
    for (const wait of this.waiting.keys()) wait.reject(error);
    this.waiting.clear();
  }
}
