// Compiled by types.test.ts, and never run.
import {
  brokenInvariants,
  byKey,
  defineApp,
  defineType,
  type Operations,
  type ReadonlyTable,
  type Replica,
  type ReplicaOf,
  type Snapshot,
  type Stable,
  type StateOf,
  type StateSpec,
  table,
  type TableSnapshot,
  value,
  wrapService,
} from "noop-sync";
import type { ClientOf } from "noop-sync/client";
import { useReplicaState, useStableState } from "noop-sync/react";
import { relation, relational } from "noop-sync/relational";
import { counter, text } from "noop-sync/types";
import { z } from "zod";

const log = defineType({
  state: { lines: table(z.string()) },
  read: (s) => ({ lines: s.lines, size: () => s.lines.size }),
});
export const app = defineApp({
  name: "shop",
  state: {
    orders: table(z.object({ email: z.string() }), { indexes: ["email"] }),
    total: value(z.int(), 0),
    db: relational({ users: relation({ columns: { name: z.string() } }) }),
    visits: counter(),
    pages: byKey(text()),
    log,
  },
});
type State = StateOf<typeof app>;
declare const replica: ReplicaOf<typeof app>;
declare const client: ClientOf<typeof app>;
declare const isFinal: boolean;
declare function mail(state: Stable<State>): void;
declare function only<T>(part: Stable<T>): void;

export function wholeStates(snapshot: State, stable: Stable<State>): void {
  mail(replica.stableState);
  mail(replica.stateAt(1));
  mail(stable);
  mail(useStableState(replica, (state) => state));
  replica.on("rejoin", ({ lost }) => lost && mail(lost.stableState));
  // @ts-expect-error It has tentative calls.
  mail(replica.state);
  // @ts-expect-error So has a client's.
  mail(client.state);
  // @ts-expect-error And this event's.
  replica.on("change", ({ state }) => mail(state));
  // @ts-expect-error And this hook's.
  mail(useReplicaState(replica, (state) => state));
  // @ts-expect-error It could be either.
  mail(snapshot);
  // @ts-expect-error So could this.
  mail(isFinal ? replica.stableState : replica.state);
  for (const state of [replica.stableState, replica.state]) {
    // @ts-expect-error And this.
    mail(state);
  }
  // @ts-expect-error A copy is no more stable.
  mail({ ...replica.state });
  // @ts-expect-error One table is tentative.
  mail({ ...replica.stableState, orders: replica.state.orders });
}

export function parts(stable: Stable<State>): void {
  for (const state of [replica.stableState, stable]) {
    only<State["orders"]>(state.orders);
    only<ReadonlyTable<{ email: string }>>(state.orders);
    only<State["total"]>(state.total);
    only<State["db"]>(state.db);
    only<State["db"]["users"]>(state.db.users);
    only<State["visits"]>(state.visits);
    only<State["pages"]>(state.pages);
    only<State["log"]["lines"]>(state.log.lines);
  }
  only<State["orders"]>(useStableState(replica, (state) => state.orders));
  const { orders, total, db, visits, pages, log } = replica.state;
  // @ts-expect-error A tentative table.
  only<State["orders"]>(orders);
  // @ts-expect-error It may be.
  only<State["orders"]>(isFinal ? replica.stableState.orders : orders);
  // @ts-expect-error A tentative value.
  only<State["total"]>(total);
  // @ts-expect-error Tentative relations.
  only<State["db"]>(db);
  // @ts-expect-error One of them.
  only<State["db"]["users"]>(db.users);
  // @ts-expect-error A tentative mounted type.
  only<State["visits"]>(visits);
  // @ts-expect-error Tentative instances.
  only<State["pages"]>(pages);
  // @ts-expect-error A mounted type's tentative table.
  only<State["log"]["lines"]>(log.lines);
}

class Library {
  books = new Map<string, { title: string }>();
  private loans = 0;
  lend(): number {
    return ++this.loans;
  }
}

export async function services(): Promise<Library[]> {
  const library = wrapService(Library, { name: "library", methods: { lend: {} } });
  const { service, replica } = await library.open({ id: "A" });
  only<Library>(library.read(replica.stableState));
  // @ts-expect-error It reads tentative calls.
  only<Library>(library.read(replica.state));
  // @ts-expect-error So does an open service.
  only<Library>(service);
  let either = library.read(replica.stableState);
  if (!isFinal) either = service;
  return [either, service];
}

/** Code that does not ask for `Stable` mixes the two freely. */
export function mixing(stable: Stable<State>): unknown[] {
  let [one, other, orders] = [replica.stableState, replica.state, replica.stableState.orders];
  if (isFinal) [one, other, orders] = [replica.state, replica.stableState, replica.state.orders];
  replica.state.orders.changesSince(replica.stableState.orders);
  replica.stableState.orders.changesSince(replica.state.orders);
  replica.state.db.users.changesSince(replica.stableState.db.users);
  replica.stableState.db.users.changesSince(replica.state.db.users);
  brokenInvariants(app, replica.stableState);
  const states: State[] = [replica.stableState, stable];
  const records: Record<string, object>[] = [replica.state, replica.stableState, replica.stableState.db];
  const name = "orders" as keyof typeof replica.stableState;
  const names: string[] = [name, "get" as keyof typeof one.visits, "users" as keyof typeof one.db];
  const plain: TableSnapshot<{ email: string }, "email"> = orders;
  return [one, other, states, records, names, plain];
}

export function generic<S extends StateSpec, Ops extends Operations>(replica: Replica<S, Ops>): Snapshot<S> {
  // Without this annotation, the compiler cannot tell that an unknown app's `state` fits.
  let state: Snapshot<S> = replica.stableState;
  if (isFinal) state = replica.state;
  return state;
}
