import * as z from "zod/mini";
import { APPLIED, type Call, type Fate, idOf, parseId, type Ref } from "../../graph/call.js";
import type { Place } from "../../graph/copies.js";
import { NONE } from "../../graph/entry.js";
import { firstWhere } from "../../graph/queue.js";
import { count, seq } from "../wire/basics.js";
import { loss } from "../wire/fields.js";
import { pack } from "../wire/pack.js";
import type { StoredRecords } from "./stored-records.js";
import type { StoreRecord, WriteBatch } from "./write-batch.js";

const [AUTHORS, LOSSES, GAPS, HORIZON] = ["receipts", "receipts/losses", "receipts/gaps", "receipts/horizon"] as const;
export const RECEIPT_SPACES = [AUTHORS, LOSSES, GAPS, HORIZON];

/** What is kept of the final calls of one opening of a client. Any up to `last` that it does not list was applied. */
interface Receipt {
  last: number;
  /** The client knows the verdicts before this one, and will not ask again, so they are not kept. */
  settled: number;
  /** The turn and the time of its latest call. */
  turn: number;
  time: number;
  /** By sequence number: the losses, and whatever has become final inside a gap. */
  fates?: Map<number, Fate>;
  /** The first and last of each run of calls that never entered the graph. */
  gaps?: (readonly [first: number, last: number])[];
}

const receiptSchema = z.tuple([seq, count, count, count]);

/**
 * All that a group keeps of its clients: which of their calls it has, and why some lost. A member asks here before it
 * carries a call, so that none runs twice. Nothing else depends on it, so replicas need not keep the same.
 */
export class Receipts {
  /** The latest turn of a call whose receipt has been dropped. */
  forgottenUpTo = 0;
  readonly #receipts = new Map<string, Receipt>();
  /** For each author with tentative calls, the last of those. */
  readonly #carried = new Map<string, number>();
  readonly #unsaved = new Set<string>();

  /** After a data loss a client sends its last `outcomes` final calls again, so their verdicts are kept too. */
  constructor(
    private readonly batch: WriteBatch,
    private readonly outcomes: number,
  ) {}

  /** The final verdict of a client's call: `unknown` if that is no longer kept, and `skipped` if it was never carried. */
  fateOf({ origin, seq }: Place): Fate | "unknown" | "skipped" | undefined {
    const receipt = this.#receipts.get(origin);
    if (receipt === undefined || seq > receipt.last) return undefined;
    const fate = receipt.fates?.get(seq);
    if (fate !== undefined) return fate;
    const { gaps = NONE } = receipt;
    const [first = Infinity] = gaps[firstWhere(gaps.length, (at) => (gaps[at]?.[1] ?? 0) >= seq)] ?? [];
    if (first <= seq) return "skipped";
    return seq < receipt.settled ? "unknown" : APPLIED;
  }

