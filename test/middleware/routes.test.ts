import { defineApp, openReplica, value } from "noop-sync";
import { listen, type ListenOptions } from "noop-sync/middleware";
import { exchange, MemoryStore } from "noop-sync/testing";
import { dial } from "noop-sync/websocket";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { group, open, QUICK, SAM, until } from "../transport/peers.js";
import { ask, failure, metric, type Question } from "./client.js";

/** A is served; B is away, so A's calls stay tentative until the test brings them together. */
async function served(options?: ListenOptions<any>) {
  const [a, b] = await group("A", "B");
  const listener = await listen(a, options);
  const { url } = listener;
  const waiting = () => until(async () => (await metric(url, "noop_sync_connections")) === 1);
  return { a, b, url, listener, waiting, add: `${url}/calls/addArtist` };
}

describe("calls, state and status", () => {
  test("a call shows in the state at once, and in the stable state once final", async () => {
    const { a, b, url, add } = await served();
    const { status, body } = await ask(add, { body: SAM });
    expect([status, body]).toEqual([201, { id: "A:1", verdict: "applied", final: false }]);
    const state = { artists: { Sam: { country: "UK" } }, albums: {} };
    expect((await ask(`${url}/state`)).body).toEqual(state);
    expect((await ask(`${url}/stable-state`)).body).toEqual({ artists: {}, albums: {} });
    expect((await ask(`${url}/status`)).body).toMatchObject({ members: ["A", "B"], tentative: 1, waitingFor: ["B"] });
    expect((await ask(`${url}/graph`)).body.nodes).toMatchObject([{ key: "A:1" }]);
    expect((await ask(`${url}/graph?format=dot`)).body).toMatch(/^digraph[^]*addArtist/);
    await exchange(a, b);
    expect((await ask(`${url}/calls/A:1`)).body).toEqual({ id: "A:1", verdict: "applied", final: true });
    expect((await ask(`${url}/stable-state`)).body).toEqual(state);
  });

  test.each<[string, Question, ...Parameters<typeof failure>]>([
    ["/calls/addArtist", { body: { artist: "Kim" } }, 400, "bad-arguments", "country"],
    ["/calls/addArtist", { body: "" }, 400, "bad-arguments", "artist"],
    ["/calls/addArtist", { body: "null" }, 400, "bad-arguments"],
    ["/calls/addArtist", { body: "{" }, 400, "bad-arguments", "JSON"],
    ["/calls/addArtist", { body: Buffer.from('{"artist":"\xe9"}', "latin1") }, 400, "bad-arguments", "UTF-8"],
    ["/calls/addArtist", { body: '{"artist":"\\ud800","country":"UK"}' }, 400, "bad-arguments", "artist"],
    ["/calls/addArtist?wait=soon", { body: { ...SAM, artist: "Kim" } }, 400, "bad-arguments", "final"],
    ["/calls/addArtist?timeoutMs=-1", { body: { ...SAM, artist: "Kim" } }, 400, "bad-arguments", "timeoutMs"],
    ["/calls/addArtist", { body: SAM, headers: { "idempotency-key": "" } }, 400, "bad-arguments", "empty"],
    ["/calls/%E0%A4", { body: {} }, 400, "bad-arguments", "percent"],
    ["/state", { headers: { "noop-session": "what" } }, 400, "bad-arguments", "session token"],
    ["/graph?format=png", {}, 400, "bad-arguments", "mermaid"],
    ["/calls/addSong", { body: {} }, 404, "unknown-operation", "addArtist"],
    ["/calls/__proto__", { body: {} }, 404, "unknown-operation"],
    ["/calls/constructor", { body: {} }, 404, "unknown-operation"],
    ["/calls/$evict", { body: { member: "B" } }, 404, "unknown-operation"],
    ["/calls/A:2", {}, 404, "outcome-unknown", "A:2"],
    ["/calls/A:2?wait=final", {}, 404, "outcome-unknown", "A:2"],
    ["/calls/__proto__", {}, 404, "outcome-unknown"],
    ["/calls/a/b", {}, 404, "not-found"],
    ["/nowhere", {}, 404, "not-found", "/nowhere"],
    ["/state", { body: {} }, 405, "method-not-allowed", "GET"],
    ["/calls/addArtist", { body: SAM }, 409, "refused", "Sam already exists"],
    ["/members/Z", { method: "DELETE" }, 400, "bad-arguments", "not a member"],
    ["/members/A", { method: "DELETE" }, 403, "forbidden", "itself"],
    ["/steward", { method: "PUT", body: { who: "B" } }, 400, "bad-arguments", "member"],
    ["/leave", { method: "POST" }, 403, "forbidden", "steward"],
  ])("%s with %j gives %i and makes no call", async (path, question, ...expected) => {
    const { a, url } = await served();
    a.call.addArtist(SAM);
    expect(await ask(url + path, question)).toMatchObject(failure(...expected));
    expect(a.status().tentative).toBe(1);
  });

  test.each(["__proto__", "constructor", "toJSON", "AC/DC", "Motörhead 坂本 🎸", 'a "b"\n<c>'])(
    "the name %j comes back as it went in",
    async (artist) => {
      const { url, add } = await served();
      await ask(add, { body: { ...SAM, artist } });
      expect(Object.entries((await ask(`${url}/state`)).body.artists)).toEqual([[artist, { country: "UK" }]]);
    },
  );

  test.each(["__proto__", "eu/west?1#", "東京 🎸", "a:1%"])("the replica %j can be named in paths", async (id) => {
    const { url } = await listen(await open(id, { members: [id, `${id}2`] }));
    const { body, headers } = await ask(`${url}/calls/addArtist`, { body: SAM });
    const session = { "noop-session": headers["noop-session"] as string };
    expect((await ask(`${url}/calls/${encodeURIComponent(body.id)}`, { headers: session })).body).toEqual(body);
    expect((await ask(`${url}/members/${encodeURIComponent(id)}2`, { method: "DELETE" })).status).toBe(201);
    expect((await ask(`${url}/status`)).body.members).toEqual([id]);
  });

  test("a body may have a byte-order mark and any content type", async () => {
    const { add } = await served();
    const question = { body: `\ufeff${JSON.stringify(SAM)}\r\n`, headers: { "content-type": "text/plain" } };
    expect((await ask(add, question)).status).toBe(201);
  });

  test("a client that offers to upgrade to HTTP/2, as Java's does, is answered in HTTP/1.1", async () => {
    const { add } = await served();
    const headers = { connection: "Upgrade, HTTP2-Settings", upgrade: "h2c", "http2-settings": "" };
    expect((await ask(add, { body: SAM, headers })).status).toBe(201);
  });

  test.each(["/state", "/events"])("HEAD %s ends with its headers", async (path) => {
    const { url } = await served();
    expect(await ask(url + path, { method: "HEAD" })).toMatchObject({ status: 200, body: "" });
  });

  test("201 waits for the store, and a store that fails gives 503 there and on /health", async () => {
    const store = new MemoryStore();
    const a = await open("A", { store });
    const logger = { info: vi.fn(), warn: vi.fn(), error: vi.fn() };
    const listener = await listen(a, { logger });
    onTestFinished(listener.close);
    const { url } = listener;
    expect(await ask(`${url}/health`)).toMatchObject({ status: 200, body: { ok: true } });
    vi.spyOn(store, "commit").mockRejectedValue(new Error("the disk is full"));
    expect(await ask(`${url}/calls/addArtist`, { body: SAM })).toMatchObject(failure(503, "store-failed", "disk"));
    expect(await ask(`${url}/health`)).toMatchObject({ status: 503, body: { ok: false, code: "store-failed" } });
    expect(await metric(url, "noop_sync_up")).toBe(0);
    expect(logger.error).toHaveBeenCalledWith({ code: "store-failed" }, expect.stringContaining("disk"));
  });

  test("the steward's role is handed on, and the old steward leaves and takes no more calls", async () => {
    const { b, url, add } = await served();
    dial(b, url, QUICK);
    expect((await ask(`${url}/steward?wait=final`, { method: "PUT", body: { member: "B" } })).body.final).toBe(true);
    expect(await ask(`${url}/leave`, { method: "POST" })).toMatchObject({ status: 200, body: { role: "follower" } });
    expect(await ask(add, { body: SAM })).toMatchObject(failure(409, "read-only"));
  });

  test("POST /rejoin takes a peer's snapshot", async () => {
    const { b, url } = await served();
    dial(b, url, QUICK);
    expect((await ask(`${url}/rejoin`, { method: "POST" })).status).toBe(202);
    await until(async () => (await metric(url, "noop_sync_rejoins_total")) === 1);
  });
});

