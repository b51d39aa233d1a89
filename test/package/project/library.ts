// A library that exports what it gets from noop-sync, with no annotations. With `declaration`, each type needs a name.
import * as sync from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { auction } from "noop-sync/apps/auction";
import { courseware } from "noop-sync/apps/courseware";
import { drive } from "noop-sync/apps/drive";
import { tournament } from "noop-sync/apps/tournament";
import { openTabReplica } from "noop-sync/browser";
import { check, policyGraph } from "noop-sync/check";
import { openClient } from "noop-sync/client";
import { openHost } from "noop-sync/host";
import { createMiddleware, listen } from "noop-sync/middleware";
import { useFate, useStableState, useStatus } from "noop-sync/react";
import { liveView, relation, relational } from "noop-sync/relational";
import { sqliteMirror, sqliteStore } from "noop-sync/sqlite";
import { tableCollection } from "noop-sync/tanstack";
import { simulate } from "noop-sync/testing";
import * as types from "noop-sync/types";
import { dial } from "noop-sync/websocket";
import { z } from "zod";

export const users = relation({ columns: { email: z.string(), age: z.int().optional() }, unique: ["email"] });
export const posts = relation({
  columns: { author: z.string(), slug: z.string() },
  key: ["author", "slug"],
  references: [{ from: "author", to: "users" }],
});
export const db = relational({ users, posts });
export const log = sync.defineType({
  state: { lines: sync.table(z.string()), visits: types.counter() },
  operations: (op) => ({
    add: op({ args: z.object({ line: z.string() }), effect: (s, a) => s.lines.set(a.line, "") }),
  }),
  read: (s) => ({ lines: s.lines, visits: s.visits, size: () => s.lines.size }),
});
export const parts = {
  notes: sync.table(z.object({ text: z.string() }), { indexes: ["text"] }),
  total: sync.value(z.int(), 0),
  db,
  log,
  guarded: sync.inlineOnly(db, "users.insert"),
  pages: sync.byKey(types.text()),
  seats: types.boundedCounter(),
  kv: types.bucket(z.string()),
  tags: types.addWinsSet(z.string()),
  seen: types.observedRemoveSet(z.string()),
  open: types.enableWinsFlag(),
  document: types.jsonDocument(),
  lock: types.lock(),
  title: types.lastWriterWinsRegister(z.string(), ""),
  drafts: types.multiValueRegister(z.string()),
  queue: types.priorityQueue(z.string()),
  folders: types.tree(z.string()),
};
export const app = sync.defineApp({
  name: "everything",
  actor: z.object({ user: z.string().default("") }),
  state: parts,
  operations: (op) => ({
    write: op({
      args: z.object({ text: z.string() }),
      prepare: () => ({ at: Date.now() }),
      effect: (s, a, call) => s.notes.set(call.uid, a),
    }),
  }),
});
export const bundled = [albums(), auction(), courseware(), drive(), tournament()] as const;

export const replica = await sync.openReplica(app, { id: "A" });
export const client = await openClient(app, { id: "ada", url: "/" });
export const tab = await openTabReplica(app, { id: "A", url: "/" });
export const members = { ...replica };
export const clientMembers = { ...client };
export const state = replica.state;
export const stableState = replica.stableState;
export const stateParts = { ...replica.state };
export const stableParts = { ...replica.stableState };
export const stableUsers = replica.stableState.db.users;
export const user = replica.state.db.users.get("ada");
export const changes = replica.state.db.posts.changesSince(replica.stableState.db.posts);
export const calls = replica.call;
export const callsByName = { ...replica.call };
export const userCalls = replica.call.db.users;
export const insertUser = replica.call.db.users.insert;
export const handle = { ...replica.call.write({ text: "" }) };
export const status = { ...replica.status() };
export const explanation = { ...replica.explain("A:1") };
export const fate = { ...(await replica.final("A:1")) };
export const entry = { ...replica.history()[0] };
export const writable = (s: sync.WritableState<typeof parts>) => ({ ...s, update: s.notes.update });
export const builders = (op: sync.OperationBuilder<typeof parts, unknown>) => ({ op });
export const history = replica.history();
export const outcome = (await replica.outcomes("mail").next()).value;
export const nextEvent = <Name extends keyof sync.ReplicaEvents>(name: Name) => replica.on(name, () => undefined);
export const useAll = () => [useStatus(client), useFate(client, ""), useStableState(replica, (s) => s.notes)] as const;

export const view = liveView(replica, (from) => from((s) => s.db.users));
export const collection = tableCollection(replica, (s) => s.db.users);
export const row = collection.get("ada");
export const watch = types.watchBucket(replica, (s) => s.kv, ">");

export class Shelf {
  books = new Map<string, { title: string }>();
  add(title: string): void {
    this.books.set(title, { title });
  }
}
export const shelf = sync.wrapService(Shelf, { name: "shelf", methods: { add: { title: z.string() } } });
export const shelfMembers = { ...shelf };
export const opened = { ...(await shelf.open({ id: "A" })) };
export const stableShelf = shelf.read(opened.replica.stableState);

export const store = sqliteStore("data");
export const mirror = sqliteMirror(replica, "mirror.db");
export const dialer = dial(replica, "/");
export const listener = await listen(replica);
export const middleware = createMiddleware(replica);
export const host = await openHost({ id: "host", apps: [app] });
export const report = await check(app);
export const graph = policyGraph(app);
export const edge = { ...graph.edges[0] };
export const simulation = await simulate(app);
