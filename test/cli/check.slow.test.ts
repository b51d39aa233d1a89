import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { COUNTER_APP, folderWith } from "./own-app.js";
import { run } from "./process.js";

const QUICK = ["--max-runs", "5000"];
const counterWith = (effect: string) => folderWith({ "app.js": COUNTER_APP.replace("s.count.get() + a.by", effect) });

test("a bundled app passes, with its table and its bound", async () => {
  const { code, stdout, stderr } = await run(["check", "--app", "courseware", "--policy", "privilege"]);
  expect([code, stderr]).toEqual([0, ""]);
  expect(stdout).toMatch(/^Conflicts of courseware \(privilege\)\n[^]*not a proof[^]*\nok: 0 errors, 0 warnings\n$/);
});

test("a conflict exits with 1, and its saved scenario replays", async () => {
  const cwd = counterWith("a.by");
  const { code, stdout } = await run(["check", "--app", "./app.js", "--json", "--save", "out/found", ...QUICK], {
    cwd,
  });
  expect(code).toBe(1);
  expect(JSON.parse(stdout)).toMatchObject({ ok: false, findings: [{ policy: 'p.inTurn({ of: "add" })' }] });
  expect(readdirSync(join(cwd, "out/found"))).toEqual(["conflict-add-add.json"]);
  expect((await run(["simulate", "--app", "./app.js", "out/found/conflict-add-add.json"], { cwd })).code).toBe(0);
});

test("an app with access is checked on clients, and such a finding saves no scenario", async () => {
  const access = 'access: { scopes: () => [], calls: { add: () => { throw new Error("oops"); } } }, state:';
  const cwd = folderWith({ "app.js": COUNTER_APP.replace("state:", access) });
  const { code, stdout } = await run(["check", "--app", "./app.js", "--save", "found", ...QUICK], { cwd });
  expect([code, readdirSync(join(cwd, "found"))]).toEqual([1, []]);
  expect(stdout).toMatch(/\(access-fault\): access\.calls\.add failed.*oops\.\n +then +client: add[^]*^As clients of/m);
});

test("an unknown pair is shown, and fails the command only with --strict", async () => {
  const cwd = folderWith({ "app.js": COUNTER_APP.replace("effect:", "pre: () => false, effect:") });
  const flags = ["check", "--app", "./app.js", ...QUICK];
  const [plain, strict] = [await run(flags, { cwd }), await run([...flags, "--strict"], { cwd })];
  expect([plain.code, strict.code]).toEqual([0, 1]);
  expect(plain.stdout).toMatch(/\nok: .*, 1 pair unknown\n$/);
});

test("the saved scenario of a random effect makes real replicas diverge", async () => {
  const cwd = counterWith("Math.random()");
  expect((await run(["check", "--app", "./app.js", "--save", ".", ...QUICK], { cwd })).code).toBe(1);
  const { code, stderr } = await run(["simulate", "--app", "./app.js", "nondeterminism-add.json"], { cwd });
  expect([code, stderr]).toEqual([1, expect.stringMatching(/determin/)]);
});

test.each([
  ["mermaid", /^flowchart LR\n/],
  ["dot", /^digraph \{\n[^]*"addAlbum" -> "rmvArtist"/],
])("--graph %s prints the policy graph alone", async (format, expected) => {
  expect(await run(["check", "--app", "albums", "--graph", format])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(expected),
  });
});

test.each([
  [[], "--app"],
  [["--app", "nothing"], 'no app "nothing"'],
  [["--app", "albums", "--policy", "loudest"], 'no policy "loudest"'],
  [["--app", "albums", "--graph", "svg"], "mermaid, dot"],
  [["--app", "albums", "--graph", "dot", "--json"], "cannot be used with"],
  [["--app", "albums", "--max-runs", "1"], "from 1000"],
  [["--app", "./app.js", "--save", "app.js", ...QUICK], "--save needs a folder"],
])("%j exits with 2", async (flags, words) => {
  const { code, stderr } = await run(["check", ...flags], { cwd: counterWith("a.by") });
  expect([code, stderr]).toEqual([2, expect.stringContaining(words)]);
});
