import type { Page } from "playwright-core";
import { expect, test } from "vitest";
import { artistsIn, eventually, GLOBALS, reload, sitesWith } from "./replica-site.js";

const startSite = sitesWith(GLOBALS);
const databases = (page: Page) => page.evaluate("indexedDB.databases().then(({ length }) => length)");
const peers = (page: Page) => page.evaluate<string[]>("replica.status().peers");

/** Two tabs that are members, and linked to the hub and to each other. The first adopts quickly. */
async function twoTabs() {
  const { hub, profile } = await startSite();
  const ada = await profile();
  const [one, two] = await Promise.all([ada.newPage(), ada.newPage()]);
  const ids = await Promise.all([ada.open(one, { adoptAfterMs: 100 }), ada.open(two)]);
  await eventually(() => Promise.all([peers(one), peers(two)])).toEqual([
    [ids[1], "hub"],
    [ids[0], "hub"],
  ]);
  return { hub, ada, one, two, ids };
}

test("two tabs see each other's calls offline, never share a call id, and reach the hub", async () => {
  const { hub, ada, one, two } = await twoTabs();
  await ada.setOffline(true);
  const calls = await Promise.all([one.evaluate(`add("Sam").id`), two.evaluate(`add("Kim").id`)]);
  expect(calls[0]).not.toBe(calls[1]);
  for (const page of [one, two]) await eventually(() => artistsIn(page)).toEqual(["Kim", "Sam"]);
  await two.evaluate(`replica.call.rmvArtist({ artist: "Sam" }).durable`);
  await eventually(() => artistsIn(one)).toEqual(["Kim"]);
  expect(hub.state.artists.size).toBe(0);

  await ada.setOffline(false);
  await eventually(() => [[...hub.stableState.artists.keys()], hub.status().tentative]).toEqual([["Kim"], 0]);
  for (const page of [one, two]) expect(await page.evaluate("heard.error")).toEqual([]);
});

test("a reload keeps a tab's identity, and adds no member", async () => {
  const { hub, ada, one, two, ids } = await twoTabs();
  await one.evaluate(`add("Sam").final`);
  const identities = () => Promise.all([one, two].map((page) => page.evaluate("replica.status().identity")));
  const before = await identities();
  await Promise.all([one.reload(), two.reload()]);
  expect([await ada.open(two), await ada.open(one)]).toEqual(ids.toReversed());
  await two.evaluate(`add("Kim").final`);
  expect([await identities(), hub.status().members]).toEqual([before, [...ids.toSorted(), "hub"]]);
});

test("a closed tab's unsent calls arrive, its losses are told, and it leaves the group", async () => {
  const { hub, ada, one, two, ids } = await twoTabs();
  await ada.setOffline(true);
  hub.submit("addArtist", { artist: "Sam", country: "FR" });
  await two.evaluate(`(add("Sam"), add("Kim").durable)`);
  await two.close();
  await ada.setOffline(false);
  await eventually(() => hub.status()).toMatchObject({ members: [ids[0], "hub"], tentative: 0 });
  expect([...hub.stableState.artists.keys()]).toEqual(["Kim", "Sam"]);
  await eventually(() => databases(one)).toBe(1);
  expect(await one.evaluate("heard")).toEqual({
    adopted: [ids[1]],
    noop: [expect.stringMatching(/^addArtist\(Sam, UK\) on ada\+\w+ did not take effect/)],
    error: [],
  });
});

test("the calls of two tabs that closed before they ever reached the hub arrive through the next tab", async () => {
  const { hub, profile } = await startSite();
  const ada = await profile();
  const pages = await Promise.all([ada.newPage(), ada.newPage(), ada.newPage()]);
  await ada.setOffline(true);
  for (const [at, page] of pages.slice(1).entries()) {
    await ada.open(page);
    await page.evaluate(`add("artist ${at}").durable`);
  }
  await Promise.all(pages.slice(1).map((page) => page.close()));
  await ada.setOffline(false);
  const id = await ada.open(pages[0], { adoptAfterMs: 100 });
  await eventually(() => [hub.stableState.artists.size, hub.status().members]).toEqual([2, [id, "hub"]]);
  expect(await pages[0].evaluate("heard.noop")).toEqual([]);
});

test("offline, a new tab takes over the store of a closed one from the tab that adopted it", async () => {
  const { ada, one, two, ids } = await twoTabs();
  await ada.setOffline(true);
  await two.close();
  await eventually(() => one.evaluate("heard.adopted")).toEqual([ids[1]]);
  const three = await ada.newPage();
  expect(await ada.open(three)).toBe(ids[1]);
  await three.evaluate(`add("Sam").durable`);
  await eventually(() => artistsIn(one)).toEqual(["Sam"]);
});

test("a further tab that opens offline starts from another's state, and its calls arrive once", async () => {
  const { hub, profile } = await startSite();
  const ada = await profile();
  const one = await ada.newPage();
  await ada.open(one);
  await one.evaluate(`add("Sam").final`);
  await ada.setOffline(true);
  await one.evaluate(`add("Kim").durable`);
  const two = await ada.newPage();
  await ada.open(two);
  await two.evaluate(`replica.call.rmvArtist({ artist: "Sam" }).durable`);
  await reload(two);
  await ada.open(two);
  expect([await artistsIn(two), await two.evaluate("replica.status().role")]).toEqual([["Kim"], "joining"]);

  await ada.setOffline(false);
  for (const page of [one, two]) await eventually(() => artistsIn(page, "stableState")).toEqual(["Kim"]);
  expect([...hub.state.artists.keys()]).toEqual(["Kim"]);
  for (const page of [one, two]) expect(await page.evaluate("heard")).toMatchObject({ noop: [], error: [] });
});

test("tabs that were evicted while they worked together offline come back with all their calls", async () => {
  const { hub, ada, one, two, ids } = await twoTabs();
  await ada.setOffline(true);
  await one.evaluate(`add("Sam").durable`);
  await eventually(() => artistsIn(two)).toEqual(["Sam"]);
  await two.evaluate(`add("Kim").durable`);
  await Promise.all(ids.map((id) => hub.evict(id)).map(({ final }) => final));
  await ada.setOffline(false);
  for (const page of [one, two]) await eventually(() => artistsIn(page, "stableState")).toEqual(["Kim", "Sam"]);
  expect(hub.status().members).toEqual([...ids.toSorted(), "hub"]);
});

test("wrong options are refused", async () => {
  const page = await (await (await startSite()).profile()).newPage();
  const cases: [object | undefined, RegExp][] = [
    [undefined, /needs an id and a url/],
    [{ url: "/sync" }, /id must be/],
    [{ url: "/sync", id: "a".repeat(101) }, /at most 100/],
    [{ url: "/sync", id: "ada+0123456789ab" }, /like a tab's/],
    [{ url: "/sync", id: "ada", token: "t" }, /no option "token"/],
    [{ url: "/sync", id: "ada", adoptAfterMs: 0 }, /adoptAfterMs must be/],
    [{ url: "nowhere", id: "ada" }, /not a peer's address/],
  ];
  for (const [options, reason] of cases) {
    const error = await page.evaluate(`failure(openTabReplica(albums(), ${JSON.stringify(options)}))`);
    expect(error).toEqual({ code: "bad-options", message: expect.stringMatching(reason) });
  }
  await eventually(() => page.evaluate("navigator.locks.query()")).toEqual({ held: [], pending: [] });
});
