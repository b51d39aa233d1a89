import { openClient } from "noop-sync/client";
import { expect, onTestFinished, test } from "vitest";
import { BOARD } from "../client/board.js";
import { siteOf, tokenFor } from "../client/site.js";
import { until } from "../transport/peers.js";

test("clients that are too many to be updated for each call still get the last, with no call after it", async () => {
  const { member, url } = await siteOf(BOARD);
  const open = (id: string) => openClient(BOARD, { id, url, token: tokenFor({}) });
  const clients = await Promise.all(Array.from({ length: 200 }, (_, at) => open(`c${at}`)));
  onTestFinished(async () => void (await Promise.all(clients.map((client) => client.close()))));
  await Promise.all(clients.map(({ ready }) => ready));
  for (let made = 0; made < 20; made++) await member.call.count({}).final;
  await until(() => clients.every(({ state }) => state.runs.get() === 20));
  expect(clients.flatMap((client) => client.status().refusals)).toEqual([]);
});
