import { readdirSync } from "node:fs";
import { defineApp, wrapService } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { openClient } from "noop-sync/client";
import { listenHost, openHost } from "noop-sync/host";
import { liveView } from "noop-sync/relational";
import { sqliteStore } from "noop-sync/sqlite";
import { bucket, watchBucket } from "noop-sync/types";
import { z } from "zod";
import { describe, expect, onTestFinished, test } from "vitest";
import { MemoryStore } from "../../src/storage/memory.js";
import { scratchFolder, serve } from "../cli/process.js";
import { QUICK, until } from "../transport/peers.js";
import { ADMIN, BOARD } from "./board.js";
import { authenticate, carried, deviceOf, networkTo, siteOf, tokenFor } from "./site.js";

const json = (state: object) => JSON.parse(JSON.stringify(state));

describe("a client", () => {
  test("applies a call at once, tells of it as a replica does, and ends with the member's state", async () => {
    const { member, device } = await siteOf(BOARD);
    member.call.write({ key: "a", text: "first" });
    const [{ client: ada }, { client: bob }] = [await device("ada"), await device("bob")];
    const events: unknown[] = [];
    ada.on("final", ({ id, operation, origin, local, verdict }) =>
      events.push([id, operation, origin, local, verdict]),
    );
    const call = ada.call.write({ key: "b", text: "second" });
    expect(json(ada.state.notes)).toEqual({ a: { text: "first" }, b: { text: "second" } });
    expect(ada.status()).toMatchObject({ role: "client", peers: ["hub"], synced: true, tentative: 1, unsent: 1 });
    expect(await call.final).toEqual({ verdict: "applied" });
    expect(events).toEqual([[call.id, "write", "ada", true, "applied"]]);
    expect(ada.explain(call.id)).toMatchObject({ final: true, message: "write(b, second) on ada took effect." });
    expect(member.explain(call.id)).toMatchObject({ origin: "ada", local: false, uid: call.uid, formerId: call.id });
    await until(() => bob.state.notes.has("b"));
    expect(json(bob.state)).toEqual(json(member.state));
    expect(member.status().members).toEqual(["hub"]);
  });

  test("refuses what its rows rule out, and bad arguments, as a replica does", async () => {
    const { client } = await (await siteOf(BOARD)).device("ada");
    client.call.claim({ key: "a", text: "mine" });
    expect(() => client.call.claim({ key: "a", text: "again" })).toThrow("claim(a, again) was refused: it is taken");
    expect(() => client.submit("write", { key: 1 })).toThrow(expect.objectContaining({ code: "bad-arguments" }));
    expect(() => client.submit("nope", {})).toThrow(expect.objectContaining({ code: "unknown-operation" }));
    expect(client.status().tentative).toBe(1);
  });

  test("takes calls before it has ever connected, and is ready only after its first sync", async () => {
    const { member, port } = await siteOf(BOARD);
    member.call.tag({ key: "x" });
    const network = await networkTo(port);
    network.offline();
    const { client } = await deviceOf(BOARD, network, "ada");
    const call = client.call.untag({ key: "x" });
    expect(await Promise.race([client.ready.then(() => "ready"), call.durable.then(() => "durable")])).toBe("durable");
    network.online();
    await client.ready;
    expect(await call.final).toEqual({ verdict: "applied" });
  });

  test("leaves an operation that is not optimistic to the member, prepare and all", async () => {
    const { member, device } = await siteOf(BOARD);
    const { client, offline, online } = await device("ada");
    await offline();
    const call = client.call.number();
    member.call.write({ key: "a", text: "" });
    expect([client.state.notes.size, client.explain(call.id)?.message]).toEqual([
      0,
      "number() on ada waits for a member.",
    ]);
    await online();
    await call.final;
    expect(client.state.notes.get(call.uid)).toEqual({ text: "number 1" });
  });

  test("makes one call of two with the same idempotency key, even across a reload", async () => {
    const [{ member, device }, store] = [await siteOf(BOARD), new MemoryStore()];
    const first = (await device("ada", { store })).client;
    const call = first.call.count({}, { idempotencyKey: "k" });
    await call.final;
    await first.close();
    const { client } = await device("ada", { store });
    const again = client.call.count({}, { idempotencyKey: "k" });
    expect([again.id, await again.final, member.state.runs.get()]).toEqual([call.id, { verdict: "applied" }, 1]);
    expect(() => client.call.tag({ key: "x" }, { idempotencyKey: "k" })).toThrow("was used for another call");
  });

  test("runs a wrapped service", async () => {
    class Tally {
      count = 0;
      add(by: number) {
        return (this.count += by);
      }
    }
    const app = wrapService(Tally, { name: "tally", methods: { add: { by: z.int() } } });
    const { member, device } = await siteOf(app);
    const { service, calls } = app.attach((await device("ada")).client);
    expect([service.add(2), await calls.add(3).final]).toEqual([2, { verdict: "applied" }]);
    expect(app.attach(member).service.count).toBe(5);
  });

  test("is refused a bucket's watch, by name", async () => {
    const app = defineApp({ name: "kv", state: { kv: bucket(z.string()) } });
    const { client } = await (await siteOf(app)).device("ada");
    expect(() => watchBucket(client as any, (s: any) => s.kv, ">")).toThrow("A watch needs a replica");
  });

  test("feeds a live view", async () => {
    const { member, device } = await siteOf(BOARD);
    const { client } = await device("ada");
    const view = liveView(client, (from) => from((s) => s.notes).filter(({ text }) => text !== ""));
    member.call.write({ key: "a", text: "shown" });
    member.call.write({ key: "b", text: "" });
    await until(() => client.state.notes.size === 2);
    expect(view.rows).toMatchObject({ size: 1 });
  });

  test("runs as the actor of its credentials, whatever it claims", async () => {
    const { member, device } = await siteOf(BOARD);
    const { client } = await device("eve", { actor: ADMIN, token: tokenFor({ role: "guest" }) });
    const call = client.call.count({}, { actor: ADMIN });
    await call.final;
    expect(member.explain(call.id)?.actor).toEqual({ role: "guest" });
    expect(client.explain(client.call.count().id)?.actor).toEqual({ role: "guest" });
  });

  test("is refused another's id when the credentials name one, and a wrong token", async () => {
    const { port } = await siteOf(
      BOARD,
      {},
      { authenticate: (_, token) => (token === "ada" ? { replica: "ada" } : null) },
    );
    const [eve, stranger] = [await deviceOf(BOARD, port, "eve", { token: "ada" }), await deviceOf(BOARD, port, "x")];
    await until(() => eve.errors.length > 0 && stranger.errors.length > 0);
    expect(eve.client.status().refusals).toMatchObject([
      { code: "forbidden", message: "These credentials are for ada, not eve." },
    ]);
    expect(stranger.errors[0]?.code).toBe("unauthorized");
  });

  test("is turned away by a server that takes no clients", async () => {
    const { errors } = await deviceOf(BOARD, (await siteOf(BOARD, {}, { clients: false })).port, "ada");
    await until(() => errors.length > 0);
    expect(errors[0]).toMatchObject({ code: "forbidden", message: expect.stringContaining("takes no clients") });
  });

  test("has its calls carried at maxCallsPerSecond, and loses none", async () => {
    const { member, device } = await siteOf(BOARD, {}, { maxCallsPerSecond: 200 });
    const { client, errors } = await device("ada");
    const counts: number[] = [];
    member.on("change", ({ state }) => counts.push(state.runs.get()));
    await Promise.all(Array.from({ length: 260 }, () => client.call.count().final));
    expect(counts[0]).toBeLessThan(260);
    expect([counts.at(-1), errors]).toEqual([260, []]);
  });

  test("sends a backlog of many windows in order", async () => {
    const { member, device } = await siteOf(BOARD, {}, { maxCallsPerSecond: 1e6 });
    const { client, offline, online, errors } = await device("ada");
    await offline();
    const calls = Array.from({ length: 5000 }, (_, at) => client.call.write({ key: "a", text: `${at}` }));
    await online();
    const fates = await Promise.all(calls.map(({ final }) => final));
    expect(new Set(fates.map(({ verdict }) => verdict))).toEqual(new Set(["applied"]));
    expect([member.state.notes.get("a"), errors]).toEqual([{ text: "4999" }, []]);
  });

  test.each([
    [{ id: "a~b", url: "ws://127.0.0.1:1" }, "A client's id must be"],
    [{ id: "a" }, "needs the url of a member"],
    [{ id: "a", url: "nowhere" }, "is not a peer's address"],
    [{ id: "a", url: "ws://127.0.0.1:1", scope: [] }, 'has no option "scope"'],
    [{ id: "a", url: "ws://127.0.0.1:1", scopes: "all" }, "scopes must be an array"],
    [{ id: "a", url: "ws://127.0.0.1:1", actor: { role: "king" } }, "actor.role"],
    [{ id: "a", url: "ws://127.0.0.1:1", heartbeatMs: 0 }, "heartbeatMs must be"],
  ])("names what is wrong in its options: %j", async (options, message) => {
    await expect(openClient(BOARD, options as any)).rejects.toMatchObject({
      code: "bad-options",
      message: expect.stringContaining(message),
    });
  });
});

