import { nameOf } from "../../graph/call.js";
import type { Entry } from "../../graph/entry.js";
import { clip, listed, SyncError } from "../../model/errors.js";
import { BOUNDS, randomToken } from "../environment.js";
import type { Log } from "../log/log.js";
import type { Origin } from "../origin/origin.js";
import { UNKNOWN_FOUNDING } from "../wire/fields.js";
import { duePrune } from "./absence.js";
import type { GroupSummary } from "./foundings.js";

/** Whatever a clock or a peer says, there is room for later epochs. */
const MAX_EPOCH = 8e15;

export function cannotLeave(isSteward: boolean): SyncError {
  const steward = "The steward cannot leave; hand the role on with appointSteward first.";
  return new SyncError("forbidden", isSteward ? steward : "The leave was called off by acceptDataLoss().");
}

/** The changes to the roster that an app asks for. Each throws if it is not allowed. */
export class MembershipChanges {
  /** What peers have shown since this replica opened: the latest epoch, and the latest foundings but its own. */
  #seenEpoch = 0;
  #seenFoundings: readonly string[] = [];

  constructor(
    private readonly log: Log,
    private readonly origin: Origin,
  ) {}

  evict(name: string): Entry {
    this.#requireSteward("evict");
    const member = this.#theMember(name);
    if (member === this.log.self.identity)
      throw new SyncError("forbidden", "The steward cannot evict itself; hand the role on and leave.");
    return this.origin.submitSystem("$evict", { member });
  }

  appointSteward(name: string, force: boolean): Entry {
    if (force) this.#requireMember("appoint a steward");
    else this.#requireSteward("appoint a steward");
    const term = this.log.ledger.roster.term + 1;
    return this.origin.submitSystem("$steward", { member: this.#theMember(name), term });
  }

  /** As the steward, drops the records of the members that departed over `maxAbsenceMs` ago. */
  prune(): void {
    const due = duePrune(this.log);
    if (due === undefined) return;
    if (this.log.ledger.roster.isStewardAnHeir) this.appointSteward(this.log.self.identity, false);
    this.origin.submitSystem("$prune", due);
  }

  startLeaving(): void {
    const { self, isSteward } = this.log;
    if (self.follower || self.leaving) return;
    if (isSteward) throw cannotLeave(true);
    this.log.updateSelf({ leaving: true });
  }

  /**
   * Takes a leave one step further, if it can. A member leaves only once the steward is certain to know that it is the
   * steward, and so to stay. If the role has fallen to this replica meanwhile, its leave is called off.
   */
  resumeLeaving(): void {
    const { log } = this;
    if (!log.self.leaving) return;
    const { roster, engine } = log.ledger;
    if (log.isSteward) return log.updateSelf({ leaving: false });
    if (log.pending.size > 0) return;
    if (log.hasLeft && engine.dag.lane(log.self.identity).tentative.length === 0)
      return log.updateSelf({ leaving: false, follower: true });
    const isKnown = roster.stewardship().restsOn.every((call) => engine.dag.isStable(call));
    if (log.isMember && isKnown) this.origin.submitSystem("$leave", {});
  }

  /** To be told of each peer's hello, and of each client that has another history. */
  noteGroup({ epoch, founding }: Pick<GroupSummary, "epoch" | "founding">): void {
    this.#seenEpoch = Math.max(this.#seenEpoch, epoch);
    if (founding === null || founding === this.log.ledger.roster.founding) return;
    this.#seenFoundings = [...new Set([founding, ...this.#seenFoundings])].slice(0, BOUNDS.lineage);
  }

  /** Declares that this replica's history stands, against its own group and the others that it has met. */
  acceptDataLoss(): void {
    const { log } = this;
    const { self, ledger, environment } = log;
    const { founding, isAlone, superseded } = ledger.roster;
    const others = [...this.#seenFoundings];
    if (others.length === 0 && (founding === null || isAlone)) others.push(UNKNOWN_FOUNDING);
    if (self.leaving) log.updateSelf({ leaving: false });
    if (!log.isMember && !self.follower) {
      this.#refound();
      if (founding !== null) others.unshift(founding);
    }
    this.#requireMember("accept a data loss");
    // An acceptance that was lost with the store must not tie with this one, so the epoch follows the clock.
    this.#accept(Math.max(Math.floor(environment.clock()) || 0, this.#seenEpoch), [...others, ...superseded]);
  }

  /** To be told of each peer that is admitted. The first from another group shows which group a wiped server replaces. */
  noteAdmitted({ founding, alone }: GroupSummary): void {
    const { roster } = this.log.ledger;
    const others = roster.superseded.filter((each) => each !== UNKNOWN_FOUNDING);
    if (founding !== null && founding !== roster.founding && !alone && others.length < roster.superseded.length)
      if (this.log.isMember) this.#accept(0, [founding, ...others]);
  }

  #accept(least: number, foundings: readonly string[]): void {
    const epoch = Math.max(Math.min(least, MAX_EPOCH), this.log.ledger.roster.epoch) + 1;
    this.origin.submitSystem("$accept", { epoch, superseded: [...new Set(foundings)].slice(0, BOUNDS.lineage) });
  }

  /** For a wiped server that waits to join, or one that has left a group which is gone: there is nobody to admit it. */
  #refound(): void {
    const { log } = this;
    const { self, ledger, environment } = log;
    const token = randomToken(environment);
    const isSpent = ledger.roster.knows(self.identity);
    const identity = isSpent ? `${nameOf(self.identity)}~${token}` : self.identity;
    const former = isSpent ? [...self.former, self.identity].slice(-environment.bounds.lineage) : self.former;
    if (isSpent) this.origin.claims.clear();
    ledger.roster.refound(identity, token);
    log.updateSelf({ identity, former, joiningAs: null, abandoned: [] });
  }

  #requireMember(deed: string): void {
    const { isMember, self } = this.log;
    if (isMember && !self.leaving) return;
    throw new SyncError("forbidden", `${nameOf(self.identity)} is not a member at present, so it cannot ${deed}.`);
  }

  /** Only one replica evicts, so that two sides of a partition cannot evict each other. */
  #requireSteward(deed: string): void {
    this.#requireMember(deed);
    if (this.log.isSteward) return;
    const steward = nameOf(this.log.ledger.roster.steward ?? "");
    throw new SyncError("forbidden", `Only the steward can ${deed}, and that is ${steward}.`);
  }

  #theMember(name: string): string {
    const { roster } = this.log.ledger;
    const [member, ...others] = roster.members.has(name) ? [name] : roster.find(name);
    if (member !== undefined && others.length === 0) return member;
    throw new SyncError(
      "bad-arguments",
      member === undefined
        ? `"${clip(String(name), 60)}" is not a member; the members are ${listed([...roster.members].map(nameOf))}.`
        : `Several members are called ${name}; name one of ${listed([member, ...others])}.`,
    );
  }
}
