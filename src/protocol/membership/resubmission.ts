import * as z from "zod/mini";
import { type Fate, idOf, isSystemCall, type Loss, type Ref } from "../../graph/call.js";
import type { Entry } from "../../graph/entry.js";
import { messageOf, SyncError } from "../../model/errors.js";
import { parseWith } from "../../model/schema.js";
import { count, label, loss } from "../wire/fields.js";
import { packIntent, unpackIntent } from "../log/intent.js";
import { BoundedLog } from "../log/bounded-log.js";
import type { StoredRecords } from "../log/stored-records.js";
import type { Ledger } from "../log/ledger.js";
import type { Node } from "../node.js";
import type { Outcome } from "../log/outcome-log.js";
import type { Intent } from "../log/report.js";

/** For how many calls a replica remembers the id that they have now. */
const MAX_FORWARDS = 100_000;

/** A call that was made before a rejoin, and that the group did not have. */
export interface Orphan {
  readonly call: Intent;
  /** It may have left this replica, so some member may yet hand it to the group. */
  readonly inDoubt: boolean;
  readonly reportedLost: boolean;
}

const orphanSchema = z.tuple([z.unknown(), z.boolean(), z.boolean()]);
const forwardSchema = z.tuple([count, z.union([label, loss])]);

export function readOrphans(stored: StoredRecords): Orphan[] {
  const numbered = stored.map("orphans", (value, key) => {
    const [call, inDoubt, reportedLost] = parseWith(orphanSchema, value, "orphan", "malformed");
    return { position: Number(key), orphan: { call: unpackIntent(call), inDoubt, reportedLost } };
  });
  return numbered.sort((a, b) => a.position - b.position).map(({ orphan }) => orphan);
}

/** Sees to it that each call which a rejoin left behind is submitted again, once, or handed back. */
export class Orphans {
  /** For the id of a former orphan: its new id, or why it was handed back. */
  readonly forwards: BoundedLog<string | Loss>;
  private waiting = new Map<string, Orphan>();

  constructor(
    private readonly node: Node,
    stored: StoredRecords,
  ) {
    this.forwards = new BoundedLog("forwards", MAX_FORWARDS, node.batch, stored.entries("forwards", forwardSchema));
  }

  get size(): number {
    return this.waiting.size;
  }

  get(id: string): Orphan | undefined {
    return this.waiting.get(id);
  }

  /** The id that a call has now, however often it was submitted again. */
  currentId(id: string): string {
    const next = this.forwards.get(id);
    return typeof next === "string" && next !== id ? this.currentId(next) : id;
  }

  /** Replaces the waiting calls. */
  set(orphans: readonly Orphan[], save: boolean): void {
    const { batch } = this.node;
    // A fork can give two of them one id. The first keeps it.
    this.waiting = new Map();
    for (const orphan of orphans) {
      const id = idOf(orphan.call);
      this.waiting.set(this.waiting.has(id) ? `${id}:${orphan.call.session}` : id, orphan);
    }
    if (!save || !batch.isOn) return;
    batch.clear(["orphans"]);
    orphans.forEach(({ call, inDoubt, reportedLost }, position) => {
      batch.put("orphans", String(position), [packIntent(call), inDoubt, reportedLost]);
    });
  }

  /** The last final call of each origin that a rejoin could not submit again. */
  irreplaceable(): Ref[] {
    const { self, ledger } = this.node;
    const firstKept = this.keptFinals()[0]?.call.seq ?? Infinity;
    return [...ledger.engine.dag.lanes.values()].flatMap((lane) => {
      const seq = lane.origin === self.identity ? Math.min(lane.final, firstKept - 1) : lane.final;
      return seq > 0 ? [lane.refAt(seq)] : [];
    });
  }

  /** The last tentative call of each session of this identity. */
  kept(): Ref[] {
    const { self, ledger } = this.node;
    const lane = ledger.engine.dag.lane(self.identity);
    const lasts = lane.sessions.map((_, at) => (lane.sessions[at + 1]?.[0] ?? lane.have + 1) - 1);
    return lasts.filter((seq) => seq > lane.final).map((seq) => lane.refAt(seq));
  }

