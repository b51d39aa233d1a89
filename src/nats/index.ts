import { nameOf } from "../graph/call.js";
import { SyncError } from "../model/errors.js";
import { withDefaults } from "../model/limits.js";
import type { Operations } from "../model/operation.js";
import type { StateSpec } from "../model/state.js";
import { REPLICA_NAME } from "../protocol/wire/basics.js";
import { checkReplica } from "../replica/misuse.js";
import type { Replica } from "../replica/types.js";
import { PeerSessions, REPAIR_DEFAULTS } from "../transport/broker/peer-sessions.js";
import { decodeEnvelope } from "../transport/broker/envelope.js";
import type { NatsOptions } from "./options.js";
import { JetStreamTransport } from "./jetstream-transport.js";

export type { NatsOptions };

/** A replica's link to NATS. Closing the replica closes it too. */
export interface NatsLink {
  readonly isConnected: boolean;
  close(): Promise<void>;
}

/**
 * Syncs a replica through a JetStream stream. It does not wait for NATS, and keeps trying while that is down. It writes
 * to every member, and to `peers`: a replica that has yet to join, or that follows, must name a member's id there.
 */
export async function connectNats<S extends StateSpec, Ops extends Operations, Actor>(
  given: Replica<S, Ops, Actor>,
  { peers: named = [], ...options }: NatsOptions & { readonly peers?: readonly string[] },
): Promise<NatsLink> {
  checkReplica(given, "connectNats");
  if (!Array.isArray(named) || !named.every((id) => typeof id === "string" && REPLICA_NAME.test(id)))
    throw new SyncError("bad-options", "peers must be a list of replicas' ids.");
  const replica = given as unknown as Replica;
  const repairs = withDefaults(REPAIR_DEFAULTS, options);
  const { app, group: name } = replica.status();
  const group = `${app.name}/${name}`;
  const peers = (): string[] => [...(named as string[]), ...replica.status().members.map(nameOf)];
  const transport = await JetStreamTransport.open(options, {
    id: replica.id,
    group,
    onEnvelope: (_group, envelope) => peerSessions.receive(decodeEnvelope(envelope)),
    onConnect: (mayHaveLost) => {
      if (mayHaveLost) peerSessions.resume();
    },
    onMalformed: (error) =>
      replica.signal.aborted || replica.connect({ send: () => true, close: () => undefined }).close(error),
  });
  const peerSessions = new PeerSessions(
    replica,
    { post: (...envelope) => transport.post(group, ...envelope), isBusy: () => transport.isBusy(group) },
    peers,
    repairs,
  );
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> =>
    (closing ??= (async () => {
      await transport.takeBacklog(() => replica.flush()).catch(() => undefined);
      peerSessions.close();
      await transport.close();
    })());
  if (replica.signal.aborted) void close();
  else replica.signal.addEventListener("abort", () => void close());
  return {
    get isConnected() {
      return transport.isConnected;
    },
    close,
  };
}
