import { batch, defineApp, inlineOnly, openReplica, table } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { exchange, MemoryStore } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { siteOf, tokenFor } from "../client/site.js";
import { contests, pair, schema } from "../relational/contests.js";

const album = { album: "A1", artist: "Sam", genre: "rock", tracks: ["t"] } as const;

test("each call runs on what the last one left, and gets a uid of its own", async () => {
  const { a, b, meet } = await pair(contests());
  const made = batch(a, ({ db }) => {
    db.players.insert({ email: "ann" });
    db.contests.insert({ name: "Cup" });
    db.players.insert({ email: "bea" });
    db.games.insert({ game: 1, contest: "Cup" });
  });
  await meet();
  expect(made.prepared).toEqual({ 0: `${made.uid}.0`, 2: `${made.uid}.2` });
  expect([...b.stableState.db.players.keys()]).toEqual(Object.values(made.prepared));
  expect([b.status().final, b.explain(made.id)?.calls?.[1]]).toEqual([
    1,
    { operation: "db.contests.insert", args: { name: "Cup" } },
  ]);
});

test("if one call is refused or invalidated, none takes effect", async () => {
  const { a, b, meet } = await pair(contests());
  const enter = (on: typeof a, name: string) =>
    batch(on, ({ db }) => {
      db.contests.insert({ name });
      db.players.insert({ email: "ann" });
    });
  enter(a, "Cup");
  const violation = expect.objectContaining({ constraint: "unique", columns: ["email"] });
  expect(() => enter(a, "Open")).toThrow(expect.objectContaining({ code: "refused", step: 1, violation }));
  const later = enter(b, "League");
  await meet();
  expect(await later.final).toMatchObject({ verdict: "invalidated", step: 1, violation });
  for (const each of [a, b]) expect([...each.state.db.contests.keys()]).toEqual(["Cup"]);
});

test.each(["add-wins", "remove-wins"] as const)(
  "it has the blocks of all its calls, and loses as a whole: %s",
  async (variant) => {
    const { a, b, meet } = await pair(albums(variant));
    a.call.addArtist({ artist: "Sam", country: "UK" });
    await meet();
    const made = batch(a, (call) => {
      call.addArtist({ artist: "Kim", country: "UK" });
      call.addAlbum(album);
    });
    const removal = b.call.rmvArtist({ artist: "Sam" });
    await meet();
    const wins = variant === "add-wins";
    expect([made.verdict, removal.verdict]).toEqual(wins ? ["applied", "blocked"] : ["blocked", "applied"]);
    expect([...b.state.artists.keys()]).toEqual(wins ? ["Kim", "Sam"] : []);
  },
);

test("a wrong batch is named, and opens no way round inlineOnly", async () => {
  const replica = await openReplica(defineApp({ name: "t", state: { db: inlineOnly(schema(), "contests.delete") } }), {
    id: "A",
  });
  const submit = (calls: unknown) => () => replica.submit("@batch", { calls });
  const insert = { operation: "db.contests.insert", args: { name: "Cup" } };
  for (const operation of ["db.contests.delete", "@batch", "$evict"])
    expect(submit([insert, { operation }])).toThrow(expect.objectContaining({ code: "unknown-operation", step: 1 }));
  for (const calls of [undefined, [], [null], [{ ...insert, actor: "root" }], Array(10_001).fill(insert)])
    expect(submit(calls)).toThrow("a list of 1 to 10000 { operation, args }");
  expect(submit(Array(200).fill({ ...insert, args: { name: "x".repeat(8000) } }))).toThrow(
    "the batch is over 1048576 bytes",
  );
  expect(() => batch(replica, async () => undefined)).toThrow("must not be async");
  expect(replica.status()).toMatchObject({ final: 0, tentative: 0 });
});

