import { nameOf } from "../../graph/call.js";
import { SyncError } from "../../model/errors.js";
import { randomToken } from "../environment.js";
import type { Log } from "../log/log.js";
import type { Notices } from "../log/notices.js";
import { packSnapshot, unpackSnapshot } from "../log/snapshot.js";
import type { Origin } from "../origin/origin.js";
import { MAX_MEMBERS, packRef } from "../wire/fields.js";
import type { Join } from "../wire/messages.js";
import type { GroupSummary } from "./foundings.js";
import type { OwnSummary, Plea } from "./recovery.js";
import type { Resubmission } from "./resubmission.js";

/** The peer that a snapshot came from. */
export interface Sponsor {
  /** Its identity, then that of its own sponsor, and so on. */
  readonly lineage: readonly string[];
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

  constructor(
    private readonly log: Log,
    private readonly notices: Notices,
    private readonly origin: Origin,
    private readonly resubmission: Resubmission,
  ) {}

  /** The app has asked for a rejoin. */
  wantSnapshot(): void {
    this.#wantsSnapshot = true;
  }

  /** To be told whenever calls start to flow with a peer. */
  noteSynced(): void {
    this.#hasSynced = true;
  }

  /** What `decide` needs to know of this replica, beside its hello. */
  summary(): Omit<OwnSummary, keyof GroupSummary | "follower"> {
    const { isMember, isSolitary, hasLeft, ledger } = this.log;
    const { finalCount, dag } = ledger.engine;
    return { isMember, isSolitary, hasLeft, wantsSnapshot: this.#wantsSnapshot, finalCount, lanes: dag.lanes };
  }

  request({ asFollower, ...plea }: Plea): Join {
    const { log, resubmission } = this;
    const { self, ledger, environment } = log;
    const identity = asFollower ? null : (self.joiningAs ?? `${nameOf(self.identity)}~${randomToken(environment)}`);
    if (identity !== null) log.updateSelf({ joiningAs: identity });
    const former = ledger.roster.founding === null ? self.former : [...self.former, self.identity];
    return {
      ...plea,
      identity,
      former: former.slice(-environment.bounds.lineage),
      // A namesake is this replica's dead past, unless it turned up while this replica was running and in touch.
      namesakes: !this.#hasSynced,
      solitary: log.isSolitary,
      finalCount: ledger.engine.finalCount,
      settled: resubmission.irreplaceable().map(packRef),
      kept: resubmission.kept().map(packRef),
    };
  }

  /** Makes the asker a member, unless it only follows, and gives its snapshot. Throws `limit` if the group is full. */
  admit({ identity, former, namesakes, kept }: Join): Uint8Array {
    const { ledger, self } = this.log;
    const { roster } = ledger;
    if (identity !== null && !roster.knows(identity)) {
      const same = namesakes ? roster.find(nameOf(identity)) : [];
      const retired = [...new Set([...former, ...same])].filter((member) => member !== self.identity);
      if (roster.members.size >= MAX_MEMBERS && !retired.some((member) => roster.members.has(member)))
        throw new SyncError("limit", `The group is full, at ${MAX_MEMBERS} members.`);
      this.origin.submitSystem("$join", { member: identity, replaces: retired, kept });
    }
    this.log.noteSent();
    return packSnapshot(ledger);
  }

  /** Goes on from the snapshot that answers a request. Throws `malformed`, with nothing changed, if it is damaged. */
  adopt(snapshot: Uint8Array, { identity, former }: Join, { lineage, trustsUs }: Sponsor): void {
    const { log } = this;
    const { self, ledger, environment, isSolitary } = log;
    const next = unpackSnapshot(log, snapshot);
    if (identity !== null && !next.roster.knows(identity))
      throw new SyncError("malformed", "it does not admit this replica");
    this.resubmission.collect(next, trustsUs);
    log.replaceLedger(next, {
      identity: identity ?? self.identity,
      former: identity === null ? self.former : former,
      via: lineage.slice(0, environment.bounds.lineage),
      joiningAs: null,
      announced: isSolitary ? next.engine.finalCount : Math.max(self.announced, ledger.engine.finalCount),
    });
    this.origin.claims.clear();
    this.#wantsSnapshot = false;
    this.notices.add({ type: "rejoin" });
  }
}
