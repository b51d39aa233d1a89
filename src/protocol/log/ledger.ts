import { APPLIED, type Call, describe, type Fate, idOf, isSystemCall, type Loss, parseId } from "../../graph/call.js";
import { Engine } from "../../graph/engine.js";
import type { Entry } from "../../graph/entry.js";
import type { Lane } from "../../graph/lane.js";
import type { RowList } from "../../model/rows.js";
import type { CompiledApp } from "../../policy/app.js";
import type { Environment } from "../environment.js";
import { CallCodec, layoutOf } from "../wire/call-codec.js";
import { RESUBMITTED_SPACE } from "./format-1.js";
import { BoundedLog } from "./bounded-log.js";
import type { WriteBatch, StoreRecord } from "./write-batch.js";
import { pack } from "../wire/pack.js";
import type { Roster } from "../membership/roster.js";
import { Stability } from "../membership/stability.js";

/** What every ledger of one replica has in common. */
export interface LedgerContext {
  readonly app: CompiledApp;
  readonly environment: Environment;
  readonly batch: WriteBatch;
}

/** A final No-Op: the call in a few words, and why it lost. */
export type LossNote = readonly [string, Loss];

export function rowSpace(table: string): string {
  return `rows/${table}`;
}

/** The spaces of a store that a snapshot replaces. */
export function ledgerSpaces(tables: Iterable<string>): string[] {
  return [
    "roster",
    "prefix",
    "lanes",
    "calls",
    "pins",
    "losses",
    "copies",
    RESUBMITTED_SPACE,
    ...[...tables].map(rowSpace),
  ];
}

/** What a replica shares with its group: the calls, the stable state and the roster. It records its own changes. */
export class Ledger {
  readonly engine: Engine;
  readonly stability: Stability;
  readonly codec: CallCodec;
  readonly losses: BoundedLog<LossNote>;
  /** For each lane, the last of its No-Ops that {@link losses} has had to forget. */
  readonly forgotten = new Map<Lane, number>();
  /** How many calls were final when the stable state was last migrated. */
  migratedAt = 0;
  private readonly batch: WriteBatch;
  private readonly keptSessions: number;
  private readonly changedLanes = new Set<Lane>();

  constructor(
    { app, environment, batch }: LedgerContext,
    readonly roster: Roster,
    saved?: { rows: ReadonlyMap<string, RowList>; losses: [string, [number, LossNote]][] },
  ) {
    this.batch = batch;
    this.keptSessions = environment.bounds.sessions;
    this.engine = new Engine(app, saved?.rows, ({ origin, seq }) => this.finalFate(origin, seq));
    this.stability = new Stability(this.engine.dag, roster);
    this.codec = new CallCodec(layoutOf(app));
    this.losses = new BoundedLog("losses", environment.bounds.losses, batch, saved?.losses);
    if (!batch.isOn) return;
    this.engine.onPinned = (entry) => batch.put("pins", idOf(entry.call), entry.pin);
    for (const table of this.engine.replay.tables.values()) table.unsaved = new Map();
  }

  /** To be told of each call that enters the graph. */
  record({ call }: Entry): void {
    if (this.batch.isOn) this.batch.putRecord(this.callRecord(call));
    if (!isSystemCall(call)) return;
    this.roster.apply(call);
    this.batch.put("roster", "", this.roster.save());
  }