  /** Sorts the calls of the node's ledger against the one about to replace it. A client speaks for no other. */
  collect(next: Ledger, isTrusted: boolean): void {
    const { node } = this;
    const { engine, roster } = node.ledger;
    // A member that was wiped or restored, and took itself for the whole group, made calls final too soon.
    const found = this.keptFinals()
      .filter(({ call, fate }) => fate.verdict === "applied" && !isSystemCall(call) && !next.engine.has(call))
      .map(({ call }): Orphan => ({ call, inDoubt: false, reportedLost: false }));
    const forked = new Set<string>();
    const finished: [Intent, Fate | undefined][] = [];
    for (const { call, reportedLost } of engine.dag.entries()) {
      if (next.engine.dag.lanes.get(call.origin)?.contradicts(call) === true) forked.add(call.origin);
      const isOwn = node.isOwn(call.origin);
      if (!forked.has(call.origin) && next.engine.has(call)) {
        const entry = next.engine.dag.lane(call.origin).at(call.seq);
        if (entry === undefined && isOwn) finished.push([call, next.finalFate(call.origin, call.seq)]);
        else if (entry !== undefined && isOwn) this.carryOver(entry, reportedLost);
      } else if (
        isOwn ? call.operation !== "$join" && call.operation !== "$leave" : isTrusted && this.adopts(call, forked, next)
      ) {
        const sent = call.origin !== node.self.identity || call.seq <= node.sentUpTo;
        found.push({ call, inDoubt: sent && roster.founding === next.roster.founding, reportedLost });
      }
    }
    for (const [call, fate] of finished) {
      if (fate !== undefined) node.finish(call, fate, engine.dag.lane(call.origin).at(call.seq)?.reportedLost === true);
      else
        node.errors.push(new SyncError("outcome-unknown", `Call ${idOf(call)} became final too long ago to tell how.`));
    }
    this.set([...this.waiting.values(), ...found], true);
  }

  /** Submits the waiting calls again, once it is certain which of them the group has. Says whether it did. */
  resubmit(): boolean {
    const { node } = this;
    if (this.waiting.size === 0 || node.joining.isAsking || !(node.isMember || node.self.follower)) return false;
    const { engine, stability, roster } = node.ledger;
    const orphans = [...this.waiting.values()];
    const unsettled = [...node.self.former, ...new Set(orphans.map(({ call }) => call.origin))].some(
      (identity) => roster.departed.has(identity) && !stability.hasSettled(identity),
    );
    if (unsettled && orphans.some(({ inDoubt }) => inDoubt)) return false;
    for (const orphan of orphans) if (!engine.has(orphan.call)) this.submit(orphan);
    this.set([], true);
    return true;
  }

  /** The calls that their author has forgotten, as on a fork's losing branch: whoever holds them must speak up. */
  private adopts(call: Intent, forked: ReadonlySet<string>, { roster }: Ledger): boolean {
    return (forked.has(call.origin) || roster.isForgotten(call)) && !isSystemCall(call) && !this.node.self.follower;
  }

  /** A solitary member's own final calls, as far as it still has them whole. */
  private keptFinals(): Outcome[] {
    const { isSolitary, outcomes, self } = this.node;
    return isSolitary ? outcomes.all().filter(({ call }) => call.origin === self.identity) : [];
  }

  private submit({ call, reportedLost }: Orphan): void {
    const { node } = this;
    try {
      const operation = node.app.model.operations.get(call.operation);
      if (operation === undefined || node.self.follower) {
        throw new Error(
          typeof call.args.reason === "string" && isSystemCall(call) ? call.args.reason : "the group never got it",
        );
      }
      operation.checkSent(call.args);
      const { origin, seq, session } = call.was ?? call;
      const entry = node.origin.submit({ ...call, again: { was: { origin, seq, session }, prepared: call.prepared } });
      this.forwards.set(idOf(call), idOf(entry.call));
      this.carryOver(entry, reportedLost);
    } catch (error) {
      const fate: Loss = { verdict: "invalidated", reason: messageOf(error).replace(/^.*? was refused: /, "") };
      this.forwards.set(idOf(call), fate);
      node.finish(call, fate, reportedLost);
    }
  }

  /** So that the app hears of a change of verdict across the rejoin, and of nothing twice. */
  private carryOver(entry: Entry, reportedLost: boolean): void {
    entry.reportedLost = reportedLost;
    if (entry.isLost !== reportedLost) this.node.carried.push(entry);
  }
}
