import { APPLIED, type Fate, idOf, type Loss, parseId } from "../graph/call.js";
import type { Entry } from "../graph/entry.js";
import { clip, SyncError } from "../model/errors.js";
import type { Node } from "../protocol/node.js";
import { type Intent, reportOf, summaryOf } from "../protocol/log/report.js";
import type { Explanation } from "./types.js";
import { Deferred } from "./deferred.js";

/** How many final calls of any origin `explain` can give with their arguments. */
const RECENT_CALLS = 10_000;

const WAITING: Loss = {
  verdict: "invalidated",
  reason: "it waits to be submitted again, until the group has agreed that it never got it",
};

export function fateIn({ verdict, reason, policy, by }: Fate): Fate {
  if (verdict === "applied") return APPLIED;
  return verdict === "blocked" ? { verdict, reason, policy, by } : { verdict, reason };
}

/** Answers what became of a call, by its id, wherever that is recorded; and waits for calls to be final. */
export class Fates {
  private readonly waiting = new Map<string, Set<Deferred<Fate>>>();
  /** Two rings, filled side by side. */
  private recentCalls: Intent[] = [];
  private recentFates: Fate[] = [];
  private recentCount = 0;
  private stopped: SyncError | undefined;

  constructor(
    private readonly node: Node,
    private readonly flush: () => Promise<void>,
  ) {}

  explain(given: string): Explanation | undefined {
    const { node } = this;
    const id = this.currentId(given);
    const orphan = node.orphans.get(id);
    if (orphan !== undefined) return reportOf(orphan.call, WAITING, true, false);
    const { origin, seq } = parseId(id) ?? { origin: "", seq: 0 };
    const { engine, losses } = node.ledger;
    const handedBack = node.orphans.forwards.get(id) as Loss | undefined;
    const entry = handedBack === undefined ? engine.dag.lanes.get(origin)?.at(seq) : undefined;
    if (entry !== undefined) {
      engine.replay.settle();
      return reportOf(entry.call, entry.fate, node.isOwn(origin), false);
    }
    const fate = handedBack ?? node.ledger.finalFate(origin, seq);
    const isLocal = handedBack !== undefined || node.isOwn(origin);
    const matches = (call: Intent): boolean => call.seq === seq && call.origin === origin;
    const kept = isLocal ? node.outcomes.findLast(matches) : undefined;
    if (kept !== undefined) return reportOf(kept.call, kept.fate, true, true);
    const at = handedBack === undefined ? this.recentCalls.findIndex(matches) : -1;
    if (at >= 0) return reportOf(this.recentCalls[at] as Intent, this.recentFates[at] as Fate, isLocal, true);
    return fate && summaryOf({ origin, seq }, losses.get(id)?.[0] ?? `Call ${id}`, fate, isLocal, true);
  }

  final(id: string, signal?: AbortSignal): Promise<Fate> {
    const wait = new Deferred<Fate>();
    this.await(id, wait);
    return wait.abortOn(signal, () => this.giveUp(this.currentId(id), wait)).promise;
  }

  /** A call is folded just before the commit that records it, and a crash in between would take it back. */
  onceStored(fate: Fate, wait = new Deferred<Fate>()): Promise<Fate> {
    this.flush().then(
      () => wait.resolve(fate),
      (error) => wait.reject(error),
    );
    return wait.promise;
  }

  /** To be told of each call that has left the graph. */
  onFinal({ call, fate }: Entry): void {
    const at = this.recentCount++ % RECENT_CALLS;
    this.recentCalls[at] = call;
    this.recentFates[at] = fate;
    if (this.waiting.size === 0) return;
    const id = idOf(call);
    // After a restore, the group's call of this id need not be the one that is waited for.
    if (this.node.orphans.get(id) !== undefined || this.node.orphans.forwards.get(id) !== undefined) return;
    for (const wait of this.waiting.get(id) ?? []) wait.resolve(fate);
    this.waiting.delete(id);
  }

  /** After a rejoin or a resubmission, a call may have a new id, or have ended elsewhere. */
  reconsider(): void {
    this.recentCalls = [];
    this.recentFates = [];
    this.recentCount = 0;
    const waiting = [...this.waiting];
    this.waiting.clear();
    for (const [id, waits] of waiting) for (const wait of waits) this.await(id, wait);
  }

  stop(error: SyncError): void {
    this.stopped = error;
    for (const waits of this.waiting.values()) for (const wait of waits) wait.reject(error);
    this.waiting.clear();
  }

  private await(given: string, wait: Deferred<Fate>): void {
    const id = this.currentId(given);
    const known = this.isTentative(id) ? { final: false as const } : this.explain(id);
    if (known === undefined) {
      wait.reject(
        new SyncError("outcome-unknown", `Call ${clip(id, 200)} has not arrived here, or was final too long ago.`),
      );
    } else if (known.final) void this.onceStored(fateIn(known), wait);
    else if (this.stopped !== undefined) wait.reject(this.stopped);
    else this.waiting.set(id, (this.waiting.get(id) ?? new Set()).add(wait));
  }

  private isTentative(id: string): boolean {
    const { origin, seq } = parseId(id) ?? { origin: "", seq: 0 };
    const { ledger, orphans } = this.node;
    return orphans.forwards.get(id) === undefined && ledger.engine.dag.lanes.get(origin)?.at(seq) !== undefined;
  }

  private giveUp(id: string, wait: Deferred<Fate>): void {
    const waits = this.waiting.get(id);
    if (waits?.delete(wait) === true && waits.size === 0) this.waiting.delete(id);
  }

  private currentId(id: string): string {
    if (typeof id !== "string") throw new SyncError("bad-arguments", "A call is named by its id, as in call.id.");
    return this.node.orphans.currentId(id);
  }
}
