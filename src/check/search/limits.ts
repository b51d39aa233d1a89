import type { Base, Made } from "../race/machine.js";
import { areaOf, rowsAt } from "../race/places.js";
import type { Footprint } from "../race/world.js";

/** A call that added a row to a place which its precondition counted. */
export interface Filler {
  readonly base: Base;
  readonly call: Made;
  readonly place: string;
}

export function addsTo({ footprint, before, after }: Made, place: string): boolean {
  return footprint.writes.includes(place) && rowsAt(after, place).length > rowsAt(before, place).length;
}

const idOf = (operation: string, place: string): string => `${operation} ${areaOf(place)}`;

/** The operations that add to what they count, and so may have a limit that no short history reaches. */
export class Limits {
  /** The first example for each operation and area. */
  readonly fillers = new Map<string, Filler>();
  private readonly reached = new Set<string>();

  note(base: Base, call: Made): void {
    for (const place of call.footprint.counts) {
      const id = idOf(call.operation, place);
      if (!this.fillers.has(id) && addsTo(call, place)) this.fillers.set(id, { base, call, place });
    }
  }

  noteRefusal(operation: string, { lastCount }: Footprint): void {
    if (lastCount !== undefined) this.reached.add(idOf(operation, lastCount));
  }

  /** Notes that a place was filled until it took no more, whatever the refused call read last. */
  reach({ call, place }: Filler): void {
    this.reached.add(idOf(call.operation, place));
  }

  unreachedBy(operation: string): Filler[] {
    return [...this.fillers].flatMap(([id, each]) =>
      each.call.operation === operation && !this.reached.has(id) ? [each] : [],
    );
  }
}
