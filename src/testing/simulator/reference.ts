import {
  type Call,
  compareTurns,
  idOf,
  isClientCall,
  isSystemCall,
  makerOf,
  type Ref,
  uidOf,
  type Verdict,
} from "../../graph/call.js";
import { stepsOf } from "../../model/batch.js";
import { canonical, compareText, type DataObject } from "../../model/data.js";
import type { AnyState } from "../../model/views.js";
import type { CompiledApp } from "../../policy/app.js";
import { keyOf, type PolicyPart, rankOf } from "../../policy/blocks.js";
import type { Rule } from "../../policy/rule.js";
import { type CallCodec, codecOf } from "../../protocol/wire/call-codec.js";
import { Sandbox } from "../sandbox.js";
import { Violation } from "./violation.js";

/** What became of one call, however often it was carried. */
interface Ruling {
  readonly operation: string;
  readonly verdict: Verdict;
  readonly isLate: boolean;
}

/** What a history comes to. */
export interface Judgement {
  readonly state: AnyState;
  /** By uid. */
  readonly calls: ReadonlyMap<string, Ruling>;
  /** The identities whose records the group has dropped. */
  readonly dropped: ReadonlySet<unknown>;
}

/** What is known of the making of a client's call, whatever its carrier says. */
export interface Making {
  /** The {@link Reference.size} at the time. The client cannot have seen a call that came later. */
  readonly known: number;
  /** Its rows were those of a member with these heads. */
  readonly heads: readonly Ref[];
}

/** How strict a judgement is. */
export interface Standard {
  /** A carrier may have overlooked a conflict of such a call. */
  readonly isExcused: (call: Call) => boolean;
  /** The grace has outlasted the absence of such a call's author, so it must beat all that its policy says. */
  readonly isInTime: (call: Call) => boolean;
  /** By uid. */
  readonly makings: ReadonlyMap<string, Making>;
}

function keyOfRef({ origin, seq, session }: Ref): string {
  return `${origin}:${seq}:${session}`;
}

/** Whether a late call says that its author had seen another. */
function claimsToKnow({ late }: Call, other: Call): boolean {
  const lasts = new Map(late?.seen.lasts);
  const isCovered = (ref: Ref | undefined): boolean => ref !== undefined && ref.seq <= (lasts.get(ref.origin) ?? 0);
  return late !== undefined && (other.turn < late.seen.before || isCovered(other) || isCovered(other.was));
}

/**
 * The rules worked the slow way, on every call that any replica ever stored or sent: all history, all pairs, and one
 * replay from the start. It knows nothing of stability, snapshots or the memory of blocks.
 */
export class Reference {
  readonly #calls = new Map<string, Call>();
  readonly #pasts = new Map<Call, { readonly calls: ReadonlySet<Call>; readonly uids: ReadonlySet<string> }>();
  readonly #codec: CallCodec;

  constructor(private readonly app: CompiledApp) {
    this.#codec = codecOf(app);
  }

  /** How many calls it has been told of. */
  get size(): number {
    return this.#calls.size;
  }

