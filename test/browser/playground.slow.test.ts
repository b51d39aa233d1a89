import type { Browser, BrowserContextOptions, Locator, Page } from "playwright-core";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { startPlayground } from "../cli/playground-process.js";
import { launchChromium } from "./chromium.js";

const IDS = ["A", "B", "C"];
const PATIENCE = { timeout: 20_000, interval: 25 };

let browser: Browser;
beforeAll(async () => void (browser = await launchChromium()));
afterAll(() => browser?.close());

/** Opens the page of a playground. The test fails if the page throws, or asks another origin for anything. */
async function visit(url: string, options: BrowserContextOptions = {}): Promise<Page> {
  const context = await browser.newContext({ reducedMotion: "reduce", ...options });
  const page = await context.newPage();
  const faults: string[] = [];
  page.setDefaultTimeout(PATIENCE.timeout);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => /Content.Security.Policy/.test(message.text()) && faults.push(message.text()));
  page.on("request", (request) => request.url().startsWith(url) || faults.push(request.url()));
  onTestFinished(async () => {
    await context.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url);
  await choose(page, "None");
  return page;
}

const open = async (options?: BrowserContextOptions) => visit((await startPlayground()).url, options);
const replica = (page: Page, id: string) => page.getByRole("region", { name: `Replica ${id}` });
const press = (scope: Page | Locator, name: string) => scope.getByRole("button", { name }).click();
const setOnline = (page: Page, id: string, isOnline: boolean) =>
  replica(page, id).getByRole("switch").setChecked(isOnline);
const lostWrites = (scope: Page | Locator) => scope.locator(".lost-write p").allTextContents();

async function choose(page: Page, name: string): Promise<void> {
  await page.getByRole("radio", { name, exact: true }).check();
  await page.locator("main[aria-busy=false]").waitFor();
}

async function add(scope: Locator, field: string, name: string): Promise<void> {
  await scope.getByRole("textbox", { name: field }).fill(name);
  await scope.getByRole("textbox", { name: field }).press("Enter");
}

/** Each row as it reads: its name, its country if it has one, and its standing. */
function rows(page: Page, id: string): Promise<string[]> {
  return replica(page, id)
    .locator(".row")
    .evaluateAll((all) =>
      all.map((row) =>
        [...row.querySelectorAll(":scope > :is(.name, select, .standing)")]
          .map((part) => (part instanceof HTMLSelectElement ? part.value : part.textContent))
          .join(" "),
      ),
    );
}

const graph = (page: Page) => page.locator(".dag-call").evaluateAll((calls) => calls.map((call) => call.ariaLabel));

async function expectSettled(page: Page, expected: string[]): Promise<void> {
  for (const id of IDS) {
    await expect.poll(() => rows(page, id), PATIENCE).toEqual(expected);
    await replica(page, id).getByText("All calls final").waitFor();
  }
  expect(await graph(page)).toEqual([]);
}

const reached = (page: Page, step: number) =>
  page.locator(".narration[data-settled=true]", { hasText: `Step ${step} of` }).waitFor();

/** Steps on from the current step. */
async function stepTo(page: Page, step: number, next = () => press(page, "Next")): Promise<void> {
  const current = Number(/\d+/.exec(await page.getByText(/^Step \d/).innerText())![0]);
  for (let at = current; at < step; at++) await next();
  await reached(page, step);
}

async function begin(page: Page, story: string): Promise<void> {
  await press(page, story);
  await press(page, "Pause");
}

const AS_IT_STARTS = "its own policy";
const REMOVAL = "rmvArtist(Sam) on B did not take effect: the concurrent";

