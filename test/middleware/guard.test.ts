import { SyncError } from "noop-sync";
import { type Grant, listen } from "noop-sync/middleware";
import { exchange } from "noop-sync/testing";
import { dial } from "noop-sync/websocket";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { type Albums, group, open, QUICK, rawSocket, refusalAt, SAM, until } from "../transport/peers.js";
import { ask, bearer, failure, subscribe } from "./client.js";

const GRANTS = new Map<string | undefined, Grant<any>>([
  ["guest", { replica: "client", actor: { role: "guest" } }],
  ["admin", { replica: "client", actor: { role: "admin" }, mayActAs: ({ role }) => role === "guest" }],
  ["plain", {}],
  ["stale", { replica: "client", expiresAt: 1 }],
  ["operator", { trusted: true }],
]);

function guarded(replica: Albums) {
  return listen(replica, { authenticate: async (_request, token) => GRANTS.get(token) });
}

describe("credentials", () => {
  test.each([undefined, "guess", "stale"])("with the token %s, only /health answers", async (token) => {
    const { url } = await guarded(await open("hub"));
    const headers = token === undefined ? {} : bearer(token);
    for (const path of ["state", "stable-state", "status", "graph", "events", "metrics", "calls/hub:1"]) {
      expect(await ask(`${url}/${path}`, { headers })).toMatchObject(failure(401, "unauthorized"));
    }
    const post = await ask(`${url}/calls/addArtist`, { body: SAM, headers });
    expect(post).toMatchObject({ status: 401, headers: { "www-authenticate": "Bearer" } });
    await expect(rawSocket(url, { headers })).rejects.toThrow("401");
    expect((await ask(`${url}/health`, { headers })).status).toBe(200);
  });

  test("a token comes as a bearer, as a password, or as a browser's subprotocol", async () => {
    const { url } = await listen(await open("hub"), { token: "s3:cret" });
    for (const authorization of ["bearer s3:cret", `Basic ${btoa("anyone:s3:cret")}`]) {
      expect((await ask(`${url}/state`, { headers: { authorization } })).status).toBe(200);
    }
    const offer = (token: string) => ["noop-sync", `noop-sync.token.${Buffer.from(token).toString("hex")}`];
    expect((await rawSocket(url, {}, offer("s3:cret"))).protocol).toBe("noop-sync");
    await expect(rawSocket(url, {}, offer("s3"))).rejects.toThrow("401");
  });

  test("a hook that throws lets nobody in, and only the log has the cause", async () => {
    const logger = { info: vi.fn(), warn: vi.fn(), error: vi.fn() };
    const err = new Error("the user database is down");
    const { url } = await listen(await open("hub"), { logger, authenticate: () => Promise.reject(err) });
    const answer = await ask(`${url}/state`);
    expect(answer).toMatchObject(failure(500, "internal"));
    expect(JSON.stringify(answer)).not.toContain("database");
    await expect(rawSocket(url)).rejects.toThrow("500");
    expect(logger.error).toHaveBeenCalledWith({ err }, "a request failed");
  });

  test("a hook may refuse with a reason of its own, which a dialer shows", async () => {
    const [hub, client] = await group("hub", "client");
    const authenticate = () => Promise.reject(new SyncError("unauthorized", "Your trial has ended."));
    const { url } = await listen(hub, { authenticate });
    expect(await ask(`${url}/state`)).toMatchObject(failure(401, "unauthorized", "trial"));
    dial(client, url);
    expect(await refusalAt(client)).toMatchObject({ code: "unauthorized", message: expect.stringContaining("trial") });
  });

  test("a socket and an event stream end when their credentials expire", async () => {
    const authenticate = () => ({ replica: "client", expiresAt: Date.now() + 500 });
    const { url } = await listen(await open("hub"), { authenticate });
    const [socket, stream] = [await rawSocket(url), await subscribe(url)];
    expect(await socket.closed).toEqual({ code: 1008, reason: expect.stringContaining("expired") });
    expect(await stream.ended).toBe(true);
  });
});

describe("browser origins", () => {
  const allowedOrigins = ["https://app.example.com/"];

  test.each(["https://other.example.com", "http://app.example.com", "http://127.0.0.1:1", "null"])(
    "a page of %s is refused",
    async (origin) => {
      const hub = await open("hub");
      const { url } = await listen(hub, { allowedOrigins });
      const answer = await ask(`${url}/calls/addArtist`, { body: SAM, headers: { origin } });
      expect(answer).toMatchObject(failure(403, "forbidden", "allowedOrigins"));
      expect(answer.headers).not.toHaveProperty("access-control-allow-origin");
      await expect(rawSocket(url, { origin })).rejects.toThrow("403");
      expect(hub.state.artists.size).toBe(0);
    },
  );

  test("an allowed page passes its preflight without credentials, and may read errors", async () => {
    const { url } = await listen(await open("hub"), { allowedOrigins, token: "secret" });
    const origin = "https://app.example.com";
    const preflight = await ask(`${url}/calls/addArtist`, { method: "OPTIONS", headers: { origin } });
    const headers = {
      "access-control-allow-origin": origin,
      "access-control-expose-headers": "noop-session, noop-uid, retry-after",
    };
    expect(preflight).toMatchObject({ status: 204, headers });
    expect(await ask(`${url}/state`, { headers: { origin } })).toMatchObject({ status: 401, headers });
    await rawSocket(url, { origin, headers: bearer("secret") });
  });

  test("with no credentials set, its own pages are served, but not under a foreign host name", async () => {
    const { url } = await listen(await open("hub"));
    expect((await ask(`${url}/state`, { headers: { origin: url } })).status).toBe(200);
    const headers = { host: "other.example.com", origin: "http://other.example.com" };
    expect(await ask(`${url}/state`, { headers })).toMatchObject(failure(403, "forbidden", "localhost"));
    await expect(rawSocket(url, { headers })).rejects.toThrow("403");
  });
});

