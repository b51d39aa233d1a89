import { once } from "node:events";
import { createServer } from "node:http";
import { openReplica, type SyncError } from "noop-sync";
import { courseware } from "noop-sync/apps/courseware";
import { listen } from "noop-sync/middleware";
import { dial } from "noop-sync/websocket";
import { describe, expect, onTestFinished, test } from "vitest";
import { WebSocketServer } from "ws";
import { freePort } from "../cli/process.js";
import { certificate } from "../transport/certificate.js";
import { addHeavyAlbums, group, open, QUICK, refusalAt, SAM, until, urlOf } from "../transport/peers.js";
import { proxyTo } from "../transport/proxy.js";

const APPLIED = { verdict: "applied" };

describe("dial and listen", () => {
  test("the ends of a chain settle a conflict through the middle", async () => {
    const [a, b, c] = await group("A", "B", "C");
    const { url } = await listen(b);
    const dialers = [dial(a, url), dial(c, url)];
    await a.call.addArtist(SAM).final;
    await Promise.all(dialers.map((dialer) => dialer.close()));

    const album = a.call.addAlbum({ album: "A1", artist: "Sam", genre: "rock", tracks: ["t1"] });
    const removal = c.call.rmvArtist({ artist: "Sam" });
    for (const end of [a, c]) dial(end, url);
    expect(await removal.final).toMatchObject({ verdict: "blocked", by: album.id });
    await until(() => [a, b, c].every((replica) => replica.status().final === 3));
    for (const replica of [a, b, c]) expect(replica.stableState.albums.has("A1")).toBe(true);
    expect([a, b, c].map((replica) => replica.status().peers)).toEqual([["B"], ["A", "C"], ["B"]]);
  });

  test("a dialer waits for a server that is down, and comes back after it restarts", async () => {
    const [a, b] = await group("A", "B");
    const port = await freePort();
    const causes: (string | undefined)[] = [];
    dial(a, `ws://127.0.0.1:${port}`, { ...QUICK, onRetry: ({ cause }) => causes.push(cause?.code) });
    await until(() => causes.length > 1);
    expect(causes[0]).toBe("unreachable");
    for (const artist of ["first", "second"]) {
      const call = a.call.addArtist({ ...SAM, artist });
      const listener = await listen(b, { port });
      expect(await call.final).toEqual(APPLIED);
      await listener.close();
    }
    expect([a.status().refusals, b.status().refusals]).toEqual([[], []]);
  });

  test("retryNow cuts the wait short", async () => {
    const [a, b] = await group("A", "B");
    const port = await freePort();
    let retries = 0;
    const forever = { minReconnectMs: 2 ** 30, maxReconnectMs: 2 ** 30 };
    const dialer = dial(a, `ws://127.0.0.1:${port}`, { ...forever, onRetry: () => retries++ });
    await until(() => retries === 1);
    await listen(b, { port });
    dialer.retryNow();
    expect(await a.call.addArtist(SAM).final).toEqual(APPLIED);
  });

  test("a newcomer joins over the socket and keeps what it wrote before", async () => {
    const [hub, newcomer] = [await open("hub"), await open("new", { join: true })];
    hub.call.addArtist(SAM);
    const call = newcomer.call.addArtist({ ...SAM, artist: "Kim" });
    dial(newcomer, (await listen(hub)).url, QUICK);
    expect(await call.final).toEqual(APPLIED);
    expect([...newcomer.state.artists.keys()]).toEqual(["Kim", "Sam"]);
    expect([hub.status().refusals, newcomer.status().refusals]).toEqual([[], []]);
  });

  const members = ["A", "B"];
  test.each([
    ["policy variants differ", () => open("B", { members }, "remove-wins")],
    ["apps differ", () => openReplica(courseware(), { id: "B", members })],
    ["group names differ", () => open("B", { members, group: "other" })],
    ["Both ends are called A", () => open("A", { members })],
  ])("a mismatch shows in the status of both sides: %s", async (reason, openOther) => {
    const [a, other] = [await open("A", { members }), (await openOther()) as any];
    onTestFinished(() => other.close());
    a.call.addArtist(SAM);
    dial(other, (await listen(a)).url);
    for (const replica of [a, other]) {
      expect(await refusalAt(replica)).toMatchObject({ code: "mismatch", message: expect.stringContaining(reason) });
      expect(replica.status().peers).toEqual([]);
    }
    expect(other.status().tentative).toBe(0);
  });

  test("a server of another kind is named as one", async () => {
    const a = await open("A");
    dial(a, await urlOf(createServer((_request, response) => response.end("hello"))));
    expect(await refusalAt(a)).toMatchObject({ code: "mismatch", message: expect.stringContaining("answered 200") });
  });

  test.each([
    ["localhost:4000", {}, "ws://host:port"],
    ["ftp://127.0.0.1", {}, "ws://host:port"],
    ["ws://127.0.0.1:1", { heartbeatMs: 0 }, "heartbeatMs"],
    ["ws://127.0.0.1:1", { maxReconnectMs: NaN }, "maxReconnectMs"],
  ])("dial(%s, %o) is refused", async (url, options, hint) => {
    const a = await open("A");
    const error = { code: "bad-options", message: expect.stringContaining(hint) };
    expect(() => dial(a, url, options)).toThrow(expect.objectContaining(error));
  });

  test("TLS carries calls to a trusted certificate, and none to an unknown one", async () => {
    const [a, b] = await group("A", "B");
    const { cert, key } = certificate();
    const { url } = await listen(b, { tls: { cert, key } });
    const call = a.call.addArtist(SAM);
    const distrustful = dial(a, url);
    expect(await refusalAt(a)).toMatchObject({ code: "unauthorized", message: expect.stringMatching(/self.signed/) });
    await distrustful.close();
    expect(b.state.artists.size).toBe(0);
    dial(a, url.replace("https:", "wss:"), { tls: { ca: cert } });
    expect(await call.final).toEqual(APPLIED);
  });
});