describe("the stories", () => {
  test.each([
    {
      story: "Figure 1",
      policy: AS_IT_STARTS,
      steps: 5,
      rows: [],
      lost: { A: "updArtist(Sam, USA) on A did not take effect: the concurrent rmvArtist(Sam) on B wins" },
    },
    { story: "Figure 1", policy: "Add wins", steps: 5, rows: ["Sam USA final"], lost: { B: `${REMOVAL} updArtist` } },
    {
      story: "Figure 2",
      policy: AS_IT_STARTS,
      steps: 5,
      rows: ["Sam UK final", "A1 final"],
      lost: { B: `${REMOVAL} addAlbum(A1, Sam` },
    },
    { story: "Figure 2", policy: "Remove wins", steps: 5, rows: [], lost: { A: "rmvArtist(Sam) on B wins" } },
    {
      story: "Figure 3",
      policy: AS_IT_STARTS,
      steps: 6,
      rows: ["Sam USA final", "A1 final", "A2 final"],
      lost: { B: `${REMOVAL} upd` },
    },
    {
      story: "Figure 4",
      policy: AS_IT_STARTS,
      steps: 4,
      rows: ["Sam UK final", "A1 final"],
      lost: { B: `${REMOVAL} addAlbum`, C: "the concurrent rmvArtist(Sam) on B wins" },
    },
    {
      story: "The last-seat race",
      policy: AS_IT_STARTS,
      steps: 5,
      rows: ["Logic final", "Ada final", "Ben final"],
      lost: { B: "Logic is full" },
    },
  ])("$story, $policy: it ends as the engine decides", async ({ story, policy, steps, ...end }) => {
    const page = await open();
    await press(page, story);
    if (policy !== AS_IT_STARTS) await choose(page, policy);
    await press(page, "Pause");
    await stepTo(page, steps);
    await expectSettled(page, end.rows);
    for (const id of IDS) {
      const reason = (end.lost as Record<string, string | undefined>)[id];
      expect(await lostWrites(replica(page, id))).toEqual(reason ? [expect.stringContaining(reason)] : []);
    }
  });

  test("Figures 3 and 4 pass through the paper's graphs", async () => {
    const page = await open();
    const arrows = () =>
      page
        .locator(".dag-arrow.dag-block")
        .evaluateAll((all) => all.map(({ dataset }) => `${dataset.from} ${dataset.to}`));
    await begin(page, "Figure 3");
    await stepTo(page, 4);
    expect((await graph(page)).map((call) => call?.replace(/\(.*\)/, ""))).toEqual([
      "addArtist on A, applied",
      "addAlbum on A, applied",
      "addAlbum on B, applied",
      "updArtist on A, applied",
      "rmvArtist on B, No-Op, blocked",
    ]);
    expect(await arrows()).toEqual(["A:3 B:2"]);
    await choose(page, "B");
    await expect.poll(() => graph(page), PATIENCE).toHaveLength(4);
    expect(await graph(page)).toContain("rmvArtist(Sam) on B, applied");

    await begin(page, "Figure 4");
    await stepTo(page, 3);
    expect(await arrows()).toEqual(["A:2 B:1", "B:1 C:1"]);
  });

  test("a story plays by itself, stands still while paused, and ends when the reader steps in", async () => {
    const page = await open();
    await page.clock.install();
    await press(page, "Figure 2");
    await reached(page, 1);
    await page.clock.fastForward(8000);
    await reached(page, 2);
    await press(page, "Pause");
    await page.clock.fastForward(8000);
    expect(await rows(page, "B")).toEqual(["Sam UK final"]);
    await press(page, "Play");
    await reached(page, 3);
    expect(await rows(page, "B")).toEqual(["Sam removed, tentative"]);

    await setOnline(page, "C", true);
    await page.clock.fastForward(8000);
    expect(await page.getByRole("switch", { checked: true }).count()).toBe(1);
    expect(await page.getByRole("button", { name: "Next" }).count()).toBe(0);
  });
});

