import { isPlain } from "../model/data.js";
import { checkKnown, SyncError } from "../model/errors.js";
import type { Operations } from "../model/operation.js";
import type { RowChange, Snapshot, StateSpec } from "../model/state.js";
import { Tree } from "../model/tree.js";
import type { App } from "../policy/app.js";
import { checkReplica } from "../replica/misuse.js";
import { from, type From, type Plan, planOf, type Query, type QueryStep } from "./query.js";

/** A view's rows at one moment, in the order of their keys. They never change. */
export interface ViewRows<Row> extends Iterable<[string, Row]> {
  readonly size: number;
  get(key: string | number): Row | undefined;
  keys(): IterableIterator<string>;
  values(): IterableIterator<Row>;
}

/** The result of a query, kept up to date from the rows that change. */
export interface LiveView<Row> {
  /** As of now. It is the same object for as long as no row differs. */
  readonly rows: ViewRows<Row>;
  /** Tells of each difference from the `rows` of this moment on, in key order. Gives a function that ends that. */
  readonly subscribe: (listener: (changes: RowChange<Row>[]) => void) => () => void;
}

function isContainer(value: unknown): value is Record<string, unknown> {
  return Array.isArray(value) || isPlain(value);
}

/** A projection makes new objects of what has not changed. Any but plain ones are compared by identity. */
function isSame(one: unknown, other: unknown): boolean {
  if (Object.is(one, other)) return true;
  if (!isContainer(one) || !isContainer(other) || Array.isArray(one) !== Array.isArray(other)) return false;
  const names = Object.keys(one);
  return (
    names.length === Object.keys(other).length && names.every((name) => name in other && isSame(one[name], other[name]))
  );
}

function rowsOf<Row>(tree: Tree<Row>): ViewRows<Row> {
  return Object.freeze({
    size: tree.size,
    get: (key: string | number) => tree.get(String(key)),
    *keys() {
      for (const [key] of tree.entries()) yield key;
    },
    *values() {
      for (const [, row] of tree.entries()) yield row;
    },
    [Symbol.iterator]: () => tree.entries(),
  });
}

/** A query's rows, brought to a state when they are asked for. */
class Result<Row> {
  tree: Tree<Row> = new Tree();
  rows = rowsOf(this.tree);
  private step: QueryStep<Row> | undefined;

  constructor(private readonly plan: Plan<Row>) {}

  bringTo(state: unknown): this {
    // If one of the query's functions throws, its joins are left half done, and the next reading starts over.
    const { step = this.plan.start() } = this;
    const latest = new Map<string, Row | undefined>();
    if (this.step === undefined) for (const [key] of this.tree.entries()) latest.set(key, undefined);
    this.step = undefined;
    step(state, (key, row) =>
      row === undefined && this.tree.get(key) === undefined ? latest.delete(key) : latest.set(key, row),
    );
    this.step = step;
    let tree: Tree<Row> | undefined;
    for (const [key, row] of latest) {
      if (isSame(this.tree.get(key), row)) continue;
      tree ??= this.tree.clone();
      tree.set(key, row);
    }
    if (tree !== undefined) [this.tree, this.rows] = [tree, rowsOf(tree)];
    return this;
  }
}

function differences<Row>(earlier: Tree<Row>, later: Tree<Row>): RowChange<Row>[] {
  const changes: unknown[] = [];
  earlier.forEachDifference(later, (key, before, after) => {
    if (!isSame(before, after)) changes.push({ key, before, after });
  });
  return changes as RowChange<Row>[];
}

/** A replica or a client. */
interface Viewed<S extends StateSpec, Ops extends Operations, Actor> {
  readonly app: App<S, Ops, Actor>;
  readonly state: Snapshot<S>;
  readonly stableState?: Snapshot<S>;
  on(name: "change" | "status", listener: () => void): () => void;
}

/**
 * A filtered, projected or joined view of a replica's or a client's tables. A call that becomes a No-Op is taken back out of it. With
 * `stable`, it shows final calls only. A view with no subscriber does no work until it is read, and needs no closing.
 */
export function liveView<S extends StateSpec, Ops extends Operations, Actor, Row>(
  replica: Viewed<S, Ops, Actor>,
  query: (from: From<Snapshot<S>>) => Query<Row>,
  options: { readonly stable?: boolean } = {},
): LiveView<Row> {
  checkReplica(replica, "liveView");
  checkKnown(options, ["stable"], "liveView");
  if (typeof query !== "function")
    throw new SyncError("bad-options", "liveView takes a function, like (from) => from((state) => state.albums).");
  if (options.stable && replica.stableState === undefined)
    throw new SyncError("bad-options", "A client has no stable state, so its views cannot be stable.");
  const result = new Result(planOf(query(from as From<Snapshot<S>>)));
  const now = (): Result<Row> => result.bringTo(options.stable ? replica.stableState : replica.state);
  now();
  return {
    get rows() {
      return now().rows;
    },
    subscribe(listener) {
      let told = now().tree;
      return replica.on(options.stable ? "status" : "change", () => {
        const { tree } = now();
        const changes = tree === told ? [] : differences(told, tree);
        told = tree;
        // Returned, so that the replica reports an async listener that rejects.
        return changes.length > 0 ? listener(changes) : undefined;
      });
    },
  };
}
