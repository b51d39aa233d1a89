// The built inspector in Chromium. `npm test` builds it first.
import { defineApp, table, wrapService } from "noop-sync";
import { exchange } from "noop-sync/testing";
import { counter } from "noop-sync/types";
import type { Browser, BrowserContextOptions, Locator, Page } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { serve } from "../cli/process.js";
import { ask } from "../middleware/client.js";
import { alone, crowded, figure3, inspected, keyOf, meetFastClock, notes, returned } from "../middleware/inspected.js";
import { until } from "../transport/peers.js";
import { launchChromium } from "./chromium.js";

let browser: Browser;
beforeAll(async () => void (browser = await launchChromium()));
afterAll(() => browser?.close());

/** A test fails if its page throws, breaks the Content-Security-Policy, or asks another origin for anything. */
async function visit(url: string, options: BrowserContextOptions = {}): Promise<Page> {
  const context = await browser.newContext(options);
  const page = await context.newPage();
  const faults: string[] = [];
  page.on("pageerror", ({ message }) => faults.push(message));
  page.on(
    "console",
    (line) => line.type() === "error" && !line.text().startsWith("Failed to load") && faults.push(line.text()),
  );
  page.on("request", (request) => new URL(request.url()).origin !== new URL(url).origin && faults.push(request.url()));
  onTestFinished(async () => {
    await context.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url);
  return page;
}

function textOf(locator: Locator) {
  return expect.poll(async () => (await locator.allTextContents()).join("\n"), { timeout: 30_000 });
}

const field = (page: Page, label: string) => page.getByLabel(label, { exact: true });
const button = (page: Page, name: string) => page.getByRole("button", { name, exact: true });
const region = (page: Page, name: string) => page.getByRole("region", { name, exact: true });
const open = (page: Page, name: string) => page.getByRole("link", { name, exact: true }).click();

test("serve shows it behind the token; a call is made by keyboard alone, and a stopped server is reported", async () => {
  const server = await serve(["--app", "albums", "--id", "A", "--token", "secret"]);
  const page = await visit(server.url, { httpCredentials: { username: "anyone", password: "secret" } });
  await field(page, "artist").waitFor();
  const isAt = (label: string) => field(page, label).evaluate((element) => element === document.activeElement);
  for (let tabs = 0; tabs < 20 && !(await isAt("artist")); tabs++) await page.keyboard.press("Tab");
  await page.keyboard.type("Sam\n");
  await textOf(page.getByRole("alert")).toMatch(/^addArtist\.country: /);
  expect(await isAt("country")).toBe(true);
  await page.keyboard.type("UK\n");
  await textOf(page.getByRole("status")).toContain("addArtist(Sam, UK) on A took effect. That is final.");
  await textOf(region(page, "Rows of artists").locator("tbody tr")).toMatch(/^SamUK\s*$/);
  await page.keyboard.press("Enter");
  await textOf(page.getByRole("alert")).toContain("the artist Sam already exists");

  await open(page, "Calls");
  await region(page, "Recent calls")
    .getByRole("button", { name: /addArtist/ })
    .press("Enter");
  await textOf(region(page, "Explanation")).toContain("Its verdict can no longer change.");
  await server.stop();
  await textOf(page.getByRole("alert")).toContain("The server does not answer.");
});

test("a form takes nested values, enums, lists, records, unions and optional fields", async () => {
  const args = z.object({
    id: z.string(),
    size: z.enum(["small", "large"]),
    gift: z.boolean(),
    note: z.string().optional(),
    copies: z.int().default(1),
    lines: z.array(z.object({ item: z.string(), count: z.int().min(1) })).min(1),
    address: z.object({ city: z.string(), at: z.tuple([z.number(), z.number()]) }).optional(),
    billing: z.object({ city: z.string() }).optional(),
    labels: z.record(z.string(), z.string()),
    payment: z.discriminatedUnion("by", [
      z.object({ by: z.literal("cash") }),
      z.object({ by: z.literal("card"), digits: z.string() }),
    ]),
    coupon: z.string().nullable(),
    extra: z.unknown(),
    nested: z.json(),
  });
  const app = defineApp({
    name: "shop",
    state: { orders: table(z.unknown()), likes: counter() },
    operations: (op) => ({ order: op({ args, effect: (s, a) => s.orders.set(a.id, a) }) }),
  });
  const replica = await alone(app);
  const page = await visit(`${await inspected(replica, { prefix: "/sync" })}/sync`);
  await field(page, "id").fill("o1");
  for (const name of ["Add to lines", "Add to lines", "Remove lines 2", "Add address", "Add to labels"])
    await button(page, name).click();
  const choices = { size: "large", gift: "true", "Kind of payment": "card", "Kind of coupon": "null" };
  for (const [name, label] of Object.entries(choices)) await field(page, name).selectOption({ label });
  const texts = {
    city: "Porto",
    "at 1": "41.1",
    "at 2": "-8.6",
    "Key of labels 1": "rush",
    "labels 1": "yes",
    digits: "0042",
    extra: '{"a":[1]}',
    nested: "leaf",
  };
  for (const [name, text] of Object.entries(texts)) await field(page, name).fill(text);
  for (const [at, item] of ["pen", "ink"].entries()) await field(page, "item").nth(at).fill(item);
  await field(page, "count").first().fill("2");

  // The first is the page's own complaint, and the second the server's.
  for (const [text, complaint] of [
    ["many", "enter a number"],
    ["0", ""],
  ]) {
    await field(page, "count")
      .last()
      .fill(text as string);
    await button(page, "Call order").click();
    await textOf(page.getByRole("alert")).toMatch(new RegExp(`^order.lines.1.count: ${complaint || "(?!enter)"}`));
    expect(await page.locator("[aria-invalid]:focus").inputValue()).toBe(text);
  }
  await field(page, "count").last().fill("3");
  await button(page, "Call order").click();
  expect(await until(() => replica.state.orders.get("o1"))).toEqual({
    id: "o1",
    size: "large",
    gift: true,
    copies: 1,
    lines: [
      { item: "pen", count: 2 },
      { item: "ink", count: 3 },
    ],
    address: { city: "Porto", at: [41.1, -8.6] },
    labels: { rush: "yes" },
    payment: { by: "card", digits: "0042" },
    coupon: null,
    extra: { a: [1] },
    nested: "leaf",
  });

  await field(page, "Operation").selectOption("likes.increment");
  await button(page, "Edit as JSON").click();
  await field(page, "arguments").fill('{ "by": 7 }');
  await button(page, "Call likes.increment").click();
  await page.getByRole("button", { name: /^likes\./ }).click();
  await textOf(page.locator("tbody td").first()).toBe("7");
});

test("it shows a wrapped service", async () => {
  class Guests {
    names = new Set<string>();
    invite(name: string) {
      this.names.add(name);
    }
  }
  const replica = await alone(wrapService(Guests, { name: "guests", methods: { invite: { name: z.string() } } }));
  const page = await visit(await inspected(replica));
  await field(page, "name").fill("Kim");
  await button(page, "Call invite").click();
  await textOf(page.getByRole("rowheader")).toBe("Kim");
});

test("it draws Figure 3, explains the No-Op before and after it is final, and keeps markup as text", async () => {
  const artist = "<img src=x onerror=alert(1)>";
  const { a, b, c } = await figure3(artist);
  const page = await visit(await inspected(a));
  await textOf(page.locator("tbody tr")).toBe(`${artist}PT tentative`);
  await open(page, "Members");
  await textOf(page.getByRole("row", { name: /^C/ })).toMatch(/holds it back for \d+ s since .*\d\d:\d\d/);
  await open(page, "Policies");
  await textOf(page.getByRole("row", { name: /^updArtist and rmvArtist/ }).getByRole("cell")).toBe(
    "add-wins on artist\nupdArtist",
  );
  expect(await page.locator(".policy-graph .operation").count()).toBe(7);

  await open(page, "Calls");
  const call = (id: string) => page.locator(`[data-call="${id}"]`);
  const [a1, a2, a3, b1, b2] = (await Promise.all(
    ["A:1", "A:2", "A:3", "B:1", "B:2"].map((id) => call(id).boundingBox()),
  )) as any[];
  expect([a2.y, a3.y, b2.y, b1.x, b2.x]).toEqual([a1.y, a1.y, b1.y, a2.x, a3.x]);
  expect([b1.y > a1.y, a2.x > a1.x, a3.x > a2.x]).toEqual([true, true, true]);
  const ends = (arrows: SVGElement[]) => arrows.map(({ dataset }) => `${dataset.from} ${dataset.to}`);
  expect(await page.locator(".dag-arrow.dag-block").evaluateAll(ends)).toEqual(["A:3 B:2"]);
  expect(await page.locator(".dag-arrow.dag-causal").count()).toBe(6);
  await textOf(page.locator(".dag-call.lost")).toMatch(/^rmvArtist\(<img .*No-Op$/);

  await call("A:3").focus();
  for (const key of ["ArrowDown", "Enter"]) await page.keyboard.press(key);
  const why = `rmvArtist(${artist}) on B did not take effect: the concurrent updArtist(${artist}, PT) on A wins (add-wins on artist).`;
  await textOf(page.getByRole("status")).toBe(`${why} Until it is final, it may be restored.`);
  await button(page, "A:3").click();
  await textOf(page.getByRole("status")).toContain("PT) on A took effect.");

  await exchange(a, b, c);
  await textOf(page.locator(".dag-empty")).toContain("No call is tentative.");
  await button(page, "No-Ops").click();
  await page.locator(".call-list button").click();
  await textOf(page.getByRole("status")).toBe(`${why} Its verdict can no longer change.`);
  expect(await page.locator("main img").count()).toBe(0);
});

test("every view fits a narrow screen, and the colours follow the system", async () => {
  const { a } = await figure3("W".repeat(200));
  const page = await visit(await inspected(a), { viewport: { width: 340, height: 700 } });
  const views = { Tables: "tbody tr", Calls: ".dag-call", Members: "text=holds it back", Policies: ".policy-graph" };
  for (const [view, content] of Object.entries(views)) {
    await open(page, view);
    await page.locator(content).first().click();
    expect([view, await page.evaluate(() => document.documentElement.scrollWidth)]).toEqual([view, 340]);
  }
  const brightness = () => page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)));
  expect(await brightness()).toBeGreaterThan(200);
  await page.emulateMedia({ colorScheme: "dark" });
  expect(await brightness()).toBeLessThan(50);
});

