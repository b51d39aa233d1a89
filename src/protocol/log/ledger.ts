import {
  APPLIED,
  type Call,
  describe,
  type Fate,
  idOf,
  isClientCall,
  isMembershipCall,
  type Loss,
  microsOf,
  parseId,
  type Ref,
} from "../../graph/call.js";
import { FORGOTTEN } from "../../graph/copies.js";
import { Engine } from "../../graph/engine.js";
import type { Entry } from "../../graph/entry.js";
import type { Lane } from "../../graph/lane.js";
import type { CompiledApp } from "../../policy/app.js";
import type { StableRows } from "../../rows/row-store.js";
import type { Table } from "../../rows/table.js";
import type { Environment } from "../environment.js";
import { type CallCodec, codecOf } from "../wire/call-codec.js";
import { BLOCK_SPACES, BlockMemory } from "./block-memory.js";
import { GroupClock } from "./group-clock.js";
import { RESUBMITTED_SPACE } from "./format-1.js";
import { BoundedLog } from "./bounded-log.js";
import { pageSpace, rowSpace, TablePages } from "./pages.js";
import { RECEIPT_SPACES, Receipts } from "./receipts.js";
import { Retention } from "./retention.js";
import type { WriteBatch, StoreRecord } from "./write-batch.js";
import { pack } from "../wire/pack.js";
import type { MembershipArgs } from "../wire/system-calls.js";
import { DEPARTED_SPACE, type Roster } from "../membership/roster.js";
import { Stability } from "../membership/stability.js";

/** What every ledger of one replica has in common. */
export interface LedgerContext {
  readonly app: CompiledApp;
  readonly environment: Environment;
  readonly batch: WriteBatch;
}

/** A final No-Op: the call in a few words, and why it lost. */
export type LossNote = readonly [string, Loss];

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
    "clock",
    "acks",
    DEPARTED_SPACE,
    ...BLOCK_SPACES,
    ...RECEIPT_SPACES,
    RESUBMITTED_SPACE,
    ...[...tables].flatMap((table) => [pageSpace(table), rowSpace(table)]),
  ];
}

/** What a replica shares with its group: the calls, the stable state and the roster. It records its own changes. */
export class Ledger {
  readonly engine: Engine;
  readonly stability: Stability;
  readonly codec: CallCodec;
  readonly losses: BoundedLog<LossNote>;
  readonly blocks: BlockMemory;
  readonly receipts: Receipts;
  readonly clock = new GroupClock();
  /** For each lane, the last of its No-Ops that {@link losses} has had to forget. */
  readonly forgotten = new Map<Lane, number>();
  /** How many calls were final when the stable state was last migrated. */
  migratedAt = 0;
  /** How many final calls are of origins whose records have been dropped. */
  prunedCount = 0;
  private readonly retention: Retention;
  private readonly batch: WriteBatch;
  private readonly environment: Environment;
  /** The greatest turn among the calls that have been recorded. */
  private recordedTurn = 0;
  /** How the store holds each table. Empty where there is no store. */
  private readonly pages = new Map<Table, TablePages>();
  private readonly changedLanes = new Set<Lane>();

  constructor(
    { app, environment, batch }: LedgerContext,
    readonly roster: Roster,
    saved?: {
      rows: StableRows;
      pages?: ReadonlyMap<string, TablePages> | undefined;
      losses: [string, [number, LossNote]][];
    },
  ) {
    this.batch = batch;
    this.environment = environment;
    this.engine = new Engine(app, saved?.rows, ({ origin, seq }) => this.finalFate(origin, seq));
    this.engine.rows.isAlone = roster.isAlone;
    this.stability = new Stability(this.engine.dag, roster);
    this.blocks = new BlockMemory(app, this.engine.dag.lanes, batch);
    this.receipts = new Receipts(batch, environment.bounds.outcomes);
    this.retention = new Retention(this.engine, roster, this, environment);
    this.codec = codecOf(app);
    this.losses = new BoundedLog("losses", environment.bounds.losses, batch, saved?.losses);
    if (!batch.isOn) return;
    this.engine.onPinned = (entry) => batch.put("pins", idOf(entry.call), this.engine.noops.pinOf(entry));
    for (const [name, table] of this.engine.rows.tables) {
      table.unsaved = new Map();
      this.pages.set(table, saved?.pages?.get(name) ?? new TablePages(name));
    }
  }

