import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { openHost } from "../host/host.js";
import { type HostOptions, keyOf } from "../host/options.js";
import { listenHost } from "../host/server.js";
import { levelOf } from "../middleware/logging.js";
import { listed, messageOf, SyncError } from "../model/errors.js";
import { loadApp } from "./apps.js";
import { type NatsFlags, natsOptionsOf } from "./nats.js";
import { historyOf, listenOptionsOf, type PortFlags, stopRequested } from "./serving.js";

export interface HostFlags extends PortFlags, NatsFlags {
  readonly app: string[];
  readonly policy?: string;
  readonly id: string;
  readonly data?: string;
  readonly hosts?: string[];
  readonly copies?: number;
  readonly placement?: string;
  readonly idleMs?: number;
  readonly maxOpenGroups?: number;
  readonly evictAfterMs?: number;
  readonly maxAbsenceMs?: number;
  readonly graceMs?: number;
}

async function loadPlacement(path: string | undefined): Promise<HostOptions["placement"]> {
  if (path === undefined) return undefined;
  if (!existsSync(path)) throw new SyncError("bad-options", `There is no file ${path}.`);
  const module = (await import(pathToFileURL(resolve(path)).href).catch((cause: unknown) => {
    throw new SyncError("bad-options", `${path} could not be loaded: ${messageOf(cause)}`, { cause });
  })) as { default?: unknown };
  if (typeof module.default === "function") return module.default as HostOptions["placement"];
  throw new SyncError("bad-options", `${path} needs: export default ({ app, name }) => ["a host's id", ...].`);
}

/** Runs a host until a signal stops it. */
export async function runHost(flags: HostFlags): Promise<void> {
  const { id, hosts, copies, idleMs, maxOpenGroups, evictAfterMs, maxAbsenceMs, graceMs, data } = flags;
  const options = listenOptionsOf(flags, { host: id });
  const { logger } = options;
  const apps = await Promise.all(flags.app.map((app) => loadApp(app, flags.policy)));
  const placement = await loadPlacement(flags.placement);
  const nats = natsOptionsOf(flags, logger);
  const stopped = stopRequested();
  // SQLite is native code, which a host in memory need not load.
  const store = data === undefined ? undefined : (await import("../sqlite/host-store.js")).sqliteHostStore(data);
  const host = await openHost({
    ...{ id, apps, store, hosts, copies, placement, nats, idleMs, maxOpenGroups, evictAfterMs, maxAbsenceMs },
    graceMs,
    history: historyOf(flags),
    onError: ({ code, message }, group) => logger[levelOf(code)]({ code, group: group && keyOf(group) }, message),
  });
  try {
    const listener = await listenHost(host, options);
    console.log(`${id} hosts ${listed(apps.map(({ name }) => name))} at ${listener.url}`);
    logger.info({ url: listener.url, groups: host.status().storedGroups }, "listening");
    logger.info({ reason: await stopped }, "stopping");
    await listener.close();
  } finally {
    await host.close();
  }
}
