/** A token bucket that holds one second's worth. */
export class RateLimit {
  private tokens: number;
  private filledAt = performance.now();

  constructor(readonly perSecond: number) {
    this.tokens = perSecond;
  }

  /** Says whether one more is allowed now. */
  take(): boolean {
    if (this.tokens < 1) {
      const now = performance.now();
      this.tokens = Math.min(this.perSecond, this.tokens + ((now - this.filledAt) * this.perSecond) / 1000);
      this.filledAt = now;
    }
    if (this.tokens < 1) return false;
    this.tokens--;
    return true;
  }
}
