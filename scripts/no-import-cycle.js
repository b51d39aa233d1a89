// An ESLint rule against import cycles. Unlike `import/no-cycle`, it counts imports of types too.
import { readFileSync, statSync } from "node:fs";
import { dirname, relative, resolve } from "node:path";
import ts from "typescript";

const isFile = (path) => statSync(path, { throwIfNoEntry: false })?.isFile() === true;

/** The node that names a module, if this one is an import or a re-export of any kind. */
function specifierOf(node) {
  if (ts.isImportDeclaration(node) || ts.isExportDeclaration(node)) return node.moduleSpecifier;
  if (ts.isImportTypeNode(node)) return node.argument.literal;
  if (ts.isCallExpression(node) && node.expression.kind === ts.SyntaxKind.ImportKeyword) return node.arguments[0];
  return undefined;
}

/** The files that a text names by a relative path, each with its place in the text. */
function importsIn(text, file) {
  const source = ts.createSourceFile(file, text, ts.ScriptTarget.Latest);
  const imports = [];
  const visit = (node) => {
    const specifier = specifierOf(node);
    if (specifier !== undefined && ts.isStringLiteralLike(specifier) && specifier.text.startsWith(".")) {
      const path = resolve(dirname(file), specifier.text);
      const target = [path.replace(/\.js$/, ".ts"), path.replace(/\.js$/, ".tsx"), path].find(isFile);
      if (target !== undefined) imports.push({ target, pos: specifier.getStart(source) });
    }
    ts.forEachChild(node, visit);
  };
  visit(source);
  return imports;
}

/** By file. An editor keeps the rule loaded while files change, so each entry has the time of its file. */
const cache = new Map();

function importsOf(file) {
  const changed = statSync(file, { throwIfNoEntry: false })?.mtimeMs;
  if (changed === undefined) return [];
  if (cache.get(file)?.changed !== changed) {
    cache.set(file, { changed, imports: importsIn(readFileSync(file, "utf8"), file) });
  }
  return cache.get(file).imports;
}

/** The shortest chain of imports from one file to another. `seen` holds files that are known not to lead there. */
function chainBetween(from, to, seen) {
  const chains = new Map([[from, [from]]]);
  for (const [file, chain] of chains) {
    if (file === to) return chain;
    if (seen.has(file)) continue;
    for (const { target } of importsOf(file)) if (!chains.has(target)) chains.set(target, [...chain, target]);
  }
  for (const file of chains.keys()) seen.add(file);
  return undefined;
}

export const noImportCycle = {
  meta: { type: "problem", schema: [], messages: { cycle: "Import cycle: {{files}}." } },
  create: (context) => ({
    Program() {
      const { filename, sourceCode, cwd } = context;
      const seen = new Set();
      for (const { target, pos } of importsIn(sourceCode.text, filename)) {
        const chain = chainBetween(target, filename, seen);
        if (chain === undefined) continue;
        const files = [filename, ...chain].map((file) => relative(cwd, file)).join(" -> ");
        context.report({ loc: sourceCode.getLocFromIndex(pos), messageId: "cycle", data: { files } });
      }
    },
  }),
};