describe("by hand", () => {
  test("a lost write raises a notice on its replica alone, and a retry makes it again", async () => {
    const page = await open();
    await setOnline(page, "B", false);
    await press(replica(page, "B"), "Remove artist Sam");
    await add(replica(page, "A"), "New album by Sam", "Live");
    await expect.poll(() => rows(page, "C"), PATIENCE).toEqual(["Sam UK final", "A1 final", "Live tentative"]);
    expect(await rows(page, "B")).toEqual(["Sam removed, tentative", "A1 removed, tentative"]);
    await replica(page, "A").getByText("1 tentative call, waiting for B").waitFor();

    await setOnline(page, "B", true);
    await expectSettled(page, ["Sam UK final", "A1 final", "Live final"]);
    expect(await lostWrites(page)).toEqual([expect.stringMatching(/^rmvArtist\(Sam\) on B .*Live.*add-wins/)]);
    await press(replica(page, "B"), "Retry");
    await expectSettled(page, []);
    expect(await lostWrites(page)).toEqual([]);
  });

  test("the higher role wins though it wrote first, and a retry that is refused says why", async () => {
    const page = await open();
    await choose(page, "Higher role wins");
    await setOnline(page, "B", false);
    await replica(page, "B").getByLabel("Role").selectOption("admin");
    await press(replica(page, "B"), "Remove artist Sam");
    await replica(page, "A").getByLabel("Country of Sam").selectOption("Japan");
    await setOnline(page, "B", true);
    await expectSettled(page, []);
    await press(replica(page, "A"), "Retry");
    expect(await replica(page, "A").locator(".refusal").innerText()).toContain("there is no artist Sam");
    expect(await lostWrites(replica(page, "A"))).toHaveLength(1);
  });

  test("names with markup stay text, in rows, notices and the graph, and fit a narrow dark screen", async () => {
    const page = await open({ viewport: { width: 340, height: 700 }, colorScheme: "dark" });
    const name = `<b id=x>${"W".repeat(30)}</b><img src=x>`;
    await choose(page, "Courses");
    for (const id of IDS) await setOnline(page, id, false);
    for (const id of ["A", "B"]) await add(replica(page, id), "New course", name);
    await add(replica(page, "A"), "New student", name);
    for (const id of ["A", "B"]) await setOnline(page, id, true);
    await expect.poll(() => lostWrites(page), PATIENCE).toEqual([expect.stringContaining("<b id=x>")]);
    expect(await rows(page, "B")).toContain(`${name} tentative`);
    await expect.poll(() => page.locator(".dag-call.lost").allInnerTexts()).toEqual([expect.stringContaining("<b id")]);
    expect(await page.locator("main b, main img").count()).toBe(0);

    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(340);
    const background = await page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    expect(Math.max(...background.match(/\d+/g)!.map(Number))).toBeLessThan(64);
    const motion = () => page.evaluate(() => getComputedStyle(document.querySelector(".row")!).animationName);
    expect(await motion()).toBe("none");
    await page.emulateMedia({ reducedMotion: "no-preference" });
    expect(await motion()).not.toBe("none");
  });

  test("the keyboard alone plays a story, brings a replica back, and retries", async () => {
    const page = await open();
    const use = async (target: Locator, key = "Enter") => {
      for (let tabs = 0; !(await target.evaluate((element) => element === document.activeElement)); tabs++) {
        expect(tabs).toBeLessThan(60);
        await page.keyboard.press("Tab");
      }
      await page.keyboard.press(key);
    };
    await use(page.getByRole("button", { name: "Figure 2" }));
    await use(page.getByRole("button", { name: "Pause" }), "Space");
    await stepTo(page, 4, () => use(page.getByRole("button", { name: "Next" })));
    await use(replica(page, "B").getByRole("button", { name: "Retry" }));
    await use(replica(page, "C").getByRole("switch"), "Space");
    await expectSettled(page, []);
  });

  test("a slow link keeps a write from the others until its delay has passed", async () => {
    const page = await open();
    await page.clock.install();
    await choose(page, "1.5 s");
    await page.clock.pauseAt((await page.evaluate(() => Date.now())) + 5000);
    await add(replica(page, "A"), "New artist", "Zoe");
    await page.clock.runFor(1400);
    expect(await rows(page, "A")).toContain("Zoe UK tentative");
    expect(await rows(page, "B")).toEqual(["Sam UK final", "A1 final"]);
    await page.clock.resume();
    await expectSettled(page, ["Sam UK final", "A1 final", "Zoe UK final"]);
  });

  test("each page is its own group, which says when the relay is gone and goes on when it is back", async () => {
    const first = await startPlayground();
    const [page, other] = [await visit(first.url), await visit(first.url)];
    await first.stop();
    await page.getByText("The replicas cannot reach each other").waitFor();
    await press(replica(page, "A"), "Remove album A1");
    expect(await rows(page, "B")).toEqual(["Sam UK final", "A1 final"]);
    await startPlayground("--port", new URL(first.url).port);
    await expectSettled(page, ["Sam UK final"]);
    await replica(other, "A").getByText("Linked to B and C").waitFor();
    await expectSettled(other, ["Sam UK final", "A1 final"]);
    expect(await page.getByRole("alert").count()).toBe(0);
  });
});

