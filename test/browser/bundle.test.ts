import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { bundle } from "./bundle.js";

const page = readFileSync(new URL("../../docs/browser.md", import.meta.url), "utf8");

const ENTRIES: Record<string, string> = {
  openClient: "noop-sync/client",
  openReplica: "noop-sync",
  openTabReplica: "noop-sync/browser",
};

const scriptOf = (open: string, zod: string) => `
import * as z from "${zod}";
import { defineApp, table } from "noop-sync";
import { ${open} } from "${ENTRIES[open]}";

const app = defineApp({
  name: "notes",
  state: { notes: table(z.object({ text: z.string() })) },
  operations: (op) => ({
    write: op({
      args: z.object({ key: z.string(), text: z.string() }),
      effect: (s, a) => s.notes.set(a.key, { text: a.text }),
    }),
  }),
  policies: (p) => [p.lastWriterWins({ of: "write", on: "key" })],
});
window.replica = await ${open}(app, window.options);
`;

test.each([
  ["openClient", "zod/mini"],
  ["openClient", "zod"],
  ["openReplica", "zod/mini"],
  ["openTabReplica", "zod/mini"],
  ["openTabReplica", "zod"],
])("a page with %s and %s is as large as the docs say", async (open, zod) => {
  const stated = new RegExp(`\`${open}\`, with schemas from \`${zod}\` +\\| (\\d+) kB`).exec(page)?.[1];
  const measured = gzipSync((await bundle(scriptOf(open, zod))).code).length / 1000;
  expect(Math.abs(measured - Number(stated)), `it is ${measured} kB`).toBeLessThan(3);
});

test("a page with a client and zod/mini is at most 50 kB", async () => {
  expect(gzipSync((await bundle(scriptOf("openClient", "zod/mini"))).code).length).toBeLessThanOrEqual(50_000);
});

test("the hooks bring no client with them", async () => {
  const { moduleIds } = await bundle(`import * as hooks from "noop-sync/react"; window.hooks = hooks;`);
  const folders = moduleIds.flatMap((id) => /\/src\/(\w+)\//.exec(id)?.[1] ?? []);
  expect(new Set(folders)).toEqual(new Set(["model", "react"]));
});

test("a page that needs a module of Node's fails to bundle", async () => {
  await expect(bundle(`import { listen } from "noop-sync/middleware"; window.listen = listen;`)).rejects.toThrow(
    /only Node has/,
  );
});
