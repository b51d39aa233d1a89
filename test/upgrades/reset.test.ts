import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { sqliteStore } from "noop-sync/sqlite";
import { MemoryStore } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { scratchFolder, serve } from "../cli/process.js";
import { deviceOf, siteOf } from "../client/site.js";
import { opened } from "./replicas.js";
import { rowsOf, tasks } from "./tasks.js";

const [before, after] = [tasks(), tasks({ row: { title: z.string().max(9) } })];

describe("resetOnChange", () => {
  test("starts a server and its client afresh, and brings their data back when the change is undone", async () => {
    const [server, device] = [scratchFolder(), new MemoryStore()];
    /** Adds a task through the client, and gives what both then have. */
    async function session(app: typeof before, title: string) {
      const { member, port } = await siteOf(app, { store: sqliteStore(server), resetOnChange: true });
      const { client, errors } = await deviceOf(app, port, "ada", { store: device, resetOnChange: true });
      await client.submit("add", { title }).final;
      expect([rowsOf(client.state), errors]).toEqual([rowsOf(member.state), []]);
      await client.close();
      await member.close();
      return Object.keys(rowsOf(member.state));
    }
    expect(await session(before, "a")).toEqual(["a"]);
    expect(await session(before, "b")).toEqual(["a", "b"]);
    expect(await session(after, "c")).toEqual(["c"]);
    expect(await session(tasks({ version: 2 }), "d")).toEqual(["d"]);
    expect(await session(before, "e")).toEqual(["a", "b", "e"]);
    const aside = readdirSync(join(server, "aside")).sort();
    expect(aside).toEqual([expect.stringMatching(/^v1-\d+$/), expect.stringMatching(/^v2-\d+$/)]);
    const kept = await opened(after, { id: "hub", store: sqliteStore(join(server, "aside", aside[0])) });
    expect(Object.keys(rowsOf(kept.state))).toEqual(["c"]);
  });

  test("is off by default, and never sets another replica's or app's store aside", async () => {
    const data = scratchFolder();
    await (await opened(before, { store: sqliteStore(data) })).close();
    const open = (app: typeof before, more: object) => opened(app, { store: sqliteStore(data), ...more });
    await expect(open(after, {})).rejects.toThrow("In development, resetOnChange starts afresh");
    await expect(open(after, { id: "B", resetOnChange: true })).rejects.toThrow("is of the replica A");
    await expect(open(tasks({ name: "mail" }), { resetOnChange: true })).rejects.toThrow("is of the app tasks");
    expect(existsSync(join(data, "aside"))).toBe(false);
  });

  test("needs a store that can set its data aside", async () => {
    const store = Object.assign(new MemoryStore(), { setAside: undefined });
    await expect(opened(before, { store, resetOnChange: true })).rejects.toMatchObject({ code: "bad-options" });
    await expect(deviceOf(before, 0, "ada", { store, resetOnChange: true })).rejects.toMatchObject({
      code: "bad-options",
    });
  });

  test("is a flag of serve", async () => {
    const data = scratchFolder();
    for (const policy of ["add-wins", "remove-wins"])
      await (
        await serve(["--app", "albums", "--policy", policy, "--id", "A", "--data", data, "--reset-on-change"])
      ).stop();
    expect(readdirSync(join(data, "aside"))).toHaveLength(1);
  });
});
