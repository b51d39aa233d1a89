import { randomInt } from "node:crypto";
import type { Consumer, ConsumerConfig, JetStreamClient, JetStreamManager } from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/transport-node";
import { SyncError } from "../model/errors.js";
import { type NATS_DEFAULTS, type NatsOptions, serversOf } from "./options.js";

/** How long NATS has to answer a request. */
export const REQUEST_MS = 3000;
const DUPLICATE_WINDOW_MS = 120_000;
const STREAM_NOT_FOUND = 10059;
const CONSUMER_NOT_FOUND = 10014;

export type Client = typeof import("@nats-io/transport-node") & typeof import("@nats-io/jetstream");

/** The client is an optional dependency, so it is loaded only when it is asked for. */
export async function loadClient(): Promise<Client> {
  try {
    return { ...(await import("@nats-io/transport-node")), ...(await import("@nats-io/jetstream")) };
  } catch (cause) {
    throw new SyncError(
      "bad-options",
      "NATS needs its client: npm install @nats-io/transport-node @nats-io/jetstream",
      { cause },
    );
  }
}

/** Where one reader's envelopes are. */
export interface Address {
  readonly stream: string;
  readonly consumer: string;
  readonly filter: string;
}

async function orCreate<T>(existing: Promise<T>, notFound: number, create: () => Promise<T>): Promise<T> {
  try {
    return await existing;
  } catch (error) {
    if ((error as { code?: unknown }).code !== notFound) throw error;
    return create();
  }
}

/** Tries the servers in turn, from a random one. */
async function connect(client: Client, options: NatsOptions): Promise<NatsConnection> {
  const { isSecure, servers, ...login } = serversOf(options);
  const { credentials, tls = isSecure ? {} : undefined } = options;
  // The client cannot read a file with Windows line ends, or with no last one.
  const creds = credentials && Buffer.from(`${Buffer.from(credentials).toString().replaceAll("\r", "")}\n`);
  const authenticator = creds ? client.credsAuthenticator(creds) : undefined;
  const first = randomInt(servers.length);
  let failure: unknown;
  for (const server of [...servers.slice(first), ...servers.slice(0, first)]) {
    // Without `host`, the client checks the certificate of a server that is given by its address against "localhost".
    const checked = tls && { ...tls, host: server.hostname.replace(/^\[|\]$/g, "") };
    try {
      // The client's own reconnecting would keep a consumer whose server is gone, and has been seen to stall on one.
      const patience = { reconnect: false, timeout: REQUEST_MS, pingInterval: 5000 };
      return await client.connect({ servers: server.host, ...login, authenticator, tls: checked, ...patience });
    } catch (cause) {
      failure = cause;
    }
  }
  throw failure;
}

/** One connection to NATS, with the stream and the consumer in place. At any trouble it is dropped whole. */
export class Session {
  private constructor(
    readonly connection: NatsConnection,
    readonly js: JetStreamClient,
    readonly consumer: Consumer,
  ) {}

  static async open(
    client: Client,
    options: NatsOptions,
    limits: typeof NATS_DEFAULTS,
    address: Address,
    isStalled: boolean,
  ): Promise<Session> {
    const connection = await connect(client, options);
    try {
      const manager = await client.jetstreamManager(connection, { timeout: REQUEST_MS, checkAPI: false });
      await prepare(client, manager, limits, address);
      if (isStalled) await renew(client, manager, address);
      const js = manager.jetstream();
      return new Session(connection, js, await js.consumers.get(address.stream, address.consumer));
    } catch (error) {
      await connection.close();
      throw error;
    }
  }
}

/** A stream or consumer that is there is left as it is, so that an operator may tune it. */
async function prepare(
  client: Client,
  manager: JetStreamManager,
  limits: typeof NATS_DEFAULTS,
  address: Address,
): Promise<void> {
  const { nanos, DiscardPolicy, StorageType } = client;
  const { stream, consumer } = address;
  await orCreate(manager.streams.info(stream), STREAM_NOT_FOUND, () =>
    manager.streams.add({
      name: stream,
      subjects: [`${stream}.*.*`],
      storage: StorageType.File,
      num_replicas: limits.streamReplicas,
      discard: DiscardPolicy.Old,
      max_age: nanos(limits.maxAgeMs),
      max_bytes: limits.maxStreamBytes,
      duplicate_window: nanos(Math.min(DUPLICATE_WINDOW_MS, limits.maxAgeMs)),
    }),
  );
  await orCreate(manager.consumers.info(stream, consumer), CONSUMER_NOT_FOUND, () =>
    manager.consumers.add(stream, consumerAt(client, address)),
  );
}

function consumerAt({ nanos, AckPolicy }: Client, { consumer, filter }: Address): Partial<ConsumerConfig> {
  return {
    durable_name: consumer,
    filter_subject: filter,
    ack_policy: AckPolicy.Explicit,
    max_ack_pending: 4096,
    ack_wait: nanos(10_000),
  };
}

/**
 * Makes the consumer anew, from its first unacknowledged message. When two clients make a stream at the same moment,
 * NATS 2.9.10 can leave a consumer that describes itself and never delivers.
 */
async function renew(client: Client, { consumers }: JetStreamManager, address: Address): Promise<void> {
  const { ack_floor: acknowledged } = await consumers.info(address.stream, address.consumer);
  await consumers.delete(address.stream, address.consumer);
  await consumers.add(address.stream, {
    ...consumerAt(client, address),
    deliver_policy: client.DeliverPolicy.StartSequence,
    opt_start_seq: acknowledged.stream_seq + 1,
  });
}
