import {
  type Call,
  Context,
  DROPPED,
  type Fate,
  labelOf,
  MAX_REASON_LENGTH,
  nameOf,
  type Ref,
  type Seen,
  uidOf,
} from "../graph/call.js";
import { FORGOTTEN } from "../graph/copies.js";
import type { Carried } from "../graph/engine.js";
import { complete, type Draft, refusal } from "../graph/execute.js";
import { adopt, type Data, type DataObject, sameData } from "../model/data.js";
import { CallRefused, clip, messageOf } from "../model/errors.js";
import { deferred } from "../model/lens.js";
import type { AnyHere } from "../model/part.js";
import type { OnFault } from "../policy/access.js";
import type { StoredCall } from "../policy/app.js";
import { blankMark, isBlockable, parseMark, type Plan, type Slot } from "../policy/blocks.js";
import type { Member } from "../protocol/attendant.js";
import { discreet } from "../protocol/log/discretion.js";
import { convertCall } from "../protocol/log/migrate.js";
import { KIND, seenAt, type VerdictMessage } from "../protocol/wire/client-messages.js";
import type { CallMessage, MadeCall } from "../protocol/wire/from-client.js";
import { unpackSeen } from "../protocol/wire/fields.js";
import { cursorOf } from "./checkpoints.js";
import type { Caller } from "./greeting.js";

const TOO_OLD = "its client was away for over maxAbsenceMs, and the group no longer knows which calls beat it";
const OVERTAKEN = "a member has denied it, and later calls of its client have gone ahead";

