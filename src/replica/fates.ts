import { APPLIED, type Fate, idOf } from "../graph/call.js";
import type { Entry } from "../graph/entry.js";
import { clip, SyncError } from "../model/errors.js";
import type { Node } from "../protocol/node.js";
import { Deferred } from "./deferred.js";
import type { Explanation } from "./types.js";

export function fateIn({ verdict, reason, policy, by }: Fate): Fate {
  if (verdict === "applied") return APPLIED;
  return verdict === "blocked" ? { verdict, reason, policy, by } : { verdict, reason };
}

/** Explains calls, and waits for calls to be final. */
export class Fates {
  private readonly waiting = new Map<string, Set<Deferred<Fate>>>();
  private stopped: SyncError | undefined;

  constructor(
    private readonly node: Node,
    private readonly flush: () => Promise<void>,
  ) {}

  explain(id: string): Explanation | undefined {
    return this.node.verdicts.explain(this.currentId(id));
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
    if (this.waiting.size === 0 || !this.node.verdicts.ownsId(call)) return;
    const id = idOf(call);
    for (const wait of this.waiting.get(id) ?? []) wait.resolve(fate);
    this.waiting.delete(id);
  }

  /** After a rejoin or a resubmission, a call may have a new id, or have ended elsewhere. */
  reconsider(): void {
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
    const known = this.node.verdicts.isUndecided(id) ? { final: false as const } : this.explain(id);
    if (known === undefined) {
      wait.reject(
        new SyncError("outcome-unknown", `Call ${clip(id, 200)} has not arrived here, or was final too long ago.`),
      );
    } else if (known.final) void this.onceStored(fateIn(known), wait);
    else if (this.stopped !== undefined) wait.reject(this.stopped);
    else this.waiting.set(id, (this.waiting.get(id) ?? new Set()).add(wait));
  }

  private giveUp(id: string, wait: Deferred<Fate>): void {
    const waits = this.waiting.get(id);
    if (waits?.delete(wait) === true && waits.size === 0) this.waiting.delete(id);
  }

  private currentId(id: string): string {
    if (typeof id !== "string") throw new SyncError("bad-arguments", "A call is named by its id, as in call.id.");
    return this.node.verdicts.currentId(id);
  }
}
