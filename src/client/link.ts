import { safeParse } from "zod/mini";
import { idOf } from "../graph/call.js";
import { MAX_ROW_BYTES, toData } from "../model/data.js";
import { type ErrorCode, SyncError } from "../model/errors.js";
import {
  CLIENT_FRAME_BYTES,
  CLIENT_WIRE_VERSION,
  decodeFromMember,
  KIND,
  type MemberMessage,
  type VerdictMessage,
  type Welcome,
  WINDOW_BYTES,
  WINDOW_CALLS,
} from "../protocol/wire/client-messages.js";
import type { ClientHello, ClientMessage } from "../protocol/wire/from-client.js";
import { concat, pack } from "../protocol/wire/pack.js";
import { Holdings } from "./holdings.js";
import { madeCall, type Pending, type Stamp } from "./own-call.js";
import { changeOf } from "./rows.js";
import type { ClientState, Update } from "./state.js";
import type { Change } from "./types.js";

/** The codes of a refusal that a member can send. Any other is reported as `unreachable`. */
const REFUSALS: readonly ErrorCode[] = [
  "mismatch",
  "malformed",
  "limit",
  "forbidden",
  "unauthorized",
  "split",
  "rejoined",
];

/** What a link has learnt, for the state of every tab. */
export type Learnt =
  | { readonly type: "welcome"; readonly welcome: Welcome }
  | { readonly type: "update"; readonly update: Update; readonly stamp: Stamp };

/** The client's end of one connection. */
export class Link {
  welcome: Welcome | undefined;
  /** Whether it has had a checkpoint. */
  isSynced = false;
  /** From the hello until the first checkpoint. */
  #holdings: Holdings | undefined;
  /** Once the member has asked for it. */
  #meaning: string | undefined;
  #asks: readonly number[] = [];
  #verdicts: VerdictMessage[] = [];
  /** By id, the calls that this member has or is being sent, and the bytes of those that have had no verdict. */
  readonly #sent = new Set<string>();
  readonly #inFlight = new Map<string, number>();
  #bytesInFlight = 0;

  constructor(
    private readonly state: ClientState,
    private readonly asks: Pick<ClientHello, "actor" | "scopes">,
    private readonly learn: (learnt: Learnt) => void,
  ) {
    state.calls.offered = 0;
  }

