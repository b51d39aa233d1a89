import { nameOf } from "../../graph/call.js";
import { listed, SyncError } from "../../model/errors.js";
import { BOUNDS, randomToken } from "../environment.js";
import type { Ledger } from "../log/ledger.js";
import type { Log } from "../log/log.js";
import type { DataLoss, Notices } from "../log/notices.js";
import { recordsForJoiner, unpackSnapshot } from "../log/snapshot.js";
import type { StoreRecord } from "../log/write-batch.js";
import type { Origin } from "../origin/origin.js";
import { MAX_MEMBERS, packRef } from "../wire/fields.js";
import type { Join } from "../wire/messages.js";
import type { GroupSummary } from "./foundings.js";
import { pledgeFor, settledCalls, shortfallOf } from "./pledge.js";
import type { OwnSummary, Plea } from "./recovery.js";
import type { Resubmission } from "./resubmission.js";

/** The peer that a snapshot came from. */
export interface Sponsor {
  readonly identity: string;
  /** Who admitted it, who admitted them, and so on. */
  readonly via: readonly string[];
  /** It takes calls of any origin from this replica. */
  readonly trustsUs: boolean;
}

/**
 * Both sides of a join. It is the one way back for a replica that is new, evicted, restored or at odds with its
 * group: it takes a member's snapshot under a fresh identity, and submits again what the group never got.
 */
export class Joining {
  #wantsSnapshot = false;
  #hasSynced = false;
  /** The peers whose snapshot this replica has turned down, since it would have taken a verdict back. */
  readonly #irreconcilable = new Set<string>();

  constructor(
    private readonly log: Log,
    private readonly notices: Notices,
    private readonly origin: Origin,
    private readonly resubmission: Resubmission,
  ) {}

  /** The app has asked for a rejoin. */
  wantSnapshot(): void {
    this.#wantsSnapshot = true;
    this.#irreconcilable.clear();
  }

  /** To be told whenever calls start to flow with a peer. */
  noteSynced(): void {
    this.#hasSynced = true;
  }

  /** What `decide` needs to know of this replica, beside its hello. */
  summary(): Omit<OwnSummary, keyof GroupSummary | "follower" | "hasLeft"> {
    const { isMember, isSolitary, ledger, finalCount } = this.log;
    const { lanes } = ledger.engine.dag;
    return {
      isMember,
      isSolitary,
      departed: ledger.roster.departed,
      wantsSnapshot: this.#wantsSnapshot || this.resubmission.hasDenial || this.hasGhost,
      mayHavePruned: (origin) => ledger.roster.hasExpired(origin, 0),
      finalCount,
      lanes,
    };
  }

  /** It has left, and a join that it asked for and never took up has made a member that the group would wait for. */
  get hasGhost(): boolean {
    const { hasLeft, ledger } = this.log;
    return hasLeft && this.#unused().some((identity) => ledger.roster.members.has(identity));
  }

