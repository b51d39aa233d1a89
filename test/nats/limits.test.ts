import type { SyncError } from "noop-sync";
import { expect, test } from "vitest";
import { addHeavyAlbums, group, SAM, until } from "../transport/peers.js";
import { link, managerOf, startConfigured, startNats } from "./brokers.js";

const DAY_NS = 86_400e9;

test("replicas fit a server that limits batches, pending acknowledgements and the duplicate window", async () => {
  const limits = 'max_request_batch: 2, max_ack_pending: 3, duplicate_window: "10s"';
  const [broker, [a, b]] = [await startConfigured(`jetstream { limits { ${limits} } }`), await group("A", "B")];
  const states: (SyncError | undefined)[] = [];
  await link(a, broker, { onState: (state) => states.push(state) });
  await until(() => states.length > 0);
  await link(b, broker);
  addHeavyAlbums(a, 10);
  await until(() => a.status().tentative === 0);
  expect([b.state.albums.size, states]).toEqual([10, [undefined]]);
});

test("a server with too little storage names the option that fits it", async () => {
  const [broker, [a, b]] = [await startConfigured("jetstream { max_file_store: 10MB }"), await group("A", "B")];
  let trouble: SyncError | undefined;
  const refused = await link(a, broker, { onState: (state) => (trouble = state) });
  await until(() => trouble);
  expect(trouble).toMatchObject({ code: "limit", message: expect.stringContaining("Lower maxStreamBytes") });
  await refused.close();
  await Promise.all([a, b].map((each) => link(each, broker, { maxStreamBytes: 1_000_000 })));
  await a.call.addArtist(SAM).final;
});

test("a consumer keeps an operator's limits, and is given an expiry if it has none", async () => {
  const [broker, [a, b]] = [await startNats(), await group("A", "B")];
  const first = await link(b, broker);
  await until(() => first.isConnected);
  await first.close();
  const { consumers } = await managerOf(broker);
  const [{ name, config }] = await consumers.list("noop-sync").next();
  expect(config.inactive_threshold).toBe(DAY_NS);
  const tuned = { max_batch: 1, max_bytes: 20_000, max_expires: 500e6 };
  await consumers.delete("noop-sync", name);
  await consumers.add("noop-sync", { ...config, ...tuned, inactive_threshold: undefined });
  await Promise.all([link(a, broker), link(b, broker)]);
  addHeavyAlbums(a, 3);
  await until(() => a.status().tentative === 0);
  expect((await consumers.info("noop-sync", name)).config).toMatchObject({ ...tuned, inactive_threshold: DAY_NS });
});