describe("a client's store", () => {
  test("gives it its rows and pending calls back while it is offline", async () => {
    const [{ member, device }, directory] = [await siteOf(BOARD), scratchFolder()];
    member.call.write({ key: "a", text: "from the member" });
    const first = await device("ada", { store: sqliteStore(directory) });
    await first.offline();
    const ids = [first.client.call.count().id, first.client.call.tag({ key: "x" }).id];
    await first.client.close();
    const { client, online } = await deviceOf(BOARD, first.network, "ada", { store: sqliteStore(directory) });
    await client.ready;
    expect(json(client.state)).toEqual({ notes: { a: { text: "from the member" } }, tags: { x: true }, runs: 1 });
    const untag = client.call.untag({ key: "x" });
    await online();
    const fates = await Promise.all([...ids.map((id) => client.final(id)), untag.final]);
    expect(fates.map(({ verdict }) => verdict)).toEqual(["applied", "applied", "applied"]);
    expect(json(member.state)).toMatchObject({ tags: {}, runs: 1 });
  });

  test("does not run a call twice that the member had when the client crashed", async () => {
    const [{ member, device }, store] = [await siteOf(BOARD), new MemoryStore()];
    const first = await device("ada", { store });
    first.network.holds = "down";
    const { id } = first.client.call.count();
    await until(() => member.state.runs.get() === 1);
    const { client } = await device("ada", { store: new MemoryStore(store.records()) });
    expect([await client.final(id), client.state.runs.get(), member.state.runs.get()]).toEqual([
      { verdict: "applied" },
      1,
      1,
    ]);
  });

  test("from a backup is told again why a call lost, though later calls have become final since", async () => {
    const [{ member, device }, store] = [await siteOf(BOARD), new MemoryStore()];
    const first = await device("ada", { store });
    await first.offline();
    const call = first.client.call.untag({ key: "x" });
    await call.durable;
    const backup = new MemoryStore(store.records());
    await member.call.tag({ key: "x" }).final;
    await first.online();
    expect(await call.final).toMatchObject({ verdict: "blocked" });
    await first.client.call.count().final;
    await first.client.close();
    const { client } = await deviceOf(BOARD, first.network, "ada", { store: backup });
    expect(await client.final(call.id)).toEqual(await call.final);
  });

  test("is no other client's, and no replica's", async () => {
    const [{ port, device }, store, other] = [await siteOf(BOARD), new MemoryStore(), new MemoryStore()];
    await (await device("ada", { store })).client.close();
    await expect(deviceOf(BOARD, port, "bob", { store })).rejects.toThrow("The store belongs to the client ada");
    await expect(siteOf(BOARD, { store })).rejects.toThrow("is a client's, and not a replica's");
    await (await siteOf(BOARD, { store: other })).member.close();
    await expect(deviceOf(BOARD, port, "bob", { store: other })).rejects.toThrow("The store is not a client's");
  });

  test.each(["a missing page", "a damaged page"])("with %s keeps the calls, and takes the rows anew", async (fault) => {
    const [{ member, device }, store] = [await siteOf(BOARD), new MemoryStore()];
    member.call.write({ key: "a", text: "some text" });
    const first = await device("ada", { store });
    await first.offline();
    const { id } = first.client.call.count();
    await first.client.close();
    const records = store.records().flatMap((record) => {
      if (record.space !== "pages/notes") return record;
      return fault === "a missing page" ? [] : { ...record, value: record.value.with(record.value.length - 6, 0) };
    });
    const { client } = await device("ada", { store: new MemoryStore(records) });
    await client.final(id);
    expect(json(client.state)).toEqual({ notes: { a: { text: "some text" } }, tags: {}, runs: 1 });
  });

  test.each([false, true])("is emptied by erase, closed first: %s", async (isClosed) => {
    const [{ member, device }, directory, store] = [await siteOf(BOARD), scratchFolder(), new MemoryStore()];
    member.call.write({ key: "a", text: "private" });
    for (const each of [store, sqliteStore(directory)]) {
      const { client, offline } = await device("ada", { store: each });
      await offline();
      const call = client.call.count();
      if (isClosed) await client.close();
      await client.erase();
      await expect(call.final).rejects.toMatchObject({ code: "closed" });
      expect([client.state.notes.size, client.status().stopped?.code]).toEqual([0, "closed"]);
    }
    expect([store.records(), readdirSync(directory)]).toEqual([[], ["store.lock"]]);
  });
});

