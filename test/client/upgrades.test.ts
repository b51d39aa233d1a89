import { describe, expect, test } from "vitest";
import { MemoryStore } from "../../src/storage/memory.js";
import { until } from "../transport/peers.js";
import { first, second } from "./notes.js";
import { deviceOf, siteOf } from "./site.js";

describe("an old client", () => {
  test("goes on working while migrations bring its calls forward", async () => {
    const { member, port } = await siteOf(second());
    const { client } = await deviceOf(first, port, "ada");
    expect(await client.call.write({ key: "a", text: "hello" }).final).toEqual({ verdict: "applied" });
    expect([member.state.notes.get("a"), client.state.notes.get("a")]).toEqual([
      { text: "hello", pinned: false },
      { text: "hello" },
    ]);
    expect(await client.call.shout().final).toMatchObject({
      reason: "the upgrade to version 2 dropped it: nobody shouts now",
    });
  });

  test.each([
    ["has no migration to version 2", second("text", false)],
    ["cannot read its notes", second("body")],
  ])("is told to upgrade if it %s, and keeps its calls through the upgrade", async (cause, app) => {
    const [{ member, port }, store] = [await siteOf(app), new MemoryStore()];
    member.call.put({ key: "b", text: "" });
    const old = await deviceOf(first, port, "ada", { store });
    const ids = [old.client.call.write({ key: "a", text: "hello" }).id, old.client.call.shout().id];
    await until(() => old.errors.length > 0);
    expect(old.errors[0]).toMatchObject({
      code: "mismatch",
      message: expect.stringMatching(`${cause}.*Upgrade the client`),
    });
    await old.client.close();
    const { client } = await deviceOf(second(cause.includes("read") ? "body" : "text"), port, "ada", { store });
    const fates = await Promise.all(ids.map((id) => client.final(id)));
    expect([fates.map(({ verdict }) => verdict), client.state.notes.size]).toEqual([["applied", "invalidated"], 2]);
  });
});

test("an upgraded client reads its migrated rows offline, waits for an older member, and cannot go back", async () => {
  const [{ member, device }, store] = [await siteOf(first), new MemoryStore()];
  member.call.write({ key: "a", text: "hello" });
  const old = await device("ada", { store });
  await old.offline();
  old.client.call.write({ key: "b", text: "pending" });
  await old.client.close();
  const { client, errors, network } = await deviceOf(second(), old.network, "ada", { store });
  await client.ready;
  expect(client.state.notes.toJSON()).toEqual({
    a: { text: "hello", pinned: false },
    b: { text: "pending", pinned: false },
  });
  network.online();
  await until(() => errors.length > 0);
  expect([errors[0]?.message, client.status().tentative]).toEqual([expect.stringContaining("Upgrade hub"), 1]);
  await client.close();
  await expect(deviceOf(first, network, "ada", { store })).rejects.toThrow("The store is of version 2");
});
