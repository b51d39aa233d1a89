import { storeChecks } from "noop-sync/testing";
import { expect, test } from "vitest";
import { GLOBALS, reload, sitesWith } from "./replica-site.js";

const startSite = sitesWith(GLOBALS);
const OPEN = `openReplica(albums(), { id: "A", store: indexedDbStore("db") })`;

async function opened() {
  const { profile, origin } = await startSite();
  const { context, newPage } = await profile();
  const page = await newPage();
  await page.evaluate(`(async () => {
    window.replica = await ${OPEN};
    window.errors = [];
    replica.on("error", ({ code }) => errors.push(code));
    // Folding the call is a second commit, which must not be under way when a test takes the store away.
    await add("Sam").final;
    await replica.flush();
  })()`);
  return { page, newPage, origin, devtools: await context.newCDPSession(page) };
}

test("indexedDbStore passes every store check", async () => {
  const page = await (await (await startSite()).profile()).newPage();
  for (const [at, { name }] of storeChecks.entries()) {
    const fault = await page.evaluate(`failure(storeChecks[${at}].run(() => indexedDbStore("check-${at}")))`);
    expect(fault, name).toBe("no error");
  }
});

test("a commit asks for strict durability", async () => {
  const { page } = await opened();
  const durabilities = await page.evaluate(`(async () => {
    const [seen, { put }] = [new Set(), IDBObjectStore.prototype];
    IDBObjectStore.prototype.put = function (...args) {
      seen.add(this.transaction.durability);
      return put.apply(this, args);
    };
    await add("Kim").durable;
    return [...seen];
  })()`);
  expect(durabilities).toEqual(["strict"]);
});

test("a store is locked against another tab, until its own tab closes", async () => {
  const { page, newPage } = await opened();
  const other = await newPage();
  expect(await other.evaluate(`failure(${OPEN})`)).toMatchObject({ code: "store-locked" });
  await page.close();
  await expect.poll(() => other.evaluate(`${OPEN}.then(({ state }) => state.artists.has("Sam"))`)).toBe(true);
});

test.each([
  ["of a later format", 2],
  ["that is no store", 1],
])("a database %s is refused, and left unlocked", async (_what, version) => {
  const page = await (await (await startSite()).profile()).newPage();
  await page.evaluate(
    `new Promise((done) => (indexedDB.open("db", ${version}).onsuccess = (e) => done(e.target.result.close())))`,
  );
  for (let round = 0; round < 2; round++)
    expect(await page.evaluate(`failure(${OPEN})`)).toMatchObject({ code: "bad-store" });
});

type Opened = Awaited<ReturnType<typeof opened>>;

test.each<[string, (site: Opened) => Promise<unknown>, RegExp]>([
  [
    "the site's data is cleared",
    ({ devtools, origin }) => devtools.send("Storage.clearDataForOrigin", { origin, storageTypes: "all" }),
    /closed by the browser/,
  ],
  [
    "another tab deletes the database",
    async ({ newPage }) =>
      (await newPage()).evaluate(`new Promise((done) => (indexedDB.deleteDatabase("db").onsuccess = () => done()))`),
    /deleted or upgraded/,
  ],
])("the replica stops, and says why, when %s", async (_when, cause, reason) => {
  const site = await opened();
  await cause(site);
  const stopped = { code: "store-failed", message: expect.stringMatching(reason) };
  expect(await site.page.evaluate(`failure(add("Kim").durable)`)).toEqual(stopped);
  expect(await site.page.evaluate(`[errors, replica.status().stopped]`)).toEqual([["store-failed"], stopped]);
  const leftOver = `Promise.all([indexedDB.databases(), navigator.locks.query()])`;
  expect(await site.page.evaluate(leftOver)).toEqual([[], { held: [], pending: [] }]);
});

test("a full quota stops the replica, and loses nothing that was durable", async () => {
  const { profile, origin } = await startSite();
  const { context, newPage } = await profile();
  const page = await newPage();
  // Before the first write, since Chromium remembers for a while how much room there was.
  const devtools = await context.newCDPSession(page);
  await devtools.send("Storage.overrideQuotaForOrigin", { origin, quotaSize: 300_000 });
  const { durable, error } = await page.evaluate<any>(`(async () => {
    window.replica = await ${OPEN};
    const error = new Promise((resolve) => replica.on("error", ({ code, message }) => resolve({ code, message })));
    for (let durable = 0; durable < 10_000; durable += 50) {
      const calls = Array.from({ length: 50 }, () => add(Array.from({ length: 12 }, () => crypto.randomUUID()).join()));
      if ((await failure(calls.at(-1).durable)) !== "no error") return { durable, error: await error };
    }
  })()`);
  expect(error).toEqual({ code: "store-failed", message: expect.stringContaining("used up this site's quota") });
  expect(durable).toBeGreaterThan(0);
  await devtools.send("Storage.overrideQuotaForOrigin", { origin });
  await reload(page);
  await expect.poll(() => page.evaluate(`${OPEN}.then(({ state }) => state.artists.size)`)).toBe(durable);
});
