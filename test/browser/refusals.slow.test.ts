// The page and the server are on two loopback ports, and so of different origins.
import { listen, type ListenOptions } from "noop-sync/middleware";
import type { Page } from "playwright-core";
import { expect, test } from "vitest";
import { served } from "../host/single-host.js";
import { metric, subscribe } from "../middleware/client.js";
import { eventually, GLOBALS, sitesWith } from "./replica-site.js";

const startSite = sitesWith(GLOBALS);

async function site() {
  const { hub, origin, profile } = await startSite();
  const page = await (await profile()).newPage();
  const allowedOrigins = [origin];
  const serve = async (options: ListenOptions<any>) => (await listen(hub, { allowedOrigins, ...options })).url;
  return { page, allowedOrigins, serve };
}

function dialFrom(page: Page, url: string, token?: string) {
  return page.evaluate(`openReplica(albums(), { id: "ada", join: true }).then((opened) => {
    dial((window.replica = opened), "${url}", ${JSON.stringify({ token, maxReconnectMs: 200 })});
  })`);
}

const refusalsIn = (page: Page) => page.evaluate("replica.status().refusals");

test("a page reads the 429 of a server and of a host, even if its request needs a preflight", async () => {
  const { page, allowedOrigins, serve } = await site();
  const options = { allowedOrigins, token: "secret", maxRequestsPerSecond: 1 };
  for (const url of [await serve(options), (await served({ store: undefined }, options)).url]) {
    const answers = await page.evaluate(`Promise.all([1, 2, 3, 4].map(async (at) => {
      const answer = await fetch("${url}/status?" + at, { headers: { authorization: "Bearer secret" } });
      return [answer.status, answer.headers.get("retry-after")];
    }))`);
    expect(answers).toContainEqual([429, "1"]);
  }
});

test("a full server tells an EventSource and a dialer so, and both get in once it has room", async () => {
  const { page, serve } = await site();
  const url = await serve({ maxConnections: 2 });
  const readers = [await subscribe(url), await subscribe(url)];
  await page.evaluate(`{
    window.told = {};
    const source = new EventSource("${url}/events");
    for (const name of ["refused", "status"]) source.addEventListener(name, ({ data }) => (told[name] = JSON.parse(data)));
  }`);
  await dialFrom(page, url);
  const full = { code: "limit", message: expect.stringContaining("maxConnections") };
  await eventually(() => page.evaluate("told")).toEqual({ refused: { error: full } });
  await eventually(() => refusalsIn(page)).toMatchObject([full]);
  expect(await metric(url, 'noop_sync_http_request_seconds_count{route="GET /events",status="429"}')).toBeGreaterThan(
    0,
  );
  for (const { response } of readers) response.destroy();
  await eventually(() => page.evaluate("told.status?.peers")).toEqual(["ada"]);
});

test("a token of 8,000 characters gets in, and a grant that names no replica is told so", async () => {
  const { page, serve } = await site();
  const token = Array.from({ length: 8000 }, (_, at) => String.fromCharCode(33 + (at % 94))).join("");
  const url = await serve({ token, authenticate: () => ({}) });
  await dialFrom(page, url, "plain");
  await eventually(() => refusalsIn(page)).toMatchObject([
    { code: "forbidden", message: expect.stringContaining("name no replica") },
  ]);
  await page.evaluate("replica.close()");
  await dialFrom(page, url, token);
  await eventually(() => page.evaluate("replica.status().peers")).toEqual(["hub"]);
});
