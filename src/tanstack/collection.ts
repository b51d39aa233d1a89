import { BTreeIndex, type Collection, createCollection, type NonSingleResult } from "@tanstack/db";
import { checkKnown, SyncError } from "../model/errors.js";
import { checkReplica } from "../replica/misuse.js";
import type { Source } from "../views/query.js";
import { Feed, type Observed, type StateName } from "./feed.js";
import { type CollectionRow, type KeyedRow, type SyncRun, writeChanges, writeTable } from "./rows.js";

/** The options of {@link tableCollection}. */
export interface TableCollectionOptions {
  /** Shows final calls only. A client keeps no such state. */
  readonly stable?: boolean;
  /** Its name in TanStack DB's messages. No two collections may share one. The default is random. */
  readonly id?: string;
  /** How many ms it keeps its rows with no subscriber, as in TanStack DB: five minutes by default, and with 0 for good. */
  readonly gcTime?: number;
}

/** What {@link tableCollection} returns for a table with rows of this type. */
export type TableCollection<Row> = Collection<CollectionRow<Row>, string, Record<never, never>, never> &
  NonSingleResult;

type Picker = (state: unknown) => Source<unknown>;

function checkedPicker(pick: unknown): Picker {
  return (state) => {
    const table =
      typeof pick === "function" ? (pick as (state: unknown) => Partial<Source<unknown>>)(state) : undefined;
    if (typeof table?.changesSince === "function") return table as Source<unknown>;
    throw new SyncError(
      "bad-options",
      "tableCollection takes a function that picks a table, like (state) => state.albums.",
    );
  };
}

function refuseWrite(): never {
  throw new SyncError(
    "read-only",
    "A table's collection cannot be written to. Make a call, like replica.call.addAlbum(args), and the collection follows.",
  );
}

/** Fills a collection and keeps it up to date. Gives the function that ends that. */
function startRun(run: SyncRun, feed: Feed, name: StateName, pick: Picker): () => void {
  let table = pick(feed.shown(name));
  const stop = feed.follow(name, (state) => {
    const [earlier, later] = [table, pick(state)];
    table = later;
    writeChanges(run, earlier, later);
    return () => {
      writeChanges(run, later, earlier);
      writeChanges(run, earlier, later);
    };
  });
  try {
    writeTable(run, table);
    feed.whenReady(run.markReady, run.markError);
  } catch (error) {
    stop();
    throw error;
  }
  return stop;
}

/**
 * A table of a replica or a client as a read-only TanStack DB collection, for live queries. `pick` finds the table in a
 * state. A row's key is its `$key`. The collection does no work until it is used, and needs no closing.
 */
export function tableCollection<State, Row>(
  replica: Observed<State>,
  pick: (state: State) => Source<Row>,
  options: TableCollectionOptions = {},
): TableCollection<Row> {
  checkReplica(replica, "tableCollection");
  checkKnown(options, ["stable", "id", "gcTime"], "tableCollection");
  const { stable = false, ...config } = options;
  if (stable && !("stableState" in replica))
    throw new SyncError("bad-options", "A client has no stable state, so its collections cannot be stable.");
  const [feed, name, picker] = [Feed.of(replica), stable ? "stableState" : "state", checkedPicker(pick)] as const;
  // A wrong pick fails here, and not in the first query.
  picker(feed.shown(name));
  const collection = createCollection<KeyedRow, string>({
    ...config,
    getKey: (row) => row.$key,
    // Without indexes, a join scans the other table for each new row.
    autoIndex: "eager",
    defaultIndexType: BTreeIndex,
    // A partial update would keep an optional field that has been removed.
    sync: { rowUpdateMode: "full", sync: (run) => startRun(run, feed, name, picker) },
  });
  // TanStack DB's own handlers run only after the write has been shown, and fail where nobody need look.
  Object.assign(collection, { insert: refuseWrite, update: refuseWrite, delete: refuseWrite });
  return collection as unknown as TableCollection<Row>;
}
