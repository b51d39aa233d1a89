import { CLIENT_SESSION, idOf, type Ref } from "../graph/call.js";
import { Queue } from "../graph/queue.js";
import type { Data } from "../model/data.js";
import { SyncError } from "../model/errors.js";
import {
  authorOf,
  MAX_PENDING_CALLS,
  type VerdictMessage,
  WINDOW_BYTES,
  WINDOW_CALLS,
} from "../protocol/wire/client-messages.js";
import type { SentCall, ClientHello } from "../protocol/wire/from-client.js";
import type { Carrier } from "./carrier.js";
import type { Checkpoint, Checkpoints } from "./checkpoints.js";
import type { Comparison } from "./comparison.js";
import type { Caller } from "./greeting.js";
import { Outbox } from "./outbox.js";
import type { Reader } from "./readers.js";
import type { Version } from "./scope-index.js";

/** How many of the checkpoints that changed its rows are remembered. */
const MAX_CHANGES = 16;

/** What a session needs of the service. */
export interface Desk {
  readonly carrier: Carrier;
  readonly checkpoints: Checkpoints;
  /** It is to be told of the calls of this author. */
  watch(author: string, session: Session): void;
  markDue(session: Session): void;
}

/** A client that has said hello: the calls that it has sent, and what it is owed. It lasts as long as the connection. */
export class Session implements Reader {
  readonly outbox = new Outbox();
  readonly actor: Data;
  readonly wanted: ReadonlySet<string> | undefined;
  /** By secret. */
  readonly authors = new Map<string, string>();
  /** Until it has been sent what it lacked. */
  comparison: Comparison | undefined;
  /** The last that it was sent. */
  checkpoint: Checkpoint | undefined;
  /** The uptime before which changed rows alone bring it no update. */
  restsUntilMs = -Infinity;

  /** Only an old client lacks some tables. */
  readonly #tables: ReadonlySet<string> | undefined;
  readonly #calls = new Queue<readonly [SentCall, bytes: number]>();
  #callBytes = 0;
  /** The uptime at which its calls so far are paid for, at the rate that it is allowed. */
  #paidUpToMs = -Infinity;
  /** By id, the calls whose verdicts it is owed: a verdict if it was handed back, and else its ref. */
  readonly #verdicts = new Map<string, Ref | VerdictMessage>();
  /** The numbers of the latest checkpoints at which its rows changed. The first stands for all before it. */
  readonly #changes: number[];
  #owesCheckpoint = true;

  constructor(
    private readonly desk: Desk,
    readonly caller: Caller,
    hello: ClientHello,
    private readonly maxCallsPerSecond: number,
  ) {
    this.actor = caller.actor;
    this.wanted = hello.scopes === null ? undefined : new Set(hello.scopes);
    this.#tables = caller.steps.length === 0 ? undefined : new Set(hello.tables);
    this.#changes = [desk.checkpoints.next];
  }

  knows({ table }: Version): boolean {
    return this.#tables?.has(table) ?? true;
  }

  owe(version: Version, couldRead: boolean): void {
    if (!this.knows(version)) return;
    const { next } = this.desk.checkpoints;
    if (this.#changes.at(-1) !== next && this.#changes.push(next) > MAX_CHANGES) this.#changes.shift();
    this.outbox.owe(version, couldRead);
    this.desk.markDue(this);
  }

  oweVerdict(was: Ref, verdict?: VerdictMessage): void {
    this.#verdicts.set(idOf(was), verdict ?? was);
    this.desk.markDue(this);
  }

  oweCheckpoint(): void {
    this.#owesCheckpoint = true;
    this.desk.markDue(this);
  }

  /** Names one of its calls. */
  refOf(secret: string, seq: number): Ref {
    let origin = this.authors.get(secret);
    if (origin === undefined) {
      this.authors.set(secret, (origin = authorOf(this.caller.id, secret)));
      this.desk.watch(origin, this);
    }
    if (Math.max(this.authors.size, this.#verdicts.size) <= 3 * MAX_PENDING_CALLS)
      return { origin, seq, session: CLIENT_SESSION };
    throw new SyncError("limit", `A client may have ${MAX_PENDING_CALLS} calls that are not final.`);
  }

  /** Some of those that wait may have had a verdict by way of another member, so it allows for more than one window. */
  addCall(sent: SentCall, bytes: number): void {
    if (this.#calls.length >= 4 * WINDOW_CALLS || this.#callBytes > 16 * WINDOW_BYTES)
      throw new SyncError("limit", `A client may send ${WINDOW_CALLS} calls ahead of their verdicts.`);
    this.#calls.push([sent, bytes]);
    this.#callBytes += bytes;
  }

  /** Carries as many calls as its rate allows. Gives the uptime at which to go on, if some are left. */
  carryCalls(nowMs: number): number | undefined {
    const { carrier, checkpoints } = this.desk;
    for (let next = this.#calls.at(0); next !== undefined; next = this.#calls.at(0)) {
      const [sent, bytes] = next;
      const { secret, seq, stamp } = sent;
      const was = this.refOf(secret, seq);
      if (carrier.has(was)) this.oweVerdict(was);
      else {
        if (this.#paidUpToMs >= nowMs + 1000) return Math.floor(this.#paidUpToMs) - 990;
        this.#paidUpToMs = Math.max(this.#paidUpToMs, nowMs) + 1000 / this.maxCallsPerSecond;
        const isKnown = stamp !== null && stamp[0] >= (this.#changes[0] as number);
        const alsoSeen = isKnown
          ? checkpoints.seenBefore(stamp[1], this.#changes.find((each) => each > stamp[0]) ?? Infinity)
          : undefined;
        this.oweVerdict(was, carrier.carry({ caller: this.caller, was, sent, alsoSeen }));
      }
      this.#calls.shift();
      this.#callBytes -= bytes;
    }
    return undefined;
  }

  get isOwed(): boolean {
    return this.#owesCheckpoint || this.outbox.owedRows + this.#verdicts.size > 0;
  }

  /** Whether an update may follow what has been queued. */
  get isReady(): boolean {
    return this.comparison === undefined ? !this.outbox.isSending : this.comparison.asked.size === 0;
  }

  /** Verdicts never wait, and nor does the rest of an update that has begun. */
  isRestingAt(nowMs: number): boolean {
    return nowMs < this.restsUntilMs && this.#verdicts.size === 0 && !this.outbox.isSending;
  }

  /** Queues all that it is owed. The rows and the verdicts are of one state, so it never applies a call twice. */
  update(checkpoint: Checkpoint, restsUntilMs: number): void {
    const { outbox } = this;
    outbox.startUpdate();
    for (const each of this.#verdicts.values()) {
      const verdict = Array.isArray(each) ? each : this.desk.carrier.verdictOn(each);
      if (verdict !== undefined) outbox.push([verdict]);
    }
    if (this.#verdicts.size > 0) this.#verdicts.clear();
    outbox.push([(this.checkpoint = checkpoint)]);
    this.#owesCheckpoint = false;
    this.comparison = undefined;
    this.restsUntilMs = restsUntilMs;
  }
}