describe("a server and clients", () => {
  const card = (page: Page, user: string) =>
    page.getByRole("region", { name: user === "Server" ? user : `${user}'s device` });
  const names = (page: Page, user: string) => card(page, user).locator(":is(.row, .chip) > .name").allTextContents();
  const verdicts = async (page: Page) =>
    (await page.locator(".verdicts li").allTextContents()).map((each) => each.trim());

  test("each device holds its own rows, nobody waits for one, and a lost or denied call is explained", async () => {
    const page = await open({ viewport: { width: 340, height: 700 } });
    await begin(page, "Only your rows");
    await stepTo(page, 4);
    expect(await names(page, "Ada")).toEqual(["Logic", "Ada", "Ada"]);
    expect(await names(page, "Ben")).toEqual(["Logic", "Ben", "Ben"]);
    expect(await names(page, "Cy")).toEqual(["Logic", "Ben", "Ada", "Ben"]);
    expect(await verdicts(page)).toEqual([
      "Ben enroll(Ben, Logic) applied final",
      "Ada enroll(Ada, Logic) applied tentative",
    ]);
    await stepTo(page, 6);
    expect(await lostWrites(card(page, "Ada"))).toEqual([expect.stringContaining("Logic is full")]);
    expect(await card(page, "Ada").innerText()).not.toContain("Ben");
    expect(await lostWrites(card(page, "Ben"))).toEqual([expect.stringContaining("only staff may do that")]);
    for (const user of ["Ben", "Server"]) expect(await card(page, user).innerText()).toContain("1 of 1 seats");
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(340);
  });

  test("one race ends differently with and without grace, which the keyboard chooses", async () => {
    const page = await open();
    await begin(page, "Back in time?");
    await stepTo(page, 3);
    expect(await verdicts(page)).toEqual([
      "Cy deleteCourse(Logic) applied final",
      "Ada enroll(Ada, Logic) No-Op final there is no course Logic",
    ]);

    await page.getByRole("radio", { name: "No grace" }).press("ArrowRight");
    await press(page, "Pause");
    await stepTo(page, 3);
    expect(await verdicts(page)).toEqual([
      "Cy deleteCourse(Logic) No-Op tentative the concurrent enroll wins (add-wins on course)",
      "Ada enroll(Ada, Logic) applied tentative",
    ]);
    await stepTo(page, 4);
    await card(page, "Server").getByText("All calls final").waitFor();
    expect(await names(page, "Server")).toEqual(["Logic", "Ada"]);
  });

  test("by hand, a name with markup stays text, and a call is final once its grace has passed", async () => {
    const page = await open();
    await choose(page, "Clients");
    await choose(page, "1 hour");
    await card(page, "Cy").getByRole("switch").uncheck();
    await add(card(page, "Cy"), "New course", "<b>Art</b>");
    await card(page, "Cy").getByText("1 not sent").waitFor();
    await card(page, "Cy").getByRole("switch").check();
    await expect.poll(() => names(page, "Ada"), PATIENCE).toContain("<b>Art</b>");
    await card(page, "Server").getByText("tentative until the grace is over").waitFor();
    await press(page, "Let an hour pass");
    await card(page, "Cy").getByText("All its calls final").waitFor();
    expect(await page.locator("main b").count()).toBe(0);
  });
});
