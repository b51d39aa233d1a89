import * as z from "zod/mini";
import { type Call, microsOf, nameOf } from "../../graph/call.js";
import { count } from "../wire/basics.js";
import { identity } from "../wire/fields.js";

/** Clocks that differ by more than this are reported. A lesser lead wears off by itself. */
export const MAX_SKEW_MS = 600_000;
const MAX_SKEW_US = MAX_SKEW_MS * 1000;

export const clockSchema = z.object({
  /** How far turns are ahead of times. It grows each time that the group's time is set back. */
  shift: count,
  /** Whose clock last moved the group's time by a leap, and the last time before it that looked right. */
  pacesetter: z.nullable(identity),
  from: count,
});

type Saved = z.infer<typeof clockSchema>;

/**
 * The group's time. A call's time is never before one that its origin has seen, so the clock that is furthest ahead sets
 * the pace for all. When that clock is gone, the time is set back. Turns must go on growing, and so are shifted.
 */
export class GroupClock {
  constructor(public saved: Saved = { shift: 0, pacesetter: null, from: 0 }) {}

  /** To be told of each call that enters the graph. Says whether the record has changed. */
  note({ origin, turn, time }: Call, latestTurn: number, clock: () => number): boolean {
    const { shift, pacesetter, from } = this.saved;
    if (turn - time > shift) {
      this.saved = { shift: turn - time, pacesetter: origin, from: Math.min(from, time) };
      return true;
    }
    if (turn - latestTurn <= MAX_SKEW_US) return false;
    const latest = Math.max(latestTurn - shift, 0);
    const looksRight = nameOf(origin) !== nameOf(pacesetter ?? "") && latest <= microsOf(clock()) + MAX_SKEW_US;
    this.saved = { shift, pacesetter: origin, from: looksRight ? latest : from };
    return true;
  }

  /** Lets go of the pacesetter if this is its clock, and is far behind the time now. Says whether it did. */
  noteClock(name: string, clockUs: number, latestTurn: number): boolean {
    const { pacesetter, shift } = this.saved;
    if (name !== nameOf(pacesetter ?? "") || latestTurn - shift <= clockUs + MAX_SKEW_US) return false;
    this.saved = { ...this.saved, pacesetter: null };
    return true;
  }

  /** The shift of a call that is made now. `mayLeaveBehind` says whether the clock that set the pace no longer counts. */
  shiftAt(clockUs: number, latestTurn: number, mayLeaveBehind: (pacesetter: string | null) => boolean): number {
    const { shift, pacesetter, from } = this.saved;
    const isAhead = latestTurn - shift > clockUs + MAX_SKEW_US;
    // A clock that is behind the time before the leap is itself the wrong one.
    return isAhead && clockUs >= from && mayLeaveBehind(pacesetter) ? latestTurn + 1 - clockUs : shift;
  }
}
