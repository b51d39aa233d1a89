import { nameOf } from "../../graph/call.js";
import type { Entry } from "../../graph/entry.js";
import { clip, listed, SyncError } from "../../model/errors.js";
import type { Log } from "../log/log.js";
import type { Origin } from "../origin/origin.js";

/** The changes to the roster that an app asks for: evicting, appointing and leaving. Each throws if it is not allowed. */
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
    if (isSteward)
      throw new SyncError("forbidden", "The steward cannot leave; hand the role on with appointSteward first.");
    this.log.updateSelf({ leaving: true });
  }

  /** Takes a leave one step further, if it can. */
  resumeLeaving(): void {
    const { log } = this;
    if (!log.self.leaving || log.pending.size > 0) return;
    if (log.isMember) this.origin.submitSystem("$leave", {});
    else if (log.hasLeft && log.ledger.engine.dag.lane(log.self.identity).tentative.length === 0)
      log.updateSelf({ leaving: false, follower: true });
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
    const { steward } = this.log.ledger.roster;
    const who = steward === undefined ? "the group has none; appoint one with force" : `that is ${nameOf(steward)}`;
    throw new SyncError("forbidden", `Only the steward can ${deed}, and ${who}.`);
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