describe("clients are served by", () => {
  test("a host, with its grace", async () => {
    const host = await openHost({ id: "H", apps: [BOARD], graceMs: 60_000 });
    onTestFinished(() => host.close());
    const { url } = await listenHost(host, { authenticate });
    const open = async (id: string, group: string, actor: { role: "guest" | "admin" }) => {
      const client = await openClient(BOARD, {
        id,
        url: `${url}/groups/board/${group}`,
        token: tokenFor(actor),
        ...QUICK,
      });
      onTestFinished(() => client.close());
      await client.ready;
      return client;
    };
    const [guest, admin, other] = [
      await open("g", "one", { role: "guest" }),
      await open("a", "one", ADMIN),
      await open("o", "two", ADMIN),
    ];
    const lost = guest.call.claim({ key: "a", text: "guest" });
    admin.call.claim({ key: "a", text: "admin" });
    await until(() => lost.verdict === "blocked");
    await carried(admin);
    expect([guest.state.notes.get("a"), other.state.notes.size]).toEqual([{ text: "admin" }, 0]);
  });

  test("the serve command", async () => {
    const { url } = await serve(["--app", "albums", "--id", "S", "--grace-ms", "0"]);
    const client = await openClient(albums(), { id: "ada", url });
    onTestFinished(() => client.close());
    expect(await client.call.addArtist({ artist: "Sam", country: "UK" }).final).toEqual({ verdict: "applied" });
  });
});
