import type { Frozen } from "../model/data.js";
import { SyncError } from "../model/errors.js";
import type { RowChange } from "../model/state.js";

/** A table of a snapshot, or a relation. */
export interface Source<Row> {
  entries(): Iterable<readonly [string, Row]>;
  changesSince(earlier: never): readonly RowChange<unknown>[];
}

/** What two rows are joined on. `null` and `undefined` match nothing, alone or in a list. */
type JoinKey = string | number | boolean | null | undefined | readonly (string | number | boolean | null | undefined)[];

/** Rows under keys, derived from tables. Its functions must depend on the rows that they are given, and nothing else. */
export interface Query<Row> {
  filter<Narrow extends Row>(keep: (row: Row, key: string) => row is Narrow): Query<Narrow>;
  filter(keep: (row: Row, key: string) => unknown): Query<Row>;
  /** Each row keeps its key. */
  project<Made>(make: (row: Row, key: string) => Made): Query<Made>;
  /** The pairs whose keys `on` are equal. A pair's own key is the JSON of its rows' two. */
  join<Other, Key extends JoinKey>(
    other: Query<Other>,
    on: (row: Row, key: string) => Key | null | undefined,
    otherOn: (row: Other, key: string) => Key | null | undefined,
  ): Query<readonly [Row, Other]>;
}

/** Starts a query from one table of the state. */
export type From<State> = <Row>(pick: (state: State) => Source<Row>) => Query<Frozen<Row>>;

/** Told that a key has this row now, or with `undefined` that it has none, whether or not it had one. */
export type Emit<Row> = (key: string, row: Row | undefined) => void;

/** Emits what has changed since the state that it was last given, and at first every row. */
export type QueryStep<Row> = (state: unknown, emit: Emit<Row>) => void;

/** One side of a join: its rows, by what they are joined on. */
class Side<Row> {
  private readonly places = new Map<string, string>();
  private readonly groups = new Map<string, Map<string, Row>>();

  constructor(private readonly on: (row: Row, key: string) => JoinKey) {}

  at(place: string | undefined): Iterable<[string, Row]> {
    return (place === undefined ? undefined : this.groups.get(place)) ?? [];
  }

  /** Gives the row's place before and after. */
  put(key: string, row: Row | undefined): [string | undefined, string | undefined] {
    const [before, after] = [this.places.get(key), row === undefined ? undefined : placeOf(this.on(row, key))];
    if (before !== undefined) {
      const group = this.groups.get(before);
      if (group?.delete(key) && group.size === 0) this.groups.delete(before);
      this.places.delete(key);
    }
    if (after !== undefined) {
      this.groups.set(after, (this.groups.get(after) ?? new Map<string, Row>()).set(key, row as Row));
      this.places.set(key, after);
    }
    return [before, after];
  }
}

function placeOf(key: JoinKey): string | undefined {
  const parts = [key].flat();
  if (parts.some((part) => part === null || part === undefined)) return undefined;
  if (parts.every((part) => typeof part !== "object" && typeof part !== "function")) return JSON.stringify(parts);
  throw new SyncError("bad-value", "Rows are joined on a string, a number or a boolean, or on a list of those.");
}

/** Takes in one side's changes, against the other side as it stands. */
function meeting<Near, Far>(
  near: Side<Near>,
  far: Side<Far>,
  emit: (keys: [string, string], pair?: [Near, Far]) => void,
): Emit<Near> {
  return (key, row) => {
    const [before, after] = near.put(key, row);
    if (before !== after) for (const [farKey] of far.at(before)) emit([key, farKey]);
    for (const [farKey, farRow] of far.at(after)) emit([key, farKey], [row as Near, farRow]);
  };
}

function checkFunctions(taker: string, ...given: unknown[]): void {
  if (given.some((each) => typeof each !== "function"))
    throw new SyncError("bad-options", `${taker} takes functions of a row.`);
}

/** A query. Each `start` has a memory of its own, so one plan can stand in a query twice. */
export class Plan<Row> implements Query<Row> {
  constructor(readonly start: () => QueryStep<Row>) {}

  filter(keep: (row: Row, key: string) => unknown): Query<never> {
    checkFunctions("filter", keep);
    return this.project((row, key) => (keep(row, key) ? row : undefined) as never);
  }

  project<Made>(make: (row: Row, key: string) => Made): Query<Made> {
    checkFunctions("project", make);
    return new Plan<Made>(() => {
      const step = this.start();
      return (state, emit) => step(state, (key, row) => emit(key, row === undefined ? undefined : make(row, key)));
    });
  }

  join<Other>(
    other: Query<Other>,
    on: (row: Row, key: string) => JoinKey,
    otherOn: (row: Other, key: string) => JoinKey,
  ): Query<readonly [Row, Other]> {
    checkFunctions("join", on, otherOn);
    const plan = planOf(other);
    return new Plan<readonly [Row, Other]>(() => {
      const [stepLeft, stepRight, left, right] = [this.start(), plan.start(), new Side(on), new Side(otherOn)];
      return (state, emit) => {
        stepLeft(
          state,
          meeting(left, right, (keys, pair) => emit(JSON.stringify(keys), pair)),
        );
        stepRight(
          state,
          meeting(right, left, (keys, pair) => emit(JSON.stringify(keys.reverse()), pair && [pair[1], pair[0]])),
        );
      };
    });
  }
}

export function planOf<Row>(query: Query<Row>): Plan<Row> {
  if (query instanceof Plan) return query as Plan<Row>;
  throw new SyncError(
    "bad-options",
    "Expected a query, which starts like from((state) => state.albums), from the same copy of noop-sync.",
  );
}

export function from(pick: (state: never) => Source<unknown>): Query<unknown> {
  return new Plan(() => {
    let last: Source<unknown> | undefined;
    return (state, emit) => {
      const table = typeof pick === "function" ? pick(state as never) : undefined;
      if (typeof table?.changesSince !== "function")
        throw new SyncError("bad-options", "from takes a function that picks a table, like (state) => state.albums.");
      if (last === undefined) for (const [key, row] of table.entries()) emit(key, row);
      else if (last !== table) for (const { key, after } of table.changesSince(last as never)) emit(key, after);
      last = table;
    };
  });
}
