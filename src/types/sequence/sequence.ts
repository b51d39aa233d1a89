import * as z from "zod";
import {
  defineType,
  type Frozen,
  type Operation,
  type ReadonlyTable,
  SyncError,
  table,
  type Table,
  type TypeSpec,
} from "../../index.js";
import { anyJson, type JsonSchema } from "../json.js";
import { FORMAT_1, presentGap } from "./format-1.js";
import { Order } from "./order.js";
import {
  type Content,
  Draft,
  elementsOf,
  isCounted,
  type Piece,
  piecesOf,
  placeAfter,
  type Row,
  rowSchema,
} from "./pieces.js";
import { follow, type Gap, ID, idOf, originOf, type Place, placeOf, roomAt, START } from "./places.js";
import { areFewAndDistinct, type PackedSpans, packSpans, unpackSpans } from "./spans.js";

/** What users see of a sequence, whose `Run` is an array, or of a text, whose indexes count UTF-16 code units. */
export interface SequenceFace<Run> {
  readonly length: number;
  /** All of it. */
  get(): Run;
  /** As `slice` of an array, reading only that part. A surrogate pair at an edge is included whole. */
  slice(from?: number, to?: number): Run;
  /** The id of the element at an index, which no edit changes. */
  idAt(index: number): string | undefined;
  /** Where an element is, or would be had it not been deleted. `undefined` for an id that was never here. */
  indexOf(id: string): number | undefined;
  /** Whether an element is here and not deleted. */
  has(id: string): boolean;
  toJSON(): Run;
}

/** A sequence or a text, which takes `Input` and gives `Run`. */
export type SequenceType<Input, Run = Input> = TypeSpec<
  SequenceFace<Run>,
  {
    /** Takes out `remove` elements from `index` on, and puts `insert` there. */
    readonly splice: Operation<
      { readonly index: number; readonly remove?: number; readonly insert?: Input },
      { readonly index: number; readonly remove: number; readonly insert?: Run }
    >;
    /** An `id` of `null` is the start. */
    readonly insertAfter: Operation<
      { readonly id: string | null; readonly insert: Input },
      { readonly id: string | null; readonly insert: Run }
    >;
    /** An element that is not there stays away. */
    readonly delete: Operation<{ readonly id: string }, { readonly id: string }>;
  }
>;

/** An edit in terms of elements: where it inserts, and what it removes. Most remove nothing. */
type Resolved = Gap | readonly [Gap | null, PackedSpans];

interface Splice {
  readonly index: number;
  readonly remove: number;
  readonly insert?: Content | undefined;
}

/** An element, deleted or not, and the piece that has it. */
type Spot = readonly [Place, Piece];

function find(pieces: Draft, place: Place | undefined): Spot | undefined {
  const piece = place && pieces.find(place);
  return place && piece && [place, piece];
}

function isInPair(content: Content | undefined, at: number): boolean {
  return typeof content === "string" && (content.codePointAt(at - 1) ?? 0) > 0xffff;
}

/** The element that has a part at an offset in a piece's content. */
function placeAt({ series, number, count, content = "" }: Piece, at: number): Place {
  const before =
    count === content.length ? at : elementsOf(content.slice(0, at - Number(isInPair(content, at)))).length;
  return { series, number: number + before };
}

function spotAt(order: Order, index: number): Spot | undefined {
  const found = order.at(index);
  return found && [placeAt(found[0], index - found[1]), found[0]];
}

/** Visits each piece that has elements between two indexes, with the offsets in its content. A pair is taken whole. */
function between(
  order: Order,
  from: number,
  to: number,
  visit: (piece: Piece, low: number, high: number) => void,
): void {
  for (let index = Math.max(from, 0); index < Math.min(to, order.length);) {
    const [piece, start] = order.at(index) as [Piece, number];
    const content = piece.content as Content;
    const [low, high] = [index - start, Math.min(to - start, content.length)];
    visit(piece, low - Number(isInPair(content, low)), high + Number(isInPair(content, high)));
    index = start + content.length;
  }
}

