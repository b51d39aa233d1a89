// The package as a user gets it. It is built from a copy, since other tests are running the checkout's dist/.
import { execFile } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { ROOT, scratchFolder } from "./cli/process.js";

const manifest = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
const apps = readdirSync(join(ROOT, "src/apps")).filter((name) => existsSync(join(ROOT, "src/apps", name, "index.ts")));
const SPECIFIERS = Object.keys(manifest.exports)
  .filter((subpath) => subpath !== "./package.json")
  .flatMap((subpath) => (subpath === "./apps/*" ? apps.map((app) => `./apps/${app}`) : [subpath]))
  .map((subpath) => `noop-sync${subpath.slice(1)}`);
/** npm installs no optional peer by itself, and the subpaths that need one say so. */
const PEERS = Object.keys(manifest.peerDependencies ?? {}).map((name) => `${name}@${manifest.devDependencies[name]}`);

const CONSUMER = `
${SPECIFIERS.map((specifier, at) => `import * as part${at} from "${specifier}";`).join("\n")}
import { z } from "zod";
import { defineApp, openReplica, table } from "noop-sync";
import { listen } from "noop-sync/middleware";
import { dial } from "noop-sync/websocket";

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
const a = await openReplica(app, { id: "A", members: ["A", "B"] });
const b = await openReplica(app, { id: "B", members: ["A", "B"] });
dial(a, (await listen(b)).url);
await a.call.write({ key: "k", text: "hello" }).final;
const text: string | undefined = b.state.notes.get("k")?.text;
// @ts-expect-error The argument is misspelt.
void (() => a.call.write({ key: "k", txet: "hello" }));
await Promise.all([a.close(), b.close()]);
const parts = [${SPECIFIERS.map((_, at) => `part${at}`).join(", ")}];
console.log(text, parts.filter((part) => Object.keys(part).length > 0).length);
`;

async function shell(cwd: string, command: string, ...args: string[]): Promise<string> {
  // Under `npm test` or a git hook, these would point npm and git at the checkout.
  const own = /^(npm_config_local_prefix|npm_package_|GIT_(DIR|INDEX_FILE|WORK_TREE))/i;
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !own.test(name)));
  try {
    return (await promisify(execFile)(command, args, { cwd, env })).stdout;
  } catch (cause: any) {
    throw new Error(`${cause.message}\n${cause.stdout}`, { cause });
  }
}

function copyOfCheckout(): string {
  const copy = scratchFolder();
  for (const name of readdirSync(ROOT).filter((name) => !["node_modules", "dist", ".git"].includes(name))) {
    cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  }
  return copy;
}

async function tarball(): Promise<string> {
  const copy = copyOfCheckout();
  symlinkSync(join(ROOT, "node_modules"), join(copy, "node_modules"), "junction");
  await shell(copy, "npm", "pack");
  return join(copy, `${manifest.name}-${manifest.version}.tgz`);
}

async function gitUrl(): Promise<string> {
  const copy = copyOfCheckout();
  const author = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"];
  for (const args of [["init"], ["add", "."], [...author, "commit", "-m", "Copy"]]) await shell(copy, "git", ...args);
  return `git+${pathToFileURL(copy)}`;
}

async function useFrom(source: () => Promise<string>) {
  const project = join(scratchFolder(), "project");
  mkdirSync(project);
  writeFileSync(join(project, "package.json"), '{ "type": "module" }');
  writeFileSync(join(project, "consumer.ts"), CONSUMER);
  await shell(project, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund", await source(), ...PEERS);
  const tsc = [join(ROOT, "node_modules/typescript/bin/tsc"), "--strict", "--types", "node", "consumer.ts"];
  await shell(project, process.execPath, ...tsc, "--module", "nodenext");
  await shell(project, process.execPath, ...tsc, "--module", "esnext", "--moduleResolution", "bundler", "--noEmit");
  return {
    consumer: await shell(project, process.execPath, "consumer.js"),
    demo: await shell(project, "npx", "--no", "noop-sync", "demo"),
  };
}

test("installed from npm pack or a git URL, it runs the demo, and strict TypeScript imports every subpath", async () => {
  // Side by side, since each takes a build and an install.
  const [packed, cloned] = await Promise.allSettled([useFrom(tarball), useFrom(gitUrl)]);
  const value = { consumer: `hello ${SPECIFIERS.length}\n`, demo: expect.stringContaining("All three agree") };
  const works = { status: "fulfilled", value };
  expect({ packed, cloned }).toEqual({ packed: works, cloned: works });
}, 600_000);
