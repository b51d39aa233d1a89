// node build/bench/reload.js [--before DIR] [--rows N] [--runs N]: how long a page takes from a reload to its first
// read, in Chromium. DIR is a built checkout of an earlier commit, with its node_modules.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { parseArgs } from "node:util";
import { type Browser, chromium, type Page } from "playwright-core";
import { build, type Rolldown } from "vite";
import * as z from "zod/mini";

type Core = typeof import("noop-sync");

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const SETUP_MS = 300_000;

const { values } = parseArgs({
  options: {
    before: { type: "string" },
    rows: { type: "string", default: "40000" },
    runs: { type: "string", default: "15" },
  },
});
const [rows, runs] = [Number(values.rows), Number(values.runs)];
if (![rows, runs].every((count) => Number.isInteger(count) && count > 0))
  throw new Error("--rows and --runs must be whole numbers from 1.");

interface Entrant {
  readonly title: string;
  readonly checkout: string;
  readonly opener: "openClient" | "openTabReplica";
}

/** In milliseconds, up to the first read. */
interface Timing {
  readonly fromReload: number;
  readonly fromOpen: number;
}

/** The page runs this function's text, so it may use only its arguments. */
function appOf({ defineApp, table }: Pick<Core, "defineApp" | "table">, zod: typeof z): import("noop-sync").App {
  const task = { title: zod.string(), owner: zod.string(), done: zod.boolean() };
  return defineApp({
    name: "tasks",
    state: { tasks: table(zod.object(task)) },
    operations: (op) => ({
      add: op({
        args: zod.object({ key: zod.string(), ...task }),
        effect: (s, { key, ...row }) => s.tasks.set(key, row),
      }),
    }),
  });
}

async function scriptOf({ checkout, opener }: Entrant): Promise<string> {
  const entry = join(checkout, "reload-page.js");
  const isClient = opener === "openClient";
  const source = `
    import { boolean, object, string } from "zod/mini";
    import { defineApp, table } from "./dist/index.js";
    import { ${opener} } from "./dist/${isClient ? "client/browser" : "browser/index"}.js";
    window.timing = (async () => {
      const app = (${appOf.toString()})({ defineApp, table }, { boolean, object, string });
      const start = performance.now();
      window.opened = await ${opener}(app, { id: "ada", url: "/sync" });
      ${isClient ? "await opened.ready;" : ""}
      const row = opened.state.tasks.get("task-${rows >> 1}");
      return row && { fromReload: performance.now(), fromOpen: performance.now() - start };
    })();`;
  const { output } = (await build({
    configFile: false,
    logLevel: "silent",
    plugins: [
      { name: "entry", resolveId: (id) => (id === entry ? id : null), load: (id) => (id === entry ? source : null) },
    ],
    build: { write: false, rolldownOptions: { input: entry } },
  })) as Rolldown.RolldownOutput;
  return output[0].code;
}

/** Gives a page that has stored every row of a server of its own build. The server then serves only the page. */
async function filledPage(browser: Browser, entrant: Entrant): Promise<Page> {
  const load = <T>(path: string): Promise<T> => import(pathToFileURL(join(entrant.checkout, "dist", path)).href);
  const core = await load<Core>("index.js");
  const { createMiddleware } = await load<typeof import("noop-sync/middleware")>("middleware/index.js");
  const hub = await core.openReplica(appOf(core, z), { id: "hub" });
  for (let at = 0; at < rows; at++) {
    const call = hub.submit("add", {
      key: `task-${at}`,
      title: `Task number ${at}`,
      owner: `user-${at % 50}`,
      done: false,
    });
    if (at % 1000 === 0 || at === rows - 1) await call.final;
  }
  const script = await scriptOf(entrant);
  const sync = createMiddleware(hub, { prefix: "/sync", authenticate: () => ({ replica: "ada" }) });
  const server = createServer((request, response) => {
    const isScript = request.url === "/page.js";
    response.setHeader("cache-control", "max-age=3600");
    response.setHeader("content-type", isScript ? "text/javascript" : "text/html");
    response.end(isScript ? script : '<!doctype html><script type="module" src="/page.js"></script>');
  });
  server.on("upgrade", sync.upgrade).unref();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const page = await browser.newPage();
  await page.goto(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
  const isFull = `window.opened?.state.tasks.size === ${rows} && opened.status().tentative === 0`;
  await page.waitForFunction(isFull, undefined, { timeout: SETUP_MS });
  await page.evaluate("opened.flush()");
  server.removeAllListeners("upgrade");
  await hub.close();
  return page;
}

function median(numbers: readonly number[]): number {
  return numbers.toSorted((a, b) => a - b)[numbers.length >> 1] as number;
}

async function timeReload(page: Page): Promise<Timing> {
  await page.reload();
  const timing = await page.evaluate<Timing | undefined>("timing");
  if (timing === undefined) throw new Error("The page did not find its row after a reload.");
  return timing;
}

const entrants: Entrant[] = [
  { title: "openClient", checkout: ROOT, opener: "openClient" },
  { title: "openTabReplica", checkout: ROOT, opener: "openTabReplica" },
];
if (values.before !== undefined)
  entrants.push({ title: "openTabReplica, before", checkout: resolve(values.before), opener: "openTabReplica" });

const { findChromium } = (await import(pathToFileURL(join(ROOT, "scripts/chromium.js")).href)) as {
  findChromium(): string | undefined;
};
const browser = await chromium.launch({ executablePath: findChromium() });
try {
  const pages: Page[] = [];
  for (const entrant of entrants) pages.push(await filledPage(browser, entrant));
  const timings = pages.map((): Timing[] => []);
  // In turns, so that a change in the machine's load falls on all alike.
  for (let run = 0; run < runs; run++)
    for (const [at, page] of pages.entries()) timings[at]?.push(await timeReload(page));
  const medians = (key: keyof Timing): number[] => timings.map((each) => median(each.map((timing) => timing[key])));
  const cell = (all: number[], at: number): string =>
    `${all[at]?.toFixed(0)} ms | ${((all[0] as number) / (all[at] as number)).toFixed(2)}`;
  console.log(`${rows} rows, Chromium ${browser.version()}, medians of ${runs} reloads\n`);
  console.log(
    "| page | reload to first read | client / this | open to first read | client / this |\n|---|---|---|---|---|",
  );
  for (const [at, { title }] of entrants.entries())
    console.log(`| ${title} | ${cell(medians("fromReload"), at)} | ${cell(medians("fromOpen"), at)} |`);
} finally {
  await browser.close();
}
