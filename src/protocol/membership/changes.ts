import { nameOf } from "../../graph/call.js";
import type { Entry } from "../../graph/entry.js";
import { clip, listed, SyncError } from "../../model/errors.js";
import { randomToken } from "../environment.js";
import type { Log } from "../log/log.js";
import type { Origin } from "../origin/origin.js";

/** Whatever a clock or a peer says, there is room for later epochs. */
const MAX_EPOCH = 8e15;

export function stewardCannotLeave(): SyncError {
  return new SyncError("forbidden", "The steward cannot leave; hand the role on with appointSteward first.");
}

/** The changes to the roster that an app asks for. Each throws if it is not allowed. */
export class MembershipChanges {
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

  startLeaving(): void {
    const { self, isSteward } = this.log;
    if (self.follower || self.leaving) return;
    if (isSteward) throw stewardCannotLeave();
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
    const isKnown = roster.stewardship().restsOn.every(({ origin, seq }) => seq <= engine.dag.lane(origin).stable);
    if (log.isMember && isKnown) this.origin.submitSystem("$leave", {});
  }

  /** Declares that this replica's history stands. `seenEpoch` is the latest epoch that a peer has shown. */
  acceptDataLoss(seenEpoch: number): void {
    const { log } = this;
    const { self, ledger, environment } = log;
    if (self.leaving) log.updateSelf({ leaving: false });
    if (!log.isMember && !self.follower) this.#refound();
    this.#requireMember("accept a data loss");
    // An acceptance that was lost with the store must not tie with this one, so the epoch follows the clock.
    const epoch = Math.max(Math.floor(environment.clock()) || 0, seenEpoch, ledger.roster.epoch);
    this.origin.submitSystem("$accept", { epoch: Math.max(Math.min(epoch, MAX_EPOCH), ledger.roster.epoch) + 1 });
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
    log.updateSelf({ identity, former, joiningAs: null });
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
