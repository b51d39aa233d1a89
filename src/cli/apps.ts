import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { clip, listed, messageOf, SyncError } from "../model/errors.js";
import { type App, compiled } from "../policy/app.js";

type Maker = (variant?: never) => App;

/** Each is loaded when it is asked for, since defining them all would delay every command. */
const BUNDLED = new Map<string, () => Promise<Maker>>([
  ["albums", async () => (await import("../apps/albums/index.js")).albums],
  ["courseware", async () => (await import("../apps/courseware/index.js")).courseware],
  ["auction", async () => (await import("../apps/auction/index.js")).auction],
  ["drive", async () => (await import("../apps/drive/index.js")).drive],
  ["tournament", async () => (await import("../apps/tournament/index.js")).tournament],
]);

export const APP_HELP = `${[...BUNDLED.keys()].join(", ")}, or the path of a JavaScript or TypeScript module whose default export is an app`;

function inVariant(source: unknown, policy: string | undefined): App {
  const app = compiled(typeof source === "function" ? (source as Maker)(policy as never) : (source as App));
  if (policy === undefined || policy === app.variant) return app;
  throw new SyncError("bad-options", `${app.name} has no policy "${clip(policy, 60)}"; it has "${app.variant}".`);
}

export async function bundledApp(name: string, policy: string | undefined): Promise<App> {
  const load = BUNDLED.get(name);
  if (load !== undefined) return inVariant(await load(), policy);
  throw new SyncError(
    "bad-options",
    `There is no app "${clip(name, 100)}". Use ${listed(BUNDLED.keys())}, or give --app a module's path.`,
  );
}

/**
 * jiti compiles the TypeScript files and leaves packages to Node's own `import`, whatever the project's module type.
 * So the app shares its noop-sync and zod with this command.
 */
async function importModule(path: string): Promise<{ default?: unknown }> {
  const url = pathToFileURL(path).href;
  if (!/\.[cm]?ts$/.test(path)) return (await import(url)) as { default?: unknown };
  const { createJiti } = await import("jiti");
  // The default cache can be in the system's temporary folder, where other users could plant code.
  const module = await createJiti(url, { fsCache: false, tsconfigPaths: true }).import<object>(path);
  // Where an ES module has no default export, jiti would give the module itself as that.
  return "__esModule" in module && !("default" in module) ? {} : module;
}

/** A bundled app, or a module's default export: an app, or a function from a policy's name to one. */
export async function loadApp(nameOrPath: string, policy: string | undefined): Promise<App> {
  if (BUNDLED.has(nameOrPath) || !/[./\\]/.test(nameOrPath)) return bundledApp(nameOrPath, policy);
  if (!existsSync(nameOrPath)) throw new SyncError("bad-options", `There is no file ${nameOrPath}.`);
  let module: { default?: unknown };
  try {
    module = await importModule(resolve(nameOrPath));
  } catch (cause) {
    throw new SyncError("bad-app", `${nameOrPath} could not be loaded: ${messageOf(cause)}`, { cause });
  }
  if (module.default === undefined)
    throw new SyncError("bad-app", `${nameOrPath} needs: export default defineApp({ ... }).`);
  try {
    return inVariant(module.default, policy);
  } catch (cause) {
    throw new SyncError("bad-app", `${nameOrPath}: ${messageOf(cause)}`, { cause });
  }
}
