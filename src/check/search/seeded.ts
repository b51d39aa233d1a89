import type { Random } from "../../testing/random.js";
import type { Explorer } from "./explorer.js";
import { type Base, type Made, type Member, MEMBERS } from "../race/machine.js";
import { rulesMatching } from "../race/matching.js";
import { concurrentPairs, interfere } from "../race/race.js";
import { shuffled } from "./shuffle.js";

const MAX_SETUP_CALLS = 32;
const MAX_WALK_CALLS = 8;
const DRAWS_PER_CALL = 6;
const SWEEP_CALLS = 5;

/** Who makes each call of a race: pairs, three at once, and chains on one side or both. */
const SHAPES = ["01", "01", "012", "012", "001", "010", "0101", "0001", "0012"];

/** How far the seeded search got. */
export interface Wandering {
  races: number;
  /** The most calls in any history. */
  longest: number;
}

/** Random walks from the states that are known, with random races from each state on the way. */
class Walker {
  readonly wandering = { races: 0, longest: 0 };
  /** The operations that this walk favours. A few at a time go deeper than all at once. */
  private favoured: readonly string[] = [];

  constructor(
    private readonly explorer: Explorer,
    private readonly random: Random,
  ) {}

  walk(): void {
    const { random, explorer } = this;
    const { machine, operations, homes, evidence } = explorer;
    // Each operation has the same chance, however few states allow it.
    const focus = random.pick(operations);
    const starts = homes.get(focus) ?? [];
    // The first that were found are the simplest.
    let base = starts[Math.floor(random.next() ** 4 * starts.length)] ?? machine.start;
    this.favoured = [focus, ...Array.from({ length: random.int(0, 3) }, () => random.pick(operations))];
    for (let left = random.int(1, MAX_WALK_CALLS); left > 0 && base.setup.length < MAX_SETUP_CALLS; left--) {
      this.race(base);
      const call = this.draw(base, [], random.pick(MEMBERS));
      if (call !== undefined && evidence.record({ base, calls: [call] })) base = machine.settle(base, call);
    }
    for (const other of new Set(this.favoured)) this.sweep(base, focus, other);
  }

  /** Tries the listed calls of two operations against each other, as chance alone seldom makes every argument collide. */
  private sweep(base: Base, one: string, other: string): void {
    const { explorer, random } = this;
    const some = (calls: readonly Made[]): Made[] =>
      shuffled(calls, random)
        .slice(0, SWEEP_CALLS)
        .filter(({ after }) => explorer.machine.brokenIn(after).length === 0);
    const firsts = some(explorer.allowed(base, [], "A", one));
    if (firsts.length === 0) return;
    for (const second of some(explorer.allowed(base, firsts.slice(0, 1), "B", other))) {
      for (const first of firsts) {
        if (first.footprint.overlaps(second.footprint)) explorer.evidence.record({ base, calls: [first, second] });
      }
    }
  }

  private race(base: Base): void {
    const { random, wandering } = this;
    const { machine, evidence } = this.explorer;
    const offset = random.int(0, MEMBERS.length - 1);
    const calls: Made[] = [];
    for (const lane of random.pick(SHAPES)) {
      const call = this.draw(base, calls, MEMBERS[(Number(lane) + offset) % MEMBERS.length] as Member);
      if (call === undefined || machine.brokenIn(call.after).length > 0) break;
      calls.push(call);
      if (calls.some(({ step }) => step.origin !== call.step.origin)) evidence.record({ base, calls: [...calls] });
    }
    const pairs = concurrentPairs({ base, calls });
    if (pairs.length === 0) return;
    wandering.races++;
    wandering.longest = Math.max(wandering.longest, base.setup.length + calls.length);
    for (const [one, other] of pairs) {
      const isNeeded = rulesMatching(one, other).some((rule) => !evidence.isUsed(rule, one.operation, other.operation));
      if (isNeeded && [one, other].some(({ before }) => interfere(machine, one, other, before)))
        evidence.use(one, other);
    }
  }

  private draw(base: Base, earlier: readonly Made[], origin: Member): Made | undefined {
    const { random, explorer } = this;
    const world = earlier.findLast(({ step }) => step.origin === origin)?.after ?? base.world;
    const recent = earlier.length > 0 ? earlier.map(({ step }) => step) : base.setup.slice(-3);
    let operation = "";
    for (let count = 0; count < DRAWS_PER_CALL; count++) {
      if (count % 2 === 0) operation = random.pick(random.chance(0.6) ? this.favoured : explorer.operations);
      const input = explorer.arguments.draw(random, operation, world, recent);
      const step = { origin, operation, input, actor: random.pick(explorer.arguments.actors) };
      const call = explorer.attempt(base, earlier, step);
      explorer.arguments.learn(step, explorer.machine.last.footprint);
      if (call !== undefined) return call;
    }
    return undefined;
  }
}

/** Searches beyond the exhaustive bound: longer histories, more values, chains and three-way races. */
export function searchAtRandom(explorer: Explorer, random: Random, untilRuns: number): Wandering {
  const walker = new Walker(explorer, random);
  while (explorer.operations.length > 0 && explorer.machine.runs < untilRuns) {
    // A walk from the longest setup makes no call, and must still count.
    explorer.machine.runs++;
    walker.walk();
  }
  return walker.wandering;
}
