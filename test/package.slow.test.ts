// The package as a user gets it: packed, beside the oldest zod and the user's tools, and from git with nothing else.
import { existsSync, mkdtempSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { defineApp, openReplica, table } from "noop-sync";
import { listen } from "noop-sync/middleware";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { ROOT } from "./cli/process.js";
import { gitUrl, install, manifest, shell, tarball } from "./package/install.js";

const apps = readdirSync(join(ROOT, "src/apps")).filter((name) => existsSync(join(ROOT, "src/apps", name, "index.ts")));
const SPECIFIERS = Object.keys(manifest.exports)
  .filter((subpath) => subpath !== "./package.json")
  .flatMap((subpath) => (subpath === "./apps/*" ? apps.map((app) => `./apps/${app}`) : [subpath]))
  .map((subpath) => `noop-sync${subpath.slice(1)}`);
/** npm installs no optional peer by itself, and the subpaths that need one say so. */
const PEERS = ["react", "@tanstack/db"].map((name) => `${name}@${manifest.devDependencies[name]}`);
const TOOLS = ["webpack@5", "webpack-cli@6", "esbuild@0.28", "jest@30", "jest-environment-jsdom@30"];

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

const scratch = mkdtempSync(join(tmpdir(), "noop-sync-"));
const [packed, cloned] = [join(scratch, "packed"), join(scratch, "cloned")];
const node = (project: string, ...args: string[]) => shell(project, process.execPath, ...args);
const npx = (project: string, ...args: string[]) => shell(project, "npx", "--no", "--", ...args);
const TSC = [join(ROOT, "node_modules/typescript/bin/tsc"), "--strict", "--types", "node", "consumer.ts"];

beforeAll(async () => {
  const zods = ["zod@4.0.0", "zod-4.3@npm:zod@4.3"];
  // Side by side, since each takes a build and an install.
  const installs = await Promise.allSettled([
    tarball(join(scratch, "tarball")).then((file) => install(packed, [file, ...PEERS, ...zods, ...TOOLS])),
    gitUrl(join(scratch, "git")).then((url) => install(cloned, [url, ...PEERS])),
  ]);
  for (const each of installs) if (each.status === "rejected") throw each.reason;
  for (const project of [packed, cloned]) writeFileSync(join(project, "consumer.ts"), CONSUMER);
}, 600_000);
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

test.concurrent.for([
  ["npm pack, with zod 4.0.0", packed],
  ["a git URL, with the zod that npm picks", cloned],
] as const)(
  "from %s, it runs the demo, and strict TypeScript imports every subpath",
  async ([, project], { expect }) => {
    await node(project, ...TSC, "--module", "nodenext");
    await node(project, ...TSC, "--module", "esnext", "--moduleResolution", "bundler", "--noEmit");
    expect(await node(project, "consumer.js")).toBe(`hello ${SPECIFIERS.length}\n`);
    expect(await npx(project, "noop-sync", "demo")).toContain("All three agree");
    expect(existsSync(join(project, "node_modules/noop-sync/node_modules/zod"))).toBe(false);
  },
);

test("a library that emits declarations can name all that it gets from the package", async () => {
  const flags = ["--module", "nodenext", "--declaration", "--emitDeclarationOnly", "--skipLibCheck"];
  await node(cloned, ...TSC.slice(0, -1), ...flags, "library.ts");
  expect(readFileSync(join(cloned, "library.d.ts"), "utf8")).toContain("StableSnapshot<");
});

test("an app type-checks and runs with zod 4.3", async () => {
  const move = (from: string, to: string) =>
    renameSync(join(packed, "node_modules", from), join(packed, "node_modules", to));
  move("zod", "zod-4.0");
  move("zod-4.3", "zod");
  onTestFinished(() => (move("zod", "zod-4.3"), move("zod-4.0", "zod")));
  await node(packed, ...TSC, "--module", "nodenext");
  expect(await node(packed, "consumer.js")).toBe(`hello ${SPECIFIERS.length}\n`);
});

test("a client whose zod accepts what the hub's refuses is told that the versions may differ", async () => {
  // As project/app.js. zod 4.0 counts an emoji as two characters, and the hub's zod as one.
  const note = z.object({ text: z.string().min(2) });
  const app = defineApp({
    name: "notes",
    state: { notes: table(note) },
    operations: (op) => ({ write: op({ args: note, effect: (s, a) => s.notes.set("k", a) }) }),
  });
  const hub = await openReplica(app, { id: "hub", members: ["hub", "client"] });
  onTestFinished(() => hub.close());
  const { major, minor, patch } = z.core.version;
  const error = await node(packed, "client.js", (await listen(hub)).url, "😀");
  expect(error).toMatch(/^malformed: .*write\.text/);
  expect(error).toContain(`the versions of zod differ; this replica has zod ${major}.${minor}.${patch}`);
  expect(hub.state.notes.size).toBe(0);
});

/** A code block of the docs, by how it starts. */
function documented(start: string): string {
  const blocks = readFileSync(join(ROOT, "docs/toolchains.md"), "utf8").split(/^```\w*\n/m);
  return blocks.find((block) => block.startsWith(start)) as string;
}

test.each([
  ["webpack", "npx webpack"],
  ["esbuild", documented("npx esbuild")],
])(
  "a server with SQLite, built by %s as the docs say, runs and says why it has no inspector",
  async (name, command) => {
    writeFileSync(join(packed, "webpack.config.js"), documented("// webpack.config.js"));
    rmSync(join(packed, "out"), { recursive: true, force: true });
    await shell(packed, "sh", "-c", command);
    // As on a machine that was given only the bundle and its externals.
    const [here, away] = [join(packed, "node_modules/noop-sync"), join(packed, "away")];
    renameSync(here, away);
    onTestFinished(() => renameSync(away, here));
    expect(JSON.parse(await node(packed, "out/server.js", `data-${name}`))).toEqual({
      stored: { text: "hello" },
      inspector: [404, expect.stringContaining("keep noop-sync out of a server's bundle")],
    });
  },
);

test.each([
  ["webpack", "npx webpack --mode production --entry ./page.js --output-path out --output-filename page.js"],
  ["esbuild", "npx esbuild page.js --bundle --format=esm --outfile=out/page.js"],
  ["Vite", `node "${join(ROOT, "node_modules/vite/bin/vite.js")}" build --config page.vite.js`],
])("a page built by %s gets the browser's client", async (_name, command) => {
  for (const name of ["out", "webpack.config.js"]) rmSync(join(packed, name), { recursive: true, force: true });
  await shell(packed, "sh", "-c", command);
  const code = readFileSync(join(packed, "out/page.js"), "utf8");
  expect(code).toContain("new BroadcastChannel(");
  expect(code).not.toMatch(/sec-websocket-key/i);
});

test("the declarations of clients, hooks and collections have no `any`", () => {
  const hooks = ["react/index", "react/sources", "react/use-client"];
  for (const name of ["client/index", "client/types", ...hooks, "tanstack/collection", "tanstack/rows"]) {
    const text = readFileSync(join(packed, `node_modules/noop-sync/dist/${name}.d.ts`), "utf8");
    expect(text.replace(/\/\*[^]*?\*\//g, ""), name).not.toMatch(/\bany\b/);
  }
});

test.each(["jsdom", "node"])("replicas sync and restart under Jest's %s environment", async (environment) => {
  const jest = ["--experimental-vm-modules", "node_modules/jest/bin/jest.js", "--json", "--no-cache", "--runInBand"];
  const report = JSON.parse(await node(packed, ...jest, `--env=${environment}`, "--testRegex=jest-case"));
  expect(report).toMatchObject({ success: true, numPassedTests: 3 });
});