describe("?wait=final", () => {
  test("answers with the final verdict and who won", async () => {
    const { a, b, add, waiting } = await served();
    const winner = b.call.addArtist(SAM);
    await until(() => Date.now() * 1000 > (b.explain(winner.id)?.time ?? 0));
    const answer = ask(`${add}?wait=final`, { body: SAM });
    await waiting();
    await exchange(a, b);
    const body = { verdict: "blocked", final: true, by: winner.id, reason: expect.stringContaining("wins") };
    expect(await answer).toMatchObject({ status: 201, body });
  });

  test.each([
    ["&timeoutMs=1", {}],
    ["&timeoutMs=999999999", { maxWaitMs: 1 }],
  ])("with %s and %o, gives the tentative verdict when the time is up", async (query, options) => {
    const { url, add } = await served(options);
    expect(await ask(`${add}?wait=final${query}`, { body: SAM })).toMatchObject({
      status: 201,
      body: { final: false },
    });
    expect(await ask(`${url}/calls/A:1?wait=final${query}`)).toMatchObject({ status: 200, body: { final: false } });
  });

  test.each(["listener", "a"] as const)("closing %s still tells a waiting client of its call", async (part) => {
    const site = await served();
    const answer = ask(`${site.add}?wait=final`, { body: SAM });
    await site.waiting();
    await site[part].close();
    expect(await answer).toMatchObject({ status: 201, body: { id: "A:1", final: false } });
  });

  test("a client that goes away frees its place", async () => {
    const { url, add, waiting } = await served({ maxWaitMs: 1e9 });
    const leaving = new AbortController();
    const answer = fetch(`${add}?wait=final`, { method: "POST", body: JSON.stringify(SAM), signal: leaving.signal });
    await waiting();
    leaving.abort();
    await expect(answer).rejects.toThrow();
    await until(async () => (await metric(url, "noop_sync_connections")) === 0);
  });
});

