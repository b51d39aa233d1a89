// The built package is a second copy, beside the source that the tests import.
import { defineApp, SyncError } from "noop-sync";
import { listen } from "noop-sync/middleware";
import { watchBucket } from "noop-sync/types";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { CallRefused } from "../../src/model/errors.js";
import { ask } from "../middleware/client.js";

const other = await import(new URL("../../dist/index.js", import.meta.url).href);
const { bucket } = await import(new URL("../../dist/types/index.js", import.meta.url).href);

async function otherReplica() {
  const replica = await other.openReplica(other.defineApp({ name: "kv", state: { kv: bucket(z.string()) } }), {
    id: "A",
  });
  onTestFinished(() => replica.close());
  replica.call.kv.create({ key: "taken", value: "" });
  return replica;
}

test("an error of one copy is a SyncError of the other, and of no subclass", () => {
  expect(other.defineApp).not.toBe(defineApp);
  const error = new other.SyncError("limit", "Too many.");
  class Own extends SyncError {}
  expect([SyncError, CallRefused, Own].map((type) => error instanceof type)).toEqual([true, false, false]);
  expect([new Own("limit", "") instanceof Own, new Error("") instanceof SyncError]).toEqual([true, false]);
});

test("one copy serves a replica of the other, with the right status for each error", async () => {
  const { url } = await listen(await otherReplica());
  const statusOf = async (body: object) => (await ask(`${url}/calls/kv.create`, { body })).status;
  expect([await statusOf({ key: "taken", value: "" }), await statusOf({ key: 7 })]).toEqual([409, 400]);
});

test("a watch of the other copy's bucket says that there are two", async () => {
  const replica = await otherReplica();
  expect(() => watchBucket(replica, (state: any) => state.kv, ">")).toThrow(/two copies of noop-sync/);
});
