import * as z from "zod/mini";
import { type Call, compareTurns, idOf } from "../../graph/call.js";
import { RESUBMITTED } from "../../graph/resubmitted.js";
import { adopt, checkKey, MAX_ROW_BYTES } from "../../model/data.js";
import { SyncError } from "../../model/errors.js";
import type { RowList, TableModel } from "../../model/rows.js";
import type { CompiledApp } from "../../policy/app.js";
import { CallCodec, checkCall, layoutOf } from "../wire/call-codec.js";
import { count, identity, label, loss, seq } from "../wire/fields.js";
import type { StoredRecords } from "./stored-records.js";
import { Ledger, type LedgerContext, rowSpace } from "./ledger.js";
import { Roster, rosterSchema } from "../membership/roster.js";

const prefixSchema = z.object({
  finalCount: count,
  finalTime: count,
  heads: z.array(identity),
  digest: count,
  migratedAt: count,
});
const laneSchema = z.tuple([seq, z.array(z.tuple([seq, count])).check(z.minLength(1)), count]);
const lossSchema = z.tuple([count, z.tuple([label, loss])]);

/** The parts of a saved ledger that depend on the app's version. */
export interface Contents {
  readonly rows: ReadonlyMap<string, RowList>;
  readonly calls: readonly Call[];
  /** They have been converted, so the saved digest no longer describes them. */
  readonly migrated: boolean;
}

export function readRows(stored: StoredRecords, model: TableModel): RowList {
  return stored.map(rowSpace(model.name), (row, key) => {
    checkKey(key, model.name);
    return [key, adopt(row, "the row", MAX_ROW_BYTES)];
  });
}

/** The contents of an stored that this version of the app wrote. */
export function readContents(app: CompiledApp, stored: StoredRecords): Contents {
  const codec = new CallCodec(layoutOf(app));
  return {
    rows: new Map([...app.model.tables, RESUBMITTED].map((table) => [table.name, readRows(stored, table)])),
    calls: stored.map("calls", (value) => checkCall(app, codec.decode(value))),
    migrated: false,
  };
}

function damaged(cause: string): SyncError {
  return new SyncError("malformed", cause);
}

/** Builds a ledger from a store's records or a snapshot's. Throws `malformed` if they do not fit together. */
export function loadLedger(context: LedgerContext, stored: StoredRecords, contents: Contents): Ledger {
  const nowMs = context.environment.uptime();
  const prefix = stored.only("prefix", prefixSchema);
  const roster = new Roster(stored.only("roster", rosterSchema));
  const ledger = new Ledger(context, roster, { rows: contents.rows, losses: stored.entries("losses", lossSchema) });
  const { engine } = ledger;
  if (!contents.migrated && engine.replay.digest !== prefix.digest) throw damaged("its rows do not match their digest");
  ledger.migratedAt = contents.migrated ? prefix.finalCount : prefix.migratedAt;
  engine.finalTime = prefix.finalTime;
  for (const [origin, [final, sessions, forgotten]] of stored.entries("lanes", laneSchema)) {
    if (!roster.knows(origin)) throw damaged("it has final calls of a replica that was never a member");
    const lane = Object.assign(engine.dag.lane(origin), { final, stable: final, stored: final, sessions });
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
  for (const call of contents.calls.toSorted(compareTurns)) engine.restore(call, nowMs).pin = pins.get(idOf(call));
  engine.replay.settle();
  for (const entry of engine.replay.flipped.splice(0)) entry.reportedLost = entry.isLost;
  return ledger;
}