  /** To be told of each call that enters the graph. */
  record(entry: Entry): void {
    const { engine, roster, batch, retention, clock } = this;
    const { call } = entry;
    if (batch.isOn) batch.putRecord(this.callRecord(entry));
    if (clock.note(call, this.recordedTurn, this.environment.clock)) batch.put("clock", "", clock.saved);
    this.recordedTurn = engine.latestTurn;
    if (isClientCall(call)) this.receipts.noteCarried(call.was as Ref);
    if (isMembershipCall(call)) {
      roster.apply(call, engine.finalTurn, Math.floor(microsOf(this.environment.clock()) / 1000));
      engine.rows.isAlone = roster.isAlone;
      this.stability.noteJoin(entry);
    } else {
      if (retention.keepsBlocks) this.blocks.add(entry);
      if (!retention.hasLapsedAt(call)) return;
      roster.endService();
    }
    this.saveRoster();
    retention.review(call);
  }

  /** To be told of a peer's clock. If that has set the pace and been put right since, the time need not stay ahead. */
  noteClock(name: string, clockMs: number): void {
    if (this.clock.noteClock(name, microsOf(clockMs), this.engine.latestTurn))
      this.batch.put("clock", "", this.clock.saved);
  }

  /** To be told once it has been loaded. */
  noteLoaded(): void {
    this.recordedTurn = this.engine.latestTurn;
    for (const lane of this.engine.dag.active) lane.acked = lane.have;
    for (const entry of this.engine.dag.entries()) {
      this.stability.noteJoin(entry);
      if (isClientCall(entry.call)) this.receipts.noteCarried(entry.call.was as Ref);
    }
  }

  /** Notes which departures every witness has seen, as far as `me` can tell. */
  closeDepartures(me: string): boolean {
    const hasClosed = this.stability.closeDepartures(me);
    if (hasClosed) this.saveDepartures();
    return hasClosed;
  }

  /** Stores the acknowledgements that have changed, so that a restart does not make their senders look absent. */
  saveAcks(): void {
    for (const member of this.stability.takeChanged()) {
      const acks = this.stability.acksOf(member).map(([lane, seq]) => [lane.origin, seq]);
      this.batch.put("acks", member, acks.length === 0 ? undefined : acks);
    }
  }

  /** Folds the final calls. Their removal and the rows that they changed go into one batch. */
  commit(onFold?: (entry: Entry) => void): readonly Entry[] {
    const { engine, batch } = this;
    const committed = engine.commitStableCalls(onFold);
    if (committed.length === 0) return committed;
    const lanes = this.changedLanes;
    let pruned: string[] | undefined;
    for (let at = 0; at < committed.length; at++) {
      const entry = committed[at] as Entry;
      const { fate } = entry;
      if (fate.verdict !== "applied") this.noteLoss(entry.call, fate, lanes);
      if (entry.call.marks.length > 0) this.blocks.noteFinal(entry);
      if (isClientCall(entry.call)) this.receipts.noteFinal(entry.call, fate);
      entry.lane.trimSessions(this.environment.bounds.sessions);
      if (entry.call.operation === "$prune")
        pruned = [...(pruned ?? []), ...(entry.call.args as MembershipArgs<"$prune">).members];
      if (!batch.isOn) continue;
      lanes.add(entry.lane);
      batch.put("calls", idOf(entry.call), undefined);
      if ((entry.loss ?? entry.copies) !== undefined) batch.put("pins", idOf(entry.call), undefined);
    }
    if (pruned !== undefined) this.prune(pruned);
    if (engine.copies.changed.size > 0) this.saveCopies();
    if (!batch.isOn) return committed;
    for (const [table, pages] of this.pages) {
      if (table.unsaved === undefined || table.unsaved.size === 0) continue;
      pages.save(batch, table.unsaved, table.stableRows());
      table.unsaved.clear();
    }
    // An old note of a loss can name a member that has been pruned, whose lane is then empty.
    for (const lane of lanes) if (lane.final > 0) batch.putRecord(this.laneRecord(lane));
    lanes.clear();
    this.receipts.save();
    batch.putRecord(this.prefixRecord(true));
    return committed;
  }

  /** The fate of a final call, unless it is too long ago to tell. */
  finalFate(origin: string, seq: number): Fate | undefined {
    const lane = this.engine.dag.lanes.get(origin);
    if (lane === undefined || seq > lane.final) return undefined;
    return this.losses.get(idOf({ origin, seq }))?.[1] ?? (seq > (this.forgotten.get(lane) ?? 0) ? APPLIED : undefined);
  }

  /** All of it, as a snapshot holds it. Rows go one by one, since no two stores need have the same pages. */
  records(): StoreRecord[] {
    const records = [this.prefixRecord(false), ...this.recordsBesideRows()];
    for (const [name, table] of this.engine.rows.tables)
      table.stableRows().forEach((key, row) => records.push({ space: rowSpace(name), key, value: pack(row) }));
    return records;
  }

