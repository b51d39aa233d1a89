import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import globals from "globals";
import typescript from "typescript-eslint";
import { noImportCycle } from "./scripts/no-import-cycle.js";

/** The folders of src/, from the bottom up. One may import only from its own line and the lines above it. */
const LAYERS = [
  ["model"],
  ["policy"],
  ["rows"],
  ["graph"],
  ["protocol"],
  ["replica"],
  ["storage", "transport", "service", "views", "serving"],
  ["sqlite", "websocket", "nats", "middleware", "browser", "react", "tanstack"],
  ["host", "client"],
  ["testing", "check", "types", "relational"],
  ["apps"],
  ["cli"],
];
const PURE = LAYERS.slice(0, 5).flat();
const PORTABLE = [
  ...PURE,
  "replica",
  "serving",
  "client",
  "browser",
  "react",
  "tanstack",
  "views",
  "types",
  "relational",
  "apps",
];
const INTERNAL = [...PURE, "replica"];

const NODE = {
  regex: "^(\\.\\./)+(protocol/)?node\\.js$",
  message: "The node uses the protocol's subfolders, and never the other way round. Pass in what this needs.",
};

function restricted(files, patterns) {
  return { files: [files], rules: { "no-restricted-imports": ["error", { patterns }] } };
}

function importsOf(folder, line) {
  const above = LAYERS.slice(line + 1).flat();
  const patterns =
    above.length === 0 ? [] : [{ regex: `\\.\\./(${above.join("|")})/`, message: "Imports point one way." }];
  if (PORTABLE.includes(folder)) patterns.push({ regex: "^node:", message: "This runs in browsers too." });
  if (["apps", "types", "relational"].includes(folder)) {
    patterns.push({ regex: `\\.\\./(${INTERNAL.join("|")})/`, message: "Use the public surface, index.js." });
  }
  const configs = [restricted(`src/${folder}/**`, patterns)];
  // A later setting of a rule replaces an earlier one, so this repeats the layer's patterns.
  if (folder === "protocol") configs.push(restricted("src/protocol/*/**", [...patterns, NODE]));
  return configs;
}

export default defineConfig(
  { ignores: ["build/", "dist/"] },
  js.configs.recommended,
  typescript.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ["src/**"],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { local: { rules: { "no-import-cycle": noImportCycle } } },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "local/no-import-cycle": "error",
    },
  },
  // The types of operations are inferred from their schemas: that is the point.
  {
    files: ["src/apps/*/operations.ts", "src/types/**"],
    rules: { "@typescript-eslint/explicit-function-return-type": "off" },
  },
  LAYERS.flatMap((folders, line) => folders.flatMap((folder) => importsOf(folder, line))),
  {
    files: PURE.map((folder) => `src/${folder}/**`),
    rules: {
      "no-restricted-globals": [
        "error",
        "Date",
        "performance",
        "crypto",
        "setTimeout",
        "setInterval",
        "process",
        "console",
      ],
      "no-restricted-properties": ["error", { object: "Math", property: "random" }],
    },
  },
  {
    files: ["web/**/*.{ts,tsx}"],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { globals: globals.browser, parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "no-restricted-imports": ["error", { patterns: [{ regex: "^node:", message: "This runs in browsers." }] }],
      "no-restricted-syntax": [
        "error",
        { selector: "JSXAttribute[name.name='dangerouslySetInnerHTML']", message: "Users' text stays text." },
      ],
    },
  },
  { files: ["test/**"], rules: { "@typescript-eslint/no-explicit-any": "off" } },
);