describe("Idempotency-Key", () => {
  const headers = { "idempotency-key": "order-17" };

  test("retries, at once or later, make one call", async () => {
    const { a, b, add } = await served();
    const answers = await Promise.all([1, 2, 3].map(() => ask(add, { body: SAM, headers })));
    await exchange(a, b);
    answers.push(await ask(add, { body: { country: "UK", artist: "Sam" }, headers }));
    for (const answer of answers) expect(answer).toMatchObject({ status: 201, body: { id: "A:1" } });
    expect(a.status()).toMatchObject({ final: 1, tentative: 0 });
  });

  test("a key that comes again with other arguments is refused by its name", async () => {
    const { add } = await served();
    await ask(add, { body: SAM, headers });
    const other = await ask(add, { body: { ...SAM, artist: "Kim" }, headers });
    expect(other).toMatchObject(failure(409, "refused", '"order-17"'));
  });

  test("each actor has keys of its own", async () => {
    const { add } = await served({ authenticate: (_, role) => ({ actor: { role } }) });
    for (const role of ["guest", "admin"]) {
      const question = { body: { ...SAM, artist: role }, headers: { ...headers, authorization: `Bearer ${role}` } };
      expect((await ask(add, question)).status).toBe(201);
    }
  });
});

describe("Noop-Session", () => {
  test("a client that changes replica reads its own writes, or is told to retry", async () => {
    const { b, url, add } = await served();
    const other = (await listen(b)).url;
    const headers = { "noop-session": (await ask(add, { body: SAM })).headers["noop-session"] as string };
    const early = await ask(`${other}/state?timeoutMs=1`, { headers });
    expect(early).toMatchObject({ ...failure(503, "timeout"), headers: { "retry-after": "1" } });
    const read = ask(`${other}/state`, { headers });
    const write = ask(`${other}/calls/updArtist`, { body: SAM, headers });
    await until(async () => (await metric(other, "noop_sync_connections")) === 2);
    dial(b, url);
    expect((await read).body.artists).toEqual({ Sam: { country: "UK" } });
    expect((await write).status).toBe(201);
  });

  test("the token names the call alone, however many others arrive while it waits", async () => {
    const { a, b, add, waiting } = await served();
    b.call.addArtist({ ...SAM, artist: "Kim" });
    const answer = ask(`${add}?wait=final`, { body: SAM });
    await waiting();
    await exchange(a, b);
    expect((await answer).headers["noop-session"]).toMatch(/^A:1:\w+@\w+$/);
  });
});