  /** The last of an author's calls that has entered the graph. */
  lastOf(author: string): number {
    return Math.max(this.#carried.get(author) ?? 0, this.#receipts.get(author)?.last ?? 0);
  }

  /** Whether a call that was carried somewhere at `turn` or later is surely missing here. */
  lacks(call: Place, turn: number): boolean {
    return Math.max(turn, 1) > this.forgottenUpTo && call.seq > this.lastOf(call.origin);
  }

  /** To be told of each client's call that enters the graph. */
  noteCarried({ origin, seq }: Ref): void {
    if (seq > this.lastOf(origin)) this.#carried.set(origin, seq);
  }

  /** To be told of each as it becomes final. */
  noteFinal({ was, late, turn, time }: Call, fate: Fate): void {
    const { origin, seq } = was as Ref;
    const known = this.fateOf({ origin, seq });
    if (known !== undefined && known !== "skipped") return;
    const receipt = this.#receipts.get(origin) ?? { last: 0, settled: 0, turn, time };
    this.#receipts.set(origin, receipt);
    if (seq > receipt.last + 1) {
      (receipt.gaps ??= []).push([receipt.last + 1, seq - 1]);
      this.batch.put(GAPS, idOf({ origin, seq: receipt.last + 1 }), seq - 1);
    }
    if (fate.verdict !== "applied" || known === "skipped") {
      (receipt.fates ??= new Map()).set(seq, fate);
      this.batch.put(LOSSES, idOf({ origin, seq }), packFate(fate));
    }
    [receipt.last, receipt.turn, receipt.time] = [Math.max(receipt.last, seq), turn, time];
    this.#settle(origin, receipt, Math.min(late?.settled ?? 0, seq) - this.outcomes);
    if (this.#carried.get(origin) === seq) this.#carried.delete(origin);
    if (this.batch.isOn) this.#unsaved.add(origin);
  }

  save(): void {
    if (this.#unsaved.size === 0) return;
    for (const author of this.#unsaved) this.batch.put(AUTHORS, author, packReceipt(this.#receipts.get(author)));
    this.#unsaved.clear();
  }

  /** Drops the receipts whose latest call is old. */
  forget(isOld: (call: Pick<Call, "turn" | "time">) => boolean): void {
    for (const [author, receipt] of this.#receipts) {
      if (!isOld(receipt) || this.#carried.has(author)) continue;
      this.#settle(author, receipt, Infinity);
      this.#receipts.delete(author);
      this.batch.put(AUTHORS, author, undefined);
      if (receipt.turn > this.forgottenUpTo) this.batch.put(HORIZON, "", (this.forgottenUpTo = receipt.turn));
    }
  }

  records(): StoreRecord[] {
    const records: StoreRecord[] = [];
    const add = (space: string, key: string, value: unknown): number =>
      records.push({ space, key, value: pack(value) });
    if (this.forgottenUpTo > 0) add(HORIZON, "", this.forgottenUpTo);
    for (const [origin, receipt] of this.#receipts) {
      add(AUTHORS, origin, packReceipt(receipt));
      for (const [seq, fate] of receipt.fates ?? []) add(LOSSES, idOf({ origin, seq }), packFate(fate));
      for (const [seq, last] of receipt.gaps ?? []) add(GAPS, idOf({ origin, seq }), last);
    }
    return records;
  }

  load(stored: StoredRecords): void {
    this.forgottenUpTo = stored.entries(HORIZON, count)[0]?.[1] ?? 0;
    for (const [author, [last, settled, turn, time]] of stored.entries(AUTHORS, receiptSchema))
      this.#receipts.set(author, { last, settled, turn, time });
    for (const [receipt, seq, fate] of this.#inOrder(stored.entries(LOSSES, z.nullable(loss))))
      (receipt.fates ??= new Map()).set(seq, fate ?? APPLIED);
    for (const [receipt, first, last] of this.#inOrder(stored.entries(GAPS, seq)))
      (receipt.gaps ??= []).push([first, last]);
  }

  #inOrder<T>(entries: readonly [id: string, value: T][]): [Receipt, number, T][] {
    const found = entries.flatMap(([id, value]): [Receipt, number, T][] => {
      const { origin = "", seq = 0 } = parseId(id) ?? {};
      const receipt = this.#receipts.get(origin);
      return receipt === undefined ? [] : [[receipt, seq, value]];
    });
    return found.sort((a, b) => a[1] - b[1]);
  }

  #settle(origin: string, receipt: Receipt, settled: number): void {
    receipt.settled = Math.max(receipt.settled, settled);
    for (const seq of receipt.fates?.keys() ?? []) {
      if (seq >= settled) break;
      receipt.fates?.delete(seq);
      this.batch.put(LOSSES, idOf({ origin, seq }), undefined);
    }
    const { gaps = [] } = receipt;
    for (const [seq] of gaps.splice(
      0,
      firstWhere(gaps.length, (at) => (gaps[at]?.[1] ?? 0) >= settled),
    ))
      this.batch.put(GAPS, idOf({ origin, seq }), undefined);
  }
}

function packFate(fate: Fate): Fate | null {
  return fate.verdict === "applied" ? null : fate;
}

function packReceipt(receipt: Receipt | undefined): unknown {
  return receipt && [receipt.last, receipt.settled, receipt.turn, receipt.time];
}