describe("a client over HTTP", () => {
  test.each([
    ["guest", "guest"],
    ["plain", "editor"],
    ["operator", "admin"],
  ])("with the token %s acts as %s, whatever it asks for", async (token, role) => {
    const hub = await open("hub", { members: ["hub", "other"], actor: { role: "admin" } });
    const { url } = await guarded(hub);
    const post = (body: object) => ask(`${url}/calls/addArtist?actor=admin`, { body, headers: bearer(token) });
    expect(await post({ ...SAM, actor: { role: "admin" } })).toMatchObject(failure(400, "bad-arguments", "actor"));
    const answer = await post(SAM);
    expect(hub.explain(answer.body.id)?.actor).toEqual({ role });
  });

  test("cannot change the membership, as an operator can", async () => {
    const [hub] = await group("hub", "other");
    const { url } = await guarded(hub);
    for (const route of [
      "DELETE /members/other",
      "PUT /steward",
      "POST /leave",
      "POST /rejoin",
      "POST /accept-data-loss",
    ]) {
      const [method, path] = route.split(" ");
      expect(await ask(url + path, { method, headers: bearer("admin") })).toMatchObject(failure(403, "forbidden"));
    }
    expect(hub.status().members).toEqual(["hub", "other"]);
    await ask(`${url}/members/other`, { method: "DELETE", headers: bearer("operator") });
    expect(hub.status().members).toEqual(["hub"]);
  });
});

describe("a client over WebSocket", () => {
  async function expectRefusal(hub: Albums, client: Albums, token: string, reason: string) {
    dial(client, (await guarded(hub)).url, { token });
    for (const side of [hub, client]) {
      expect(await refusalAt(side)).toMatchObject({ code: "forbidden", message: expect.stringContaining(reason) });
    }
    expect(hub.status()).toMatchObject({ tentative: 0, final: 0 });
  }

  test("joins, and acts in the roles that its credentials give", async () => {
    const [hub, client] = [await open("hub"), await open("client", { join: true, actor: { role: "admin" } })];
    const calls = [client.call.addArtist(SAM), client.call.updArtist(SAM, { actor: { role: "guest" } })];
    dial(client, (await guarded(hub)).url, { ...QUICK, token: "admin" });
    for (const call of calls) expect(await call.final).toEqual({ verdict: "applied" });
  });

  test("cannot claim a higher role", async () => {
    const [hub, client] = await group("hub", "client");
    client.call.addArtist(SAM, { actor: { role: "admin" } });
    await expectRefusal(hub, client, "guest", 'may not act as {"role":"admin"}');
  });

  test("cannot connect as another replica", async () => {
    const [hub, other] = await group("hub", "other", "client");
    other.call.addArtist(SAM, { actor: { role: "guest" } });
    await expectRefusal(hub, other, "guest", "for the replica client, not other");
  });

  test("does not pass on another replica's calls", async () => {
    const [hub, other, client] = await group("hub", "other", "client");
    other.call.addArtist(SAM, { actor: { role: "guest" } });
    const own = client.call.addArtist({ ...SAM, artist: "Kim" }, { actor: { role: "guest" } });
    await exchange(other, client);
    dial(client, (await guarded(hub)).url, { token: "guest" });
    await until(() => hub.explain(own.id));
    expect([...hub.state.artists.keys()]).toEqual(["Kim"]);
  });

  test("cannot evict, even as the steward", async () => {
    const [client, hub] = await group("client", "hub", "other");
    client.evict("other");
    await expectRefusal(hub, client, "admin", "change who is a member");
    expect(hub.status().members).toContain("other");
  });

  test("needs credentials that name a replica", async () => {
    const logger = { info: vi.fn(), warn: vi.fn(), error: vi.fn() };
    const listener = await listen(await open("hub"), { logger, authenticate: () => ({}) });
    onTestFinished(listener.close);
    await expect(rawSocket(listener.url)).rejects.toThrow("403");
    expect(logger.warn).toHaveBeenCalledWith({ code: "forbidden", address: "127.0.0.1" }, expect.any(String));
  });
});
