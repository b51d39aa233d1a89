import { createServer } from "node:http";
import type { Socket } from "node:net";
import { createMiddleware, listen, type MiddlewareOptions } from "noop-sync/middleware";
import { dial } from "noop-sync/websocket";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { addHeavyAlbums, type Albums, group, open, QUICK, rawSocket, refusalAt, SAM, until, urlOf } from "../peers.js";
import { proxyTo } from "../proxy.js";

/** A server whose TCP sockets the test can look at. */
async function watchedServer(replica: Albums, options: MiddlewareOptions<any> = {}) {
  const sockets: Socket[] = [];
  const server = createServer().on("upgrade", createMiddleware(replica, options).upgrade);
  const url = await urlOf(server.on("connection", (socket) => sockets.push(socket)));
  return { url, port: Number(new URL(url).port), sockets };
}

/** Makes heartbeats happen only when the test says so. */
function manualHeartbeat(): () => void {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  onTestFinished(() => void vi.useRealTimers());
  return () => void vi.advanceTimersByTime(10_000);
}

function repeat(times: number, act: () => void): void {
  for (let at = 0; at < times; at++) act();
}

describe("a bad peer loses its own connection, with a reason, and others go on", () => {
  test.each<[string, (socket: WebSocket) => void, number, string, RegExp]>([
    ["an unknown type of frame", (s) => s.send(Uint8Array.of(200, 1)), 1002, "malformed", /first byte/],
    ["an empty frame", (s) => s.send(new Uint8Array()), 1002, "malformed", /first byte/],
    ["a hello that is cut short", (s) => s.send(Uint8Array.of(0, 0x85, 0xa4)), 1002, "malformed", /malformed frame/],
    ["a text frame", (s) => s.send('{"hello":1}'), 1002, "malformed", /text frame/],
    ["an unmasked frame", (s) => s.send("ping", { mask: false }), 1002, "malformed", /MASK/],
    ["a frame over maxFrameBytes", (s) => s.send(new Uint8Array(5000)), 1009, "limit", /maxFrameBytes/],
    ["a short piece with more to follow", (s) => s.send(Uint8Array.of(0xc1, 1, 7)), 1002, "malformed", /piece/],
    ["too many frames", (s) => repeat(5000, () => s.send("ping")), 1008, "limit", /maxFramesPerSecond/],
  ])("%s", async (_name, misbehave, closeCode, code, reason) => {
    const [a, b] = await group("A", "B");
    const { url } = await listen(b, { maxFrameBytes: 4096, maxFramesPerSecond: 100 });
    const onRetry = vi.fn();
    dial(a, url, { onRetry });
    await until(() => b.status().peers.length === 1);
    const socket = await rawSocket(url);
    misbehave(socket);
    expect(await socket.closed).toMatchObject({ code: closeCode });
    expect(await refusalAt(b)).toMatchObject({ code, message: expect.stringMatching(reason) });
    expect(await a.call.addArtist(SAM).final).toEqual({ verdict: "applied" });
    expect(onRetry).not.toHaveBeenCalled();
  });

  test("the sender of an oversize frame is told of the limit", async () => {
    const [a, b] = await group("A", "B");
    addHeavyAlbums(a, 1);
    dial(a, (await listen(b, { maxFrameBytes: 4096 })).url);
    expect(await refusalAt(a)).toMatchObject({ code: "limit", message: expect.stringContaining("maxFrameBytes") });
    expect(a.status().tentative).toBe(2);
  });

  test("a dialer refuses a malformed frame from its server", async () => {
    const server = createServer();
    new WebSocketServer({ server }).on("connection", (socket) => socket.send(Uint8Array.of(200)));
    const a = await open("A");
    dial(a, await urlOf(server));
    expect(await refusalAt(a)).toMatchObject({ code: "malformed" });
  });
});

describe("the heartbeat", () => {
  test("a quiet group sends only pings", async () => {
    const beat = manualHeartbeat();
    const [a, b, c] = await group("A", "B", "C");
    const { url } = await listen(b);
    for (const end of [a, c]) dial(end, url);
    await a.call.addArtist(SAM).final;
    await until(() => [a, b, c].every((replica) => replica.status().final === 1));

    const emit = vi.spyOn(WebSocket.prototype, "emit");
    const send = vi.spyOn(WebSocket.prototype, "send");
    onTestFinished(() => void vi.restoreAllMocks());
    const pongs = () => emit.mock.calls.filter(([event]) => event === "pong").length;
    for (let round = 1; round <= 10; round++) {
      // The last acknowledgements may still be on their way during the first rounds.
      if (round === 3) send.mockClear();
      beat();
      await until(() => pongs() >= 4 * round);
    }
    expect(send).not.toHaveBeenCalled();
    expect(b.status()).toMatchObject({ peers: ["A", "C"], refusals: [], tentative: 0 });
  });

  test("a proxy stops forwarding without closing: both ends notice within three heartbeats", async () => {
    const beat = manualHeartbeat();
    const [a, b] = await group("A", "B");
    const proxy = await proxyTo(await listen(b));
    dial(a, proxy.url, QUICK);
    await a.call.addArtist(SAM).final;
    proxy.passages[0]?.freeze();
    const call = a.call.updArtist({ ...SAM, country: "US" });
    repeat(2, beat);
    expect([a.status().peers, b.status().peers]).toEqual([["B"], ["A"]]);
    beat();
    expect([a.status().peers, b.status().peers]).toEqual([[], []]);
    expect(await call.final).toEqual({ verdict: "applied" });
    for (const replica of [a, b]) expect(replica.status().refusals).toMatchObject([{ code: "timeout" }]);
  });

  test("a peer that answers pings but never says hello is dropped", async () => {
    const b = await open("B");
    await rawSocket((await listen(b, { heartbeatMs: 200 })).url);
    expect(await refusalAt(b)).toMatchObject({ code: "timeout", message: expect.stringContaining("never said hello") });
  });

  test("a browser's ping, which is text, is answered", async () => {
    const socket = await rawSocket((await listen(await open("B"))).url);
    const texts: string[] = [];
    socket.on("message", (data, isBinary) => isBinary || texts.push(String(data))).send("ping");
    await until(() => texts.length > 0);
    expect(texts).toEqual(["pong"]);
  });
});

describe("back-pressure", () => {
  const maxBufferedBytes = 64 * 1024;

  test("a slow peer costs a bounded buffer, holds nobody up, and gets everything in the end", async () => {
    const [hub, slow, quick] = await group("hub", "slow", "quick");
    const server = await watchedServer(hub, { maxBufferedBytes });
    const proxy = await proxyTo(server);
    dial(slow, proxy.url);
    await until(() => hub.status().peers.length === 1);
    proxy.passages[0]?.freeze();
    dial(quick, server.url);
    addHeavyAlbums(hub, 1000);
    await quick.caughtUp(hub.sessionToken());
    expect(server.sockets[0]?.writableLength).toBeGreaterThan(0);
    expect(server.sockets[0]?.writableLength).toBeLessThan(maxBufferedBytes + 300 * 1024);

    proxy.passages[0]?.thaw();
    await slow.caughtUp(hub.sessionToken());
    expect(slow.state.albums.size).toBe(1000);
    expect(proxy.passages).toHaveLength(1);
  });

  test("a peer that pings faster than it reads is dropped", async () => {
    const server = await watchedServer(await open("B"), { heartbeatMs: 1e9 });
    const socket = await rawSocket(server.url);
    socket.pause();
    repeat(100_000, () => socket.ping(Buffer.alloc(125)));
    await expect(until(() => server.sockets[0]?.destroyed)).resolves.toBe(true);
  });
});
