import { SyncError } from "../../index.js";

/** Some of the things that one call made, which are numbered from 0. */
export type Span = readonly [uid: string, first: number, count: number];

/** For each family of uids: the text before their number, the text after it, and their spans. */
export type PackedSpans = readonly (readonly [head: string, tail: string, spans: string])[];

/** The uids of one replica differ in a number. One of any other form is a family of its own. */
const NUMBERED = /^(.*:)([1-9]\d{0,14})(:[^:]*)$/s;

/** Just under what a prepared value may hold. */
const MAX_LENGTH = 1_040_000;
const MAX_UID_LENGTH = 512;

/**
 * A removal names all that it saw, in a prepared value of at most 1 MiB. So each span is written as the step from the
 * last one's number: two bytes for a keystroke.
 */
export function packSpans(spans: Iterable<Span>): PackedSpans {
  const families = new Map<string, { head: string; tail: string; last: number; words: string[] }>();
  for (const [uid, first, count] of spans) {
    const [, head = uid, digits = "0", tail = ""] = NUMBERED.exec(uid) ?? [];
    const name = `${head.length} ${head}${tail}`;
    const family = families.get(name) ?? { head, tail, last: 0, words: [] };
    const step = Number(digits) - family.last;
    family.words.push(first === 0 && count === 1 ? `${step}` : `${step},${first},${count}`);
    family.last += step;
    families.set(name, family);
  }
  const packed: PackedSpans = Array.from(families.values(), ({ head, tail, words }) => [head, tail, words.join(" ")]);
  if (JSON.stringify(packed).length <= MAX_LENGTH) return packed;
  throw new SyncError("limit", "it removes more earlier edits than one call can name; remove them in parts");
}

/** Whether spans name no more than so many things, and none twice. A client prepares its own calls, and may lie. */
export function areFewAndDistinct(packed: PackedSpans, most: number): boolean {
  const spans = [...unpackSpans(packed)].sort((a, b) => (a[0] === b[0] ? a[1] - b[1] : a[0] < b[0] ? -1 : 1));
  let left = most;
  return spans.every(([uid, first, count], at) => {
    const next = spans[at + 1];
    return count > 0 && (left -= count) >= 0 && (next?.[0] !== uid || first + count <= next[1]);
  });
}

export function* unpackSpans(packed: PackedSpans): Generator<Span> {
  for (const [head, tail, spans] of packed) {
    if (head.length + tail.length > MAX_UID_LENGTH) throw new TypeError("its prepared value names no call");
    let number = 0;
    for (const word of spans.split(" ")) {
      const [step = 0, first = 0, count = 1] = word.split(",").map(Number);
      number += step;
      yield [number === 0 ? head : `${head}${number}${tail}`, first, count];
    }
  }
}
