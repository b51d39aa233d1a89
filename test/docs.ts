import { execFile } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { afterAll, expect, test } from "vitest";

export const root = fileURLToPath(new URL("..", import.meta.url));
export const pages = [
  "README.md",
  ...readdirSync(join(root, "docs"))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];

/** Declares a test for each `js` block of these pages. */
export function testCodeBlocks(chosen: readonly string[]): void {
  // A user's project, with the built package installed.
  const project = mkdtempSync(join(tmpdir(), "noop-docs-"));
  mkdirSync(join(project, "node_modules"));
  writeFileSync(join(project, "package.json"), '{ "type": "module" }');
  symlinkSync(root, join(project, "node_modules/noop-sync"), "junction");
  for (const name of readdirSync(join(root, "node_modules")).filter((name) => !name.startsWith("."))) {
    symlinkSync(join(root, "node_modules", name), join(project, "node_modules", name), "junction");
  }
  afterAll(() => rmSync(project, { recursive: true }));

  for (const page of chosen) {
    const text = readFileSync(join(root, page), "utf8");
    const folder = join(project, page.replace("/", "-"));
    mkdirSync(folder);

    // A block that starts with a comment like `// library.js` is that file, which later blocks of the page may import.
    const blocks = [...text.matchAll(/^```js\n([^]*?)^```$/gm)].map(([, code], index) => {
      const file = /^\/\/ ([\w-]+\.js)\n/.exec(code)?.[1] ?? `block-${index + 1}.js`;
      writeFileSync(join(folder, file), code);
      return file;
    });

    test.each(blocks)(`${page} %s runs`, async (file) => {
      const { stderr } = await promisify(execFile)(process.execPath, [file], { cwd: folder, timeout: 100_000 });
      expect(stderr).toBe("");
    });
  }
}