test("with 100,000 rows and 10,000 tentative calls it pages, finds a No-Op, and takes a burst of calls in a few requests", async () => {
  const url = await inspected(await crowded());
  const page = await visit(url);
  const firstKey = page.getByRole("rowheader").first();
  await button(page, "Last").click();
  await textOf(firstKey).toBe(keyOf(99_950));
  await page.getByRole("searchbox").fill("k07777");
  await textOf(firstKey).toBe(keyOf(77_770));

  let requests = 0;
  page.on("request", () => requests++);
  for (let at = 1; at <= 500; at++)
    await ask(`${url}/calls/write`, { body: { key: keyOf(77_770), text: `burst ${at}` } });
  await textOf(page.locator("tbody td").first()).toBe("burst 500");
  expect(requests).toBeLessThan(100);

  await open(page, "Calls");
  await textOf(page.getByRole("group", { name: "Pages of calls" })).toContain("10,461–10,500 of 10,500");
  await button(page, "No-Ops").click();
  await page.locator(".call-list button").last().click();
  await page.locator('.dag-block[data-from="B:4001"][data-to="A:1000"]').waitFor({ state: "attached" });
  await textOf(page.getByRole("status")).toContain(`write(${keyOf(999)}, by A) on A did not take effect`);
  expect(await page.locator("*").count()).toBeLessThan(1500);
});

