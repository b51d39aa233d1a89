// The page's files come from dist/web, which `npm test` builds first.
import { createServer, get, type RequestListener } from "node:http";
import { once } from "node:events";
import express from "express";
import { byKey, defineApp, openReplica } from "noop-sync";
import { createMiddleware, listen, type Middleware } from "noop-sync/middleware";
import { exchange } from "noop-sync/testing";
import { addWinsSet, counter } from "noop-sync/types";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { open, SAM, urlOf } from "../transport/peers.js";
import { ask, bearer, failure } from "./client.js";
import { alone, crowded, figure3, inspected, keyOf, meetFastClock, MONDAY, notes, returned } from "./inspected.js";

const own: RequestListener = (_request, response) => response.end("the user's own");

async function data(url: string, question: string) {
  return (await ask(`${url}/inspector/data/${question}`)).body;
}

function filesOf(html: string): string[] {
  return [...html.matchAll(/(?:src|href)="([^"]+)"/g)].map(([, file]) => file as string);
}

describe("the page", () => {
  test("is off unless asked for", async () => {
    const { url } = await listen(await open("A"));
    for (const path of ["/", "/inspector/data/overview"])
      expect(await ask(url + path)).toMatchObject(failure(404, "not-found"));
  });

  test.each<[string, string | undefined, (handle: Middleware["handle"]) => RequestListener]>([
    ["a prefix", "/sync", (handle) => (request, response) => handle(request, response, () => own(request, response))],
    ["a prefix and Express's mount path", "/sync", (handle) => express().use("/sync", handle).use(own)],
    ["Express's mount path alone", undefined, (handle) => express().use("/sync", handle).use(own)],
  ])("is served with its files under %s", async (_name, prefix, mount) => {
    const { handle } = createMiddleware(await open("A"), { prefix, inspector: true });
    const root = await urlOf(createServer(mount(handle)));
    const page = await fetch(`${root}/sync?from=menu`);
    expect(page.url).toBe(`${root}/sync/`);
    expect(page.headers.get("content-security-policy")).toMatch(
      /^default-src 'none'; script-src 'self';.*frame-ancestors 'none'$/,
    );
    const files = await Promise.all(filesOf(await page.text()).map((file) => ask(new URL(file, page.url).href)));
    expect(files.map(({ headers }) => headers["content-type"]?.split(";")[0]).sort()).toEqual([
      "image/svg+xml",
      "text/css",
      "text/javascript",
    ]);
    expect((await data(`${root}/sync`, "overview")).status.id).toBe("A");
    for (const path of ["/", "/sync/assets/own.js"]) expect((await ask(root + path)).body).toBe("the user's own");
  });

  test("and all that it reads are behind the guard", async () => {
    const url = await inspected(await open("A"), { token: "secret" });
    const files = filesOf((await ask(url, { headers: bearer("secret") })).body).map((file) => file.slice(1));
    const questions = ["app", "overview", "rows", "row", "calls", "call"].map((name) => `/inspector/data/${name}`);
    for (const path of ["/", ...files, ...questions])
      expect(await ask(url + path)).toMatchObject(failure(401, "unauthorized"));
    expect((await ask(url, { headers: { accept: "text/html" } })).headers["www-authenticate"]).toMatch(/^Basic /);
  });

  test.each(["/inspector/..", "/inspector/../../../index.js", "/inspector/..%2F..%2F..%2Findex.js", "/inspector/%00"])(
    "has no file %s",
    async (path) => {
      const [response] = await once(get(await inspected(await open("A")), { path }), "response");
      expect(response.resume().statusCode).toBe(404);
    },
  );
});

