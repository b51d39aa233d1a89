import { type Call, compareTurns } from "./call.js";

/** All that a chain knows of an `Entry`. */
export interface Turn {
  readonly call: Call;
}

/** Something that a call did, in at most one {@link Chain}. */
export interface Step<T> {
  readonly entry: Turn;
  previous: T | undefined;
  next: T | undefined;
}

/**
 * What calls did to one thing, as a linked list in the order of their turns. A new call belongs at the end, and a
 * replay moves forwards, so a search starts from the end and from where the last one stopped, and is usually one step.
 */
export class Chain<T extends Step<T>> {
  first: T | undefined = undefined;
  last: T | undefined = undefined;
  private finger: T | undefined = undefined;

  /** The last step before a call's turn. */
  before(call: Call): T | undefined {
    let late = this.last;
    if (late === undefined || compareTurns(late.entry.call, call) < 0) return late;
    let early = this.finger ?? late;
    if (compareTurns(early.entry.call, call) >= 0) {
      late = early;
      early = this.first as T;
      if (compareTurns(early.entry.call, call) >= 0) return undefined;
    }
    // The place is between the two. Close in from both sides.
    for (;;) {
      const next = early.next as T;
      const previous = late.previous as T;
      if (compareTurns(next.entry.call, call) >= 0) return (this.finger = early);
      if (compareTurns(previous.entry.call, call) < 0) return (this.finger = previous);
      early = next;
      late = previous;
    }
  }

  /** The step that follows `step`, or with `undefined` the first. */
  after(step: T | undefined): T | undefined {
    return step === undefined ? this.first : step.next;
  }

  /** Adds a step after any others of its call, which must have been added just before it. */
  insert(step: T): void {
    const { entry } = step;
    const previous =
      this.last?.entry === entry ? this.last : this.finger?.entry === entry ? this.finger : this.before(entry.call);
    const next = this.after(previous);
    step.previous = previous;
    step.next = next;
    if (previous === undefined) this.first = step;
    else previous.next = step;
    if (next === undefined) this.last = step;
    else next.previous = step;
    if (next !== undefined) this.finger = step;
  }

  remove(step: T): void {
    const { previous, next } = step;
    if (previous === undefined) this.first = next;
    else previous.next = next;
    if (next === undefined) this.last = previous;
    else next.previous = previous;
    this.finger = previous ?? (this.finger === step ? next : this.finger);
    step.previous = step.next = undefined;
  }
}
