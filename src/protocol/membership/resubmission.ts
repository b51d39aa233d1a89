import { DROPPED, type Fate, idOf, isSystemCall, type Loss, type Ref } from "../../graph/call.js";
import { CallRefused, messageOf, SyncError } from "../../model/errors.js";
import type { Intent } from "../log/intent.js";
import type { Ledger } from "../log/ledger.js";
import type { Log } from "../log/log.js";
import type { Notices } from "../log/notices.js";
import type { Outcome } from "../log/outcome-log.js";
import type { PendingResubmission } from "../log/pending-calls.js";
import type { Origin } from "../origin/origin.js";

/** Sees to it that each call which a rejoin left behind is submitted again, once, or handed back. */
export class Resubmission {
  constructor(
    private readonly log: Log,
    private readonly notices: Notices,
    private readonly origin: Origin,
  ) {}

  /** The last final call of each origin that a rejoin could not submit again. */
  irreplaceable(): Ref[] {
    const { self, ledger } = this.log;
    const firstKept = this.#keptFinals()[0]?.call.seq ?? Infinity;
    return [...ledger.engine.dag.lanes.values()].flatMap((lane) => {
      const seq = lane.origin === self.identity ? Math.min(lane.final, firstKept - 1) : lane.final;
      return seq > 0 ? [lane.refAt(seq)] : [];
    });
  }

  /** The last tentative call of each session of this identity. */
  kept(): Ref[] {
    const { self, ledger } = this.log;
    const lane = ledger.engine.dag.lane(self.identity);
    const lasts = lane.sessions.map((_, at) => (lane.sessions[at + 1]?.[0] ?? lane.have + 1) - 1);
    return lasts.filter((seq) => seq > lane.final).map((seq) => lane.refAt(seq));
  }

  /** Sorts the calls of the log's ledger against the one about to replace it. A client speaks for no other. */
  collect(next: Ledger, isTrusted: boolean): void {
    const { log, notices } = this;
    const { engine, roster } = log.ledger;
    // A member that was wiped or restored, and took itself for the whole group, made calls final too soon.
    const found = this.#keptFinals()
      .filter(({ call, fate }) => fate.verdict === "applied" && !isSystemCall(call) && !next.engine.has(call))
      .map(({ call }): PendingResubmission => ({ call, inDoubt: false, reportedLost: false }));
    const forked = new Set<string>();
    for (const { call, reportedLost } of engine.dag.entries()) {
      if (next.engine.dag.lanes.get(call.origin)?.contradicts(call) === true) forked.add(call.origin);
      const isOwn = log.isOwn(call.origin);
      if (!forked.has(call.origin) && next.engine.has(call)) {
        const entry = next.engine.dag.lane(call.origin).at(call.seq);
        if (entry === undefined && isOwn) this.#finish(call, next.finalFate(call.origin, call.seq), reportedLost);
        else if (entry !== undefined && isOwn) notices.carryOver(entry, reportedLost);
      } else if (
        isOwn
          ? call.operation !== "$join" && call.operation !== "$leave"
          : isTrusted && this.#adopts(call, forked, next)
      ) {
        const sent = call.origin !== log.self.identity || call.seq <= log.sentUpTo;
        found.push({ call, inDoubt: sent && roster.founding === next.roster.founding, reportedLost });
      }
    }
    log.pending.replace([...log.pending.all(), ...found]);
  }

  /** Submits the waiting calls again, once it is certain which of them the group has. */
  resume(): void {
    const { pending, self, ledger, isMember } = this.log;
    if (pending.size === 0 || !(isMember || self.follower)) return;
    const { engine, stability, roster } = ledger;
    const calls = pending.all();
    const unsettled = [...self.former, ...new Set(calls.map(({ call }) => call.origin))].some(
      (identity) => roster.departed.has(identity) && !stability.hasSettled(identity),
    );
    if (unsettled && calls.some(({ inDoubt }) => inDoubt)) return;
    for (const each of calls) if (!engine.has(each.call)) this.#submit(each);
    pending.replace([]);
    this.notices.add({ type: "resubmit" });
  }

  #finish(call: Intent, fate: Fate | undefined, reportedLost: boolean): void {
    if (fate !== undefined) return this.notices.finish(call, fate, reportedLost);
    this.notices.alarm(new SyncError("outcome-unknown", `Call ${idOf(call)} became final too long ago to tell how.`));
  }

  /** The calls that their author has forgotten, as on a fork's losing branch: whoever holds them must speak up. */
  #adopts(call: Intent, forked: ReadonlySet<string>, { roster }: Ledger): boolean {
    return (forked.has(call.origin) || roster.isForgotten(call)) && !isSystemCall(call) && !this.log.self.follower;
  }

  /** A solitary member's own final calls, as far as it still has them whole. */
  #keptFinals(): Outcome[] {
    const { isSolitary, outcomes, self } = this.log;
    return isSolitary ? outcomes.all().filter(({ call }) => call.origin === self.identity) : [];
  }

  #submit({ call, reportedLost }: PendingResubmission): void {
    const { app, self, pending } = this.log;
    const handBack = (reason: string): void => {
      const fate: Loss = { verdict: "invalidated", reason };
      pending.forward(idOf(call), fate);
      this.notices.finish(call, fate, reportedLost);
    };
    const operation = app.model.operations.get(call.operation);
    if (operation === undefined || self.follower) {
      const { reason } = call.args;
      return handBack(call.operation === DROPPED && typeof reason === "string" ? reason : "the group never got it");
    }
    try {
      operation.checkSent(call.args);
      const { origin, seq, session } = call.was ?? call;
      const entry = this.origin.submit({ ...call, again: { was: { origin, seq, session }, prepared: call.prepared } });
      pending.forward(idOf(call), idOf(entry.call));
      this.notices.carryOver(entry, reportedLost);
    } catch (error) {
      handBack(error instanceof CallRefused ? error.reason : messageOf(error));
    }
  }
}
