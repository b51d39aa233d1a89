import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import type { Browser } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { bundle } from "../browser/bundle.js";
import { launchChromium } from "../browser/chromium.js";
import { ROOT, scratchFolder } from "../cli/process.js";

const JITLESS = "z.config({ jitless: true });";

const pageOf = (start: string, state = "") => `
${start}
import * as z from "zod";
import { defineApp, openReplica, table } from "noop-sync";
import { openTabReplica } from "noop-sync/browser";

window.run = async () => {
  const app = defineApp({
    name: "notes",
    state: { notes: table(z.object({ text: z.string() })), ${state} },
    operations: (op) => ({
      add: op({ args: z.object({ text: z.string() }), effect: (s, a, call) => s.notes.set(call.uid, a) }),
    }),
  });
  const [a, b] = await Promise.all(["A", "B"].map((id) => openReplica(app, { id, members: ["A", "B"] })));
  const calls = Array.from({ length: 20 }, () => a.call.add({ text: "one" }));
  await exchange(a, b);
  await Promise.all(calls.map((call) => call.final));
  return b.state.notes.size;
};
window.openTabReplica = openTabReplica;
import { exchange } from ${JSON.stringify(join(ROOT, "src/testing/exchange.ts"))};`;

let browser: Browser;
beforeAll(async () => void (browser = await launchChromium()));
afterAll(() => browser?.close());

/** Runs the page under a policy without `unsafe-eval`, and counts the violations that the browser reports. */
async function violationsOf(source: string): Promise<number> {
  const { code } = await bundle(`${source}\nwindow.result = run();`);
  const server = createServer((request, response) => {
    const isScript = request.url === "/page.js";
    response.setHeader("content-security-policy", "default-src 'self'");
    response.setHeader("content-type", isScript ? "text/javascript" : "text/html");
    response.end(isScript ? code : '<!doctype html><script type="module" src="/page.js"></script>');
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const page = await browser.newPage();
  await page.addInitScript(
    'window.blocked = []; addEventListener("securitypolicyviolation", (event) => blocked.push(event.blockedURI))',
  );
  await page.goto(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
  expect(await page.evaluate("result")).toBe(20);
  // Reports come in order, so once this one is in, all are.
  await page.evaluate('document.body.setAttribute("style", "color: red")');
  await expect.poll(() => page.evaluate("blocked")).toContain("inline");
  return page.evaluate('blocked.filter((what) => what === "eval").length');
}

test("without jitless, a page under a strict policy works, and has violations", async () => {
  expect(await violationsOf(pageOf(""))).toBeGreaterThan(0);
});

test("with jitless set after the imports, it has none", async () => {
  expect(await violationsOf(pageOf(JITLESS))).toBe(0);
});

test("with jitless set by the first import, nor has a page with the ready-made types", async () => {
  const first = join(scratchFolder(), "jitless.js");
  writeFileSync(first, `import * as z from ${JSON.stringify(join(ROOT, "node_modules/zod/index.js"))}; ${JITLESS}`);
  const start = `
    import ${JSON.stringify(first)};
    import { relation, relational } from "noop-sync/relational";
    import * as types from "noop-sync/types";
    window.types = types;`;
  const state = "doc: types.jsonDocument(), db: relational({ users: relation({ columns: { name: z.string() } }) })";
  expect(await violationsOf(pageOf(start, state))).toBe(0);
});
