import {
  type Call,
  DROPPED,
  type Fate,
  idOf,
  isClientCall,
  isSystemCall,
  type Loss,
  type Ref,
  uidOf,
} from "../../graph/call.js";
import type { Entry } from "../../graph/entry.js";
import type { Draft } from "../../graph/execute.js";
import { CallRefused, messageOf } from "../../model/errors.js";
import { checkArguments } from "../../model/batch.js";
import { isBlockable } from "../../policy/blocks.js";
import type { Intent } from "../log/intent.js";
import type { Ledger } from "../log/ledger.js";
import type { Log } from "../log/log.js";
import type { Notices } from "../log/notices.js";
import type { Making, PendingResubmission } from "../log/pending-calls.js";
import type { Origin } from "../origin/origin.js";
import { MAX_SEEN_AUTHORS } from "../wire/basics.js";
import { lastOfEachSession, MAX_KEPT, type PackedRef } from "../wire/fields.js";
import { isPrunedIn, type Shortfall } from "./pledge.js";

const MAX_DENIALS = 16;
/** The calls that a replica makes by itself. Nobody waits for one, and it makes them again if need be. */
const UNASKED = ["$join", "$leave", "$back", "$prune"];

type Presence = "held" | "missing" | "forked" | "unknown" | "unsent";

/** Sees to it that each call which a rejoin left behind is submitted again, once, or handed back. */
export class Resubmission {
  /** The own calls that a server will not take. A call cannot leave its lane, so the replica rejoins without them. */
  #denials: { readonly reason: string; readonly matches: (call: Call) => boolean }[] = [];

  constructor(
    private readonly log: Log,
    private readonly notices: Notices,
    private readonly origin: Origin,
  ) {}

  get hasDenial(): boolean {
    return this.#denials.length > 0;
  }

  /** To be told when a server denies a call. `isAlike` says whether it would deny another for the same reason. */
  deny(ref: Ref, reason: string, isAlike: (call: Call, denied: Call) => boolean): void {
    const { engine } = this.log.ledger;
    const denied = ref.origin === this.log.self.identity ? engine.dag.lane(ref.origin).at(ref.seq)?.call : undefined;
    if (denied?.session !== ref.session) return;
    const matches = (call: Call): boolean => call === denied || isAlike(call, denied);
    this.#denials = [...this.#denials.slice(-MAX_DENIALS), { reason, matches }];
  }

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
   * Sorts the calls of the log's ledger against the one about to replace it. Only with `mayAdopt` does it speak
   * for another. Gives how many of its own final calls it is to submit again.
   */
  collect(next: Ledger, mayAdopt: boolean, shortfall: Shortfall | undefined): number {
    const { log, notices } = this;
    const { engine, roster } = log.ledger;
    const isSameGroup = roster.founding === next.roster.founding;
    const presenceIn = this.#presenceIn(next);
    // The other side of a split may have run the original of a copy, and have dropped its record of that origin since.
    const presenceOf = (call: Intent): Presence =>
      shortfall !== undefined &&
      call.was !== undefined &&
      presenceIn(call) !== "held" &&
      isPrunedIn(next, log.ledger, call.was.origin)
        ? "unknown"
        : presenceIn(call);
    const changed = new Set(shortfall?.changed);
    const found: PendingResubmission[] = [];
    // Only what became final with no other replica's knowledge can be missing without a shortfall to show it.
    for (const { call, fate } of shortfall !== undefined || log.isSolitary ? this.#ownFinals() : []) {
      const presence = presenceOf(call);
      if (presence === "held" && changed.has(idOf(call))) this.#follow(call, fate.verdict !== "applied", next);
      if (isPrunedIn(next, log.ledger, call.origin) && shortfall === undefined) continue;
      if (presence === "unknown") notices.giveUp(call);
      else if (presence !== "held" && fate.verdict === "applied" && shortfall !== undefined)
        found.push({ call, inDoubt: isSameGroup && !log.isSolitary, reportedLost: false });
    }
    const finals = found.splice(0);
    for (const lane of isSameGroup ? engine.dag.active : []) log.pasts.protectAll(engine, lane);
    /** The last call of each of the latest clients, by each carrier. */
    const carried = new Map<string, Entry>();
    for (const entry of engine.dag.entries()) {
      const { call, reportedLost } = entry;
      // A client sends its calls again itself, and in their order.
      if (isClientCall(call)) {
        const key = `${(call.was as Ref).origin},${call.origin}`;
        carried.delete(key);
        if (carried.set(key, entry).size > MAX_SEEN_AUTHORS) carried.delete(carried.keys().next().value as string);
        continue;
      }
      const [presence, isOwn] = [presenceOf(call), log.isOwn(call.origin)];
      if (presence === "held" || presence === "unknown") {
        if (isOwn && presence === "held") this.#follow(call, reportedLost, next);
        else if (isOwn && !isSystemCall(call)) notices.giveUp(call);
        continue;
      }
      // Whoever holds a call that its author has forgotten, as on a fork's losing branch, must speak up for it.
      const isForgotten = (presence === "forked" || next.roster.isForgotten(call)) && !isSystemCall(call);
      if (isOwn ? UNASKED.includes(call.operation) : !isForgotten || !mayAdopt) continue;
      const inDoubt = isSameGroup && presence !== "unsent" && this.#mayBeSent(call);
      const denial = this.#denials.find(({ matches }) => matches(call))?.reason;
      found.push({
        call,
        inDoubt,
        reportedLost,
        making: isSameGroup ? this.#makingOf(entry, carried.values()) : undefined,
        denial,
      });
    }
    this.#denials = [];
    const calls = [...finals, ...log.pending.all(), ...found];
    // What they were made after is not all in the group's history, so nothing says which calls are concurrent with them.
    log.pending.replace(shortfall === undefined ? calls : calls.map((each) => ({ ...each, making: undefined })));
    return finals.length;
  }