  /** Replaces whatever ledger the store holds with this one. */
  saveWhole(): void {
    const { batch } = this;
    if (!batch.isOn) return;
    batch.clear(ledgerSpaces(this.engine.rows.tables.keys()));
    for (const [table, pages] of this.pages) pages.saveWhole(batch, table.stableRows());
    for (const record of [this.prefixRecord(true), ...this.recordsBesideRows()]) batch.putRecord(record);
  }

  private recordsBesideRows(): StoreRecord[] {
    const { dag, noops } = this.engine;
    const records = [{ space: "roster", key: "", value: pack(this.roster.save()) }];
    records.push({ space: "clock", key: "", value: pack(this.clock.saved) });
    for (const [key, departure] of this.roster.departed)
      records.push({ space: DEPARTED_SPACE, key, value: pack(departure) });
    for (const lane of dag.lanes.values()) if (lane.final > 0) records.push(this.laneRecord(lane));
    for (const entry of dag.entries()) {
      const [{ call }, pin] = [entry, noops.pinOf(entry)];
      records.push(this.callRecord(entry));
      if (pin !== undefined) records.push({ space: "pins", key: idOf(call), value: pack(pin) });
    }
    for (const author of this.engine.copies.final.keys()) records.push(this.copiesRecord(author));
    return records.concat(this.losses.records(), this.blocks.records(), this.receipts.records());
  }

  private saveCopies(): void {
    const { changed, final } = this.engine.copies;
    for (const author of this.batch.isOn ? changed : []) {
      if (final.has(author)) this.batch.putRecord(this.copiesRecord(author));
      else this.batch.put("copies", author, undefined);
    }
    changed.clear();
  }

  private saveRoster(): void {
    if (this.batch.isOn) this.batch.put("roster", "", this.roster.save());
    this.saveDepartures();
  }

  private saveDepartures(): void {
    for (const member of this.roster.takeChanged())
      this.batch.put(DEPARTED_SPACE, member, this.roster.departed.get(member));
  }

  /** Drops all that is kept of some departed members. */
  private prune(members: readonly string[]): void {
    const { engine, roster, batch } = this;
    for (const member of members) {
      const lane = engine.dag.lanes.get(member);
      if (
        !roster.departed.has(member) ||
        roster.evictors.has(member) ||
        (lane !== undefined && !engine.dag.isSpent(lane))
      )
        continue;
      roster.forget(member);
      batch.put("acks", member, undefined);
      if (lane === undefined) continue;
      this.prunedCount += lane.final;
      for (const lanes of [this.forgotten, this.changedLanes]) lanes.delete(lane);
      engine.dag.lanes.delete(member);
      batch.put("lanes", member, undefined);
    }
    this.saveDepartures();
    engine.copies.prune((origin) => roster.knows(origin));
  }

  private noteLoss(call: Call, fate: Loss, changed: Set<Lane>): void {
    // A repeat of a forgotten call has no verdict to keep. Another replica may still know it.
    const oldest = fate === FORGOTTEN ? call : parseId(this.losses.set(idOf(call), [describe(call), fate]) ?? "");
    const lane = oldest && this.engine.dag.lanes.get(oldest.origin);
    if (oldest === undefined || lane === undefined) return;
    this.forgotten.set(lane, Math.max(oldest.seq, this.forgotten.get(lane) ?? 0));
    if (this.batch.isOn) changed.add(lane);
  }

  /** A steward that evicts, and a member that serves clients, must know after a restart how long each call has waited. */
  private callRecord({ call, arrivedMs }: Entry): StoreRecord {
    const { evictAfterMs, clock, uptime } = this.environment;
    const isTimed = evictAfterMs !== undefined || this.roster.servers.size > 0;
    const arrivedAt = isTimed ? Math.floor(microsOf(clock() - uptime() + arrivedMs) / 1000) : undefined;
    return { space: "calls", key: idOf(call), value: this.codec.encode(call, arrivedAt) };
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

  private prefixRecord(hasPages: boolean): StoreRecord {
    const { finalCount, finalTime, finalTurn, dag, rows } = this.engine;
    const { migratedAt, prunedCount } = this;
    const heads = [...dag.finalHeads.keys()].map((lane) => lane.origin);
    const stable = [...dag.active].flatMap((lane) => (lane.stable > lane.final ? [[lane.origin, lane.stable]] : []));
    const prefix = { finalCount, finalTime, finalTurn, heads, stable, digest: rows.digest, migratedAt, prunedCount };
    const tables = hasPages ? [...this.pages.values()].map((pages) => pages.totalsAt(rows.digest)) : null;
    return { space: "prefix", key: "", value: pack({ ...prefix, tables }) };
  }
}
