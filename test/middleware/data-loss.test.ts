import { listen } from "noop-sync/middleware";
import { MemoryStore } from "noop-sync/testing";
import { dial } from "noop-sync/websocket";
import { expect, onTestFinished, test } from "vitest";
import { add, backupOf, heard, open, stableArtists, visit } from "../testing/network.js";
import { QUICK, refusalAt, until } from "../transport/peers.js";
import { ask, bearer, failure } from "./client.js";

test("only an operator can accept a data loss, and the device that keeps dialling then gets in", async () => {
  const store = new MemoryStore();
  const [first, phone] = [await open("hub", { store }), await open("phone", { join: true })];
  await visit(first, phone);
  const backup = backupOf(store);
  add(phone, "Sam");
  await visit(first, phone);
  await first.close();

  const hub = await open("hub", { store: backup });
  const authenticate = (_: unknown, token?: string) => (token === "device" ? { replica: "phone" } : undefined);
  const listener = await listen(hub, { token: "operator", authenticate });
  onTestFinished(() => listener.close());
  const [errors, rejoins] = [heard(phone, "error"), heard(phone, "rejoin")];
  dial(phone, listener.url, { ...QUICK, token: "device" });
  const refusal = { code: "forbidden", message: expect.stringContaining("acceptDataLoss() on hub") };
  for (const side of [hub, phone]) expect(await refusalAt(side)).toMatchObject(refusal);

  const accept = (headers = {}, method = "POST") => ask(`${listener.url}/accept-data-loss`, { method, headers });
  const { tentative, final } = hub.status();
  expect(await accept()).toMatchObject(failure(401, "unauthorized"));
  expect(await accept(bearer("device"))).toMatchObject(failure(403, "forbidden"));
  expect((await accept(bearer("operator"), "GET")).status).toBe(405);
  expect(hub.status()).toMatchObject({ tentative, final });

  expect(await accept(bearer("operator"))).toMatchObject({ status: 200, body: { id: "hub", role: "member" } });
  await until(() => stableArtists(hub).includes("Sam"));
  expect(rejoins).toMatchObject([{ lost: { missing: { phone: 1 }, resubmitted: 1 } }]);
  expect(errors.map(({ code }) => code)).toContain("data-lost");
});

test("a follower answers the route with 403", async () => {
  const listener = await listen(await open("F", { follow: true }));
  onTestFinished(() => listener.close());
  const answer = await ask(`${listener.url}/accept-data-loss`, { method: "POST" });
  expect(answer).toMatchObject(failure(403, "forbidden", "cannot accept a data loss"));
});
