import { APPLIED, type Fate, type Ref, uidOf } from "./call.js";
import type { CopySet, Entry } from "./entry.js";

/** Consecutive calls of one origin and session, whose copies are consecutive final calls of one carrier. */
export interface Span {
  readonly session: number;
  readonly first: number;
  last: number;
  /** Where the copy of `first` is. A store of format 1 did not keep that, and kept only copies that took effect. */
  readonly carrier: string | null;
  readonly carrierSeq: number;
}

/** The fate of a copy whose first became final too long ago to tell how. The app is not told of it as a verdict. */
export const FORGOTTEN: Fate = { verdict: "invalidated", reason: "it repeats a call that has long been final" };

/** A call's place in its origin's log. */
export type Place = Pick<Ref, "origin" | "seq">;

/**
 * Makes one call of all the copies of a call that was submitted again. Two replicas may each carry a copy, or one may
 * do so twice after a restore. The copy with the earliest turn runs, and the others only repeat its verdict.
 */
export class Copies {
  /** The final copies, by the origin of the call that they stand for, each list in the order of their folding. */
  readonly final = new Map<string, Span[]>();
  readonly #tentative = new Map<string, CopySet>();

  constructor(private readonly finalFate: (place: Place) => Fate | undefined) {}

  /** Where the final copies of a call are, the first one first. */
  placesOf({ origin, seq, session }: Ref): (Place | null)[] {
    const spans = this.final.get(origin) ?? [];
    return spans
      .filter((span) => span.session === session && span.first <= seq && seq <= span.last)
      .map(({ carrier, carrierSeq, first }) =>
        carrier === null ? null : { origin: carrier, seq: carrierSeq + seq - first },
      );
  }

  /** The earliest copy of a call that is in the graph. */
  tentative(ref: Ref): Entry | undefined {
    return this.#tentative.get(uidOf({ ...ref, was: undefined }))?.entries[0];
  }

  /** Whether the graph or the stable state has a copy of the call. */
  has(ref: Ref): boolean {
    return this.tentative(ref) !== undefined || this.placesOf(ref).length > 0;
  }

  /** What became of a call that has a final copy: `unknown` if that is too long ago to tell. */
  fateOf(ref: Ref): Fate | "unknown" | undefined {
    const [place] = this.placesOf(ref);
    if (place === undefined) return undefined;
    return place === null ? APPLIED : (this.finalFate(place) ?? "unknown");
  }

  /** To be told of each copy that enters the graph. Gives the copy that was the first until now, if this is earlier. */
  add(entry: Entry, was: Ref, isEarlier: (other: Entry) => boolean): Entry | undefined {
    const uid = uidOf(entry.call);
    let copies = this.#tentative.get(uid);
    if (copies === undefined) {
      const fate = this.fateOf(was);
      this.#tentative.set(uid, (copies = { entries: [], decided: fate === "unknown" ? FORGOTTEN : fate }));
    }
    const { entries } = (entry.copies = copies);
    const at = entries.findIndex(isEarlier);
    entries.splice(at < 0 ? entries.length : at, 0, entry);
    return at === 0 && copies.decided === undefined ? entries[1] : undefined;
  }

  /** To be told of each copy as it becomes final. */
  fold(entry: Entry, was: Ref, copies: CopySet): void {
    const { origin, seq } = entry.call;
    copies.decided = entry.fate;
    copies.entries.shift();
    if (copies.entries.length === 0) this.#tentative.delete(uidOf(entry.call));
    const spans = this.final.get(was.origin) ?? [];
    this.final.set(was.origin, spans);
    const last = spans.at(-1);
    const follows = last?.session === was.session && last.last === was.seq - 1 && last.carrier === origin;
    if (follows && last.carrierSeq + was.seq - last.first === seq) last.last = was.seq;
    else spans.push({ session: was.session, first: was.seq, last: was.seq, carrier: origin, carrierSeq: seq });
  }
}