describe("what it reads", () => {
  test.each([
    ["rows?table=songs", 404, "not-found", "songs"],
    ["rows?table=__proto__", 404, "not-found", "__proto__"],
    ["rows?table=artists&page=-1", 400, "bad-arguments", "page"],
    ["row?table=artists&key=Kim", 404, "not-found", "Kim"],
    ["call?id=A:1", 404, "outcome-unknown", "A:1"],
  ])("%s is refused", async (question, status, code, hint) => {
    const url = await inspected(await open("A"));
    expect(await ask(`${url}/inspector/data/${question}`)).toMatchObject(failure(status, code, hint));
  });

  test("mounted types have their tables, schemas and policies under dotted names", async () => {
    const state = { likes: counter(), tags: byKey(addWinsSet(z.string()), "post") };
    const replica = await alone(defineApp({ name: "blog", state }));
    const url = await inspected(replica);
    await replica.call.tags.add({ post: "hello", element: "news" }).final;
    const { operations, policies } = await data(url, "app");
    expect(operations.find(({ name }: any) => name === "tags.add").schema.required.sort()).toEqual(["element", "post"]);
    expect(policies.edges).toContainEqual(
      expect.objectContaining({ from: "tags.add", to: "tags.remove", winner: "left" }),
    );
    const { tables } = await data(url, "overview");
    const pages = await Promise.all(tables.map(({ name }: any) => data(url, `rows?table=${name}`)));
    expect(pages.map(({ rows }) => rows.map(({ value }: any) => value))).toEqual([[0], ["news"]]);
  });

  test("a large row or argument is cut short, and the row can be had whole", async () => {
    const replica = await alone(notes(0));
    const url = await inspected(replica);
    const text = "😀".repeat(100_000);
    await replica.call.write({ key: "k", text }).final;
    const [row] = (await data(url, "rows?table=notes")).rows;
    expect(row).toMatchObject({ abridged: true, value: { text: expect.stringMatching(/^😀{100,1000}…$/u) } });
    expect(await data(url, "call?id=A:1")).toMatchObject({
      abridged: true,
      args: { key: "k", text: expect.stringMatching(/^😀{100,10000}…$/u) },
    });
    expect(await data(url, "row?table=notes&key=k")).toEqual({ text });
  });

  test("a lost call stays listed and explained once it is final, however many calls follow", async () => {
    const { a, b, c } = await figure3();
    const url = await inspected(a);
    const lost = { id: "B:2", label: "rmvArtist(Sam)", origin: "B", verdict: "blocked" };
    expect((await data(url, "calls")).lost).toEqual([{ ...lost, final: false }]);
    for (let at = 0; at < 10_500; at++) a.call.updArtist(SAM);
    await exchange(a, b, c);
    expect(a.explain("B:2")?.args).toBeUndefined();
    const calls = await data(url, "calls");
    expect(calls.lost).toEqual([{ ...lost, final: true }]);
    expect(calls.recent).toHaveLength(100);
    expect(await data(url, "call?id=B:2")).toMatchObject({ ...lost, by: "A:3", args: { artist: "Sam" } });
  });

  test("the graph is read again only after a change and a rest, and not at all when it is huge", async () => {
    const replica = await openReplica(notes(0), { id: "A", members: ["A", "B"] });
    onTestFinished(() => replica.close());
    const url = await inspected(replica);
    let now = 0;
    const clock = vi.spyOn(performance, "now").mockImplementation(() => now);
    onTestFinished(() => clock.mockRestore());
    const read = replica.graph.bind(replica);
    const graph = vi.spyOn(replica, "graph").mockImplementation((() => ((now += 100), read())) as any);
    const after = async (ms: number, calls: number) => {
      now += ms;
      for (let at = 0; at < calls; at++) replica.call.write({ key: "k", text: "" });
      if (calls > 0) await replica.flush();
      return [(await data(url, "calls")).window?.total, graph.mock.calls.length];
    };
    expect(await after(0, 1)).toEqual([1, 1]);
    expect(await after(999, 1)).toEqual([1, 1]);
    expect(await after(1, 0)).toEqual([2, 2]);
    expect(await after(5000, 0)).toEqual([2, 2]);
    expect(await after(5000, 50_000)).toEqual([undefined, 2]);
  });

  test("of 100,000 rows and 10,000 tentative calls, it gives a page and a window", async () => {
    const url = await inspected(await crowded());
    const rows = async (query: string) => {
      const { rows, offset, total } = await data(url, `rows?table=notes&${query}`);
      return [offset, rows.length, total, rows[0]?.key, rows[0]?.tentative];
    };
    expect(await rows("")).toEqual([0, 50, 100_000, keyOf(0), true]);
    expect(await rows("page=1000")).toEqual([50_000, 50, 100_000, keyOf(50_000), false]);
    expect(await rows("page=999999999")).toEqual([99_950, 50, 100_000, keyOf(99_950), false]);
    expect(await rows("prefix=k0777&page=1")).toEqual([50, 50, 100, keyOf(77_750), false]);
    expect(await rows("prefix=x&page=3")).toEqual([0, 0, 0, undefined, undefined]);

    const latest = await data(url, "calls");
    expect(JSON.stringify(latest).length).toBeLessThan(30_000);
    expect(latest.window).toMatchObject({ start: 9960, end: 10_000, total: 10_000, first: "A:1" });
    expect(latest.lost.map(({ id }: any) => id)).toEqual(["A:5000", "A:4000", "A:3000", "A:2000", "A:1000"]);
    const earlier = (await data(url, `calls?around=${latest.window.earlier}`)).window;
    expect(earlier).toMatchObject({ start: 9920, end: 9960 });
    expect((await data(url, `calls?around=${earlier.later}`)).window).toEqual(latest.window);
    // The blocker is 8,000 calls away, and comes along.
    const { nodes, edges } = (await data(url, "calls?around=A:1000")).window;
    expect([nodes.length, nodes.at(-1).key, edges.length]).toEqual([41, "B:4001", 39]);
  });
});

