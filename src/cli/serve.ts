import { listen } from "../middleware/listen.js";
import type { Logger } from "../middleware/options.js";
import { openReplica } from "../replica/open.js";
import type { Replica } from "../replica/types.js";
import { connectNats } from "../nats/index.js";
import { dial, type NodeDialOptions } from "../websocket/node-dial.js";
import { loadApp } from "./apps.js";
import { type NatsFlags, natsOptionsOf } from "./nats.js";
import { historyOf, listenOptionsOf, type PortFlags, readPem, stopRequested } from "./serving.js";

export interface ServeFlags extends PortFlags, NatsFlags {
  readonly app: string;
  readonly policy?: string;
  readonly id: string;
  readonly members?: string[];
  readonly peer?: string[];
  readonly natsPeer?: string[];
  readonly join?: boolean;
  readonly follow?: boolean;
  readonly acceptDataLoss?: boolean;
  readonly group?: string;
  readonly actor?: unknown;
  readonly data?: string;
  readonly resetOnChange?: boolean;
  readonly mirror?: string;
  readonly tlsCa?: string;
  readonly evictAfterMs?: number;
  readonly maxAbsenceMs?: number;
  readonly graceMs?: number;
}

/** Logs why a peer cannot be reached once, and again only when the reason changes. */
function keepDialling(replica: Replica, peer: string, options: NodeDialOptions, logger: Logger): void {
  let lastReason: string | undefined;
  dial(replica, peer, {
    ...options,
    onRetry({ cause }) {
      const reason = cause?.message ?? "the connection ended";
      if (reason !== lastReason)
        logger.info({ peer: new URL(peer).host, code: cause?.code }, `dialling again: ${reason}`);
      lastReason = reason;
    },
  });
}

/** Runs one replica until a signal stops it. Gives the exit code: 1 if its store failed. */
export async function serve(flags: ServeFlags): Promise<number> {
  const { id, members, follow, group, actor, evictAfterMs, maxAbsenceMs, graceMs } = flags;
  const { token, heartbeatMs, peer: peers = [], natsPeer = [] } = flags;
  const options = listenOptionsOf(flags, { replica: id });
  const [{ logger }, ca] = [options, readPem(flags.tlsCa)];
  const nats = natsOptionsOf(flags, logger);
  const app = await loadApp(flags.app, flags.policy);
  const join = flags.join ?? (peers.length + natsPeer.length > 0 && members === undefined && !follow);
  // SQLite is native code, which a replica in memory need not load.
  const store = flags.data === undefined ? undefined : (await import("../sqlite/store.js")).sqliteStore(flags.data);
  const history = historyOf(flags);
  const replica = await openReplica(app, {
    id,
    members,
    join,
    follow,
    group,
    actor,
    store,
    resetOnChange: flags.resetOnChange,
    history,
    evictAfterMs,
    maxAbsenceMs,
    graceMs,
  });
  try {
    const stopped = stopRequested(replica.signal);
    if (flags.acceptDataLoss === true) {
      await replica.acceptDataLoss();
      logger.warn({}, "accepted a data loss: take --accept-data-loss off, or this replica wins every later split too");
    }
    if (flags.mirror !== undefined) {
      const { sqliteMirror } = await import("../sqlite/mirror/mirror.js");
      sqliteMirror(replica, flags.mirror, { onError: ({ code, message }) => logger.error({ code }, message) });
    }
    for (const peer of peers) keepDialling(replica, peer, { token, heartbeatMs, tls: { ca } }, logger);
    const link = nats && (await connectNats(replica, { ...nats, peers: natsPeer }));
    if (link && peers.length + natsPeer.length + replica.status().members.length === 0)
      logger.warn({}, "this replica knows no member to write to: name one with --nats-peer");
    const listener = await listen(replica, { ...options, inspector: true });
    console.log(`${id} serves ${app.name} (${app.variant}) at ${listener.url}`);
    logger.info({ url: listener.url, role: replica.status().role }, "listening");
    const reason = await stopped;
    logger.info({ reason }, "stopping");
    await listener.close();
    await link?.close();
    return reason === "failure" ? 1 : 0;
  } finally {
    await replica.close();
  }
}
