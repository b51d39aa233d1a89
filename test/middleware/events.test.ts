import { listen } from "noop-sync/middleware";
import { exchange, send } from "noop-sync/testing";
import { describe, expect, test, vi } from "vitest";
import { group, open, rawSocket, SAM, until } from "../transport/peers.js";
import { ask, metric, respond, subscribe } from "./client.js";

/** Makes A lose a call to B, whose clock is a minute behind. */
async function rivals() {
  const members = ["A", "B"];
  const [a, b] = [await open("A", { members }), await open("B", { members, clock: () => Date.now() - 60_000 })];
  const lose = async () => {
    a.call.addArtist(SAM);
    b.call.addArtist({ ...SAM, country: "US" });
    await exchange(a, b);
  };
  return { a, lose };
}

describe("the event stream", () => {
  test("starts with the status, and tells of changes, losses and final calls", async () => {
    const { a, lose } = await rivals();
    const { response, named } = await subscribe((await listen(a)).url);
    expect(response.headers["content-type"]).toBe("text/event-stream");
    await lose();
    await until(() => named("status").at(-1)?.final === 2);
    expect(named("status")[0]).toMatchObject({ id: "A", final: 0 });
    expect(named("change")).toEqual(["UK", "US"].map((country) => ({ artists: { Sam: { country } } })));
    expect(named("noop")).toMatchObject([{ id: "A:1", verdict: "blocked", by: "B:1", args: SAM }]);
    expect(named("final").map(({ id }) => id)).toEqual(["B:1", "A:1"]);
  });

  test("tells of a call that is restored, when the call that invalidated it loses", async () => {
    const members = ["A", "B", "C"];
    const at = (id: string, ms: number) => open(id, { members, clock: () => ms });
    const [a, b, c] = [await at("A", 3), await at("B", 2), await at("C", 1)];
    c.call.addArtist(SAM);
    c.call.addAlbum({ album: "A1", artist: "Sam", genre: "rock", tracks: ["t1", "t2"] });
    await exchange(a, b, c);
    const { named } = await subscribe((await listen(a)).url);
    const { id } = a.call.rmvTrack({ album: "A1", track: "t1" });
    b.call.rmvAlbum({ album: "A1" });
    c.call.addTrack({ album: "A1", track: "t3" });
    for (const from of [b, c]) await send(from, a);
    await until(() => named("restored").length > 0);
    expect(named("restored")).toMatchObject([{ id, verdict: "applied" }]);
  });

  test.each(["__proto__", "x\n\nevent: final\ndata: {}\r\n\r\n"])("the name %j stays a row's key", async (artist) => {
    const [a] = await group("A", "B");
    const { named } = await subscribe((await listen(a)).url);
    await a.call.addArtist({ ...SAM, artist }).durable;
    await a.call.rmvArtist({ artist }).durable;
    await until(() => named("change").length === 2);
    const rows = named("change").flatMap(({ artists }) => Object.entries(artists));
    expect(rows).toEqual([{ country: "UK" }, null].map((row) => [artist, row]));
    expect(named("final")).toEqual([]);
  });

  test("sends comments while nothing happens", async () => {
    const { named } = await subscribe((await listen(await open("A"), { heartbeatMs: 5 })).url);
    await expect(until(() => named(":").length > 1)).resolves.toBe(true);
  });

  test("a reader that has stopped reading is dropped, and one that keeps up is not", async () => {
    const a = await open("A");
    const { url } = await listen(a);
    (await respond(`${url}/events`)).on("error", () => undefined);
    const { named } = await subscribe(url);
    expect(await metric(url, "noop_sync_connections")).toBe(2);
    const tracks = Array.from({ length: 1000 }, (_, at) => String(at).padEnd(500, "."));
    a.call.addArtist(SAM);
    for (let at = 1; at <= 24; at++) {
      a.call.addAlbum({ album: `${at}`, artist: "Sam", genre: "rock", tracks });
      await until(() => named("final").length > at);
    }
    expect(await metric(url, "noop_sync_connections")).toBe(1);
  });
});

test("metrics count calls, errors and requests, with no label that a client chose", async () => {
  const { a, lose } = await rivals();
  const { url } = await listen(a);
  await lose();
  await ask(`${url}/calls/updArtist`, { body: SAM });
  for (const path of ["/calls/chosen", "/chosen"]) await ask(url + path, { body: {} });
  const socket = await rawSocket(url);
  socket.send("text");
  await socket.closed;
  const { body, headers } = await ask(`${url}/metrics`);
  expect(headers["content-type"]).toContain("text/plain");
  expect(body.split("\n")).toEqual(
    expect.arrayContaining([
      "noop_sync_up 1",
      "noop_sync_members 2",
      "noop_sync_tentative_calls 1",
      "noop_sync_waiting_members 1",
      'noop_sync_final_calls_total{operation="addArtist",verdict="blocked"} 1',
      'noop_sync_errors_total{code="malformed"} 1',
      'noop_sync_http_request_seconds_count{route="POST /calls/:operation",status="201"} 1',
      'noop_sync_http_request_seconds_count{route="other",status="404"} 1',
    ]),
  );
  expect(body).not.toContain("chosen");
});

test("the log has lost calls and bad peers, and no arguments", async () => {
  const { a, lose } = await rivals();
  const logger = { info: vi.fn(), warn: vi.fn(), error: vi.fn() };
  const socket = await rawSocket((await listen(a, { logger })).url);
  await lose();
  socket.send("text");
  await socket.closed;
  expect(logger.info.mock.calls).toMatchObject([[{ id: "A:1", verdict: "blocked", by: "B:1" }, "a call was lost"]]);
  expect(logger.warn.mock.calls).toEqual([[{ code: "malformed" }, expect.stringContaining("text frame")]]);
  expect(logger.error).not.toHaveBeenCalled();
  expect(JSON.stringify(logger.info.mock.calls)).not.toContain("Sam");
});
