import { type Call, compareTurns, idOf, isSystemCall, type Ref, uidOf, type Verdict } from "../../graph/call.js";
import { canonical, type DataObject } from "../../model/data.js";
import type { AnyState } from "../../model/views.js";
import type { CompiledApp } from "../../policy/app.js";
import { keyOf, type Plan, rankOf } from "../../policy/blocks.js";
import { CallCodec, layoutOf } from "../../protocol/wire/call-codec.js";
import { Sandbox } from "../sandbox.js";
import { Violation } from "./violation.js";

/** What a history comes to. */
export interface Judgement {
  readonly state: AnyState;
  /** By uid. */
  readonly calls: ReadonlyMap<string, { readonly operation: string; readonly verdict: Verdict }>;
}

function keyOfRef({ origin, seq, session }: Ref): string {
  return `${origin}:${seq}:${session}`;
}

/**
 * The rules worked the slow way, on every call that any replica ever stored or sent: all history, all pairs, and one
 * replay from the start. It knows nothing of stability, snapshots or membership.
 */
export class Reference {
  readonly #calls = new Map<string, Call>();
  readonly #pasts = new Map<Call, ReadonlySet<Call>>();
  readonly #codec: CallCodec;

  constructor(private readonly app: CompiledApp) {
    this.#codec = new CallCodec(layoutOf(app));
  }

  /** Takes a call as a store or a frame holds it. */
  note(packed: unknown): void {
    const call = this.#codec.decode(packed);
    if (!this.#calls.has(keyOfRef(call))) this.#calls.set(keyOfRef(call), call);
  }

  /** Judges the history that ends in these calls. */
  judge(heads: readonly Ref[]): Judgement {
    const lasts = heads.map((head) => this.#get(head));
    const history = [...new Set(lasts.flatMap((call) => [call, ...this.#pastOf(call)]))].sort(compareTurns);
    const copies = new Map<string, [Call, ...Call[]]>();
    for (const call of history)
      copies.set(uidOf(call), [...(copies.get(uidOf(call)) ?? []), call] as [Call, ...Call[]]);
    const knew = (call: Call, other: Call): boolean =>
      call === other || (copies.get(uidOf(other)) ?? []).some((copy) => this.#pastOf(call).has(copy));
    const firsts = [...copies.values()].map(([first]) => first).filter((call) => !isSystemCall(call));
    const sandbox = Sandbox.of(this.app.model);
    const verdictOf = (call: Call): Verdict => {
      if (firsts.some((other) => !knew(call, other) && !knew(other, call) && this.#beats(other, call)))
        return "blocked";
      return sandbox.run({ ...call, id: idOf(call), uid: uidOf(call) }) === undefined ? "applied" : "invalidated";
    };
    const calls = new Map(firsts.map((call) => [uidOf(call), { operation: call.operation, verdict: verdictOf(call) }]));
    return { state: sandbox.state, calls };
  }

  #get(ref: Ref): Call {
    const call = this.#calls.get(keyOfRef(ref));
    if (call === undefined) throw new Violation(`the history has the call ${keyOfRef(ref)}, which nobody made`);
    return call;
  }

  #pastOf(call: Call): ReadonlySet<Call> {
    let past = this.#pasts.get(call);
    if (past !== undefined) return past;
    const isImplied = call.seq > 1 && !call.parents.some(({ origin }) => origin === call.origin);
    const parents = [...call.parents, ...(isImplied ? [{ ...call, seq: call.seq - 1 }] : [])].map((ref) =>
      this.#get(ref),
    );
    past = new Set(parents.flatMap((parent) => [parent, ...this.#pastOf(parent)]));
    this.#pasts.set(call, past);
    return past;
  }

  #beats(winner: Call, loser: Call): boolean {
    const partsOf = ({ operation }: Call): Plan["parts"] => this.app.plans.get(operation)?.parts ?? [];
    return partsOf(winner).some((ours) =>
      partsOf(loser).some((theirs) => {
        if (ours.blocksOn === undefined || ours.blocksOn !== theirs.exposedOn) return false;
        const { where, winner: who } = ours.blocksOn.rule;
        const [key, otherKey] = [keyOf(ours, winner), keyOf(theirs, loser)];
        const fits = (pattern: DataObject): boolean =>
          Object.entries(pattern).every(([field, value]) => canonical(value) === canonical(loser.args[field] ?? null));
        if (where !== undefined) return (key as DataObject[]).some(fits);
        if (key === undefined || otherKey === undefined || canonical(key) !== canonical(otherKey)) return false;
        const lead = rankOf(ours, winner) - rankOf(theirs, loser);
        return lead === 0 ? who === "left" || compareTurns(winner, loser) < 0 === (who === "earlier") : lead > 0;
      }),
    );
  }
}
