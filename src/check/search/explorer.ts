import { Arguments } from "./arguments.js";
import type { Contacts } from "./contacts.js";
import { Evidence } from "./evidence.js";
import { Limits } from "./limits.js";
import type { Base, Machine, Made, Member, ScriptStep } from "../race/machine.js";

/** What all the searches share: the calls that a state allows, and the states that have been reached. */
export class Explorer {
  readonly operations: readonly string[];
  readonly arguments: Arguments;
  readonly evidence: Evidence;
  readonly contacts: Contacts;
  readonly limits = new Limits();
  /** For each operation, the bases in which it has been allowed, the first found first. */
  readonly homes = new Map<string, Base[]>();
  /** Why each operation was refused the last time that its arguments were sound, or else why they were not. */
  readonly refusals = new Map<string, string>();

  constructor(readonly machine: Machine) {
    this.operations = [...machine.app.model.operations.keys()];
    this.arguments = new Arguments(machine.app);
    this.evidence = new Evidence(machine);
    this.contacts = this.evidence.contacts;
    for (const operation of this.operations) this.homes.set(operation, []);
  }

  /** Tries a step after the `earlier` calls of a race. */
  attempt(base: Base, earlier: readonly Made[], step: ScriptStep): Made | undefined {
    const made = this.machine.make(base, earlier, step);
    if (typeof made === "string") {
      if (this.machine.last.footprint.reads.size > 0 || !this.refusals.has(step.operation)) {
        this.refusals.set(step.operation, made);
      }
      this.limits.noteRefusal(step.operation, this.machine.last.footprint);
      return undefined;
    }
    const homes = this.homes.get(step.operation);
    if (homes?.at(-1) !== base) homes?.push(base);
    const own = earlier.filter((call) => call.step.origin === step.origin);
    this.contacts.note(base, own, made);
    if (own.length === 0) this.limits.note(base, made);
    return made;
  }

  /** The listed calls of an operation that a member may make, once for each actor who makes a difference. */
  allowed(base: Base, earlier: readonly Made[], origin: Member, operation: string): Made[] {
    const { machine } = this;
    const world = earlier.findLast(({ step }) => step.origin === origin)?.after ?? base.world;
    const calls: Made[] = [];
    let hasLearnt = false;
    for (const input of this.arguments.list(operation, world)) {
      const outcomes = new Set<string>();
      for (const actor of this.arguments.actors) {
        const step = { origin, operation, input, actor };
        const made = this.attempt(base, earlier, step);
        hasLearnt = this.arguments.learn(step, machine.last.footprint) || hasLearnt;
        const outcome = made && `${made.after.digest} ${[...made.stances.values()].map(({ key }) => key).join()}`;
        if (made && outcome && !outcomes.has(outcome)) calls.push(made);
        if (outcome) outcomes.add(outcome);
        if (!machine.last.readActor) break;
      }
    }
    return hasLearnt ? this.allowed(base, earlier, origin, operation) : calls;
  }
}
