import {
  type Call,
  DROPPED,
  type Fate,
  type Loss,
  labelOf,
  MAX_REASON_LENGTH,
  nameOf,
  type Ref,
  type Seen,
  uidOf,
} from "../graph/call.js";
import { FORGOTTEN } from "../graph/copies.js";
import type { Carried } from "../graph/engine.js";
import { complete, type Draft, refusal, rehearse, type Visit } from "../graph/execute.js";
import { BATCH, partsIn, someStep, stepsOf } from "../model/batch.js";
import { adopt, type Data, type DataObject } from "../model/data.js";
import { CallRefused, clip, type Grounds, messageOf } from "../model/errors.js";
import type { AnyHere } from "../model/part.js";
import { denialOf, type OnFault } from "../policy/access.js";
import type { StoredCall } from "../policy/migration.js";
import { isBlockable, type Plan } from "../policy/blocks.js";
import type { Member } from "../protocol/attendant.js";
import { discreet } from "../protocol/log/discretion.js";
import { convertCall } from "../protocol/log/convert-call.js";
import { KIND, seenAt, type VerdictMessage } from "../protocol/wire/client-messages.js";
import type { SentCall } from "../protocol/wire/from-client.js";
import { MAX_SEEN_AUTHORS } from "../protocol/wire/basics.js";
import { cursorOf } from "./checkpoints.js";
import type { Caller } from "./greeting.js";
import { markFor } from "./marks.js";

/** Of how many members whose records the group has dropped a call can say that it had seen their calls. */
const MAX_SEEN_EXPIRED = 16;
const TOO_OLD = "its client was away for over maxAbsenceMs, and the group no longer knows which calls beat it";
const OVERTAKEN = "a member has denied it or the group has lost it, and later calls of its client have gone ahead";
/** No call is larger than this, so a replica with such frames need not measure one. */
const AMPLE_FRAME_BYTES = 16 * 1024 * 1024;
const FRAME_HEADER_BYTES = 64;

/** One call as it has come from a client. */
export interface Delivery {
  readonly caller: Caller;
  readonly was: Ref;
  readonly sent: SentCall;
  /** What the member knows that the client had seen, beyond what it says. */
  readonly alsoSeen: Seen | undefined;
}

/** Carries clients' calls into the graph, each once, as late calls, and knows what has become of them. */
export class Carrier {
  constructor(
    private readonly member: Member,
    private readonly onFault: OnFault,
  ) {}

  /** What a client is told of a call that the group has. The replay must have settled. */
  verdictOn(was: Ref): VerdictMessage | undefined {
    const { engine, receipts } = this.member.log.ledger;
    const final = receipts.fateOf(was);
    if (final !== undefined && final !== "skipped")
      return this.#verdict(was, final === "unknown" ? FORGOTTEN : final, true);
    const fate = engine.copies.tentative(was)?.fate;
    return fate && this.#verdict(was, fate, fate === FORGOTTEN);
  }

  has(was: Ref): boolean {
    const { engine, receipts } = this.member.log.ledger;
    if (was.seq > receipts.lastOf(was.origin)) return false;
    return (receipts.fateOf(was) ?? "skipped") !== "skipped" || engine.copies.tentative(was) !== undefined;
  }

  /** For a call that the group does not have. Gives the verdict if it is handed back. */
  carry(delivery: Delivery): VerdictMessage | undefined {
    const { ledger, environment } = this.member.log;
    const { receipts, roster } = ledger;
    const { was, caller, sent } = delivery;
    const last = receipts.lastOf(was.origin);
    // It may have run, so long ago that its receipt has gone.
    if (sent.sentAfter !== null && sent.sentAfter < receipts.forgottenUpTo && (last === 0 || last > was.seq))
      return this.#verdict(was, FORGOTTEN, true);
    const grounds = this.#submit(delivery, last > was.seq);
    if (grounds === undefined) return undefined;
    const isAlone = roster.members.size + roster.departing.size === 1;
    if (isAlone || (sent.sentAfter === null && last < was.seq) || receipts.fateOf(was) === "skipped")
      return this.#verdict(was, { verdict: "invalidated", ...grounds }, true);
    // Another member may have carried it. So a stand-in enters the graph, and the earlier of the two decides.
    const short = (text: string): string => clip(text, Math.min(MAX_REASON_LENGTH, environment.maxFrameBytes >> 4));
    const args = { reason: short(grounds.reason), operation: short(sent.operation), args: {} };
    const [time, seen, none] = [sent.time, { before: 0, lasts: [] }, (): undefined => undefined];
    const late = { time, seen, settled: sent.settled, complete: none, judge: none };
    this.member.origin.submit({
      operation: DROPPED,
      args,
      actor: caller.actor,
      again: { was, prepared: undefined, late },
    });
    return undefined;
  }