  /** Takes calls as a store or a frame holds them. */
  note(packed: readonly unknown[]): void {
    for (const call of this.#codec.decodeRuns(packed))
      if (!this.#calls.has(keyOfRef(call))) this.#calls.set(keyOfRef(call), call);
  }

  /** Judges the history that ends in these calls. */
  judge(heads: readonly Ref[], { isExcused, isInTime, makings }: Standard): Judgement {
    const lasts = heads.map((head) => this.#get(head));
    const history = [...new Set(lasts.flatMap((call) => [call, ...this.#pastOf(call).calls]))].sort(compareTurns);
    const byUid = new Map(history.toReversed().map((call) => [uidOf(call), call]));
    const firsts = history.filter((call) => byUid.get(uidOf(call)) === call && !isSystemCall(call));
    const admitted = new Set(history.map(({ operation, args }) => operation === "$join" && args.member));
    const accountable = firsts.filter((call) => !isExcused(call));
    const sandbox = Sandbox.of(this.app.model);
    const calls = new Map<string, Ruling>();
    const blocked = new Set(
      firsts.filter(
        (call) => call.late?.lost?.verdict === "blocked" || firsts.some((other) => this.#blocks(other, call)),
      ),
    );
    const applied = new Set<Call>();
    /** Whether its carrier, or a delete that has applied so far, leaves it no row to work on. */
    const isStale = (call: Call): boolean =>
      call.late?.lost !== undefined || [...applied].some((other) => this.#deletesUnder(other, call, history));
    for (const call of firsts) {
      const isBlocked = blocked.has(call);
      const author = call.was?.origin ?? "";
      const isStranger = !isClientCall(call) && author.includes("~") && !admitted.has(author);
      if (isBlocked) this.#auditLoss(call, history, isExcused(call));
      else this.#auditWin(call, history, !isStranger && !isExcused(call) ? accountable : [], isInTime);
      const making = makings.get(uidOf(call));
      if (making !== undefined) this.#auditClaim(call, making, history);
      const isOverrun = (other: Call): boolean =>
        compareTurns(call, other) < 0 &&
        this.#deletesUnder(other, call, history) &&
        !this.#deletesUnder(call, other, history) &&
        !blocked.has(other) &&
        !isStale(other);
      let verdict: Verdict = "invalidated";
      if (isBlocked || (!isStale(call) && firsts.some(isOverrun))) verdict = "blocked";
      else if (!isStale(call) && sandbox.run({ ...call, id: idOf(call), uid: uidOf(call) }) === undefined)
        verdict = "applied";
      if (verdict === "applied") applied.add(call);
      calls.set(uidOf(call), { operation: call.operation, verdict, isLate: call.late !== undefined });
    }
    const dropped = new Set(history.flatMap(({ operation, args }) => (operation === "$prune" ? args.members : [])));
    return { state: sandbox.state, calls, dropped };
  }

  /** For calls that the graph can judge, going by what late calls say of themselves. */
  #blocks(winner: Call, loser: Call): boolean {
    if (!this.#beats(winner, loser) || this.#comesTooLate(winner, loser) || this.#follows(loser, winner)) return false;
    return !claimsToKnow(winner, loser) && !claimsToKnow(loser, winner);
  }

  /** Whether a delete would beat a call by a conditional block, if it stood. */
  #deletesUnder(winner: Call, loser: Call, history: readonly Call[]): boolean {
    const isAfter = compareTurns(winner, loser) < 0;
    const matches = this.#matches(winner, loser, true).filter(
      ({ rule }) => rule.conditional?.[isAfter ? "after" : "before"],
    );
    if (matches.length === 0 || this.#comesTooLate(winner, loser) || this.#comesTooLate(loser, winner)) return false;
    if (claimsToKnow(winner, loser) || claimsToKnow(loser, winner)) return false;
    const isSeen = (other: Call): boolean =>
      this.#pastOf(loser).calls.has(other) && (loser.late === undefined || claimsToKnow(loser, other));
    const seen = history
      .filter((other) => isAfter && compareTurns(winner, other) < 0 && isSeen(other))
      .flatMap((other) => this.#matches(other, loser, true));
    return matches.some(({ rule, key }) => !seen.some((other) => other.rule === rule && other.key === key));
  }

  /** Whether a call comes after a copy of another that its carrier had acknowledged, or its author had seen. */
  #comesTooLate(call: Call, other: Call): boolean {
    if (call.late?.acked === undefined || uidOf(call) === uidOf(other)) return this.#follows(call, other);
    const acked = new Map(call.late.acked);
    return [...this.#pastOf(call).calls].some(
      (copy) =>
        uidOf(copy) === uidOf(other) && (copy.seq <= (acked.get(copy.origin) ?? Infinity) || claimsToKnow(call, copy)),
    );
  }

  /** Whether a call beats another, and neither's author had really seen the other. */
  #isRival(other: Call, call: Call): boolean {
    return (
      uidOf(other) !== uidOf(call) &&
      this.#beats(other, call) &&
      !this.#authorSaw(other, call) &&
      !this.#authorSaw(call, other)
    );
  }

  #authorSaw(call: Call, other: Call): boolean {
    const making = this.#makingOf(call);
    return making === undefined ? claimsToKnow(call, other) : this.#follows(making, other);
  }

  /** With `mayShareId`, a client that names this call's first id may have seen another under it, before a restore. */
  #auditLoss(call: Call, history: readonly Call[], mayShareId: boolean): void {
    const isRival = (other: Call): boolean =>
      this.#isRival(other, call) ||
      (mayShareId && isClientCall(other) && this.#beats(other, call) && !this.#authorSaw(call, other));
    if (!history.some((other) => isRival(other) && !this.#comesTooLate(other, call)))
      throw new Violation(`${idOf(call)} is blocked, and nothing beats it`);
  }

  /** Holds a call that is not blocked against the calls that its carrier really had, and those within the grace. */
  #auditWin(call: Call, history: readonly Call[], mustYieldTo: readonly Call[], isInTime: Standard["isInTime"]): void {
    const sawCopy = (one: Call, other: Call): boolean =>
      isClientCall(one) && history.some((copy) => uidOf(copy) === uidOf(other) && claimsToKnow(one, copy));
    const winners = mustYieldTo.filter(
      (other) => this.#isRival(other, call) && !sawCopy(call, other) && !sawCopy(other, call),
    );
    const { calls, uids } = this.#pastOf(call);
    // Each copy of a client's call has its own carrier's marks.
    const had = winners.find((other) => (isClientCall(other) ? calls.has(other) : uids.has(uidOf(other))));
    if (had !== undefined && call.late !== undefined)
      throw new Violation(`the late call ${idOf(call)} stands against ${idOf(had)}, which its carrier had`);
    const late = winners.find(
      (other) =>
        isInTime(other) && !uids.has(uidOf(other)) && (other.late !== undefined || !this.#follows(other, call)),
    );
    if (late !== undefined)
      throw new Violation(`${idOf(call)} stands against ${idOf(late)}, which came within the grace`);
  }

  /** A client's call must claim all that its rows showed, and nothing that was yet to come. */
  #auditClaim(call: Call, { known, heads }: Making, history: readonly Call[]): void {
    const earlier = new Set([...this.#calls.values()].slice(0, known).map(uidOf));
    const isOwn = (other: Call): boolean => makerOf(other) === makerOf(call);
    const foreseen = history.find((other) => !earlier.has(uidOf(other)) && !isOwn(other) && claimsToKnow(call, other));
    if (foreseen !== undefined)
      throw new Violation(`${idOf(call)} claims to have seen ${idOf(foreseen)}, which came later`);
    // A carrier may not know yet of a member that has joined.
    const missed = heads
      .map((head) => this.#get(head))
      .find((head) => history.includes(head) && !head.origin.includes("~") && !claimsToKnow(call, head));
    if (missed !== undefined) throw new Violation(`${idOf(call)} was made after ${idOf(missed)}, and does not say so`);
  }

  /** The call as its author made it. One that was carried before any store had it is not known. */
  #makingOf(call: Call): Call | undefined {
    if (call.late === undefined || isClientCall(call)) return call.late === undefined ? call : undefined;
    const isIt = (other: Call): boolean =>
      other.time === call.late?.time && other.late === undefined && uidOf(other) === uidOf(call);
    return [...this.#calls.values()].find(isIt);
  }

  /** Whether a call is another, or comes after any copy of it. */
  #follows(call: Call, other: Call): boolean {
    return uidOf(call) === uidOf(other) || this.#pastOf(call).uids.has(uidOf(other));
  }

  #get(ref: Ref): Call {
    const call = this.#calls.get(keyOfRef(ref));
    if (call === undefined) throw new Violation(`the history has the call ${keyOfRef(ref)}, which nobody made`);
    return call;
  }

  #pastOf(call: Call): { readonly calls: ReadonlySet<Call>; readonly uids: ReadonlySet<string> } {
    let past = this.#pasts.get(call);
    if (past !== undefined) return past;
    const isImplied = call.seq > 1 && !call.parents.some(({ origin }) => origin === call.origin);
    const refs = [...call.parents, ...(isImplied ? [{ ...call, seq: call.seq - 1 }] : [])];
    const calls = new Set(
      refs.map((ref) => this.#get(ref)).flatMap((parent) => [parent, ...this.#pastOf(parent).calls]),
    );
    past = { calls, uids: new Set([...calls].map(uidOf)) };
    this.#pasts.set(call, past);
    return past;
  }

  #beats(winner: Call, loser: Call): boolean {
    return this.#matches(winner, loser, false).length > 0;
  }

  /** The rules, conditional or not, by which one call would beat another if they were concurrent, each with its key. */
  #matches(winner: Call, loser: Call, isConditional: boolean): { rule: Rule; key: string }[] {
    const partsOf = (call: Call): [PolicyPart, Call][] =>
      stepsOf(call).flatMap((step) =>
        (this.app.plans.get(step.operation)?.parts ?? []).map((part): [PolicyPart, Call] => [part, step]),
      );
    const timeOf = ({ time, late }: Call): number => Math.min(time, late?.time ?? time);
    const authorOf = ({ origin, was, late }: Call): string => (late && was?.origin) ?? origin;
    return partsOf(winner).flatMap(([ours, one]) => {
      const rule = ours.blocksOn?.rule;
      if (rule === undefined || (rule.conditional !== undefined) !== isConditional) return [];
      return partsOf(loser).flatMap(([theirs, other]) => {
        if (ours.blocksOn !== theirs.exposedOn) return [];
        const [key, otherKey] = [keyOf(ours, one), keyOf(theirs, other)];
        const fits = (pattern: DataObject): boolean =>
          Object.entries(pattern).every(([field, value]) => canonical(value) === canonical(other.args[field] ?? null));
        if (rule.where !== undefined)
          return (key as DataObject[]).filter(fits).map((each) => ({ rule, key: canonical(each) }));
        if (key === undefined || otherKey === undefined || canonical(key) !== canonical(otherKey)) return [];
        const lead = rankOf(ours, one) - rankOf(theirs, other);
        const order = timeOf(winner) - timeOf(loser) || compareText(authorOf(winner), authorOf(loser));
        const wins =
          lead === 0 ? rule.winner === "left" || (rule.winner === "earlier" ? order < 0 : order > 0) : lead > 0;
        return wins ? [{ rule, key: canonical(key) }] : [];
      });
    });
  }
}
