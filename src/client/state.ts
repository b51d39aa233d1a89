import { APPLIED, describe, type Fate, idOf, type Seen } from "../graph/call.js";
import { adopt, type Data, sameData } from "../model/data.js";
import { SyncError } from "../model/errors.js";
import type { CompiledApp } from "../policy/app.js";
import { migrateCall, refitFromInput, stepsFrom } from "../protocol/log/convert-call.js";
import { detailsOf } from "../protocol/log/report.js";
import type { StoredRecords } from "../protocol/log/stored-records.js";
import { type StoreBatch, WriteBatch } from "../protocol/log/write-batch.js";
import { type Cursor, seenAt, type VerdictMessage, type Welcome } from "../protocol/wire/client-messages.js";
import { MAX_SEEN_AUTHORS } from "../protocol/wire/basics.js";
import type { Pending } from "./own-call.js";
import { CALL_SPACES, OwnCalls } from "./own-calls.js";
import { ClientRows, rowSpaces } from "./rows.js";
import {
  isSameBuild,
  newSelf,
  type Progress,
  PROGRESS_SPACE,
  readRows,
  readSelf,
  type Self,
  SELF_SPACE,
} from "./saved.js";
import type { Change } from "./types.js";

/** All that a member has sent up to a checkpoint. */
export interface Update {
  readonly changes: readonly Change[];
  readonly verdicts: readonly VerdictMessage[];
  readonly cursor: Cursor;
  /** It is the first of its connection, and so has a verdict on every call that the member has. */
  readonly isFirst: boolean;
}

/** What the app is to be told once the current batch is stored. */
export type Notice =
  | {
      readonly type: "noop" | "restored" | "final";
      readonly pending: Pending;
      readonly fate: Fate;
      readonly isFinal: boolean;
    }
  | { readonly type: "unknown"; readonly pending: Pending; readonly error: SyncError }
  | { readonly type: "rejoin"; readonly resubmitted: number };

/** A client as a state machine with no I/O. Every tab has one, and the one that holds the store records its changes. */
export class ClientState {
  readonly calls: OwnCalls;
  readonly notices: Notice[] = [];
  rows: ClientRows;
  self: Self;
  cursor: Cursor | undefined;
  /** Whether its rows are those of a checkpoint. */
  hasData: boolean;
  /** How many batches its store has taken. */
  batches: number;
  readonly #batch: WriteBatch;
  #hasChanged = false;

