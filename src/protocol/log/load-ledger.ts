import * as z from "zod/mini";
import { type Call, compareTurns, idOf, microsOf } from "../../graph/call.js";
import { SyncError } from "../../model/errors.js";
import type { CompiledApp } from "../../policy/app.js";
import { type StableRows, stableRowsOf } from "../../rows/row-store.js";
import { arrivalOf, checkCall, codecOf } from "../wire/call-codec.js";
import { count, seq } from "../wire/basics.js";
import { identity, label, loss, vector } from "../wire/fields.js";
import { damagedStore, type StoredRecords } from "./stored-records.js";
import { readResubmitted } from "./format-1.js";
import { clockSchema } from "./group-clock.js";
import { Ledger, type LedgerContext } from "./ledger.js";
import { readRoster } from "./load-roster.js";
import { readRows, TablePages, totalsSchema } from "./pages.js";

export const prefixSchema = z.object({
  finalCount: count,
  finalTime: count,
  finalTurn: z.optional(count),
  prunedCount: z._default(count, 0),
  heads: z.array(identity),
  /** The tentative calls that were stable when the last call became final. */
  stable: z._default(vector, []),
  digest: count,
  migratedAt: count,
  /** Only where the rows are in pages. */
  tables: z._default(z.nullable(totalsSchema), null),
});
export const laneSchema = z.tuple([count, z.array(z.tuple([seq, count])), count]);
const spansSchema = z.array(z.tuple([count, seq, seq, z.nullable(identity), count]));
const lossSchema = z.tuple([count, z.tuple([label, loss])]);

/** The parts of a saved ledger that depend on the app's version. */
export interface Contents {
  readonly rows: StableRows;
  /** Only if the store has the rows in pages, which can stay as they are. */
  readonly pages?: ReadonlyMap<string, TablePages>;
  readonly calls: readonly Call[];
  /** They have been converted, so the saved digest no longer describes them. */
  readonly migrated: boolean;
}

function openRows({ model }: CompiledApp, stored: StoredRecords, isOwn: boolean): Pick<Contents, "rows" | "pages"> {
  const { tables: totals, digest } = stored.only("prefix", prefixSchema);
  const names = model.tables.map(({ name }) => name);
  if (totals === null || !isOwn) return { rows: stableRowsOf(names.map((name) => [name, readRows(stored, name)])) };
  const pages = new Map(names.map((name) => [name, new TablePages(name)]));
  const damage: { error?: SyncError } = {};
  const onDamage = (cause: unknown): SyncError => (damage.error ??= damagedStore(cause));
  const tables = new Map([...pages].map(([name, each]) => [name, each.open(stored, totals, digest, onDamage)]));
  return { rows: { tables, digest, damage }, pages };
}

/** The contents of a store or a snapshot that this version of the app wrote. Only its own store's rows may stay unread. */
export function readContents(app: CompiledApp, stored: StoredRecords, isOwn: boolean): Contents {
  const codec = codecOf(app);
  const calls = stored.map("calls", (value) => checkCall(app, codec.decode(value)));
  return { ...openRows(app, stored, isOwn), calls, migrated: false };
}

function damaged(cause: string): SyncError {
  return new SyncError("malformed", cause);
}

/** Format 1 could lose the session of an origin's last final call. The call after it shows what that was. */
function sessionBefore(calls: readonly Call[], origin: string, seq: number): number {
  const next = calls.find((call) => call.origin === origin && call.seq === seq);
  if (next === undefined) throw damaged(`it has no session for the final calls of ${origin}`);
  return (next.parents.find((parent) => parent.origin === origin) ?? next).session;
}

/** Builds a ledger from a store's records or a snapshot's. Throws `malformed` if they do not fit together. */
export function loadLedger(context: LedgerContext, stored: StoredRecords, contents: Contents): Ledger {
  const prefix = stored.only("prefix", prefixSchema);
  const roster = readRoster(stored, prefix.finalTime, microsOf(context.environment.clock()));
  const ledger = new Ledger(context, roster, {
    ...contents,
    losses: stored.entries("losses", lossSchema),
  });
  const { engine } = ledger;
  const resubmitted = readResubmitted(stored);
  if (!contents.migrated && (engine.rows.digest + resubmitted.digest) >>> 0 !== prefix.digest)
    throw damaged("its rows do not match their digest");
  for (const [author, spans] of resubmitted.copies) engine.copies.final.set(author, spans);
  for (const [author, spans] of stored.entries("copies", spansSchema)) {
    const unpacked = spans.map(([session, first, last, carrier, carrierSeq]) => ({
      session,
      first,
      last,
      carrier,
      carrierSeq,
    }));
    engine.copies.final.set(author, unpacked);
  }
  ledger.migratedAt = contents.migrated ? prefix.finalCount : prefix.migratedAt;
  engine.finalTime = prefix.finalTime;
  engine.finalTurn = prefix.finalTurn ?? prefix.finalTime;
  engine.finalCount = ledger.prunedCount = prefix.prunedCount;
  ledger.clock.saved = stored.entries("clock", clockSchema)[0]?.[1] ?? ledger.clock.saved;
  ledger.blocks.load(stored);
  ledger.receipts.load(stored);
  for (const [origin, [final, sessions, forgotten]] of stored.entries("lanes", laneSchema)) {
    if (final === 0) continue;
    if (!roster.knows(origin)) throw damaged("it has final calls of a replica that was never a member");
    if (sessions.length === 0) sessions.push([final, sessionBefore(contents.calls, origin, final + 1)]);
    const lane = Object.assign(engine.dag.lane(origin), {
      final,
      stable: final,
      sorted: final,
      stored: final,
      sessions,
    });
    ledger.forgotten.set(lane, forgotten);
    engine.finalCount += final;
  }
  if (engine.finalCount !== prefix.finalCount) throw damaged("its counts of final calls do not add up");
  for (const lane of prefix.heads.map((origin) => engine.dag.lane(origin))) {
    if (lane.final === 0) throw damaged("its last final calls are missing");
    engine.dag.finalHeads.set(lane, lane.final);
    engine.dag.heads.set(lane, lane.final);
  }
  const pins = new Map(stored.entries("pins", loss));
  const [nowMs, clockMs] = [context.environment.uptime(), context.environment.clock()];
  const waits = new Map(
    stored.map("calls", (call, id) => [id, Math.max(clockMs - (arrivalOf(call) ?? clockMs), 0) || 0]),
  );
  for (const call of contents.calls.toSorted(compareTurns)) {
    const [entry, pin] = [engine.restore(call, nowMs - (waits.get(idOf(call)) ?? 0)), pins.get(idOf(call))];
    if (pin !== undefined) engine.noops.pin(entry, pin);
  }
  for (const [origin, stable] of prefix.stable) {
    const lane = engine.dag.lane(origin);
    lane.stable = Math.max(lane.stable, Math.min(stable, lane.have));
  }
  ledger.noteLoaded();
  for (const [member, acks] of stored.entries("acks", vector)) {
    for (const [origin, seq] of acks) {
      const lane = engine.dag.lanes.get(origin);
      if (lane !== undefined) ledger.stability.acknowledge(member, lane, Math.min(seq, lane.have));
    }
  }
  engine.settle();
  for (const entry of engine.flipped.splice(0)) entry.reportedLost = entry.isLost;
  return ledger;
}
