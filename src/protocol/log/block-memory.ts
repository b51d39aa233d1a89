import * as z from "zod/mini";
import { BlockKeys } from "../../graph/block-keys.js";
import {
  blockedBy,
  type Call,
  compareTurns,
  describe,
  idOf,
  isClientCall,
  type Loss,
  makerOf,
  nameOf,
  type Seen,
} from "../../graph/call.js";
import { tooLate } from "../../graph/conditional.js";
import type { Entry } from "../../graph/entry.js";
import type { Lane } from "../../graph/lane.js";
import { type Claim, claimOf, hadSeen, outranks, wasInGrace, type Whereabouts } from "../../graph/late.js";
import { sameData } from "../../model/data.js";
import { presentDirection } from "../../policy/slot-names.js";
import { fast } from "../../model/schema.js";
import type { CompiledApp } from "../../policy/app.js";
import { count, packSeen, seq, unpackSeen } from "../wire/basics.js";
import { identity, label, packedRef, packedSeen, packRef, unpackRef } from "../wire/fields.js";
import { pack } from "../wire/pack.js";
import type { StoredRecords } from "./stored-records.js";
import type { StoreRecord, WriteBatch } from "./write-batch.js";

const [BLOCKS_SPACE, HORIZON_SPACE] = ["blocks", "blocks/horizon"] as const;
export const BLOCK_SPACES = [BLOCKS_SPACE, HORIZON_SPACE];

/** One call's block on one key of one policy. */
interface Block extends Whereabouts, Claim {
  /** The key of its record. */
  readonly id: string;
  /** The name of its direction of a policy. */
  readonly direction: string;
  readonly key: string;
  readonly fields: readonly string[] | undefined;
  /** The call in a few words. */
  readonly words: string;
  /** Only for a late call: what its author had seen of the calls that the group lacks, which may yet come late. */
  readonly seen: Seen | undefined;
  /** It is of a further copy of a call, or of a lost delete. It beats nothing, but it matters who has seen it. */
  isRepeat: boolean;
  /** A client whose later call beats all that this one does. */
  coveredBy?: string;
}

const blockSchema = fast(
  z.tuple([
    z.tuple([z.string(), z.string(), z.nullable(z.array(z.string()))]),
    z.tuple([identity, seq, count, z.nullable(packedRef)]),
    z.tuple([z.number(), count, identity]),
    label,
    z.nullable(packedSeen),
    z.optional(z.boolean()),
  ]),
);

/**
 * The blocks of past calls, kept while an absent replica or a client could bring a late call that they beat. The carrier of a late
 * call judges it against these, once, and the verdict travels with the call. So replicas need not keep the same blocks.
 */
export class BlockMemory {
  readonly #keys: BlockKeys;
  readonly #blocks = new Map<string, Map<string, Block[]>>();
  /** The directions that have blocks, and that an upgrade has renamed or removed. */
  readonly #retired = new Set<string>();
  /** Of each origin, the latest call whose blocks it may lack. */
  #horizon: readonly Whereabouts[] = [];

  constructor(
    private readonly app: CompiledApp,
    private readonly lanes: ReadonlyMap<string, Lane>,
    private readonly batch: WriteBatch,
  ) {
    this.#keys = new BlockKeys(app.plans);
  }