function spansBetween(order: Order, from: number, to: number): PackedSpans {
  const spans: [string, number, number][] = [];
  between(order, from, to, (piece, low, high) => {
    const end = placeAt(piece, high).number;
    for (let place = placeAt(piece, low); place.number < end;) {
      const [last, [uid, first], count] = [spans.at(-1), originOf(place), Math.min(roomAt(place), end - place.number)];
      if (last?.[0] === uid && last[1] + last[2] === first) last[2] += count;
      else spans.push([uid, first, count]);
      place = { series: place.series, number: place.number + count };
    }
  });
  return packSpans(spans);
}

/**
 * An insert holds on to its left neighbour if nothing does yet, and else to its right one. Either way, the next
 * keystroke on either side of it holds on to it, so a word grows as one whole that no concurrent insert can enter.
 */
function gapAfter([left, piece]: Spot, index: number): Gap {
  const isLast = left.number === piece.number + piece.count - 1;
  return [left.series, left.number, isLast ? piece.next : left.number + 1, piece.isOpen && isLast, index];
}

function gapAfterId(rows: ReadonlyTable<Row>, id: string | null): Gap | undefined {
  const left = find(new Draft(rows), id === null ? START : placeOf(id));
  return left && gapAfter(left, (rows.summary(Order).indexOf(left[0]) ?? 0) + Number(left[1].content !== undefined));
}

/** Why a splice cannot be made, if it cannot. */
function misfit(order: Order, { index, remove }: Splice): string | undefined {
  if (index + remove > order.length) return `it reaches index ${index + remove}, and the length is ${order.length}`;
  for (const edge of remove === 0 ? [index] : [index, index + remove]) {
    const found = order.at(edge - 1);
    if (found && isInPair(found[0].content, edge - found[1])) return `index ${edge} is inside a surrogate pair`;
  }
  return undefined;
}

function resolve(order: Order, { index, remove, insert }: Splice): Resolved {
  const gap = insert?.length ? gapAfter(spotAt(order, index - 1) ?? [START, order.start], index) : null;
  return gap !== null && remove === 0 ? gap : [gap, spansBetween(order, index, index + remove)];
}

/**
 * A neighbour is missing if its call became a No-Op, or was lost. The other one stands in, and then the index. The order
 * depends on every row, so this asks for it only when the gap is no longer as its origin saw it.
 */
function fill(
  rows: Table<Row>,
  pieces: Draft,
  [series, number, link, holdsLeft, index]: Gap,
  uid: string,
  content: Content,
): void {
  if (content.length === 0) return;
  const left = find(pieces, { series, number });
  const right = holdsLeft && left !== undefined ? undefined : find(pieces, follow(link, series));
  if (right !== undefined) {
    const next = left && placeAfter(left[1], left[0]);
    const isBeside = left !== undefined && next?.series === right[0].series && next.number === right[0].number;
    return pieces.attach(isBeside ? left[0] : rows.summary(Order).before(right[0]), false, uid, content);
  }
  if (left !== undefined) return pieces.attach(left[0], true, uid, content);
  const order = rows.summary(Order);
  const last = spotAt(order, Math.min(link === null ? Infinity : index, order.length) - 1);
  pieces.attach(last?.[0] ?? START, true, uid, content);
}

function removesAtMost(resolved: Resolved, most: number): true | string {
  return resolved.length !== 2 || areFewAndDistinct(resolved[1], most) || "it removes more than it says";
}

function edit(rows: Table<Row>, resolved: Resolved, uid: string, content: Content = []): void {
  const pieces = new Draft(rows);
  const gap = typeof resolved[0] === "string" ? (resolved as Gap) : resolved[0];
  if (gap !== null) fill(rows, pieces, presentGap(gap), uid, content);
  if (resolved.length === 2) for (const span of unpackSpans(resolved[1])) pieces.erase(span);
  pieces.save(rows);
}

/** Whether each piece has its content, the links lead through every piece once, and the order has each at its index. */
function isInOrder(rows: ReadonlyTable<Row>): boolean {
  const [order, pieces] = [rows.summary(Order), new Draft(rows)];
  let [unseen, index] = [0, 0];
  for (const [key, row] of rows) {
    if (!isCounted(key, row)) return false;
    unseen += piecesOf(key, row).length;
  }
  for (let place: Place | undefined = START; place !== undefined; unseen--) {
    const piece = pieces.find(place);
    if (piece?.number !== place.number || order.indexOf(place) !== index) return false;
    index += piece.content?.length ?? 0;
    place = follow(piece.next, piece.series);
  }
  return unseen <= 0 && index === order.length;
}

