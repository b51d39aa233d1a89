import { openReplica } from "noop-sync";
import { listen } from "noop-sync/middleware";
import { sqliteStore } from "noop-sync/sqlite";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { scratchFolder } from "../cli/process.js";
import { rowsOf, tasks } from "../upgrades/tasks.js";
import { sourceOf } from "./client-site.js";
import { eventually, reload } from "./replica-site.js";
import { pagesWith } from "./site.js";

const servePage = pagesWith(`
import { z } from "zod";
import { openTabReplica } from "noop-sync/browser";
import { openClient } from "noop-sync/client";
import { tasks } from ${sourceOf("../upgrades/tasks.ts")};
Object.assign(window, { z, tasks, openClient, openTabReplica });
`);

test.each(["openClient", "openTabReplica"])(
  "with resetOnChange, %s follows its server from build to build, and back",
  async (opener) => {
    const { origin, visitor } = await servePage(await openReplica(tasks(), { id: "pages" }), () => undefined);
    const [page, data] = [await (await visitor("ada")).newPage(), scratchFolder()];
    const quiet = () => undefined;

    /** Starts the server with a build, and loads the page with it. Gives the titles that the page had stored, and has in the end. */
    async function session(maxLength: number, title: string) {
      const app = tasks({ row: { title: z.string().max(maxLength) } });
      const hub = await openReplica(app, { id: "hub", graceMs: 0, store: sqliteStore(data), resetOnChange: true });
      onTestFinished(() => hub.close());
      const logger = { info: quiet, warn: quiet, error: quiet };
      const listener = await listen(hub, { allowedOrigins: [origin], logger });
      await reload(page);
      const titles = await page.evaluate(`(async () => {
      const app = tasks({ row: { title: z.string().max(${maxLength}) } });
      const user = await ${opener}(app, { id: "ada", url: "ws://127.0.0.1:${listener.port}", resetOnChange: true });
      const stored = [...user.state.tasks.keys()];
      await user.submit("add", { title: "${title}" }).final;
      await user.close();
      return [stored, [...user.state.tasks.keys()]];
    })()`);
      await eventually(() => rowsOf(hub.state)).toHaveProperty(title);
      await listener.close();
      await hub.close();
      return titles;
    }

    expect(await session(5, "a")).toEqual([[], ["a"]]);
    expect(await session(9, "b")).toEqual([[], ["b"]]);
    expect(await page.evaluate("indexedDB.databases()")).toHaveLength(2);
    expect(await session(5, "c")).toEqual([["a"], ["a", "c"]]);
  },
);