  /** Throws why the connection must close. */
  receive(frame: Uint8Array): void {
    let changes: Change[] = [];
    for (const message of decodeFromMember(frame)) {
      if (message[0] === KIND.refusal)
        throw new SyncError(REFUSALS.find((code) => code === message[1]) ?? "unreachable", message[2]);
      if ((message[0] === KIND.welcome || message[0] === KIND.describe) !== (this.welcome === undefined))
        throw new SyncError("malformed", "a message is out of turn");
      if (message[0] === KIND.welcome) this.#onWelcome(message[1]);
      else if (message[0] === KIND.describe) [this.#holdings, this.#meaning] = [undefined, this.state.app.meaning];
      else if (message[0] === KIND.verdict) this.#verdicts.push(message);
      else if (message[0] === KIND.drop) changes.push(...(this.#holdings?.deletionsOf(message[1], message[2]) ?? []));
      else if (message[0] !== KIND.checkpoint) changes.push(this.#changeOf(message));
      else {
        this.#onCheckpoint(message, changes);
        changes = [];
      }
    }
    if (changes.length > 0) this.state.rows.stage(changes);
  }

  /** The frames to send once the current batch is stored. */
  takeFrames(): Uint8Array[] {
    if (this.welcome === undefined) return this.#holdings === undefined ? [pack(this.#hello())] : [];
    const parts = this.#takeCalls(this.welcome);
    for (const bucket of this.#asks) parts.push(pack([KIND.holds, bucket, this.#holdings?.hashesIn(bucket) ?? []]));
    this.#asks = [];
    const frames: Uint8Array[] = [];
    for (let [from, at, bytes] = [0, 0, 0]; at < parts.length;) {
      bytes += (parts[at++] as Uint8Array).length;
      if (bytes < CLIENT_FRAME_BYTES / 4 && at < parts.length) continue;
      frames.push(concat(parts.slice(from, at)));
      [from, bytes] = [at, 0];
    }
    return frames;
  }

  #hello(): ClientMessage {
    const { state } = this;
    try {
      this.#holdings = new Holdings(state.rows);
    } catch (error) {
      if (!state.rows.store.isDamaged) throw error;
      state.dropRows();
      this.#holdings = new Holdings(state.rows);
    }
    const sent = new Map<string, number[]>();
    for (const { call, sentAfter } of state.calls.pending) {
      if (sentAfter !== undefined && sent.get(call.secret)?.push(call.seq) === undefined)
        sent.set(call.secret, [call.seq]);
    }
    const { id, app, tables, history } = state.self;
    const last = [...state.calls.outcomes].findLast(({ fate }) => fate.verdict === "applied");
    const applied: ClientHello["applied"] = last && [last.call.secret, last.call.seq, last.call.seen?.before ?? 0];
    const held = { history, cursor: state.cursor ?? null, sent: [...sent], applied, sums: this.#holdings.sums };
    return [
      KIND.hello,
      {
        wire: CLIENT_WIRE_VERSION,
        id,
        app,
        tables: tables.map(([name]) => name),
        meaning: this.#meaning,
        ...this.asks,
        ...held,
      },
    ];
  }

  /** A member gets every call that is not final, in order, whatever another member has said of it. */
  #takeCalls({ turn }: Welcome): Uint8Array[] {
    const { calls, cursor } = this.state;
    const after = Math.max(turn, cursor?.[0] ?? 0);
    const parts: Uint8Array[] = [];
    while (calls.offered < calls.pending.length) {
      if (this.#inFlight.size >= WINDOW_CALLS || this.#bytesInFlight >= WINDOW_BYTES) break;
      const each = calls.pending[calls.offered++] as Pending;
      const { id, call, sentAfter = null, stamp = null } = each;
      if (this.#sent.has(id)) continue;
      const part = pack([
        KIND.call,
        madeCall(call),
        sentAfter,
        calls.authors.get(call.origin)?.first ?? call.seq,
        this.isSynced ? stamp : null,
      ] satisfies ClientMessage);
      if (after < (sentAfter ?? Infinity)) calls.touch(Object.assign(each, { sentAfter: after }));
      this.#sent.add(id);
      this.#inFlight.set(id, part.length);
      this.#bytesInFlight += part.length;
      parts.push(part);
    }
    return parts;
  }

  #onWelcome(welcome: Welcome): void {
    this.learn({ type: "welcome", welcome });
    if (welcome.isOverruled) throw new SyncError("rejoined", "The group has accepted a data loss.");
    this.welcome = welcome;
    this.#asks = welcome.asks;
  }

  #onCheckpoint(
    [, cursor, ...stamp]: Extract<MemberMessage, [typeof KIND.checkpoint, ...unknown[]]>,
    last: readonly Change[],
  ): void {
    const [verdicts, { calls, rows }] = [this.#verdicts, this.state];
    for (const [, origin, seq, , isFinal] of verdicts) {
      const id = idOf({ origin, seq });
      this.#bytesInFlight -= this.#inFlight.get(id) ?? 0;
      this.#inFlight.delete(id);
      if (isFinal) this.#sent.delete(id);
      else if (calls.get(id)?.isFinal === false) this.#sent.add(id);
    }
    const update = { changes: rows.unstage(last), verdicts, cursor, isFirst: !this.isSynced };
    this.#verdicts = [];
    this.#holdings = undefined;
    this.isSynced = true;
    this.learn({ type: "update", update, stamp });
  }

  /** A row of a later version will do if this version's schema takes it. */
  #changeOf([, name, key, row]: readonly [number, string, string, unknown?]): Change {
    const { app, rows } = this.state;
    const table = rows.store.tables.get(name)?.model;
    if (table === undefined) throw new SyncError("malformed", "a row is of no table of this app");
    if (row === undefined || this.welcome?.version === app.version) return changeOf([name, key, row]);
    const { success, data } = safeParse(table.schema, row);
    if (success) return [name, key, toData(data, name, MAX_ROW_BYTES)];
    const versions = `${this.welcome?.member} has version ${this.welcome?.version} of ${app.name}, and the client version ${app.version}`;
    throw new SyncError(
      "mismatch",
      `${versions}, which cannot read its ${name}. Upgrade the client; it keeps its writes.`,
    );
  }
}
