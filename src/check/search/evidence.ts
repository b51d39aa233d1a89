import type { Rule } from "../../policy/rule.js";
import { Contacts } from "./contacts.js";
import { type Equality, equalitiesOf, holds, keyAmong } from "./keys.js";
import { type LateRace, playLate } from "../race/late.js";
import type { Machine, Made } from "../race/machine.js";
import { rulesMatching } from "../race/matching.js";
import { costOf, examine, pairId, type Problem } from "../race/problems.js";
import { areConcurrent, type Meeting, type Race } from "../race/race.js";
import { addsUp, areEqual, requestOf } from "../race/repeats.js";

/** How many harmless meetings of each two operations are kept, to tell whether a key says too much. */
const MAX_HARMLESS = 64;

/** All the conflicts that have been seen between two operations. */
export interface Tally {
  /** In the order of the app's operations. */
  readonly operations: readonly [string, string];
  /** What was equal in every one. */
  equalities: readonly Equality[];
  invalidates: boolean;
  /** Whether both calls can count, as equal calls or each with a new row of its own. A block would throw one away. */
  addsUp: boolean;
  readonly rules: Set<Rule>;
  /** The one with the shortest setup. */
  example: Race;
}

/** What the races so far have shown. */
export class Evidence {
  /** The best example of each. */
  readonly problems = new Map<string, Problem>();
  readonly tallies = new Map<string, Tally>();
  /** The operations that have been seen to delete a row. */
  readonly removers = new Set<string>();
  /** The first example of each way in which a late winner ends otherwise than its policy says. */
  readonly lateRaces = new Map<string, LateRace>();
  readonly contacts = new Contacts();
  private readonly harmless = new Map<string, (readonly [Made, Made])[]>();
  /** For each policy, the pairs of operations in which it has matched two calls whose order mattered. */
  private readonly uses = new Map<Rule, Set<string>>();
  /** By request. */
  private readonly excused = new Map<string, Race>();
  private readonly positions: ReadonlyMap<string, number>;

  constructor(private readonly machine: Machine) {
    this.positions = new Map([...machine.app.model.operations.keys()].map((name, at) => [name, at]));
  }

  /** Examines a race, and gives whether it showed no problem. */
  record(race: Race): boolean {
    const { problems, meeting, conflicts } = examine(this.machine, race);
    for (const problem of problems) {
      const known = this.problems.get(problem.id);
      if (known === undefined || costOf(problem) < costOf(known)) this.problems.set(problem.id, problem);
    }
    for (const { operation, footprint } of race.calls) if (footprint.deletes) this.removers.add(operation);
    if (meeting?.clash !== undefined) this.use(meeting.first, meeting.second);
    if (meeting !== undefined && conflicts) this.tally(race, meeting);
    else if (meeting !== undefined && meeting.clash === undefined && race.calls.length === 2)
      this.keepHarmless(meeting);
    if (meeting !== undefined && !conflicts && race.calls.length === 2) this.recordRepeat(race, meeting);
    const [one, other] = race.calls;
    // Equal calls say little of what other calls of their operation do to each other.
    if (meeting !== undefined && race.calls.length === 2 && !areEqual(meeting.first, meeting.second))
      this.contacts.meet(meeting.first, meeting.second);
    if (race.calls.length === 2 && one && other && areConcurrent(one, other)) this.recordLate(one, other);
    return problems.length === 0;
  }

  /** Plays two concurrent calls of one base with the winner arriving late. */
  recordLate(one: Made, other: Made): void {
    const late = playLate(this.machine, one, other);
    if (late === undefined) return;
    // In time, the policy is what keeps that invariant.
    if (late.broken.length > 0) this.use(one, other);
    const id = [late.winner.operation, late.loser.operation, typeof late.end, ...late.broken].join(" ");
    if (!this.lateRaces.has(id)) this.lateRaces.set(id, late);
  }

  /** Notes that the order of two calls matters, so that the policies which match them have a purpose. */
  use(one: Made, other: Made): void {
    for (const rule of rulesMatching(one, other)) {
      this.uses.set(rule, (this.uses.get(rule) ?? new Set<string>()).add(pairId(one.operation, other.operation)));
    }
  }

  isUsed(rule: Rule, one: string, other: string): boolean {
    return this.uses.get(rule)?.has(pairId(one, other)) ?? false;
  }

  /** Whether two different calls with this key have been seen to get along, so that a block on it would be too much. */
  isTooWide({ operations }: Tally, key: readonly Equality[]): boolean {
    const pairs = this.harmless.get(pairId(...operations)) ?? [];
    return pairs.some(([one, other]) => key.every((equality) => holds(equality, one, other)));
  }

  /** Equal calls that were excused are judged again once their request is seen to add up in some other state. */
  private recordRepeat(race: Race, { first, second, world, clash }: Meeting): void {
    const { machine, excused } = this;
    if (!areEqual(first, second)) return;
    const request = requestOf(first);
    if (machine.cumulative.has(request)) return;
    const earlier = excused.get(request);
    if (clash !== undefined) excused.set(request, earlier ?? race);
    else if (addsUp(machine, first, world)) {
      machine.cumulative.add(request);
      if (earlier !== undefined) this.record(earlier);
    }
  }

  private tally(race: Race, meeting: Meeting): void {
    const [one, other] = this.inOrder(meeting);
    const id = pairId(one.operation, other.operation);
    const tally = this.tallies.get(id) ?? {
      operations: [one.operation, other.operation],
      equalities: equalitiesOf(one, other),
      invalidates: false,
      addsUp: false,
      rules: new Set(),
      example: race,
    };
    this.tallies.set(id, tally);
    tally.equalities = tally.equalities.filter((equality) => holds(equality, one, other));
    tally.invalidates ||= meeting.clash !== "order";
    const adds = (call: Made, rival: Made): boolean =>
      call.footprint.created.some((key) => !rival.footprint.created.includes(key));
    tally.addsUp ||= meeting.clash === "order" && adds(one, other) && adds(other, one);
    tally.addsUp ||= this.machine.areIdentical(one, other, meeting.world);
    for (const rule of rulesMatching(one, other)) tally.rules.add(rule);
    if (race.base.setup.length < tally.example.base.setup.length) tally.example = race;
  }

  private keepHarmless(meeting: Meeting): void {
    const [one, other] = this.inOrder(meeting);
    const id = pairId(one.operation, other.operation);
    const equalities = this.tallies.get(id)?.equalities ?? [];
    const isAlike = one.operation === other.operation && one.after.digest === other.after.digest;
    if (isAlike || equalities.length === 0) return;
    const pairs = this.harmless.get(id) ?? [];
    if (pairs.length < MAX_HARMLESS && keyAmong(equalities).every((equality) => holds(equality, one, other))) {
      this.harmless.set(id, [...pairs, [one, other]]);
    }
  }

  private inOrder({ first, second }: Meeting): [Made, Made] {
    const position = ({ operation }: Made): number => this.positions.get(operation) ?? 0;
    return position(first) <= position(second) ? [first, second] : [second, first];
  }
}