/** One call as it has come from a client. */
export interface Delivery {
  readonly caller: Caller;
  readonly was: Ref;
  readonly message: CallMessage;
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
    if (final === "unknown") return [KIND.verdict, was.origin, was.seq, false, true];
    if (final !== undefined && final !== "skipped") return this.#verdict(was, final, true);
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
    const { receipts } = this.member.log.ledger;
    const { was, caller } = delivery;
    const [, [, , , operation], sentAfter] = delivery.message;
    const last = receipts.lastOf(was.origin);
    // It may have run, so long ago that its receipt has gone.
    if (sentAfter !== null && sentAfter < receipts.forgottenUpTo && (last === 0 || last > was.seq))
      return this.#verdict(was, FORGOTTEN, true);
    const reason = this.#submit(delivery, last > was.seq);
    if (reason === undefined) return undefined;
    if ((sentAfter === null && last < was.seq) || receipts.fateOf(was) === "skipped")
      return this.#verdict(was, { verdict: "invalidated", reason }, true);
    // Another member may have carried it. So a stand-in enters the graph, and the earlier of the two decides.
    const args = { reason, operation: clip(operation, 200), args: {} };
    const again = this.#carried(delivery, undefined, () => undefined);
    this.member.origin.submit({ operation: DROPPED, args, actor: caller.actor, again });
    return undefined;
  }

  /** Gives the reason, if the call is not to enter the graph. */
  #submit(delivery: Delivery, isOvertaken: boolean): string | undefined {
    const { app, ledger } = this.member.log;
    const call = this.#read(delivery);
    if (typeof call === "string") return clip(call, MAX_REASON_LENGTH);
    ledger.engine.settle();
    const attempt = { ...call, uid: uidOf({ ...delivery.was, was: undefined }) };
    const denial = app.access && ledger.engine.rows.read((state) => app.access?.denialOf(attempt, state, this.onFault));
    if (denial !== undefined || isOvertaken) return denial ?? OVERTAKEN;
    try {
      const again = this.#carried(delivery, call.prepared, (draft, here, seen) =>
        this.#complete(delivery, draft, here, seen),
      );
      this.member.origin.submit({ ...call, again });
      return undefined;
    } catch (error) {
      if (error instanceof CallRefused) return clip(error.reason, MAX_REASON_LENGTH);
      throw error;
    }
  }

  /** The call in this version of the app, as the actor that the credentials allow, or why it cannot be one. */
  #read({ caller, message }: Delivery): StoredCall | string {
    const { app } = this.member.log;
    const [, [, , , operation, args, actor, prepared]] = message;
    let call: StoredCall;
    try {
      if (operation === DROPPED && typeof args.reason === "string") return args.reason;
      call = convertCall(app, caller.steps, {
        operation,
        args: adopt(args, "args") as DataObject,
        actor: actor === null ? (caller.steps.length > 0 ? caller.claimed : caller.actor) : adopt(actor[0], "actor"),
        prepared: prepared?.[0] === undefined ? undefined : adopt(prepared[0], "prepared"),
      });
    } catch (error) {
      const isUpgrade = caller.steps.length > 0;
      return isUpgrade ? `the upgrade to version ${app.version} dropped it: ${messageOf(error)}` : messageOf(error);
    }
    return actor !== null && caller.allows(call.actor) ? call : { ...call, actor: caller.actor };
  }

  #carried(
    delivery: Delivery,
    prepared: Data | undefined,
    finish: (draft: Draft, here: AnyHere, seen: Seen) => void,
  ): Carried {
    const { log, grace } = this.member;
    const [, [, , time], , settled] = delivery.message;
    const seen = this.#seenBy(delivery);
    const complete = (draft: Draft, here: AnyHere): void => finish(draft, here, seen);
    const judge = (call: Call): ReturnType<typeof log.ledger.blocks.judge> => log.ledger.blocks.judge(call, seen);
    return { was: delivery.was, prepared, late: { time, seen, acked: grace.acked, settled, complete, judge } };
  }

  /** A client that has never had a checkpoint has nothing to be judged by, so its call follows all that is here. */
  #seenBy({ caller, was, message, alsoSeen }: Delivery): Seen {
    const { log } = this.member;
    const { roster, engine } = log.ledger;
    const claim = message[1][8];
    const said = claim === null ? seenAt(cursorOf(log)) : unpackSeen(claim);
    const lasts = new Map(alsoSeen?.lasts);
    for (const [origin, last] of said.lasts) {
      const most = origin === log.self.identity ? engine.dag.lane(origin).have : last;
      if (roster.knows(origin) || nameOf(origin) === caller.id)
        lasts.set(origin, Math.max(Math.min(last, most), lasts.get(origin) ?? 0));
    }
    const before = Math.min(Math.max(said.before, alsoSeen?.before ?? 0), engine.latestTurn);
    return { before, lasts: [...lasts.set(was.origin, was.seq)] };
  }

  #complete({ caller, was, message }: Delivery, call: Draft, here: AnyHere, seen: Seen): void {
    const { app, ledger } = this.member.log;
    const [, [, , time, , , , prepared, marks]] = message;
    const plan = app.plans.get(call.operation) as Plan;
    if (prepared === null || app.model.operations.get(call.operation)?.optimistic === false) {
      call.prepared = undefined;
      const failure = complete(app, ledger.engine.rows, call, here, false);
      if (failure !== undefined) throw refusal(call, failure);
    } else if (plan.slots.length > 0) {
      const asMade = { ...call, ...was, time: Math.min(time, call.time) };
      const claims = caller.steps.length === 0 ? marks : null;
      call.marks = plan.slots.map((slot, at) => this.#mark(slot, asMade, claims?.[at]));
    }
    if (!ledger.blocks.reachesBackTo(seen) && isBlockable(plan, call))
      throw new CallRefused("refused", labelOf(call), TOO_OLD);
  }

  /** The client is believed only about a key or a pattern that depends on the state in which it made the call. */
  #mark(slot: Slot, call: Draft, claim: NonNullable<MadeCall[7]>[number]): Data {
    const { app, ledger } = this.member.log;
    const orBlank = (give: () => unknown): Data => {
      try {
        return parseMark(app.model, slot, give());
      } catch {
        return blankMark(slot);
      }
    };
    let readsState = false;
    const own = ledger.engine.rows.read((view) => {
      const state = deferred(() => ((readsState = true), view));
      return orBlank(() => slot.compute(state, call.args, new Context(call)));
    });
    const theirs = readsState && slot.holds !== "rank" ? orBlank(() => claim) : blankMark(slot);
    return sameData(theirs, blankMark(slot)) ? own : theirs;
  }

  #verdict({ origin, seq }: Ref, fate: Fate, isFinal: boolean): VerdictMessage {
    const told = this.member.log.app.access === undefined ? fate : discreet(fate);
    return [KIND.verdict, origin, seq, fate === FORGOTTEN ? null : told.verdict === "applied" || told, isFinal];
  }
}
