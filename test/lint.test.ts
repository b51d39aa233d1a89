// The project's own ESLint configuration, on small source trees that break its rules about imports.
import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { ESLint } from "eslint";
import typescript from "typescript-eslint";
import { describe, expect, test } from "vitest";
import { ROOT, scratchFolder } from "./cli/process.js";

/** What one rule says of a `src/` that holds these files. */
async function complaints(rule: string, files: Record<string, string>): Promise<string[]> {
  const cwd = scratchFolder();
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, "src", name)), { recursive: true });
    writeFileSync(join(cwd, "src", name), text);
  }
  const overrideConfigFile = join(ROOT, "eslint.config.js");
  const eslint = new ESLint({ cwd, overrideConfigFile, overrideConfig: typescript.configs.disableTypeChecked });
  const messages = (await eslint.lintFiles("src")).flatMap((result) => result.messages);
  return messages.filter(({ ruleId, fatal }) => fatal || ruleId === rule).map(({ message }) => message);
}

describe("import cycles", () => {
  const cycles = async (files: Record<string, string>) => (await complaints("local/no-import-cycle", files)).sort();

  test.each([
    'import { A } from "../a.js";',
    'import type { A } from "../a.js";',
    'import { type A } from "../a.js";',
    'import "../a.js";',
    'export * from "../a.js";',
    'export * as a from "../a.js";',
    'export type { A } from "../a.js";',
    'export type C = import("../a.js").A;',
    'await import("../a.js");',
  ])("one that is closed by %s is reported in each of its files, and in no other", async (line) => {
    const files = {
      "model/a.ts": 'import "./leaf.js";\nimport type { B } from "./b.js";',
      "model/b.ts": 'import type { C } from "./deep/c.js";',
      "model/deep/c.ts": line,
      "model/leaf.ts": "",
      "model/user.ts": 'import "./a.js";',
    };
    expect(await cycles(files)).toEqual([
      "Import cycle: src/model/a.ts -> src/model/b.ts -> src/model/deep/c.ts -> src/model/a.ts.",
      "Import cycle: src/model/b.ts -> src/model/deep/c.ts -> src/model/a.ts -> src/model/b.ts.",
      "Import cycle: src/model/deep/c.ts -> src/model/a.ts -> src/model/b.ts -> src/model/deep/c.ts.",
    ]);
  });

  test("two ways to one file are no cycle, and neither is an import in a comment", async () => {
    const files = {
      "model/a.ts": 'import "./b.js";\nimport "./c.js";',
      "model/b.ts": 'import "./c.js";',
      "model/c.ts": '// import "./a.js";',
    };
    expect(await cycles(files)).toEqual([]);
  });
});

describe("layers", () => {
  const importing = (file: string, path: string) =>
    complaints("no-restricted-imports", { [file]: `import type { A } from "${path}";` });

  test.each([
    ["protocol/peers/a.ts", "../../replica/types.js", "Imports point one way"],
    ["protocol/peers/a.ts", "node:fs", "This runs in browsers"],
    ["protocol/peers/a.ts", "../node.js", "Pass in what this needs"],
    ["protocol/log/deep/a.ts", "../../node.js", "Pass in what this needs"],
    ["protocol/log/a.ts", "../../protocol/node.js", "Pass in what this needs"],
    ["transport/socket/a.ts", "../../websocket/node-dial.js", "Imports point one way"],
    ["transport/broker/a.ts", "../../nats/index.js", "Imports point one way"],
    ["storage/a.ts", "../sqlite/mirror/file.js", "Imports point one way"],
    ["service/a.ts", "../middleware/index.js", "Imports point one way"],
    ["sqlite/mirror/a.ts", "../../host/host.js", "Imports point one way"],
    ["check/search/a.ts", "../../cli/main.js", "Imports point one way"],
    ["types/tree/a.ts", "../../protocol/wire/pack.js", "Use the public surface"],
  ])("%s may not import %s", async (file, path, words) => {
    expect(await importing(file, path)).toEqual([expect.stringContaining(words)]);
  });

  test.each([
    ["protocol/a.ts", "./node.js"],
    ["replica/a.ts", "../protocol/node.js"],
    ["protocol/peers/a.ts", "../wire/pack.js"],
    ["sqlite/mirror/a.ts", "../../storage/memory.js"],
  ])("%s may import %s", async (file, path) => {
    expect(await importing(file, path)).toEqual([]);
  });

  test("every folder of src has a layer", async () => {
    const folders = readdirSync(join(ROOT, "src"), { withFileTypes: true }).filter((entry) => entry.isDirectory());
    const eslint = new ESLint({ cwd: ROOT });
    for (const { name } of folders) {
      const { rules } = await eslint.calculateConfigForFile(`src/${name}/deep/a.ts`);
      expect(rules, name).toHaveProperty("no-restricted-imports");
    }
  });
});