describe("limits", () => {
  test.each([{}, { "transfer-encoding": "chunked" }])(
    "a body over maxBodyBytes gives 413, with %o",
    async (headers) => {
      const { add } = await served({ maxBodyBytes: 100 });
      const answer = await ask(add, { body: { ...SAM, artist: "x".repeat(200) }, headers });
      expect(answer).toMatchObject(failure(413, "limit", "maxBodyBytes"));
      expect((await ask(add, { body: SAM })).status).toBe(201);
    },
  );

  test("a client that is still sending a huge body gets to read its 413", async () => {
    const { add } = await served();
    for (let round = 0; round < 5; round++) {
      expect((await fetch(add, { method: "POST", body: new Uint8Array(16e6) })).status).toBe(413);
    }
  });

  test.each([
    ["size", JSON.stringify("x".repeat(2 ** 20 + 1)), "bytes"],
    ["depth", "[".repeat(65) + "]".repeat(65), "deep"],
    ["depth, by far", "[".repeat(100_000) + "]".repeat(100_000), "deep"],
  ])("arguments over the limit of %s give 400", async (_name, data, hint) => {
    const app = defineApp({
      name: "notes",
      state: { count: value(z.number(), 0) },
      operations: (op) => ({ note: op({ args: z.object({ data: z.unknown() }), effect: () => undefined }) }),
    });
    const replica = await openReplica(app, { id: "A" });
    onTestFinished(() => replica.close());
    const { url } = await listen(replica);
    const question = { body: `{"data":${data}}`, headers: { "idempotency-key": "1" } };
    expect(await ask(`${url}/calls/note`, question)).toMatchObject(failure(400, "bad-arguments", hint));
  });

  test("past maxConnections, waits, streams and sockets get 429, and no call is made", async () => {
    const { a, b, url, add, waiting } = await served({ maxConnections: 1 });
    const first = ask(`${add}?wait=final`, { body: SAM });
    await waiting();
    const full = failure(429, "limit", "maxConnections");
    expect(await ask(`${url}/calls/rmvArtist?wait=final`, { body: { artist: "Sam" } })).toMatchObject(full);
    expect(await ask(`${url}/events`)).toMatchObject(full);
    expect(a.status().tentative).toBe(1);
    dial(b, url, QUICK);
    expect(await until(() => b.status().refusals[0])).toMatchObject(full.body.error);
    await exchange(a, b);
    await first;
    await until(() => a.status().peers.includes("B"));
  });

  test("past maxRequestsPerSecond, requests get 429, and /health is still answered", async () => {
    vi.useFakeTimers({ toFake: ["performance"] });
    onTestFinished(() => void vi.useRealTimers());
    const { url } = await served({ maxRequestsPerSecond: 2 });
    const statuses = [];
    for (const path of ["state", "state", "state", "health"]) statuses.push((await ask(`${url}/${path}`)).status);
    expect(statuses).toEqual([200, 200, 429, 200]);
    vi.advanceTimersByTime(500);
    expect((await ask(`${url}/state`)).status).toBe(200);
  });
});