test("a late call shows when it was made and the final call that beat it, and a return is put in words", async () => {
  const { url, lostId } = await returned(true);
  const page = await visit(`${url}/#calls`, { locale: "en-US", timezoneId: "UTC" });
  const box = page.getByRole("button", { name: "write(plan, Monday) on B, late, No-Op, blocked" });
  await textOf(box).toMatch(/lost to A:1 · last-writer-wins.*made Mar 3, 09:30/);
  expect(await box.getAttribute("data-call")).toBe(lostId);
  await button(page, "write(memo, Monday) on B, late, applied").waitFor();
  await box.click();
  const explanation = region(page, "Explanation");
  await textOf(explanation).toContain("Blocked byA:1 write(plan, Tuesday) final");
  await textOf(explanation).toContain("MadeMar 3, 2025, 09:30:00");
  await textOf(region(page, "Recent calls")).toContain("write(plan, Monday) late blocked tentative");

  await button(page, "is back, with all its calls on B, applied").click();
  await textOf(explanation).toContain("B is back, with all its calls.");
});

test("a wrong clock is a warning that names its member", async () => {
  const replica = await alone(notes(0));
  const page = await visit(await inspected(replica, { logger: { info() {}, warn() {}, error() {} } }));
  await meetFastClock(replica);
  await textOf(page.locator(".notice.warn[role=alert]")).toContain("clock-skew The clock of B is 3 days ahead of");
});
