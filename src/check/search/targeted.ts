import type { Contact } from "./contacts.js";
import type { Explorer } from "./explorer.js";
import { type Effort, Planner } from "./planner.js";
import { Rendezvous } from "./rendezvous.js";

/** Every goal gets the first, and those that are left get the second. */
const EFFORTS: readonly Effort[] = [
  { runs: 400, detours: 1 },
  { runs: 1800, detours: 3 },
];

/** Most pairs meet at once. They go first, so that the few which never meet cannot use up the runs before them. */
const GLANCE: Effort = { runs: 40, detours: 0 };

/** Enables each operation, and then brings each two together wherever one writes what the other reads. */
export class TargetedSearch {
  /** Whether the runs were enough to try every operation among the rows that each other one needs. */
  isSurveyed = false;
  private readonly done = new Set<string>();

  constructor(
    private readonly explorer: Explorer,
    /** What is left of its share. */
    private runs: number,
  ) {}

  /** May be called again, for what other searches have seen since. */
  run(): void {
    const { machine, contacts, operations } = this.explorer;
    const untilRuns = machine.runs + this.runs;
    const glance = new Planner(this.explorer, GLANCE, untilRuns);
    for (const effort of EFFORTS) {
      const planner = new Planner(this.explorer, effort, untilRuns);
      const untilNothingIsNew = (work: () => void): void => {
        for (let known = -1; known !== contacts.knowledge && planner.begin(); work()) known = contacts.knowledge;
      };
      const isFirst = effort === EFFORTS[0];
      untilNothingIsNew(() => {
        for (const each of operations) if (isFirst || !machine.enabled.has(each)) this.enable(planner, each);
      });
      this.isSurveyed ||= planner.begin();
      untilNothingIsNew(() => {
        const all = contacts.all();
        // Even where another search met it by chance, as the two calls may have been too alike to conflict.
        for (const contact of all.toSorted((one, other) => +contacts.isReached(one) - +contacts.isReached(other)))
          this.approach(glance, contact);
        for (const contact of all) if (!contacts.isReached(contact)) this.approach(planner, contact);
      });
    }
    this.runs = untilRuns - machine.runs;
  }

  /** A meeting by chance counts only once this search has had its try at the contact too. */
  hasReached(contact: Contact): boolean {
    return this.explorer.contacts.isReached(contact) && this.done.has(JSON.stringify([contact, GLANCE]));
  }

  private isNew(...task: readonly unknown[]): boolean {
    const name = JSON.stringify(task);
    return !this.done.has(name) && Boolean(this.done.add(name));
  }

  /** Then it tries every operation after this one. That shows how far a cascade goes, and what a row's next step is. */
  private enable(planner: Planner, operation: string): void {
    const { explorer } = this;
    const { machine, arguments: args, contacts, homes } = explorer;
    if (!planner.begin() || !this.isNew(operation, planner.effort, contacts.knowledge)) return;
    const [input = {}] = args.list(operation, machine.start.world);
    let plan = planner.enable(machine.start, { origin: "A", operation, input, actor: args.actors[0] }, () => true);
    const [base] = homes.get(operation) ?? [];
    if (plan === undefined && base !== undefined)
      plan = explorer.allowed(base, [], "A", operation).map((call) => ({ base, call }))[0];
    const next = plan && this.isNew(plan.call.after.digest) ? planner.after(plan) : undefined;
    if (next !== undefined) for (const each of explorer.operations) explorer.allowed(next, [], "A", each);
  }

  private approach(planner: Planner, contact: Contact): void {
    if (!planner.begin() || !this.isNew(contact, planner.effort)) return;
    const outcome = new Rendezvous(this.explorer, planner).arrange(contact);
    // A search that was cut short may have been about to find them a meeting.
    const isExclusive = outcome === "exclusive" && planner.effort !== GLANCE && planner.begin();
    if (outcome === "met" || isExclusive) this.explorer.contacts.reach(contact);
  }
}
