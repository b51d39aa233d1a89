// Real NATS servers on loopback, for the tests of NATS and of several hosts. Each ends with its test.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { type AddressInfo, createConnection, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { jetstreamManager, type JetStreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { connectNats, type NatsOptions } from "noop-sync/nats";
import { expect, onTestFinished, vi } from "vitest";
import { findNatsServer, NO_NATS } from "../../scripts/nats-server.js";
import { freePort, scratchFolder } from "../cli/process.js";
import type { Albums } from "../transport/peers.js";

/** Tries an assertion until it passes. */
export const until = <T>(holds: () => T | Promise<T>): Promise<T> =>
  vi.waitFor(holds, { timeout: 60_000, interval: 50 });

export interface Broker {
  readonly url: string;
  start(options?: { readonly isEmpty?: boolean }): Promise<void>;
  stop(): Promise<void>;
}

export async function startNats(flags: readonly string[] = []): Promise<Broker> {
  const executable = findNatsServer();
  if (executable === undefined) throw new Error(NO_NATS);
  const [port, folder] = [await freePort(), scratchFolder()];
  let generation = 0;
  let kill = (): Promise<unknown> => Promise.resolve();
  const broker: Broker = {
    url: `nats://127.0.0.1:${port}`,
    async start({ isEmpty = false } = {}) {
      if (isEmpty) generation++;
      const args = ["-js", "-a", "127.0.0.1", "-p", `${port}`, "-sd", join(folder, `${generation}`), ...flags];
      const child = spawn(executable, args);
      await once(child, "spawn");
      const exited = once(child, "exit");
      let log = "";
      kill = () => (child.kill("SIGKILL"), exited);
      child.stderr.on("data", (text) => (log += text));
      await until(() => expect(log).toContain("Server is ready"));
    },
    stop: async () => void (await kill()),
  };
  onTestFinished(() => broker.stop());
  await broker.start();
  return broker;
}

/** A server with this in its configuration file. */
export function startConfigured(configuration: string): Promise<Broker> {
  const file = join(scratchFolder(), "nats.conf");
  writeFileSync(file, configuration);
  return startNats(["-c", file]);
}

/** An operator's view of a server. */
export async function managerOf({ url }: Broker): Promise<JetStreamManager> {
  const connection = await connect({ servers: url });
  onTestFinished(() => connection.close());
  return jetstreamManager(connection);
}

/** Three servers, with the hosts' stream on all of them. */
export async function startCluster(): Promise<{ urls: string[]; killLeader(): Promise<void> }> {
  const routes = [await freePort(), await freePort(), await freePort()].map((port) => `nats://127.0.0.1:${port}`);
  const brokers: Broker[] = [];
  for (const [at, route] of routes.entries())
    brokers.push(
      await startNats(["-n", `${at}`, "--cluster_name", "test", "--cluster", route, "--routes", routes.join()]),
    );
  const urls = brokers.map(({ url }) => url);
  const manage = <T>(use: (manager: JetStreamManager) => Promise<T>): Promise<T> =>
    until(async () => {
      const connection = await connect({ servers: urls });
      return jetstreamManager(connection, { timeout: 2000 })
        .then(use)
        .finally(() => connection.close());
    });
  await manage(({ streams }) => streams.add({ name: "noop-sync", subjects: ["noop-sync.*.*"], num_replicas: 3 }));
  return {
    urls,
    killLeader: () =>
      manage(async ({ streams }) => {
        const { cluster, state } = await streams.info("noop-sync");
        expect(state.last_seq).toBeGreaterThan(0);
        await (brokers[Number(cluster?.leader)] as Broker).stop();
      }),
  };
}

export interface SlowLink {
  readonly url: string;
  readonly stats: { up: number; down: number; connections: number };
  /** Breaks the connections that are open. */
  cut(): void;
  /** Leaves them open, and passes nothing more over them. */
  freeze(): void;
}

/** A way to a server that carries so many bytes a second, `up` to it and `down` from it. */
export async function slowLink({ url }: Broker, rates: { up?: number; down?: number }): Promise<SlowLink> {
  const stats = { up: 0, down: 0, connections: 0 };
  const live = new Set<Socket>();
  const carry = async (from: Socket, to: Socket, way: "up" | "down"): Promise<void> => {
    const rate = rates[way];
    live.add(from);
    for await (const chunk of from as AsyncIterable<Buffer>) {
      for (let at = 0; at < chunk.length && live.has(from); at += 8192) {
        const piece = chunk.subarray(at, at + 8192);
        if (rate !== undefined) await sleep((piece.length / rate) * 1000);
        stats[way] += piece.length;
        to.write(piece);
      }
    }
  };
  const server = createServer((near) => {
    const far = createConnection(Number(new URL(url).port), "127.0.0.1");
    const end = () => [near, far].forEach((socket) => (live.delete(socket), socket.destroy()));
    stats.connections++;
    for (const socket of [near, far]) socket.setNoDelay().on("error", end);
    carry(near, far, "up").then(end, end);
    carry(far, near, "down").then(end, end);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const cut = () => live.forEach((socket) => socket.destroy());
  onTestFinished(() => (cut(), void server.close()));
  return { url: `nats://127.0.0.1:${(server.address() as AddressInfo).port}`, stats, cut, freeze: () => live.clear() };
}

/** Links a replica until the test ends. */
export async function link(
  replica: Albums,
  { url }: Pick<Broker, "url">,
  options: Partial<NatsOptions> & { peers?: string[] } = {},
) {
  const made = await connectNats(replica, { servers: url, minRepairMs: 200, maxRepairMs: 1000, ...options });
  onTestFinished(() => made.close());
  return made;
}