describe("devices that come and go", () => {
  test("a final late call keeps the time at which it was made, and names its winner", async () => {
    const { url, lostId } = await returned(false);
    const late = { time: MONDAY * 1000 };
    expect((await data(url, "calls")).lost).toMatchObject([{ id: lostId, final: true, late }]);
    expect(await data(url, `call?id=${lostId}`)).toMatchObject({
      late,
      by: "A:1",
      winner: { label: "write(plan, Tuesday)", final: true },
    });
  });

  test("changes of membership are put in words", async () => {
    let now = MONDAY;
    const options = { members: ["A", "B", "C"], clock: () => now, maxAbsenceMs: 1000 };
    const [a, c] = [await open("A", options), await open("C", options)];
    const url = await inspected(a);
    const labels = async () => (await data(url, "calls")).recent.map(({ label }) => label);
    a.evict("B");
    await expect.poll(labels).toEqual(["evicts B"]);
    await exchange(a, c);
    a.call.addArtist(SAM);
    await exchange(a, c);
    now += 2000;
    a.call.rmvArtist({ artist: "Sam" });
    await expect.poll(labels).toContain("forgets the departed B");
  });

  test("a wrong clock is a warning on the page, in the log and in the metrics", async () => {
    const a = await alone(notes(0));
    const logger = { info: vi.fn(), warn: vi.fn(), error: vi.fn() };
    const url = await inspected(a, { logger });
    await meetFastClock(a);
    const [code, message] = ["clock-skew", expect.stringContaining("The clock of B is 3 days ahead of that of A.")];
    expect((await data(url, "overview")).warnings).toMatchObject([{ code, message }]);
    expect(logger.warn.mock.calls).toEqual([[{ code }, message]]);
    expect(logger.error).not.toHaveBeenCalled();
    const metrics = (await ask(`${url}/metrics`)).body;
    expect(metrics).toContain('noop_sync_warnings_total{code="clock-skew"} 1');
    expect(metrics).not.toContain('noop_sync_errors_total{code="clock-skew"}');
  });

  test("with no logger, a wrong clock still reaches the console", async () => {
    const warn = vi.spyOn(console, "warn").mockImplementation(() => undefined);
    onTestFinished(() => warn.mockRestore());
    const a = await alone(notes(0));
    await listen(a);
    await meetFastClock(a);
    expect(warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining("The clock of B"), { code: "clock-skew" });
  });
});
