import { MAX_TIMER_MS } from "../model/limits.js";

/** One timer, for a time that is set anew after every drain. It may ring early, and never rings late. */
export class AlarmClock {
  #timer: ReturnType<typeof setTimeout> | undefined;
  #setForMs = Infinity;

  constructor(private readonly uptime: () => number) {}

  set(dueMs: number | undefined, ring: () => void): void {
    if (dueMs === undefined) return this.clear();
    if (dueMs >= this.#setForMs) return;
    this.clear();
    this.#setForMs = dueMs;
    const onTime = (): void => {
      this.clear();
      ring();
    };
    this.#timer = setTimeout(onTime, Math.min(Math.max(dueMs - this.uptime(), 1), MAX_TIMER_MS));
  }

  clear(): void {
    if (this.#timer !== undefined) clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#setForMs = Infinity;
  }
}