  /**
   * Throws `bad-store` or `malformed`. The calls of the `earlier` state of this tab keep their objects, and so their
   * handles, and those that the store lacks are added.
   */
  constructor(
    readonly app: CompiledApp,
    id: string,
    stored: StoredRecords,
    records: boolean,
    earlier?: ClientState,
  ) {
    const batch = (this.#batch = new WriteBatch(records));
    const [self, progress] = readSelf(app, id, stored) ?? [];
    const isCurrent = self !== undefined && isSameBuild(self.app, app);
    const steps = self === undefined || isCurrent ? undefined : stepsFrom(app, self.app.version);
    const rows = self && readRows(app, batch, stored, self, progress as Progress);
    this.self = isCurrent ? self : { ...newSelf(app, id), history: self?.history ?? null };
    this.rows = rows ?? ClientRows.replace(app.model, batch, self?.tables.map(([name]) => name) ?? []);
    this.batches = progress?.[0] ?? 0;
    this.cursor = progress?.[1] ?? undefined;
    this.hasData = rows !== undefined && progress?.[2] === true;
    this.calls = new OwnCalls(batch, stored, (found) => {
      if (steps !== undefined)
        found.call = { ...migrateCall(app, steps, found.call, refitFromInput, found.isFinal), marks: undefined };
      return this.#revive(found, earlier?.calls.get(found.id));
    });
    for (const each of earlier?.calls.pending ?? []) {
      if (this.calls.get(each.id) !== undefined) continue;
      if (each.isStored) this.#giveUp(each);
      else this.calls.add(Object.assign(each, { slots: 0, dirty: true }));
    }
    this.notices.unshift(...(earlier?.notices.splice(0) ?? []));
    if (!isCurrent) {
      batch.put(SELF_SPACE, "", this.self);
      this.calls.saveWhole();
    }
    this.#replay([]);
    for (const each of this.calls.pending) this.#noteFlip(each);
  }

  get spaces(): string[] {
    return [SELF_SPACE, PROGRESS_SPACE, ...CALL_SPACES, ...rowSpaces(this.self.tables.map(([name]) => name))];
  }

  /** Who a member last said that it is. */
  get actor(): Data | undefined {
    return this.self.actor === null ? undefined : adopt(this.self.actor[0], "actor");
  }

  /** The time of the latest call that it has seen. */
  get time(): number {
    return Math.max(this.cursor?.[3] ?? 0, this.calls.pending.at(-1)?.call.time ?? 0);
  }

  /** What a call that an author makes now has seen, beside that author's own calls. */
  seenBy(author: string): Seen | undefined {
    if (this.cursor === undefined) return undefined;
    const { before, lasts } = seenAt(this.cursor);
    const own = [...this.calls.authors].flatMap(([origin, { last }]) =>
      origin === author ? [] : [[origin, last] as const],
    );
    return { before, lasts: [...lasts, ...own.slice(-MAX_SEEN_AUTHORS)] };
  }

  /** Adds a call of this tab that has run, or one of another tab. */
  add(each: Pending): void {
    this.addAll([each]);
  }

  /** It replays at most once, and not at all if they follow every call that is here. */
  addAll(added: readonly Pending[]): void {
    const { calls } = this;
    const before = calls.untold.length;
    for (const each of added) calls.add(each);
    const last = calls.untold.slice(before);
    const due = added.filter(({ dirty, told }) => dirty && told === undefined);
    if (due.some((each, at) => each !== last[at])) return this.#replay([]);
    for (const each of due) {
      this.rows.run(each);
      this.#noteFlip(each);
    }
  }

  welcome({ history, actor, version, isOverruled }: Welcome): void {
    const self: Self = { ...this.self, history, ...(version === this.app.version && { actor: [actor] }) };
    if (!sameData(self as Data, this.self as Data)) this.#batch.put(SELF_SPACE, "", (this.self = self));
    if (!isOverruled) return;
    const { calls } = this;
    const again = [...calls.outcomes].filter(({ fate }) => fate.verdict === "applied");
    for (const each of again) calls.add(Object.assign(each, { isFinal: false, wasFinal: true, slots: 0 }));
    // What they were made after is not all in the group's history, so nothing says which calls are concurrent with them.
    for (const each of calls.pending) calls.touch(Object.assign(each, { call: { ...each.call, seen: undefined } }));
    this.cursor = undefined;
    this.#hasChanged = true;
    this.notices.push({ type: "rejoin", resubmitted: again.length });
  }

  update({ changes, verdicts, cursor, isFirst }: Update): void {
    const { calls } = this;
    const judged: Pending[] = [];
    let untoldCount = (isFirst ? calls.pending : calls.untold).length;
    if (isFirst) calls.forgetVerdicts();
    for (const [, origin, seq, fate, isFinal] of verdicts) {
      const each = calls.get(idOf({ origin, seq }));
      if (each === undefined || each.isFinal) continue;
      if (each.told === undefined) untoldCount--;
      each.dirty = true;
      each.told = fate === true || fate === null ? APPLIED : fate;
      if (!isFinal) {
        calls.touch(each);
        judged.push(each);
      } else if (fate === null) this.#giveUp(each);
      else this.#finish(each);
    }
    // A member that has the client's final calls may have yet to learn that they are.
    const old = this.cursor;
    this.cursor = old !== undefined && old[0] > cursor[0] ? [old[0], old[1], cursor[2], cursor[3]] : cursor;
    this.hasData = this.#hasChanged = true;
    calls.sweep();
    for (const each of judged) this.#noteFlip(each);
    const rest = this.rows.retire(calls.takeTold(), changes);
    // Verdicts come in the order of the calls, and mostly with the rows that those left here. The rest need not run then.
    if (isFirst || calls.untold.length > untoldCount) this.#replay(rest);
    else if (this.rows.rebase(rest, calls.untold, false)) this.#noteReplayed();
  }

  /** Gives up rows that have turned out to be damaged. The member sends them anew. */
  dropRows(): void {
    this.rows = ClientRows.replace(this.app.model, this.#batch, []);
    this.hasData = false;
    for (const each of this.calls.pending) Object.assign(each, { slots: 0, dirty: true });
    this.#replay([]);
  }

  takeBatch(): StoreBatch | undefined {
    const { rows, cursor = null } = this;
    const batch = this.#batch;
    if (!batch.isOn) return undefined;
    this.calls.save();
    rows.save();
    if (!batch.hasChanges && !this.#hasChanged) return undefined;
    this.#hasChanged = false;
    batch.put(PROGRESS_SPACE, "", [++this.batches, cursor, this.hasData, rows.store.digest, rows.totals]);
    return batch.take();
  }

  #replay(changes: readonly Change[]): void {
    this.rows.rebase(changes, this.calls.untold, true);
    this.#noteReplayed();
  }

  #noteReplayed(): void {
    const { calls } = this;
    calls.untold = calls.untold.filter(({ told }) => told === undefined);
    for (const each of calls.untold) this.#noteFlip(each);
  }

  #noteFlip(pending: Pending): void {
    const { fate, isFinal } = pending;
    if ((fate.verdict !== "applied") === pending.reportedLost) return;
    pending.reportedLost = !pending.reportedLost;
    this.notices.push({ type: pending.reportedLost ? "noop" : "restored", pending, fate, isFinal });
  }

  #finish(each: Pending): void {
    this.calls.finish(each, true);
    this.#noteFinal(each);
  }

  #noteFinal(pending: Pending): void {
    this.#noteFlip(pending);
    if (!pending.wasFinal || pending.reportedLost)
      this.notices.push({ type: "final", pending, fate: pending.fate, isFinal: true });
  }

  #giveUp(pending: Pending): void {
    const { call, id } = pending;
    const message = `It is no longer known whether ${describe(call)}, call ${id}, took effect.`;
    if (this.calls.get(id) !== undefined) this.calls.finish(pending, false);
    this.notices.push({
      type: "unknown",
      pending,
      error: new SyncError("outcome-unknown", message, { cause: detailsOf(call) }),
    });
  }

  #revive(found: Pending, known: Pending | undefined): Pending {
    const { call, sentAfter, told, isFinal, wasFinal } = found;
    const hasEnded = isFinal && known?.isFinal === false;
    const each = Object.assign(known ?? found, {
      call,
      sentAfter,
      told,
      isFinal,
      wasFinal,
      slots: 0,
      dirty: true,
      isStored: true,
    });
    each.durable?.resolve();
    if (hasEnded) this.#noteFinal(each);
    return each;
  }
}
