import type BTreeModule from "sorted-btree";
import * as btree from "sorted-btree";
import { bulkLoad } from "sorted-btree/extended/bulkLoad.js";
import * as diff from "sorted-btree/extended/diffAgainst.js";
import { compareText } from "./data.js";
import type { KeyRange } from "./state.js";

/** A sorted map whose `clone` is O(1): the copies share nodes until one of them writes. */
// Users' compilers differ on the name of the default export, and agree on that of this function, which takes a tree.
export type Tree<V> = Parameters<typeof btree.asSet<string, V>>[0];

/** sorted-btree is CommonJS, and Node and bundlers differ in how deep they wrap its default export. */
function defaultExport<T>(module: unknown): T {
  return typeof module === "function" ? (module as T) : defaultExport((module as { default: unknown }).default);
}

const BTree = defaultExport<typeof BTreeModule.default>(btree);
const diffAgainst = defaultExport<typeof diff.default.default>(diff);

const NODE_SIZE = 32;

export function newTree<V>(): Tree<V> {
  return new BTree<string, V>(undefined, compareText, NODE_SIZE);
}

/** A tree of keys that are already in order. */
export function treeOf<V>(keys: string[], values: V[]): Tree<V> {
  return bulkLoad(keys, values, NODE_SIZE, compareText);
}

/** Visits the keys whose values are not identical, greatest first, skipping the nodes that the trees share. */
export function forEachDifference<V>(
  before: Tree<V>,
  after: Tree<V>,
  visit: (key: string, before: V | undefined, after: V | undefined) => void,
): void {
  diffAgainst(
    before,
    after,
    (key, value) => visit(key, value, undefined),
    (key, value) => visit(key, undefined, value),
    visit,
  );
}

export function inRange(key: string, { from, to, prefix }: KeyRange): boolean {
  return (from === undefined || key >= from) && (to === undefined || key < to) && key.startsWith(prefix ?? "");
}

/** The least string above all that start with `prefix`, if there is one. */
function afterPrefix(prefix: string): string | undefined {
  let end = prefix.length;
  while (end > 0 && prefix.charCodeAt(end - 1) === 0xffff) end--;
  return end === 0 ? undefined : prefix.slice(0, end - 1) + String.fromCharCode(prefix.charCodeAt(end - 1) + 1);
}

/** The tree's entries in a range. The tree must not change meanwhile: pass a clone of one that might. */
export function* entriesIn<V>(tree: Tree<V>, range: KeyRange): IterableIterator<[string, V]> {
  const { from = "", to, prefix = "" } = range;
  const end = afterPrefix(prefix);
  const high = to === undefined || (end !== undefined && end < to) ? end : to;
  const entries = range.reverse
    ? tree.entriesReversed(high, undefined, high !== undefined)
    : tree.entries(from > prefix ? from : prefix);
  for (const entry of entries) {
    if (!inRange(entry[0], range)) return;
    yield entry;
  }
}
