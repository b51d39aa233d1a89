import { type Base, type Made, type Member, MEMBERS, type ScriptStep } from "../race/machine.js";
import { areaOf, isRow } from "../race/places.js";
import { pairId } from "../race/problems.js";
import { play } from "../race/race.js";
import { fieldsIn } from "./aim.js";
import type { Contact, Example } from "./contacts.js";
import type { Explorer } from "./explorer.js";
import type { Plan, Planner, Wish } from "./planner.js";

/** How many of the places that a call touches in one area are aimed at. */
const MAX_TARGETS = 2;
/** How many of the host's arguments are changed to give it a fresh target. */
const MAX_FRESH_TARGETS = 3;
/** How many other values each argument takes once two calls have met. */
const MAX_VARIATIONS = 2;

/** One of a contact's two operations, and the places where its calls count. */
interface Side {
  readonly example: Example;
  readonly placesOf: (call: Made) => string[];
}

/**
 * Two calls are `exclusive` if the calls that make one possible at a place leave the other refused there, or with nothing
 * to do. Inserting a row allows an update of it, and no second insert.
 */
type Outcome = "met" | "exclusive" | undefined;

/** Looks for a state in which two operations meet. One is the host, and the other is aimed at the host's places. */
export class Rendezvous {
  constructor(
    private readonly explorer: Explorer,
    private readonly planner: Planner,
  ) {}

  arrange({ reader, writer, area }: Contact): Outcome {
    const { contacts } = this.explorer;
    const inArea = (places: Iterable<string>): string[] => [...new Set(places)].filter((each) => areaOf(each) === area);
    const reading: Side = {
      example: contacts.examplesOf("read", area).get(reader) as Example,
      placesOf: ({ footprint }) => inArea(footprint.reads),
    };
    const writing: Side = {
      example: contacts.examplesOf("write", area).get(writer) as Example,
      placesOf: ({ footprint, before, after }) => (before.digest === after.digest ? [] : inArea(footprint.writes)),
    };
    let outcome: Outcome;
    for (const [host, guest] of [
      [reading, writing],
      [writing, reading],
    ] as const) {
      for (const [home, place] of this.targetsOf(host)) {
        outcome = this.visit(home, place, host, guest) ?? outcome;
        if (outcome === "met") return outcome;
      }
    }
    return outcome;
  }

  /** The places of the host's example, and then fresh ones, since the rows around the first may keep the guest away. */
  private *targetsOf({ example: { base, earlier, call }, placesOf }: Side): Generator<[Plan, string]> {
    const { planner, explorer } = this;
    if (!planner.begin()) return;
    const start = earlier.reduce((each, made) => explorer.machine.settle(each, made), base);
    const home = planner.enable(start, call.step, (made) => placesOf(made).length > 0);
    if (home === undefined) return;
    const { step } = home.call;
    const places = placesOf(home.call);
    for (const place of places.slice(-MAX_TARGETS)) yield [home, place];
    const freshOf = (made: Made): string | undefined => placesOf(made).find((place) => !places.includes(place));
    const inputs = [...fieldsIn(step.input, places.at(-1) as string)]
      .flatMap((field) => explorer.arguments.variations(step, field).slice(0, 1))
      .filter((input) => {
        explorer.attempt(home.base, [], { ...step, input });
        const { reads, writes } = explorer.machine.last.footprint;
        return [...reads, ...writes].some((each) => !home.call.footprint.reads.has(each));
      });
    for (const input of inputs.slice(0, MAX_FRESH_TARGETS)) {
      const wish: Wish = (made) => freshOf(made) !== undefined;
      const fresh = planner.begin() ? planner.enable(home.base, { ...step, input }, wish) : undefined;
      if (fresh === undefined) continue;
      yield [fresh, freshOf(fresh.call) as string];
      return;
    }
  }

  private visit(home: Plan, place: string, host: Side, guest: Side): Outcome {
    const { planner, explorer } = this;
    const at = (side: Side) => (made: Made) => side.placesOf(made).includes(place);
    const own = home.call.step;
    const visit = planner.begin() ? this.guestAt(home, place, guest.example, at(guest)) : undefined;
    if (visit === undefined) return undefined;
    const meets: Wish = (made, base) => at(host)(made) && this.race(base, made.step, visit.call.step, at(guest));
    if (!planner.begin()) return undefined;
    if (planner.enable(visit.base, own, meets, !isRow(place)) !== undefined) return "met";
    const again = explorer.attempt(visit.base, [], own);
    // A write that changes nothing can still change what another leaves.
    if (again !== undefined) this.meet(visit.base, own, visit.call.step);
    return again === undefined || again.before.digest === again.after.digest ? "exclusive" : undefined;
  }

  /** A call like the example, at another origin than the host's, that touches the place. */
  private guestAt(home: Plan, place: string, example: Example, wish: Wish): Plan | undefined {
    const { planner, explorer } = this;
    const { base, call } = home;
    const other = MEMBERS.find((each) => each !== call.step.origin) as Member;
    const listed = explorer.allowed(base, [], other, example.call.operation).find((each) => wish(each, base));
    if (listed !== undefined) return { base, call: listed };
    for (const step of planner.stepsAt(example, place)) {
      for (const actor of new Set([call.step.actor, step.actor])) {
        if (planner.isSpent) return undefined;
        const guest = { ...step, actor, origin: step.origin === call.step.origin ? other : step.origin };
        const plan = planner.enable(base, guest, wish) ?? this.guestAfter(home, guest, wish);
        if (plan !== undefined) return plan;
      }
    }
    return undefined;
  }

  /** Enables the guest after the host's call, and then leaves that call out if the guest can do without it. */
  private guestAfter(home: Plan, step: ScriptStep, wish: Wish): Plan | undefined {
    const { planner, explorer } = this;
    const next = planner.after(home);
    const plan = next && planner.enable(next, step, wish);
    if (plan === undefined) return undefined;
    const setup = plan.base.setup.filter((each) => each !== home.call.step);
    const without = play(explorer.machine, { setup, race: [plan.call.step] });
    const call = without?.calls.find((each) => wish(each, without.base));
    return without && call ? { base: without.base, call } : plan;
  }

  /** Races two steps, and then with each argument changed, since equal values can hide a conflict. Gives whether they met. */
  private race(base: Base, one: ScriptStep, other: ScriptStep, wish: Wish): boolean {
    const { evidence, arguments: args } = this.explorer;
    const second = this.meet(base, one, other);
    if (second === undefined || !wish(second, base)) return false;
    const near = (step: ScriptStep): ScriptStep[] =>
      args
        .fieldsOf(step.operation)
        .flatMap((field) => args.variations(step, field).slice(0, MAX_VARIATIONS))
        .map((input) => ({ ...step, input }));
    const isOpen = (): boolean => !evidence.problems.has(`conflict ${pairId(one.operation, other.operation)}`);
    for (const step of near(one)) if (isOpen()) this.meet(base, step, other);
    for (const step of near(other)) if (isOpen()) this.meet(base, one, step);
    return true;
  }

  /** Records the race, and gives its second call, if both are allowed and they touch. */
  private meet(base: Base, one: ScriptStep, other: ScriptStep): Made | undefined {
    const { explorer } = this;
    const first = explorer.attempt(base, [], one);
    const second = first && explorer.attempt(base, [first], other);
    if (!first || !second || !first.footprint.overlaps(second.footprint)) return undefined;
    if ([first, second].some(({ after }) => explorer.machine.brokenIn(after).length > 0)) return undefined;
    explorer.evidence.record({ base, calls: [first, second] });
    return second;
  }
}