  /** Gives the reason, if the call is not to enter the graph. */
  #submit(delivery: Delivery, isOvertaken: boolean): Grounds | undefined {
    const { origin, grace } = this.member;
    const { was, sent } = delivery;
    const call = this.#read(delivery);
    if (typeof call === "string") return { reason: clip(call, MAX_REASON_LENGTH) };
    if (isOvertaken) return { reason: OVERTAKEN };
    const { operation, args, actor, prepared } = call;
    const seen = this.#seenBy(delivery);
    const late: Carried["late"] = {
      time: sent.time,
      seen,
      acked: grace.acked,
      settled: sent.settled,
      complete: (draft, here) => this.#complete(delivery, draft, here),
      judge: (whole) => this.#judge(whole, seen),
    };
    try {
      origin.submit({ operation, args, actor, again: { was, prepared, late } });
      return undefined;
    } catch (error) {
      if (error instanceof CallRefused) return error.grounds;
      throw error;
    }
  }

  /** The call in this version of the app, as the actor that the credentials allow, or why it cannot be one. */
  #read({ caller, sent }: Delivery): StoredCall | string {
    const { app } = this.member.log;
    const isUpgrade = caller.steps.length > 0;
    let call: StoredCall;
    try {
      if (sent.operation === DROPPED && typeof sent.args.reason === "string") return sent.args.reason;
      const args = adopt(sent.args, "args") as DataObject;
      if (sent.operation === BATCH) partsIn(args);
      call = convertCall(app, caller.steps, {
        operation: sent.operation,
        args,
        input: sent.input === null || sent.input === undefined ? args : adopt(sent.input, "args"),
        actor: sent.actor === null ? caller.claimed : adopt(sent.actor[0], "actor"),
        prepared: sent.prepared?.[0] === undefined ? undefined : adopt(sent.prepared[0], "prepared"),
      });
      if (sent.actor !== null) app.model.checkSentActor(call.actor);
    } catch (error) {
      return isUpgrade ? `the upgrade to version ${app.version} dropped it: ${messageOf(error)}` : messageOf(error);
    }
    return sent.actor !== null && caller.allows(call.actor) ? call : { ...call, actor: caller.actor };
  }

  /** A client that has never had a checkpoint has nothing to be judged by, so its call follows all that is here. */
  #seenBy({ caller, was, sent, alsoSeen }: Delivery): Seen {
    const { log } = this.member;
    const { roster, engine, receipts } = log.ledger;
    const said = sent.seen ?? seenAt(cursorOf(log));
    const lasts = new Map(alsoSeen?.lasts);
    let [authors, expired] = [0, 0];
    for (const [origin, last] of said.lasts) {
      const isOwn = nameOf(origin) === caller.id && receipts.lastOf(origin) > 0 && authors++ < MAX_SEEN_AUTHORS;
      const most = origin === log.self.identity ? engine.dag.lane(origin).have : last;
      const isMember = roster.knows(origin) || (roster.hasExpired(origin, 0) && expired++ < MAX_SEEN_EXPIRED);
      if (isOwn || isMember) lasts.set(origin, Math.max(Math.min(last, most), lasts.get(origin) ?? 0));
    }
    const before = Math.min(Math.max(said.before, alsoSeen?.before ?? 0), engine.latestTurn);
    return { before, lasts: [...lasts.set(was.origin, was.seq)] };
  }

  /** Refuses a call that `access` denies, and does what its client has left to the member. */
  #complete({ caller, was, sent }: Delivery, call: Draft, here: AnyHere): void {
    const { app, ledger } = this.member.log;
    const [{ rows }, { model, plans, access }] = [ledger.engine, app];
    const isPrepared = sent.prepared !== null && !someStep(model, call, ({ optimistic }) => !optimistic);
    const claims = stepsOf({ ...call, marks: caller.steps.length === 0 ? ((sent.marks ?? []) as Data[]) : [] });
    if (!isPrepared) call.prepared = undefined;
    const visit: Visit = (step) => {
      const denial = access && rows.read((view) => denialOf(access, { ...step, uid: uidOf(step) }, view, this.onFault));
      if (denial !== undefined)
        throw new CallRefused("forbidden", labelOf(step), {
          reason: denial,
          ...(step !== call && { step: step.step }),
        });
      if (!isPrepared) return complete(app, rows, step, here, false);
      const { slots } = plans.get(step.operation) as Plan;
      if (slots.length === 0) return undefined;
      const [asMade, claim] = [
        { ...step, ...was, time: Math.min(sent.time, call.time) },
        claims[step.step ?? 0]?.marks,
      ];
      step.marks = rows.read((view) => slots.map((slot, at) => markFor(model, slot, view, asMade, claim?.[at])));
      return undefined;
    };
    const failure = rehearse(model, rows, call, visit, access !== undefined);
    if (failure !== undefined) throw refusal(call, failure);
  }

  /** Refuses a call that cannot be judged, or that the other members would not take. */
  #judge(call: Call, seen: Seen): Loss | undefined {
    const { app, ledger, environment } = this.member.log;
    const { maxFrameBytes } = environment;
    if (!ledger.blocks.reachesBackTo(seen) && isBlockable(app.plans, call))
      throw new CallRefused("refused", labelOf(call), { reason: TOO_OLD });
    const lost = ledger.blocks.judge(call, seen);
    const bytes =
      maxFrameBytes < AMPLE_FRAME_BYTES
        ? ledger.codec.encode({ ...call, late: call.late && { ...call.late, lost } }).length
        : 0;
    if (bytes + FRAME_HEADER_BYTES <= maxFrameBytes) return lost;
    throw new CallRefused("limit", labelOf(call), {
      reason: `it is over its member's maxFrameBytes, ${maxFrameBytes}`,
    });
  }

  #verdict({ origin, seq }: Ref, fate: Fate, isFinal: boolean): VerdictMessage {
    const told = this.member.log.app.access === undefined ? fate : discreet(fate);
    return [KIND.verdict, origin, seq, fate === FORGOTTEN ? null : told.verdict === "applied" || told, isFinal];
  }
}
