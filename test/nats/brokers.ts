// Real NATS servers on loopback, for the tests of NATS and of several hosts. Each ends with its test.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { jetstreamManager, type JetStreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { expect, onTestFinished, vi } from "vitest";
import { findNatsServer, NO_NATS } from "../../scripts/nats-server.js";
import { freePort, scratchFolder } from "../cli/process.js";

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
