/** A promise and the means to settle it. Nobody has to await it: a rejection is not reported as unhandled. */
export class Deferred<T> {
  resolve!: (value: T) => void;
  private fail!: (error: unknown) => void;
  readonly promise = new Promise<T>((resolve, reject) => {
    this.resolve = resolve;
    this.fail = reject;
  });

  reject(error: unknown): void {
    this.promise.catch(() => undefined);
    this.fail(error);
  }

  /** Rejects when the signal aborts, and then calls `cleanUp`. */
  abortOn(signal: AbortSignal | undefined, cleanUp: () => void): this {
    if (signal === undefined) return this;
    const abort = (): void => {
      this.reject(signal.reason);
      cleanUp();
    };
    const done = (): void => signal.removeEventListener("abort", abort);
    if (signal.aborted) abort();
    else signal.addEventListener("abort", abort);
    this.promise.then(done, done);
    return this;
  }
}