const notes = (version = 1, field = "text") =>
  defineApp({
    name: "notes",
    version,
    migrations: version === 1 ? {} : { 2: { call: (call) => ({ ...call, args: { title: call.args.text! } }) } },
    state: { notes: table(z.string()) },
    operations: (op) => ({
      add: op({
        args: z.object({ [field]: z.string().transform((text) => `${text}!`) }),
        effect: (s, a, call) => s.notes.set(call.uid, a[field]!),
      }),
    }),
    policies: (p) => [p.lastWriterWins({ of: "add", on: { add: (s) => s.notes.size } })],
    access: {
      scopes: () => ["all"],
      rows: { notes: () => ["all"] },
      calls: { add: (s) => s.notes.size < 2 || "two are enough" },
    },
  });

const addAll = (on: any, ...texts: string[]) =>
  batch<any, any, any>(on, (call: any) => texts.forEach((text) => call.add({ text })));

test("a tentative batch survives a restart, an upgrade and an eviction", async () => {
  const [members, store] = [["A", "B"], new MemoryStore()];
  const old = await openReplica(notes(), { id: "B", members, store });
  addAll(old, "a", "b");
  await old.close();
  const a = await openReplica(notes(2, "title"), { id: "A", members });
  await a.evict("B").final;
  const b = await openReplica(notes(2, "title"), { id: "B", members, store });
  await exchange(a, b);
  expect([...a.stableState.notes.values()]).toEqual(["a!!", "b!!"]);
});

describe("under access, each call of a batch is judged on what the earlier ones left", () => {
  test("for a client", async () => {
    const { member, device } = await siteOf(notes());
    const { client } = await device("ada");
    expect(await addAll(client, "a", "b", "c").final).toEqual({
      verdict: "invalidated",
      reason: "two are enough",
      step: 2,
    });
    expect(await addAll(client, "a", "b").final).toEqual({ verdict: "applied" });
    expect([...member.state.notes.values()]).toEqual(["a!", "b!"]);
    expect(client.state.notes.toJSON()).toEqual(member.state.notes.toJSON());
  });

  test("over HTTP", async () => {
    const { member, port } = await siteOf(notes());
    const post = async (...texts: string[]) => {
      const body = JSON.stringify({ calls: texts.map((text) => ({ operation: "add", args: { text } })) });
      const headers = { authorization: `Bearer ${tokenFor("ada")}`, "content-type": "application/json" };
      return (await fetch(`http://127.0.0.1:${port}/calls/@batch`, { method: "POST", headers, body })).status;
    };
    expect([await post("a", "b", "c"), await post("a", "b"), member.state.notes.size]).toEqual([403, 201, 2]);
  });
});

test("under access, a batch with a call that fails on its member is handed back, since the later ones cannot be judged", async () => {
  const app = defineApp({
    name: "t",
    state: { db: schema() },
    access: { scopes: () => [], rows: {}, calls: { db: true, "db.players": (s) => s.db.players.size === 0 } },
  });
  const { member, device } = await siteOf(app, { graceMs: 600_000 });
  member.call.db.contests.insert({ name: "Taken" });
  const { client } = await device("ada");
  const made = batch(client, ({ db }) => {
    db.contests.insert({ name: "Taken" });
    for (const email of ["a", "b"]) db.players.insert({ email });
  });
  expect(await made.final).toMatchObject({ verdict: "invalidated", step: 0, violation: { constraint: "key" } });
  expect(member.explain(made.id)).toBeUndefined();
});

test("a caller under access is told the key of its own row, and not that of an inline operation", async () => {
  const app = defineApp({
    name: "t",
    state: { db: schema() },
    operations: (op) => ({
      again: op({ args: z.object({}), optimistic: false, effect: (s) => s.db.contests.insert({ name: "Secret" }) }),
    }),
    access: { scopes: () => [], rows: {}, calls: { again: true, db: true } },
  });
  const { member, device } = await siteOf(app);
  member.call.db.contests.insert({ name: "Secret" });
  const { client } = await device("ada");
  const fates = await Promise.all([
    client.call.again().final,
    client.call.db.contests.insert({ name: "Secret" }).final,
  ]);
  expect(fates.map(({ violation }) => violation)).toEqual([
    { constraint: "key", table: "contests", isInline: true },
    { constraint: "key", table: "contests", key: { name: "Secret" } },
  ]);
});
