// A member on a real port, and clients whose network can be switched off.
import { connect, createServer, type Socket } from "node:net";
import { type App, openReplica, type Operations, type ReplicaOptions, type StateSpec, type SyncError } from "noop-sync";
import { type Client, type ClientOptions, openClient } from "noop-sync/client";
import { type Grant, listen, type ListenOptions } from "noop-sync/middleware";
import { onTestFinished } from "vitest";
import { QUICK, until, urlOf } from "../transport/peers.js";

export const ROOT_TOKEN = "root";

/** A token is its actor as JSON, in hexadecimal. */
export function tokenFor(actor: unknown): string {
  return Buffer.from(JSON.stringify(actor ?? null)).toString("hex");
}

export function authenticate(_request: unknown, token: string | undefined): Grant<any> | undefined {
  return token === undefined ? undefined : { actor: JSON.parse(Buffer.from(token, "hex").toString()) ?? undefined };
}

/** A proxy that can be taken offline, held up, and pointed at another port. It keeps what the server has sent. */
export async function networkTo(port: number) {
  const sockets = new Set<Socket>();
  const held: (() => void)[] = [];
  const network = {
    url: "",
    port,
    isOnline: true,
    holds: undefined as "up" | "down" | undefined,
    down: [] as Buffer[],
    bytes: 0,
    offline() {
      network.isOnline = false;
      network.holds = undefined;
      held.length = 0;
      for (const socket of sockets) socket.destroy();
    },
    online(next = network.port) {
      [network.isOnline, network.port] = [true, next];
    },
    release() {
      network.holds = undefined;
      for (const pass of held.splice(0)) pass();
    },
    get received() {
      return Buffer.concat(network.down).toString("latin1");
    },
  };
  const server = createServer((near) => {
    if (!network.isOnline) return void near.destroy();
    const far = connect(network.port, "127.0.0.1");
    for (const [from, to, way] of [
      [near, far, "up"],
      [far, near, "down"],
    ] as const) {
      sockets.add(from.setNoDelay());
      from.on("data", (data: Buffer) => {
        network.bytes += data.length;
        if (way === "down") network.down.push(data);
        if (network.holds === way) held.push(() => to.write(data));
        else to.write(data);
      });
      from.on("error", () => to.destroy()).on("close", () => void (sockets.delete(from), to.end()));
    }
  });
  network.url = await urlOf(server);
  return network;
}

export async function siteOf<S extends StateSpec, Ops extends Operations, Actor>(
  app: App<S, Ops, Actor>,
  options: Partial<ReplicaOptions<Actor>> = {},
  serving: ListenOptions<Actor> = {},
) {
  const member = await openReplica(app, { id: "hub", graceMs: 0, ...options });
  const errors: SyncError[] = [];
  const quiet = () => undefined;
  member.on("error", (error) => errors.push(error));
  onTestFinished(() => member.close());
  const logger = { info: quiet, warn: quiet, error: quiet };
  const { url, port } = await listen(member, { token: ROOT_TOKEN, authenticate, logger, ...serving });
  /** A client that has caught up. */
  const device = async (id: string, more: Partial<ClientOptions<Actor>> = {}) => {
    const opened = await deviceOf(app, port, id, more);
    await until(() => opened.client.status().synced);
    return opened;
  };
  return { member, url, port, errors, device };
}

export async function deviceOf<S extends StateSpec, Ops extends Operations, Actor>(
  app: App<S, Ops, Actor>,
  to: number | Awaited<ReturnType<typeof networkTo>>,
  id: string,
  options: Partial<ClientOptions<Actor>> = {},
) {
  const network = typeof to === "number" ? await networkTo(to) : to;
  const client = await openClient(app, { id, url: network.url, token: tokenFor(options.actor), ...QUICK, ...options });
  const errors: SyncError[] = [];
  client.on("error", (error) => errors.push(error));
  onTestFinished(() => client.close());
  const offline = async () => {
    network.offline();
    await until(() => client.status().peers.length === 0);
  };
  const online = async (port?: number) => {
    network.online(port);
    await until(() => client.status().synced);
  };
  return { client, network, errors, offline, online };
}

/** Resolves once a member has every call of the client. */
export function carried(client: Pick<Client, "status">): Promise<unknown> {
  return until(() => client.status().unsent === 0);
}