function faceOf(rows: ReadonlyTable<Row>, isText: boolean): SequenceFace<Content> {
  const whole = (index: number): number => {
    if (Number.isInteger(index) || Math.abs(index) === Infinity) return index;
    throw new SyncError("bad-value", `an index must be a whole number, not ${String(index)}`);
  };
  const slice = (from = 0, to = Infinity): Content => {
    const order = rows.summary(Order);
    const [start = 0, end = 0] = [from, to].map((index) => (whole(index) < 0 ? index + order.length : index));
    const parts: Content[] = [];
    between(order, start, end, ({ content = "" }, low, high) => parts.push(content.slice(low, high)));
    return isText ? (parts as string[]).join("") : parts.flat();
  };
  return {
    get length() {
      return rows.summary(Order).length;
    },
    get: () => slice(),
    slice,
    idAt: (index) => {
      const spot = spotAt(rows.summary(Order), whole(index));
      return spot && idOf(spot[0]);
    },
    indexOf: (id) => {
      const place = placeOf(id);
      return place && rows.summary(Order).indexOf(place);
    },
    has: (id) => find(new Draft(rows), placeOf(id))?.[1].content !== undefined,
    toJSON: () => slice(),
  };
}

/**
 * An edit is checked once, against what its origin saw: `prepare` gives nothing for a bad one, and only then does `pre`
 * look. An inline step has nothing prepared either, and so is checked and resolved at its turn.
 */
function ordered(content: z.ZodType<Content>, isText: boolean, samples: Record<string, unknown[]>): TypeSpec {
  const count = z.int().min(0);
  const id = z.string().max(512).regex(ID, "this is no id of an element; get one from idAt(index)");
  return defineType({
    state: { pieces: table(rowSchema(content), { formerly: FORMAT_1 }) },
    operations: (op) => ({
      splice: op({
        args: z.object({ index: count, remove: count.default(0), insert: content.optional() }),
        prepare: (s, a) => {
          const order = s.pieces.summary(Order);
          return misfit(order, a) === undefined ? resolve(order, a) : undefined;
        },
        pre: (s, a, { prepared }) =>
          prepared === undefined ? (misfit(s.pieces.summary(Order), a) ?? true) : removesAtMost(prepared, a.remove),
        effect: (s, a, { prepared, uid }) =>
          edit(s.pieces, prepared ?? resolve(s.pieces.summary(Order), a), uid, a.insert),
      }),
      insertAfter: op({
        args: z.object({ id: id.nullable(), insert: content }),
        prepare: (s, a) => gapAfterId(s.pieces, a.id),
        pre: (s, a, { prepared }) =>
          (prepared ?? find(new Draft(s.pieces), a.id === null ? START : placeOf(a.id))) !== undefined ||
          `no element has the id ${a.id}`,
        effect: (s, a, { prepared, uid }) =>
          edit(s.pieces, [prepared ?? (gapAfterId(s.pieces, a.id) as Gap), []], uid, a.insert),
      }),
      delete: op({
        args: z.object({ id }),
        effect: (s, a) => {
          const pieces = new Draft(s.pieces);
          pieces.erase([...originOf(placeOf(a.id) as Place), 1]);
          pieces.save(s.pieces);
        },
      }),
    }),
    read: (s) => faceOf(s.pieces, isText),
    // The name is in an app's fingerprint.
    invariants: { "the tree counts what the pieces hold": (s) => isInOrder(s.pieces) },
    // No edit blocks another. Their turns order the inserts at one place.
    policies: (p) => [p.inTurn({ of: ["splice", "insertAfter", "delete"] })],
    samples: { index: [0, 1], remove: [0, 1], "insertAfter.id": [null], "delete.id": ["absent/0"], ...samples },
  });
}

/** A list that is edited by index or by id. All concurrent edits stand, each where its author saw it go. */
export function sequence<S extends JsonSchema>(
  schema: S,
): SequenceType<readonly Frozen<z.input<S>>[], readonly Frozen<z.output<S>>[]> {
  return ordered(z.array(anyJson(schema, "sequence")), false, {}) as ReturnType<typeof sequence<S>>;
}

/** A sequence of characters that takes and gives strings. Words typed at one place at once do not interleave. */
export function text(): SequenceType<string> {
  return ordered(z.string(), true, { insert: ["a", "b😀"] }) as SequenceType<string>;
}
