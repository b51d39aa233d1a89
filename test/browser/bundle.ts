import { fileURLToPath } from "node:url";
import { type Alias, build, type Rolldown } from "vite";
import config from "../../vitest.config.js";

const ENTRY = fileURLToPath(new URL("entry.jsx", import.meta.url));
/** As the `browser` condition of package.json, which the package tests check. */
const BROWSER_CLIENT = {
  find: /^noop-sync\/client$/,
  replacement: fileURLToPath(new URL("../../src/client/browser.ts", import.meta.url)),
};

/** Bundles a page's script as a user's Vite would, with no polyfills. Throws if it imports a module of Node's. */
export async function bundle(source: string, mode: "production" | "development" = "production") {
  let stubs: string[] = [];
  const { output } = (await build({
    configFile: false,
    logLevel: "silent",
    resolve: { alias: [BROWSER_CLIENT, ...(config.resolve!.alias as Alias[])] },
    define: { "process.env.NODE_ENV": JSON.stringify(mode) },
    oxc: { jsx: { development: false } },
    plugins: [
      {
        name: "stubs",
        // Vite puts a stub in the place of such a module, and goes on.
        buildEnd() {
          stubs = [...this.getModuleIds()].filter((id) => id.includes("vite-browser-external"));
        },
      },
      { name: "entry", resolveId: (id) => (id === ENTRY ? id : null), load: (id) => (id === ENTRY ? source : null) },
    ],
    build: {
      write: false,
      minify: mode === "production",
      rolldownOptions: { input: ENTRY },
    },
  })) as Rolldown.RolldownOutput;
  if (stubs.length > 0) throw new Error(`The page imports modules that only Node has: ${stubs.join(", ")}`);
  return output[0];
}
