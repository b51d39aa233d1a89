import { type Base, type Made, type Member, MEMBERS } from "../race/machine.js";
import { areaOf, isMissing, nameOf } from "../race/places.js";
import { pairId } from "../race/problems.js";

/** To `create` a row is to `write` it too, unless its key is the call's own, which no concurrent call can name. */
export type Role = "read" | "write" | "create";

/** A call that touched a place, after its origin's `earlier` calls in `base`. */
export interface Example {
  readonly base: Base;
  readonly earlier: readonly Made[];
  readonly call: Made;
  readonly place: string;
}

/** What one operation has been seen to do in one area. */
interface Use extends Example {
  /** How many areas the example touched. */
  readonly breadth: number;
  /** The origins of its calls, for as long as every place was named after its call's origin. */
  owners: Set<Member> | undefined;
}

/** An area that one operation writes and another reads, or the same one. Only there can their calls conflict. */
export interface Contact {
  readonly writer: string;
  readonly reader: string;
  readonly area: string;
}

/** A shorter key from `prepare` may be a counter's, which two origins can both draw. */
const LEAST_RANDOM_KEY_LENGTH = 16;
/** A member's name, but not as the start of a call's id. */
const MEMBER = new RegExp(`(?<![A-Za-z0-9])(?:${MEMBERS.join("|")})(?![A-Za-z0-9]|:\\d)`, "g");

function rolesOf({ footprint, context: { id, prepared }, before, after }: Made): [Role, string][] {
  const random = typeof prepared === "string" && prepared.length >= LEAST_RANDOM_KEY_LENGTH ? prepared : id;
  const isOwn = (place: string): boolean => (place.includes(id) || place.includes(random)) && isMissing(before, place);
  const roles: [Role, string][] = [];
  for (const place of footprint.reads) if (!isOwn(place)) roles.push(["read", place]);
  for (const place of before.digest === after.digest ? [] : footprint.writes) {
    if (isMissing(before, place)) roles.push(["create", place]);
    if (!isOwn(place)) roles.push(["write", place]);
  }
  return roles;
}

/** Where each operation has been seen to read and write, and where two have been brought together. */
export class Contacts {
  /** Grows whenever an operation is seen to do something new. */
  knowledge = 0;
  /** By role and area, and then by operation. */
  private readonly uses: Record<Role, Map<string, Map<string, Use>>> = {
    read: new Map(),
    write: new Map(),
    create: new Map(),
  };
  private readonly reached = new Set<string>();

  /** Keeps the broadest example, which leaves no reference null, and of those the one with the shortest setup. */
  note(base: Base, earlier: readonly Made[], call: Made): void {
    const touched = rolesOf(call).map(([role, place]) => ({ role, place, area: areaOf(place) }));
    const breadth = new Set(touched.map(({ area }) => area)).size;
    const length = base.setup.length + earlier.length;
    const { origin } = call.step;
    for (const { role, place, area } of touched) {
      const all = this.uses[role].get(area) ?? new Map<string, Use>();
      const use = all.get(call.operation) ?? { base, earlier, call, place, breadth: 0, owners: new Set() };
      if (use.breadth === 0) this.uses[role].set(area, all.set(call.operation, use));
      if (breadth > use.breadth) this.knowledge++;
      if (breadth > use.breadth || (breadth === use.breadth && length < use.base.setup.length + use.earlier.length))
        Object.assign(use, { base, earlier, call, place, breadth });
      if (use.owners !== undefined)
        use.owners = nameOf(place).match(MEMBER)?.at(-1) === origin ? use.owners.add(origin) : undefined;
    }
  }

  /** By operation. */
  examplesOf(role: Role, area: string): ReadonlyMap<string, Example> {
    return this.uses[role].get(area) ?? new Map();
  }

  /** Concurrent calls have different origins, so two that each keep to their origin's own row have no contact. */
  all(): Contact[] {
    const isPrivate = ({ owners }: Use): boolean => owners !== undefined && owners.size > 1;
    return [...this.uses.write].flatMap(([area, writes]) =>
      [...writes].flatMap(([writer, write]) =>
        [...(this.uses.read.get(area) ?? [])].flatMap(([reader, read]) =>
          isPrivate(write) && isPrivate(read) ? [] : [{ writer, reader, area }],
        ),
      ),
    );
  }

  /** Notes where two calls that were raced from one state touch each other. */
  meet(one: Made, other: Made): void {
    for (const [writer, reader] of [
      [one, other],
      [other, one],
    ] as const) {
      for (const place of writer.before.digest === writer.after.digest ? [] : writer.footprint.writes) {
        if (reader.footprint.reads.has(place))
          this.reach({ writer: writer.operation, reader: reader.operation, area: areaOf(place) });
      }
    }
  }

  reach({ writer, reader, area }: Contact): void {
    this.reached.add(`${pairId(writer, reader)} ${area}`);
  }

  isReached({ writer, reader, area }: Contact): boolean {
    return this.reached.has(`${pairId(writer, reader)} ${area}`);
  }
}
