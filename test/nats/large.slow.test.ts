import { connect } from "@nats-io/transport-node";
import { defineApp, openReplica, type ReplicaOptions, table } from "noop-sync";
import { connectNats } from "noop-sync/nats";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { Assembler, split } from "../../src/nats/parts.js";
import { unpack } from "../../src/protocol/wire/pack.js";
import { until } from "../transport/peers.js";
import { startNats } from "./brokers.js";

const MIB = 1024 * 1024;
const notes = defineApp({
  name: "notes",
  state: { notes: table(z.object({ text: z.string() })) },
  operations: (op) => ({
    put: op({
      args: z.object({ id: z.string(), text: z.string() }),
      effect: (state, { id, text }) => state.notes.set(id, { text }),
    }),
  }),
});

test("a backlog and a snapshot of over 64 MiB go in small envelopes, to pulls that are bounded", async () => {
  const [{ url }, members] = [await startNats(), ["A", "B"]];
  const watcher = await connect({ servers: url });
  onTestFinished(() => watcher.close());
  const [partCounts, pullBytes] = [new Set<number>(), new Set<number>()];
  watcher.subscribe("noop-sync.>", {
    callback: (_, { data }) => void partCounts.add((unpack(data) as number[])[3]!),
  });
  watcher.subscribe("$JS.API.CONSUMER.MSG.NEXT.>", {
    callback: (_, pull) => void pullBytes.add(pull.json<{ max_bytes: number }>().max_bytes),
  });
  const start = async (options: Pick<ReplicaOptions<any>, "id" | "members" | "join">, count = 0) => {
    const replica = await openReplica(notes, options);
    onTestFinished(() => replica.close());
    for (let at = 0; at < count; at++) replica.call.put({ id: `${at}`, text: "x".repeat(MIB / 10) });
    await connectNats(replica, { servers: url, peers: ["A"] });
    return replica;
  };
  const a = await start({ id: "A", members }, 660);
  const b = await start({ id: "B", members });
  await until(() => a.status().tentative === 0);
  const c = await start({ id: "C", join: true });
  await until(() => c.status().role === "member");
  expect([b.state.notes.size, c.state.notes.size]).toEqual([660, 660]);
  expect(Math.max(...partCounts)).toBeLessThan(100);
  expect(Math.min(...pullBytes)).toBeGreaterThan(0);
  expect(Math.max(...pullBytes)).toBeLessThanOrEqual(4 * MIB);
});

test("one envelope of over 64 MiB is put together, at the cost of none that is small", () => {
  const assembler = new Assembler();
  const [first, second] = split("g", "small", new Uint8Array(20_000), MIB);
  assembler.add(first![1]);
  const results = split("g", "large", new Uint8Array(70 * MIB), MIB).map(([, part]) => assembler.add(part));
  expect(results.at(-1)?.[1].length).toBe(70 * MIB);
  expect(assembler.add(second![1])?.[1].length).toBe(20_000);
});
