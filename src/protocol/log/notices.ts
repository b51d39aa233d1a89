import { describe, type Fate, idOf, isClientCall } from "../../graph/call.js";
import { FORGOTTEN } from "../../graph/copies.js";
import { type Entry, NONE } from "../../graph/entry.js";
import { pushed, takeAll } from "../../graph/queue.js";
import { SyncError } from "../../model/errors.js";
import type { AnyState } from "../../model/views.js";
import type { Shortfall } from "../membership/pledge.js";
import type { Intent } from "./intent.js";
import type { Log } from "./log.js";
import { detailsOf } from "./report.js";

/** What a replica gave up when it took a snapshot that lacked some of its final calls. */
export interface DataLoss<State = AnyState> extends Shortfall {
  /** How many of the missing calls are its own, and are submitted again. */
  readonly resubmitted: number;
  /** Its stable state just before. */
  readonly stableState: State;
}

/** Something that the app is to be told, other than a call's leaving the graph. */
export type Notice =
  | {
      readonly type: "noop" | "restored" | "final";
      readonly call: Intent;
      readonly fate: Fate;
      readonly final: boolean;
    }
  | { readonly type: "rejoin"; readonly identity: string; readonly lost: DataLoss | undefined }
  | { readonly type: "resubmit" };

/** What the app is to be told once the current batch is stored. */
export interface News {
  readonly notices: readonly Notice[];
  /** The calls that have become final, in turn. */
  readonly finals: readonly Entry[];
  readonly errors: readonly SyncError[];
}

/** Collects the news for the app, so that it hears of each change of a verdict, and of nothing twice. */
export class Notices {
  readonly #notices: Notice[] = [];
  readonly #errors: SyncError[] = [];
  /** Calls whose verdict may have changed across a rejoin. */
  readonly #carried: Entry[] = [];

  constructor(private readonly log: Log) {}

  get hasErrors(): boolean {
    return this.#errors.length > 0;
  }

  /** The app hears of a rejoin before it hears what that did to its calls. */
  add(notice: Notice): void {
    if (notice.type === "rejoin") this.#notices.unshift(notice);
    else this.#notices.push(notice);
  }

  /** Ends an own call whose fate the group no longer remembers. The error's cause has the call. */
  giveUp(call: Intent): void {
    const message = `The group no longer remembers whether ${describe(call)}, call ${idOf(call)}, took effect.`;
    this.alarm(new SyncError("outcome-unknown", message, { cause: detailsOf(call) }));
    this.add({ type: "resubmit" });
  }

  alarm(error: SyncError): void {
    this.#errors.push(error);
  }

  /** Ends an own call that is not in the graph: it became final elsewhere, or is handed back. */
  finish(call: Intent, fate: Fate, reportedLost: boolean): void {
    const isLost = fate.verdict !== "applied";
    if (isLost !== reportedLost) this.add({ type: isLost ? "noop" : "restored", call, fate, final: true });
    this.add({ type: "final", call, fate, final: true });
    this.log.outcomes.add(call, fate);
  }

  /** The entry stands for a call that the app knew before a rejoin. */
  carryOver(entry: Entry, reportedLost: boolean): void {
    entry.reportedLost = reportedLost;
    this.#carried.push(entry);
  }

  /** Takes the news so far, with that of the calls which have just been folded. */
  take(committed: readonly Entry[]): News {
    const { self, ledger, outcomes } = this.log;
    this.#addFlips(takeAll(this.#carried));
    this.#addFlips(takeAll(ledger.engine.flipped));
    // A repeat does not run, so nothing else notices when the copy that speaks for it changes its verdict.
    this.#addFlips(committed);
    let finals: readonly Entry[] = NONE;
    // The app may have known the first of them to be final before a rejoin.
    const known = self.announced - (ledger.engine.finalCount - committed.length);
    for (let at = Math.max(known, 0); at < committed.length; at++) {
      const entry = committed[at] as Entry;
      const { call, fate } = entry;
      if (fate !== FORGOTTEN) finals = pushed(finals, entry);
      if (!this.log.isOwn(call.origin) || isClientCall(call)) continue;
      if (fate === FORGOTTEN) this.giveUp(call);
      else outcomes.add(call, fate);
    }
    return { notices: takeAll(this.#notices), finals, errors: takeAll(this.#errors) };
  }

  #addFlips(entries: readonly Entry[]): void {
    for (let at = 0; at < entries.length; at++) {
      const entry = entries[at] as Entry;
      if (entry.dirty || entry.isLost === entry.reportedLost || entry.fate === FORGOTTEN) continue;
      entry.reportedLost = entry.isLost;
      this.add({ type: entry.isLost ? "noop" : "restored", call: entry.call, fate: entry.fate, final: entry.isFinal });
    }
  }
}