  /** The identities that it has asked for, and has not taken. */
  #unused(): string[] {
    const { abandoned, joiningAs } = this.log.self;
    return [...abandoned, joiningAs ?? []].flat().slice(-BOUNDS.lineage);
  }

  request(
    sponsor: string,
    { asFollower, wasMistaken, isOverruled, contested, forked, lacks }: Plea,
  ): Omit<Join, "holds"> {
    const { log, resubmission } = this;
    const { self, ledger, environment } = log;
    const identity = asFollower ? null : this.#identityFor(sponsor);
    const former = ledger.roster.founding === null ? self.former : [...self.former, self.identity];
    const settled = self.follower && this.#wantsSnapshot ? [] : settledCalls(ledger, self.pledge);
    return {
      identity,
      former: former.slice(-environment.bounds.lineage),
      abandoned: this.#unused().filter((each) => each !== identity && !ledger.stability.hasSettled(each)),
      // A namesake is this replica's dead past, unless it turned up while this replica was running and in touch.
      namesakes: !this.#hasSynced,
      contested,
      forked,
      sponsors: log.isMember,
      lacks,
      irreconcilable: this.#irreconcilable.has(sponsor),
      solitary: log.isSolitary,
      finalCount: log.finalCount,
      epoch: ledger.roster.epoch,
      settled: (wasMistaken ? resubmission.withoutOwn(settled) : settled).map(packRef),
      kept: resubmission.kept(isOverruled),
    };
  }

  #identityFor(sponsor: string): string {
    const { self, environment } = this.log;
    if (self.joiningAs !== null && self.joiningVia === sponsor) return self.joiningAs;
    const joiningAs = `${nameOf(self.identity)}~${randomToken(environment)}`;
    this.log.updateSelf({ joiningAs, joiningVia: sponsor, abandoned: this.#unused() });
    return joiningAs;
  }

  /** Makes the asker a member, unless it only follows, and gives its snapshot. Throws `limit` if the group is full. */
  admit({ identity, former, abandoned, namesakes, kept }: Join, asker: string, isRestricted: boolean): StoreRecord[] {
    const { ledger, self } = this.log;
    const { roster } = ledger;
    if (identity !== null && !roster.knows(identity)) {
      const same = namesakes ? roster.find(nameOf(identity)) : [];
      const retired = [...new Set([...former, ...abandoned, ...same])].filter((member) => member !== self.identity);
      if (roster.members.size >= MAX_MEMBERS && !retired.some((member) => roster.members.has(member)))
        throw new SyncError("limit", `The group is full, at ${MAX_MEMBERS} members.`);
      this.origin.submitSystem("$join", {
        member: identity,
        replaces: retired,
        kept,
        ...(isRestricted && { client: true }),
      });
    }
    // It has left. A restore may have lost that call, and an earlier request may have made it a member again.
    for (const member of identity === null && this.log.isMember ? [asker, ...abandoned] : [])
      if (member !== self.identity && roster.members.has(member)) this.origin.submitSystem("$evict", { member });
    // With that in its snapshot, the asker need not wait before it submits its calls again.
    if (this.log.isMember) ledger.closeDepartures(self.identity);
    this.log.noteSent();
    return recordsForJoiner(ledger, self.pledge);
  }

  /**
   * Goes on from the snapshot that answers a request, unless that would take a final verdict back and nothing allows
   * it. Says whether it did. Throws `malformed`, with nothing changed, if the snapshot is damaged.
   */
  adopt(snapshot: Uint8Array, { identity, former }: Join, plea: Plea, sponsor: Sponsor): boolean {
    const { log } = this;
    const { self, ledger, environment, finalCount } = log;
    const [next, sponsorsPledge] = unpackSnapshot(log, snapshot);
    const isGone = next.roster.departed.has(self.identity) || next.roster.hasExpired(self.identity, 0);
    if (identity === null ? !self.follower && !isGone : !next.roster.knows(identity))
      throw new SyncError("malformed", "it does not admit this replica");
    if (identity !== null && next.roster.departed.has(identity)) {
      // A backup has brought back an identity that has been used since.
      log.updateSelf({ joiningAs: null });
      return false;
    }
    const shortfall = shortfallOf(log, next);
    const isRelated = plea.isOverruled || next.roster.founding === ledger.roster.founding;
    const isOverruled = isRelated && next.roster.epoch > ledger.roster.epoch;
    const mayLose = isOverruled || plea.wasMistaken || this.#wantsSnapshot || next.migratedAt > ledger.migratedAt;
    if (shortfall !== undefined && !mayLose) {
      this.#irreconcilable.add(sponsor.identity);
      return false;
    }
    // A replica that can pass calls on must refuse those that its sponsor would, or the two would contest for ever.
    const mayRelay = identity !== null && sponsor.trustsUs;
    const ownPledge = shortfall === undefined ? pledgeFor(ledger, self.pledge, next) : null;
    const pledge = ownPledge ?? (mayRelay ? sponsorsPledge : null);
    const resubmitted = this.resubmission.collect(next, mayRelay, shortfall);
    const lost = shortfall && {
      ...shortfall,
      resubmitted: identity === null ? 0 : resubmitted,
      stableState: log.app.model.present(ledger.engine.rows.stableState),
    };
    log.replaceLedger(next, {
      identity: identity ?? self.identity,
      former: identity === null ? self.former : former,
      via: nearestSponsors([sponsor.identity, ...sponsor.via], next, environment.bounds.lineage),
      joiningAs: null,
      // The join that has retired them can be lost, if its sponsor is evicted.
      abandoned: this.#unused().filter((each) => each !== identity && !next.stability.hasSettled(each)),
      announced: shortfall === undefined ? finalCount : 0,
      pledge,
      ...(identity === null && !next.roster.knows(self.identity) && { leaving: false, follower: true }),
    });
    this.origin.claims.clear();
    this.#wantsSnapshot = false;
    this.#irreconcilable.clear();
    this.notices.add({ type: "rejoin", identity: log.self.identity, lost });
    if (lost !== undefined && isOverruled) this.notices.alarm(dataLost(self.identity, sponsor.identity, lost));
    return true;
  }
}

/** A peer that knows none of a replica's sponsors takes it for a stranger, so one that all members know is always kept. */
function nearestSponsors(chain: readonly string[], { roster, engine }: Ledger, most: number): string[] {
  const known = chain.findIndex((sponsor) => roster.joinedAt(sponsor) <= engine.finalTurn);
  return chain.filter((_, at) => (known < most ? at < most : at < most - 1 || at === known));
}

function dataLost(identity: string, sponsor: string, { missing, changed, resubmitted }: DataLoss): SyncError {
  const counts = Object.entries(missing).map(([name, count]) => `${count} of ${name}'s`);
  const facts = [
    counts.length > 0 && `lacks final calls: ${listed(counts)}`,
    changed.length > 0 && `may judge ${listed(changed)} otherwise`,
  ];
  return new SyncError(
    "data-lost",
    `${nameOf(identity)} has taken the state of ${nameOf(sponsor)}, where a data loss was accepted. That state ` +
      `${facts.filter(Boolean).join(", and ")}. ${nameOf(identity)} submits ${resubmitted} of its own again.`,
  );
}