  /** Keeps the blocks of a call that is in the graph, in place of those that it makes needless. */
  add(entry: Entry): void {
    const { call, isRepeat } = entry;
    if (isRepeat && !isClientCall(call)) return;
    // A client's own earlier calls are carried before this one, or never.
    const seen = call.late && this.#beyondGraph(call.late.seen, isClientCall(call) ? makerOf(call) : undefined);
    let made = 0;
    this.#keys.forEach(call, (key, direction, side, rank, _step, fields) => {
      if (side === "exposed" || direction.rule.conditional?.after === false) return;
      const { origin, seq, turn, was } = call;
      const { time, author } = claimOf(call, rank);
      const [id, words] = [`${idOf(call)}:${made++}`, describe(call)];
      const name = direction.name;
      const block = {
        id,
        direction: name,
        key,
        fields,
        words,
        origin,
        seq,
        turn,
        was,
        seen,
        rank,
        time,
        author,
        isRepeat,
      };
      const { rule } = direction;
      const isNeedless = (older: Block): boolean =>
        (rule.winner === "left" ? older.rank <= rank : !outranks(rule, older, block)) &&
        !isCopyOf(older, call) &&
        this.#covers(entry, seen, older);
      // Where the earlier call wins, a later one of the same rank makes none needless.
      const isInVain = rule.winner === "earlier" && this.#under(direction.name, key).at(-1)?.rank === rank;
      this.#keep(block, isInVain || isRepeat || rule.conditional ? undefined : isNeedless);
      if (this.batch.isOn) this.batch.putRecord(recordOf(block));
    });
  }

  /** A final delete that was lost beats nothing. One that applied makes the conditional blocks before it needless. */
  noteFinal({ call, isLost, isRepeat }: Entry): void {
    if (this.#blocks.size === 0 || isRepeat) return;
    this.#keys.forEach(call, (key, { name, rule }, side) => {
      const byKey = side === "blocking" && rule.conditional !== undefined ? this.#blocks.get(name) : undefined;
      if (byKey === undefined) return;
      if (!isLost) return this.#drop(byKey, key, ({ turn }) => turn < call.turn);
      for (const block of this.#under(name, key)) {
        if (block.origin !== call.origin || block.seq !== call.seq) continue;
        block.isRepeat = true;
        if (this.batch.isOn) this.batch.putRecord(recordOf(block));
      }
    });
  }

  /** Why a late call loses, if any call that is kept is concurrent with it and beats it. */
  judge(call: Call, seen: Seen): Loss | undefined {
    const isConcurrent = (block: Block, _at: number, all: readonly Block[]): boolean =>
      !(block.isRepeat || hadSeen(seen, block) || isCopyOf(block, call)) &&
      !(block.seen !== undefined && hadSeen(block.seen, call)) &&
      !(isClientCall(block) && all.some((copy) => hadSeen(seen, copy) && isCopyOf(copy, block)));
    let [loss, doubt]: [Loss?, Loss?] = [];
    this.#keys.forEach(call, (key, { name, rule }, side, rank, step) => {
      if (side === "blocking" || loss !== undefined) return;
      if (rule.conditional !== undefined) {
        const deletion = this.#unseen(name, key, seen).find(
          (...each) => isConcurrent(...each) && this.#stands(each[0], call),
        );
        return void (doubt ??= deletion && tooLate(deletion, rule, step));
      }
      const claim = claimOf(call, rank);
      const winner = this.#under(name, key).find(
        (block, ...among) => outranks(rule, block, claim) && isConcurrent(block, ...among),
      );
      loss = winner && blockedBy(winner, winner.words, rule, step);
      const rival = [...this.#retired].flatMap((retired) => this.#under(retired, key)).find(isConcurrent);
      if (rival === undefined) return;
      const reason = `an upgrade changed the policy that decides between it and the concurrent ${rival.words}`;
      doubt = { verdict: "invalidated", reason };
    });
    return loss ?? doubt;
  }

  /** Whether it has the blocks of every call that a client may have missed. */
  reachesBackTo(seen: Seen): boolean {
    return this.#horizon.every((call) => hadSeen(seen, call));
  }

  setHorizon(horizon: readonly Whereabouts[]): void {
    this.#horizon = horizon;
    this.batch.putRecord(this.#horizonRecord());
  }

  /** Drops the blocks of old calls. */
  forget(isOld: (call: Pick<Call, "turn" | "time">) => boolean): void {
    const latest = new Map(this.#horizon.map((call) => [call.origin, call]));
    let hasDropped = false;
    const matches = (block: Block): boolean => {
      if (!isOld(block)) return false;
      const { origin, seq, turn } = latest.get(block.origin) ?? block;
      latest.set(origin, { origin, seq: Math.max(seq, block.seq), turn: Math.max(turn, block.turn), was: undefined });
      return (hasDropped = true);
    };
    for (const byKey of this.#blocks.values()) for (const key of byKey.keys()) this.#drop(byKey, key, matches);
    if (!hasDropped) return;
    // Only their turns say whether the calls of dropped origins were seen, so the last stands for all.
    const all = [...latest.values()].sort((a, b) => b.turn - a.turn);
    const gone = all.find(({ origin }) => !this.lanes.has(origin));
    this.setHorizon(all.filter((call) => call === gone || this.lanes.has(call.origin)));
  }

  records(): StoreRecord[] {
    const records = [...this.#blocks.values()].flatMap((byKey) => [...byKey.values()].flat().map(recordOf));
    return this.#horizon.length === 0 ? records : [...records, this.#horizonRecord()];
  }

  load(stored: StoredRecords): void {
    const horizon = stored.entries(HORIZON_SPACE, z.array(z.tuple([identity, seq, count])))[0]?.[1] ?? [];
    this.#horizon = horizon.map(([origin, seq, turn]) => ({ origin, seq, turn, was: undefined }));
    const parts = [...this.app.plans.values()].flatMap((plan) => plan.parts);
    const directions = new Map(parts.flatMap(({ blocksOn }) => (blocksOn ? [[blocksOn.name, blocksOn] as const] : [])));
    const names = new Map<string, string>();
    for (const [id, saved] of stored.entries(BLOCKS_SPACE, blockSchema).sort((a, b) => a[1][1][2] - b[1][1][2])) {
      const [[then, key, fields], [origin, seq, turn, was], [rank, time, author], words, seen, isRepeat = false] =
        saved;
      const name = names.get(then) ?? presentDirection(this.app.plans, then);
      names.set(then, name);
      const direction = directions.get(name);
      if (direction === undefined) this.#retired.add(name);
      else if (fields !== null) this.#keys.addShape(direction, fields);
      const place = { origin, seq, turn, was: was === null ? undefined : unpackRef(was) };
      const rest = { fields: fields ?? undefined, words, seen: seen === null ? undefined : unpackSeen(seen) };
      this.#keep({ id, direction: name, key, ...place, rank, time, author, isRepeat, ...rest });
    }
  }

  /** Whether every late call that is concurrent with an older block is concurrent with this call too. */
  #covers({ call, lane, run }: Entry, seen: Seen | undefined, older: Block): boolean {
    const other = this.lanes.get(older.origin);
    const follows =
      other === undefined || other === lane || older.seq <= Math.max(other.final, run.past.get(other) ?? 0);
    // Whoever saw the original of a call that was made anew need not have seen what the copy follows.
    if (seen === undefined) return follows && call.was === undefined;
    if (!isClientCall(call)) {
      const isSameAuthor = older.origin === call.origin && older.was?.origin === call.was?.origin;
      return isSameAuthor && sameData(older.seen?.lasts, seen.lasts);
    }
    // Only a client itself can have seen its call and not those before it in the graph. So two clients cover for all.
    const client = makerOf(call);
    if (seen.lasts.length > 0) return false;
    const isOwn = makerOf(older) === client && hadSeen(call.late?.seen ?? seen, older);
    return follows && (isOwn || (older.coveredBy ??= client) !== client);
  }

  /** The deletes of a row after the last one that an author had seen. */
  #unseen(direction: string, key: string, seen: Seen): Block[] {
    const blocks = this.#under(direction, key).toSorted(compareTurns);
    return blocks.slice(blocks.findLastIndex((block) => hadSeen(seen, block)) + 1);
  }

  /** Whether a delete has applied. One that is within the grace is left to the graph, since the late call may block it. */
  #stands({ origin, seq }: Block, late: Call): boolean {
    return !wasInGrace(late, origin, seq) && this.lanes.get(origin)?.at(seq)?.isLost !== true;
  }

  #horizonRecord(): StoreRecord {
    const value = pack(this.#horizon.map(({ origin, seq, turn }) => [origin, seq, turn]));
    return { space: HORIZON_SPACE, key: "", value };
  }

  #beyondGraph({ lasts }: Seen, client: string | undefined): Seen {
    const isOwn = (origin: string): boolean => nameOf(origin) === client && !this.lanes.has(origin);
    return {
      before: 0,
      lasts: lasts.filter(([origin, last]) => last > (this.lanes.get(origin)?.have ?? 0) && !isOwn(origin)),
    };
  }

  #under(direction: string, key: string): readonly Block[] {
    return this.#blocks.get(direction)?.get(key) ?? [];
  }

  #keep(block: Block, isNeedless?: (older: Block) => boolean): void {
    const byKey = this.#blocks.get(block.direction) ?? new Map<string, Block[]>();
    this.#blocks.set(block.direction, byKey);
    if (isNeedless !== undefined) this.#drop(byKey, block.key, isNeedless);
    const kept = byKey.get(block.key);
    if (kept === undefined) byKey.set(block.key, [block]);
    else kept.push(block);
  }

  #drop(byKey: Map<string, Block[]>, key: string, matches: (block: Block) => boolean): void {
    const kept = (byKey.get(key) ?? []).filter((block) => {
      if (!matches(block)) return true;
      this.batch.put(BLOCKS_SPACE, block.id, undefined);
      return false;
    });
    if (kept.length === 0) byKey.delete(key);
    else byKey.set(key, kept);
  }
}

function isCopyOf({ was }: Block, { was: other }: Whereabouts): boolean {
  return was !== undefined && was.seq === other?.seq && was.origin === other.origin && was.session === other.session;
}

function recordOf(block: Block): StoreRecord {
  const { direction, key, fields, origin, seq, turn, was, rank, time, author, words, seen } = block;
  const value = [
    [direction, key, fields ?? null],
    [origin, seq, turn, was === undefined ? null : packRef(was)],
    [rank, time, author],
    words,
    seen === undefined ? null : packSeen(seen),
    ...(block.isRepeat ? [true] : []),
  ];
  return { space: BLOCKS_SPACE, key: block.id, value: pack(value) };
}