  /** Folds the final calls. Their removal and the rows that they changed go into one batch. */
  commit(onFold?: (entry: Entry) => void): Entry[] {
    const { engine, batch } = this;
    const committed = engine.commitStableCalls(onFold);
    if (committed.length === 0) return committed;
    const lanes = this.changedLanes;
    let authors: Set<string> | undefined;
    for (const entry of committed) {
      const { fate } = entry;
      if (fate.verdict !== "applied") this.noteLoss(entry.call, fate, lanes);
      entry.lane.trimSessions(this.keptSessions);
      if (!batch.isOn) continue;
      if (entry.call.was !== undefined) (authors ??= new Set()).add(entry.call.was.origin);
      lanes.add(entry.lane);
      batch.put("calls", idOf(entry.call), undefined);
      if (entry.pin !== undefined) batch.put("pins", idOf(entry.call), undefined);
    }
    if (!batch.isOn) return committed;
    for (const [name, { unsaved }] of engine.replay.tables) {
      unsaved?.forEach((row, key) => batch.put(rowSpace(name), key, row));
      unsaved?.clear();
    }
    for (const lane of lanes) batch.putRecord(this.laneRecord(lane));
    lanes.clear();
    for (const author of authors ?? []) batch.putRecord(this.copiesRecord(author));
    batch.putRecord(this.prefixRecord());
    return committed;
  }

  /** The fate of a final call, unless it is too long ago to tell. */
  finalFate(origin: string, seq: number): Fate | undefined {
    const lane = this.engine.dag.lanes.get(origin);
    if (lane === undefined || seq > lane.final) return undefined;
    return this.losses.get(idOf({ origin, seq }))?.[1] ?? (seq > (this.forgotten.get(lane) ?? 0) ? APPLIED : undefined);
  }

  /** All of it, as a store or a snapshot holds it. */
  records(): StoreRecord[] {
    const { dag, replay } = this.engine;
    const records = [{ space: "roster", key: "", value: pack(this.roster.save()) }, this.prefixRecord()];
    for (const lane of dag.lanes.values()) if (lane.final > 0) records.push(this.laneRecord(lane));
    for (const { call, pin } of dag.entries()) {
      records.push(this.callRecord(call));
      if (pin !== undefined) records.push({ space: "pins", key: idOf(call), value: pack(pin) });
    }
    for (const [name, { cells }] of replay.tables) {
      for (const { key, base } of cells.values())
        if (base !== undefined) records.push({ space: rowSpace(name), key, value: pack(base) });
    }
    for (const author of this.engine.copies.final.keys()) records.push(this.copiesRecord(author));
    return records.concat(this.losses.records());
  }

  /** Replaces whatever ledger the store holds with this one. */
  saveWhole(): void {
    if (!this.batch.isOn) return;
    this.batch.clear(ledgerSpaces(this.engine.replay.tables.keys()));
    for (const record of this.records()) this.batch.putRecord(record);
  }

  private noteLoss(call: Call, fate: Loss, changed: Set<Lane>): void {
    const oldest = parseId(this.losses.set(idOf(call), [describe(call), fate]) ?? "");
    if (oldest === undefined) return;
    const lane = this.engine.dag.lane(oldest.origin);
    this.forgotten.set(lane, oldest.seq);
    if (this.batch.isOn) changed.add(lane);
  }

  private callRecord(call: Call): StoreRecord {
    return { space: "calls", key: idOf(call), value: this.codec.encode(call) };
  }

  private laneRecord(lane: Lane): StoreRecord {
    const sessions = lane.sessions.filter(([first]) => first <= lane.final);
    return { space: "lanes", key: lane.origin, value: pack([lane.final, sessions, this.forgotten.get(lane) ?? 0]) };
  }

  private copiesRecord(author: string): StoreRecord {
    const spans = this.engine.copies.final.get(author) ?? [];
    const packed = spans.map(({ session, first, last, carrier, carrierSeq }) => [
      session,
      first,
      last,
      carrier,
      carrierSeq,
    ]);
    return { space: "copies", key: author, value: pack(packed) };
  }

  private prefixRecord(): StoreRecord {
    const { finalCount, finalTime, dag, replay } = this.engine;
    const heads = [...dag.finalHeads.keys()].map((lane) => lane.origin);
    const stable = [...dag.active].flatMap((lane) => (lane.stable > lane.final ? [[lane.origin, lane.stable]] : []));
    const prefix = { finalCount, finalTime, heads, stable, digest: replay.digest, migratedAt: this.migratedAt };
    return { space: "prefix", key: "", value: pack(prefix) };
  }
}
