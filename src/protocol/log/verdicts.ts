import {
  type Call,
  CLIENT_SESSION,
  type Fate,
  idOf,
  isClientCall,
  type Loss,
  nameOf,
  parseId,
  type Ref,
  uidOf,
} from "../../graph/call.js";
import type { Entry } from "../../graph/entry.js";
import type { Intent } from "./intent.js";
import type { Log } from "./log.js";
import { type Explanation, type Report, reportOf, summaryOf } from "./report.js";

/** Names one call for certain, as an id alone does not: after a restore, the group may give that to another. */
export type CallKey = Ref & Pick<Call, "was">;

const WAITING: Loss = {
  verdict: "invalidated",
  reason: "it waits to be submitted again, until the group has agreed that it never got it",
};

/** Answers what became of a call, by its id, wherever that is recorded. */
export class Verdicts {
  /** The latest final calls of any origin: two rings, filled side by side. */
  #recentCalls: Intent[] = [];
  #recentFates: Fate[] = [];
  #recentCount = 0;

  constructor(private readonly log: Log) {}

  /** The id that a call has now, however often it was submitted again. */
  currentId(id: string): string {
    return this.log.pending.currentId(id);
  }

  /** The call that this id stands for, if it is in the graph or waits to be submitted again. */
  undecided(given: string): Intent | undefined {
    const id = this.currentId(given);
    return (this.log.pending.get(id) ?? this.#entryOf(id))?.call;
  }

  isUndecided(call: CallKey): boolean {
    return this.log.pending.has(call) || this.#copyOf(call) !== undefined;
  }

  /** The fate of this very call, or of the copy that stands for it. */
  fateOf(call: CallKey): Fate | undefined {
    const { pending, outcomes, ledger } = this.log;
    const { engine } = ledger;
    if (pending.has(call)) return WAITING;
    const entry = this.#copyOf(call);
    if (entry !== undefined) engine.settle();
    if (entry !== undefined) return entry.fate;
    const [first, uid] = [call.was ?? call, uidOf(call)];
    const fate = engine.surelyHas(first) ? ledger.finalFate(first.origin, first.seq) : engine.copies.fateOf(first);
    if (fate !== undefined && fate !== "unknown") return fate;
    if (isClientCall(call)) return ledger.finalFate(call.origin, call.seq);
    return outcomes.findLast((other) => uidOf(other) === uid)?.fate ?? pending.handedBack(idOf(call));
  }

  /** What the app is told of a call. One of an origin that the group never knew was made here before a join. */
  report(call: Intent, fate: Fate, final: boolean): Report {
    const { self, ledger } = this.log;
    const isBeforeJoin = !ledger.roster.knows(call.origin) && nameOf(call.origin) === nameOf(self.identity);
    return reportOf(call, fate, isBeforeJoin || this.log.isOwn(call.origin), final);
  }

  /** What the app is told of a call in the group's history. */
  reportFinal(call: Intent, fate: Fate): Report {
    return reportOf(call, fate, this.log.isOwn(call.origin), true);
  }

  explain(given: string): Explanation | undefined {
    const { log } = this;
    const id = this.currentId(given);
    const pending = log.pending.get(id);
    if (pending !== undefined) return reportOf(pending.call, WAITING, true, false);
    const { origin, seq } = parseId(id) ?? { origin: "", seq: 0 };
    const entry = this.#entryOf(id);
    if (entry !== undefined) {
      log.ledger.engine.settle();
      return reportOf(entry.call, entry.fate, log.isOwn(origin), false);
    }
    const handedBack = log.pending.handedBack(id);
    const isLocal = handedBack !== undefined || log.isOwn(origin);
    const matches = (call: Intent): boolean => {
      const made = isClientCall(call) && call.origin !== origin ? (call.was as Ref) : call;
      return made.seq === seq && made.origin === origin;
    };
    const kept = isLocal ? log.outcomes.findLast(matches) : undefined;
    if (kept !== undefined) return reportOf(kept.call, kept.fate, true, true);
    const at = handedBack === undefined ? this.#recentCalls.findIndex(matches) : -1;
    const [call, recentFate] = [this.#recentCalls[at], this.#recentFates[at]];
    if (call !== undefined && recentFate !== undefined) return reportOf(call, recentFate, isLocal, true);
    const receipt = log.ledger.receipts.fateOf({ origin, seq });
    const fate = handedBack ?? (typeof receipt === "object" ? receipt : log.ledger.finalFate(origin, seq));
    return fate && summaryOf({ origin, seq }, log.ledger.losses.get(id)?.[0] ?? `Call ${id}`, fate, isLocal, true);
  }

  /** To be told of the calls that leave the graph. */
  remember(finals: readonly Entry[]): void {
    const { recentCalls } = this.log.environment.bounds;
    for (let next = Math.max(finals.length - recentCalls, 0); next < finals.length; next++) {
      const { call, fate } = finals[next] as Entry;
      const at = this.#recentCount++ % recentCalls;
      this.#recentCalls[at] = call;
      this.#recentFates[at] = fate;
    }
  }

  /** After a rejoin, an id may stand for another call. */
  forgetRecent(): void {
    this.#recentCalls = [];
    this.#recentFates = [];
    this.#recentCount = 0;
  }

  #copyOf(call: CallKey): Entry | undefined {
    const { engine } = this.log.ledger;
    const first = call.was ?? call;
    return engine.surelyHas(first) ? engine.dag.lane(first.origin).at(first.seq) : engine.copies.tentative(first);
  }

  #entryOf(id: string): Entry | undefined {
    const { origin, seq } = parseId(id) ?? { origin: "", seq: 0 };
    const { dag, copies } = this.log.ledger.engine;
    if (this.log.pending.knows(id)) return undefined;
    return dag.lanes.get(origin)?.at(seq) ?? copies.tentative({ origin, seq, session: CLIENT_SESSION });
  }
}
