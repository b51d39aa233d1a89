import { dial } from "noop-sync/websocket";
import { expect, test } from "vitest";
import { ask } from "../middleware/client.js";
import { heard } from "../testing/network.js";
import { QUICK, refusalAt, SAM, until } from "../transport/peers.js";
import { ALBUMS, client, served } from "./single-host.js";

type Served = Awaited<ReturnType<typeof served>>;

test.each<[string, (wiped: Served) => Promise<unknown>]>([
  ["its replica", ({ host }) => host.use(ALBUMS, "acme", (replica) => replica.acceptDataLoss())],
  ["its route", ({ at }) => ask(`${at("acme")}/accept-data-loss`, { method: "POST" })],
])("a wiped host accepts the loss of one group through %s", async (_, accept) => {
  const authenticate = (_request: unknown, token?: string) =>
    token === "device" ? { replica: "C" } : { trusted: true };
  const [first, device] = [await served({}, { authenticate }), await client("acme")];
  const dialer = dial(device, first.at("acme"), { ...QUICK, token: "device" });
  await device.call.addArtist(SAM).final;
  await dialer.close();

  const wiped = await served({}, { authenticate });
  const errors = heard(device, "error");
  dial(device, wiped.at("acme"), { ...QUICK, token: "device" });
  expect(await refusalAt(device)).toMatchObject({ message: expect.stringContaining("acceptDataLoss()") });
  expect(await wiped.artists("acme")).toEqual([]);
  await accept(wiped);
  await until(async () => (await wiped.artists("acme")).includes("Sam"));
  expect(errors.map(({ code }) => code)).toContain("data-lost");
});
