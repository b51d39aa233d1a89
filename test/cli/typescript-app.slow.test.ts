import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { ask } from "../middleware/client.js";
import { ROOT, run, scratchFolder, serve } from "./process.js";

/** A project that has noop-sync and zod installed. */
function projectWith(files: Readonly<Record<string, string>>): string {
  const folder = scratchFolder();
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(ROOT, join(folder, "node_modules/noop-sync"), "junction");
  symlinkSync(join(ROOT, "node_modules/zod"), join(folder, "node_modules/zod"), "junction");
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** Runs before the command, and keeps the modules that Node gives to it. */
const PRELOAD = `
import { defineApp } from ${JSON.stringify(pathToFileURL(join(ROOT, "dist/index.js")))};
import { ZodObject } from "zod";
globalThis.ofCommand = { defineApp, ZodObject };`;

const APP = `
import assert from "node:assert";
import { z } from "zod";
import { type App, defineApp, value } from "noop-sync";
import { Start } from "./start.js";
import { args } from "@/args";
assert(defineApp === ofCommand.defineApp && z.ZodObject === ofCommand.ZodObject && args.constructor === z.ZodObject);
export default defineApp({
  name: "counter",
  state: { count: value(z.number(), Start.Ten as number) },
  operations: (op) => ({ add: op({ args, effect: (s, a) => s.count.set(s.count.get() + a.by) }) }),
}) satisfies App;`;

test.each([
  ["app.ts", "module"],
  ["app.ts", "commonjs"],
  ["app.mts", "commonjs"],
  ["app.cts", "module"],
])("%s in a project of type %s is served, with the command's own noop-sync and zod", async (file, type) => {
  const project = projectWith({
    "package.json": JSON.stringify({ type }),
    "tsconfig.json": JSON.stringify({ compilerOptions: { paths: { "@/*": ["./shared/*"] } } }),
    "preload.mjs": PRELOAD,
    "shared/args.ts": 'import * as z from "zod"; export const args = z.object({ by: z.number() });',
    "my app #1/start.ts": "export enum Start { Ten = 10 }",
    [`my app #1/${file}`]: APP,
  });
  const env = { NODE_OPTIONS: `--import ${pathToFileURL(join(project, "preload.mjs"))}` };
  const { url } = await serve(["--app", join(project, "my app #1", file), "--id", "A"], { env });
  await ask(`${url}/calls/add?wait=final`, { body: { by: 2 } });
  expect(await (await fetch(`${url}/state`)).text()).toContain('"count":12');
});

test.each([
  ["const a: = 1;", /could not be loaded: .*app\.ts:1:9/s],
  ['import "./missing.js";', /could not be loaded: .*missing\.js/],
  ["export const app: number = 1;", /needs: export default/],
])("the TypeScript module %j is refused with the reason", async (source, reason) => {
  const cwd = projectWith({ "app.ts": source });
  expect(await run(["check", "--app", "app.ts"], { cwd })).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(reason),
  });
});
