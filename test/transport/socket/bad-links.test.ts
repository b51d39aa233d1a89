// Every transfer finishes on a link that is slow, or that keeps being cut.
import { listen } from "noop-sync/middleware";
import { dial } from "noop-sync/websocket";
import { describe, expect, test } from "vitest";
import { WebSocket } from "ws";
import { BrowserSocket } from "../../../src/browser/socket.js";
import { SOCKET_DEFAULTS } from "../../../src/transport/socket/limits.js";
import { attach } from "../../../src/transport/socket/socket.js";
import { type Albums, group, open, QUICK, SAM, until } from "../peers.js";
import { badLinkTo } from "../proxy.js";

function addArtists(replica: Albums, count: number) {
  const add = (at: number) => replica.call.addArtist({ artist: `artist ${at}`, country: "x".repeat(60) });
  return Array.from({ length: count }, (_, at) => add(at)).at(-1)!;
}

// The frame takes twice as long as a peer may be silent.
describe("an end that sees only whole messages, as a page does, stays connected", () => {
  const limits = { ...SOCKET_DEFAULTS, heartbeatMs: 300 };
  const tracks = Array.from({ length: 180 }, (_, at) => String(at).padEnd(500, "."));

  test.each(["is sent", "sends"])("while it %s a large call on a slow link", async (way) => {
    const [hub, page] = await group("hub", "page");
    const { url } = await badLinkTo(await listen(hub, limits), { bytesPerSecond: 50_000 });
    const ws = new WebSocket(url);
    const ended = new Promise((end) =>
      ws.on("open", () => end(attach(page, new BrowserSocket(ws as never), limits).ended)),
    );
    const author = way === "sends" ? page : hub;
    author.call.addArtist(SAM);
    const call = author.call.addAlbum({ album: "A1", artist: "Sam", genre: "rock", tracks });
    expect(await Promise.race([call.final, ended])).toEqual({ verdict: "applied" });
  });
});

describe("on a link that is cut after each 40 kB", () => {
  const link = { cutAfterBytes: 40_000 };

  test("a backlog of 200 kB arrives", async () => {
    const [a, b] = await group("A", "B");
    const last = addArtists(a, 2000);
    const { url, totals } = await badLinkTo(await listen(a), link);
    dial(b, url, QUICK);
    expect(await last.final).toEqual({ verdict: "applied" });
    expect(totals.connections).toBeGreaterThan(3);
  });

  test("a first sync of 200 kB finishes", async () => {
    const [hub, phone] = [await open("hub"), await open("phone", { join: true })];
    await addArtists(hub, 2000).final;
    const { url, totals } = await badLinkTo(await listen(hub), link);
    dial(phone, url, QUICK);
    await until(() => phone.status().role === "member");
    expect(phone.state.artists.size).toBe(2000);
    expect(totals.connections).toBeGreaterThan(3);
  });
});