  /** Submits the waiting calls again, once it is certain which of them the group has, and then tells the group so. */
  resume(): void {
    const { pending, self, ledger, isMember } = this.log;
    if (!isMember && !self.follower) return;
    if (pending.size > 0 && !this.#mustWait()) {
      // Once the group has another call in the place of one, it cannot have got those that were made after it.
      const forked = new Set<string>();
      for (const each of pending.all()) {
        const { call, inDoubt } = each;
        const branch = `${call.origin}:${call.session}`;
        if (ledger.engine.dag.lanes.get(call.origin)?.contradicts(call) === true) forked.add(branch);
        if (!ledger.engine.surelyHas(call)) this.#submit({ ...each, inDoubt: inDoubt && !forked.has(branch) });
      }
      pending.replace([]);
      this.notices.add({ type: "resubmit" });
    }
    if (pending.size === 0 && isMember && ledger.roster.awaitsReturnOf(self.identity))
      this.origin.submitSystem("$back", {});
  }

  #mustWait(): boolean {
    const { pending, self, ledger } = this.log;
    const isOpen = (identity: string): boolean =>
      ledger.roster.departed.has(identity) && !ledger.stability.hasSettled(identity);
    const calls = pending.all();
    return (
      calls.some(({ inDoubt }) => inDoubt) &&
      (self.former.some(isOpen) || calls.some(({ call }) => isOpen(call.origin)))
    );
  }

  /** The group may have other copies of the clients' calls that it has seen. */
  #makingOf(entry: Entry, carried: Iterable<Entry>): Making | undefined {
    const { call } = entry;
    if (call.late !== undefined) return { time: call.late.time, seen: call.late.seen, marks: call.marks };
    const seen = this.log.pasts.seenBy(call);
    if (seen === undefined) return undefined;
    const copies = [...carried].filter((each) => entry.saw(each)).map(({ call: { was } }) => was as Ref);
    const lasts = [
      ...seen.lasts,
      ...new Map(copies.sort((a, b) => a.seq - b.seq).map(({ origin, seq }) => [origin, seq])),
    ];
    return { time: call.time, seen: { ...seen, lasts }, marks: call.marks };
  }

  /** The latest word on each of its own final calls, as far as it still has them whole. */
  #ownFinals(): { readonly call: Intent; readonly fate: Fate }[] {
    const { log } = this;
    const older = log.history?.calls().filter(({ call }) => log.isOwn(call.origin)) ?? [];
    const all = [...older, ...log.outcomes.all()].filter(({ call }) => !isSystemCall(call) && !isClientCall(call));
    return [...new Map(all.map((each) => [uidOf(each.call), each])).values()];
  }

  /**
   * Tells how a call of the log's ledger stands in another. `unknown`: its origin has opened too often since, or the
   * other has dropped its record of that origin. `unsent`: it has dropped that record, but cannot have got this call.
   */
  #presenceIn(next: Ledger): (call: Intent) => Presence {
    const { engine } = next;
    const shared = new Map<string, number>();
    return (call) => {
      const { self, ledger, everSentUpTo } = this.log;
      if (isPrunedIn(next, ledger, call.origin))
        return call.origin === self.identity && call.seq > everSentUpTo ? "unsent" : "unknown";
      const [ours, theirs] = [this.log.ledger.engine.dag.lane(call.origin), engine.dag.lanes.get(call.origin)];
      const length = shared.get(call.origin) ?? ours.sharedWith(theirs);
      shared.set(call.origin, length);
      if (call.seq > length || !engine.has(call)) return length < (theirs?.have ?? 0) ? "forked" : "missing";
      // A call that is sure to be there vouches for those before it.
      if (engine.surelyHas(call) || engine.surelyHas(ours.refAt(length))) return "held";
      return this.#mayBeSent(call) ? "unknown" : "forked";
    };
  }

  #mayBeSent({ origin, seq }: Ref): boolean {
    return origin !== this.log.self.identity || seq <= this.log.sentUpTo;
  }

  /** Keeps the app informed of an own call that a ledger has. */
  #follow(call: Intent, reportedLost: boolean, ledger: Ledger): void {
    const entry = ledger.engine.dag.lane(call.origin).at(call.seq);
    if (entry !== undefined) this.notices.carryOver(entry, reportedLost);
    else this.#finish(call, ledger.finalFate(call.origin, call.seq), reportedLost);
  }

  #finish(call: Intent, fate: Fate | undefined, reportedLost: boolean): void {
    if (fate === undefined) this.notices.giveUp(call);
    else this.notices.finish(call, fate, reportedLost);
  }

  #submit({ call, reportedLost, inDoubt, making, denial }: PendingResubmission): void {
    const { app, self, pending, ledger } = this.log;
    // Its clients will bring their calls again, so the group must keep its blocks beyond this replica's return.
    if (call.operation === "$serve") {
      if (!self.follower && !ledger.roster.restricted.has(self.identity)) this.origin.submitSystem("$serve", call.args);
      return;
    }
    const { origin, seq, session } = call.was ?? call;
    const was = { origin, seq, session };
    // The group has the call that this one was a copy of.
    if (ledger.engine.surelyHas(was)) {
      pending.forward(idOf(call), idOf(was));
      return this.#follow({ ...call, ...was, was: undefined }, reportedLost, ledger);
    }
    const hasExpired = (author: string): boolean => ledger.roster.hasExpired(author, making?.seen.before ?? Infinity);
    // It may have reached the group while it waited, and the group has since forgotten its session or its origin.
    const isDropped = !ledger.engine.dag.hasCallsOf(call.origin) && !ledger.roster.departed.get(call.origin)?.expired;
    const isBeyondRecall = inDoubt && (ledger.engine.has(call) || (isDropped && hasExpired(call.origin)));
    if (isBeyondRecall || ledger.engine.copies.fateOf(was) === "unknown")
      return this.#finish(call, undefined, reportedLost);
    const handBack = (reason: string): void => {
      const fate: Loss = { verdict: "invalidated", reason };
      pending.forward(idOf(call), fate);
      this.notices.finish(call, fate, reportedLost);
    };
    // A copy that the group has decides the verdict, whatever would speak against this one.
    const isRepeat = ledger.engine.copies.has(was);
    if (denial !== undefined && !isRepeat) return handBack(denial);
    if (making !== undefined && !isRepeat && hasExpired(was.origin) && isBlockable(app.plans, { ...call, ...making }))
      return handBack("its replica was away for over maxAbsenceMs, and the group no longer knows which calls beat it");
    // A follower has no say in whether some member still hands the call on.
    if (self.follower && inDoubt) return this.#finish(call, undefined, reportedLost);
    if (isSystemCall(call) || self.follower) {
      const { reason } = call.args;
      return handBack(call.operation === DROPPED && typeof reason === "string" ? reason : "the group does not have it");
    }
    try {
      checkArguments(app.model, call);
      const late = making && {
        ...making,
        complete: (copy: Draft) => void (copy.marks = making.marks),
        judge: (copy: Call) => ledger.blocks.judge(copy, making.seen),
      };
      const entry = this.origin.submit({ ...call, again: { was, prepared: call.prepared, late } });
      pending.forward(idOf(call), idOf(entry.call));
      this.notices.carryOver(entry, reportedLost);
    } catch (error) {
      handBack(error instanceof CallRefused ? error.reason : messageOf(error));
    }
  }
}