describe("bad networks", () => {
  test("a 20 MB backlog, with the link cut halfway, is sent in chunks and resumed", async () => {
    const [a, b] = await group("A", "B");
    addHeavyAlbums(a, 1000);
    const listener = await listen(b, { maxFrameBytes: 512 * 1024 });
    const proxy = await proxyTo(listener, (passage) => {
      if (passage === proxy.passages[0] && passage.bytesUp > 10e6) passage.cut();
    });
    dial(a, proxy.url, QUICK);
    await until(() => a.status().tentative === 0);
    expect(b.state.albums.size).toBe(1000);
    const [before, after] = proxy.passages.map(({ bytesUp }) => bytesUp) as [number, number];
    expect(proxy.passages).toHaveLength(2);
    expect(before + after).toBeGreaterThan(20e6);
    // What was in the kernel's buffers when the link was cut is sent twice.
    expect(after).toBeLessThan(16e6);
  });

  test("a server accepts and closes at once, again and again: backoff keeps growing, with jitter", async () => {
    const server = createServer();
    let accepted = 0;
    new WebSocketServer({ server }).on("connection", (socket) => (accepted++, socket.close()));
    const delays: number[] = [];
    dial(await open("A"), await urlOf(server), { minReconnectMs: 2, onRetry: ({ delayMs }) => delays.push(delayMs) });
    await until(() => delays.length >= 8);
    const shares = delays.map((delayMs, at) => delayMs / (2 * 2 ** at));
    expect(accepted).toBeGreaterThanOrEqual(8);
    expect(shares.filter((share) => share < 0.5 || share > 1)).toEqual([]);
    expect(new Set(shares).size).toBe(shares.length);
  });

  test("a token expires while offline: a fresh one is asked for and the writes arrive", async () => {
    const [hub, client] = await group("hub", "client");
    let [valid, held] = ["first", "first"];
    const listener = await listen(hub, {
      authenticate: (_, token) => (token === valid ? { replica: "client" } : null),
    });
    const proxy = await proxyTo(listener);
    const onRetry = ({ cause }: { cause?: SyncError }) => void (cause?.code === "unauthorized" && (held = valid));
    dial(client, proxy.url, { ...QUICK, token: async () => held, onRetry });
    await client.call.addArtist(SAM).final;

    proxy.passages[0]?.cut();
    valid = "second";
    expect(await client.call.updArtist({ ...SAM, country: "US" }).final).toEqual(APPLIED);
    expect(hub.state.artists.get("Sam")).toEqual({ country: "US" });
    expect(client.status().refusals).toMatchObject([{ code: "unauthorized" }]);
  });

  test("a token function that fails is reported, and asked again", async () => {
    const [a, b] = await group("A", "B");
    let asked = 0;
    const token = async () => (asked++ === 0 ? Promise.reject(new Error("the login is down")) : "secret");
    dial(a, (await listen(b, { token: "secret" })).url, { ...QUICK, token });
    expect(await a.call.addArtist(SAM).final).toEqual(APPLIED);
    expect(a.status().refusals).toMatchObject([{ message: expect.stringContaining("the login is down") }]);
  });

  test("a server that never answers the upgrade does not keep a dialer from closing", async () => {
    const server = createServer().on("upgrade", (_request, socket) => socket.resume());
    const dialer = dial(await open("A"), await urlOf(server));
    const [, socket] = await once(server, "upgrade");
    await Promise.all([dialer.close(), once(socket, "end")]);
    expect(socket.readableEnded).toBe(true);
  });
});
