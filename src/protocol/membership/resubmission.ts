import { DROPPED, type Fate, idOf, isSystemCall, type Loss, type Ref, uidOf } from "../../graph/call.js";
import { CallRefused, messageOf, SyncError } from "../../model/errors.js";
import type { Intent } from "../log/intent.js";
import type { Ledger } from "../log/ledger.js";
import type { Log } from "../log/log.js";
import type { Notices } from "../log/notices.js";
import type { PendingResubmission } from "../log/pending-calls.js";
import type { Origin } from "../origin/origin.js";
import { lastOfEachSession, MAX_KEPT, type PackedRef } from "../wire/fields.js";
import type { Shortfall } from "./pledge.js";

/** Sees to it that each call which a rejoin left behind is submitted again, once, or handed back. */
export class Resubmission {
  constructor(
    private readonly log: Log,
    private readonly notices: Notices,
    private readonly origin: Origin,
  ) {}

  /** Leaves out of these last calls the replica's own that it still has whole, and so could submit again. */
  withoutOwn(lasts: readonly Ref[]): Ref[] {
    const { self, ledger, outcomes } = this.log;
    const lane = ledger.engine.dag.lane(self.identity);
    const firstKept = outcomes.all().find(({ call }) => call.origin === self.identity)?.call.seq ?? lane.final + 1;
    return lasts.flatMap((ref) =>
      ref.origin !== self.identity ? ref : firstKept > 1 ? lane.refAt(firstKept - 1) : [],
    );
  }

  /** The own calls that it will submit again if the group lacks them. Others who hold one need not. */
  kept(withFinals: boolean): PackedRef[] {
    const { log } = this;
    const tentative = [...log.ledger.engine.dag.active].flatMap((lane) =>
      log.isOwn(lane.origin) ? lane.tentative.toArray() : [],
    );
    const calls = [...(withFinals ? this.#ownFinals() : []), ...log.pending.all(), ...tentative];
    // Past the limit another replica may submit a call as well, and the two copies count as one.
    return lastOfEachSession(calls.map(({ call }) => call)).slice(0, MAX_KEPT);
  }

  /**
   * Sorts the calls of the log's ledger against the one about to replace it. A client speaks for no other. Gives how
   * many of its own final calls it is to submit again.
   */
  collect(next: Ledger, isTrusted: boolean, shortfall: Shortfall | undefined): number {
    const { log, notices } = this;
    const { engine, roster } = log.ledger;
    const isSameGroup = roster.founding === next.roster.founding;
    const finals = shortfall === undefined ? [] : this.#collectFinals(next, new Set(shortfall.changed));
    const found = finals.map((call) => ({ call, inDoubt: isSameGroup && !log.isSolitary, reportedLost: false }));
    const forked = new Set<string>();
    for (const { call, reportedLost } of engine.dag.entries()) {
      if (next.engine.dag.lanes.get(call.origin)?.contradicts(call) === true) forked.add(call.origin);
      const isOwn = log.isOwn(call.origin);
      if (!forked.has(call.origin) && next.engine.has(call)) {
        if (isOwn) this.#follow(call, reportedLost, next);
      } else if (
        isOwn
          ? call.operation !== "$join" && call.operation !== "$leave"
          : isTrusted && this.#adopts(call, forked, next)
      ) {
        const sent = call.origin !== log.self.identity || call.seq <= log.sentUpTo;
        found.push({ call, inDoubt: sent && isSameGroup, reportedLost });
      }
    }
    log.pending.replace([...log.pending.all(), ...found].sort((a, b) => a.call.time - b.call.time));
    return finals.length;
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

  /** The latest word on each of its own final calls, as far as it still has them whole. */
  #ownFinals(): { readonly call: Intent; readonly fate: Fate }[] {
    const { log } = this;
    const older = log.history?.calls().filter(({ call }) => log.isOwn(call.origin)) ?? [];
    const all = [...older, ...log.outcomes.all()].filter(({ call }) => !isSystemCall(call));
    return [...new Map(all.map((each) => [uidOf(each.call), each])).values()];
  }

  /** Gives the own final calls that took effect and that `next` lacks. The app hears anew of those that it has changed. */
  #collectFinals(next: Ledger, changed: ReadonlySet<string>): Intent[] {
    return this.#ownFinals().flatMap(({ call, fate }) => {
      if (!next.engine.has(call)) return fate.verdict === "applied" ? call : [];
      if (changed.has(idOf(call))) this.#follow(call, fate.verdict !== "applied", next);
      return [];
    });
  }

  /** Keeps the app informed of an own call that a ledger has. */
  #follow(call: Intent, reportedLost: boolean, ledger: Ledger): void {
    const entry = ledger.engine.dag.lane(call.origin).at(call.seq);
    if (entry !== undefined) this.notices.carryOver(entry, reportedLost);
    else this.#finish(call, ledger.finalFate(call.origin, call.seq), reportedLost);
  }

  #finish(call: Intent, fate: Fate | undefined, reportedLost: boolean): void {
    if (fate !== undefined) return this.notices.finish(call, fate, reportedLost);
    this.notices.alarm(new SyncError("outcome-unknown", `Call ${idOf(call)} became final too long ago to tell how.`));
  }

  /** The calls that their author has forgotten, as on a fork's losing branch: whoever holds them must speak up. */
  #adopts(call: Intent, forked: ReadonlySet<string>, { roster }: Ledger): boolean {
    return (forked.has(call.origin) || roster.isForgotten(call)) && !isSystemCall(call) && !this.log.self.follower;
  }

  #submit({ call, reportedLost }: PendingResubmission): void {
    const { app, self, pending, ledger } = this.log;
    const { origin, seq, session } = call.was ?? call;
    const was = { origin, seq, session };
    // The group has the call that this one was a copy of.
    if (ledger.engine.has(was)) {
      pending.forward(idOf(call), idOf(was));
      return this.#follow({ ...call, ...was, was: undefined }, reportedLost, ledger);
    }
    if (ledger.engine.copies.fateOf(was) === "unknown") return this.#finish(call, undefined, reportedLost);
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
      const entry = this.origin.submit({ ...call, again: { was, prepared: call.prepared } });
      pending.forward(idOf(call), idOf(entry.call));
      this.notices.carryOver(entry, reportedLost);
    } catch (error) {
      handBack(error instanceof CallRefused ? error.reason : messageOf(error));
    }
  }
}
