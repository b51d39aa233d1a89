import { APPLIED, type Call, compareTurns, type Fate, isClientCall, type Ref, uidOf } from "./call.js";
import type { CopySet, Entry, Lane } from "./lane.js";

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
 * do so twice after a restore. A backup can even send the original, which counts as one more copy. The copy with the earliest turn runs, and the others only repeat its verdict.
 */
export class Copies {
  /** The final copies, by the origin of the call that they stand for, each list in the order of their folding. */
  readonly final = new Map<string, Span[]>();
  /** The authors whose lists have changed since someone last emptied this. */
  readonly changed = new Set<string>();
  readonly #tentative = new Map<string, CopySet>();

  /** For each author, how many sets of its calls are tentative. */
  readonly #authors = new Map<string, number>();

  constructor(
    private readonly lanes: ReadonlyMap<string, Lane>,
    private readonly finalFate: (place: Place) => Fate | undefined,
  ) {}

  /** Where the final copies of a call are, the first one first. */
  placesOf({ origin, seq, session }: Ref): (Place | null)[] {
    const spans = this.final.get(origin) ?? [];
    return spans
      .filter((span) => span.session === session && span.first <= seq && seq <= span.last)
      .map(({ carrier, carrierSeq, first }) =>
        carrier === null ? null : { origin: carrier, seq: carrierSeq + seq - first },
      );
  }

  /** Every copy that is in the graph. */
  *calls(): Generator<Call> {
    for (const { entries } of this.#tentative.values()) for (const { call } of entries) yield call;
  }

  /** Forgets the final copies whose carrier is no longer known. */
  prune(isKnown: (origin: string) => boolean): void {
    for (const author of this.final.keys())
      this.#keep(author, ({ carrier }) => isKnown(carrier ?? author) || isKnown(author) || this.#authors.has(author));
  }

  /** The earliest copy of a call that is in the graph. */
  tentative(ref: Ref): Entry | undefined {
    return this.#tentative.get(uidOf({ origin: ref.origin, seq: ref.seq, session: ref.session }))?.entries[0];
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

  /** To be told of each call that enters the graph. Gives the copy that was the first until now, if this is earlier. */
  add(entry: Entry): Entry | undefined {
    const { call } = entry;
    if (call.was === undefined && !(this.#mayHaveCopies(call.origin) && this.has(call))) return undefined;
    const copies = (entry.copies = this.#tentative.get(uidOf(call)) ?? this.#open(call.was ?? call, entry));
    const { entries } = copies;
    const at = entries.findIndex((other) => compareTurns(call, other.call) < 0);
    entries.splice(at < 0 ? entries.length : at, 0, entry);
    if (entries.length > 1 || copies.decided !== undefined) for (const { lane } of entries) lane.hasCopies = true;
    return at === 0 && copies.decided === undefined ? entries[1] : undefined;
  }

  /** To be told of each copy as it becomes final. */
  fold(entry: Entry, copies: CopySet): void {
    const { origin, seq, was } = entry.call;
    copies.decided = entry.fate;
    copies.entries.shift();
    if (copies.entries.length === 0 && this.#tentative.delete(uidOf(entry.call)))
      this.#count(was?.origin ?? origin, -1);
    if (was === undefined) return;
    // No member carries a client's call that it has, so a final copy matters only while another is tentative.
    if (isClientCall(entry.call) && copies.entries.length === 0)
      return this.#keep(was.origin, ({ first }) => first !== was.seq);
    const spans = this.final.get(was.origin) ?? [];
    this.final.set(was.origin, spans);
    this.changed.add(was.origin);
    const last = spans.at(-1);
    const follows = last?.session === was.session && last.last === was.seq - 1 && last.carrier === origin;
    if (follows && !isClientCall(entry.call) && last.carrierSeq + was.seq - last.first === seq) last.last = was.seq;
    else spans.push({ session: was.session, first: was.seq, last: was.seq, carrier: origin, carrierSeq: seq });
  }

  #keep(author: string, isKept: (span: Span) => boolean): void {
    const spans = this.final.get(author);
    if (spans === undefined || spans.every(isKept)) return;
    const kept = spans.filter(isKept);
    if (kept.length === 0) this.final.delete(author);
    else this.final.set(author, kept);
    this.changed.add(author);
  }

  #mayHaveCopies(author: string): boolean {
    return this.#authors.size + this.final.size > 0 && (this.#authors.has(author) || this.final.has(author));
  }

  #open(ref: Ref, entry: Entry): CopySet {
    const lane = this.lanes.get(ref.origin);
    const hasOriginal = lane !== undefined && ref.seq <= lane.have && lane.sessionAt(ref.seq) === ref.session;
    const fate =
      this.fateOf(ref) ?? (hasOriginal && ref.seq <= lane.final ? (this.finalFate(ref) ?? "unknown") : undefined);
    const copies: CopySet = { entries: [], decided: fate === "unknown" ? FORGOTTEN : fate };
    const original = hasOriginal ? lane.at(ref.seq) : undefined;
    if (original !== undefined && original !== entry) (original.copies = copies).entries.push(original);
    this.#tentative.set(uidOf(entry.call), copies);
    this.#count(ref.origin, 1);
    return copies;
  }

  #count(author: string, change: number): void {
    const count = (this.#authors.get(author) ?? 0) + change;
    if (count === 0) this.#authors.delete(author);
    else this.#authors.set(author, count);
  }
}
