import { once } from "node:events";
import { createServer, IncomingMessage, type Server } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { type AddressInfo, isIPv6, type Socket } from "node:net";
import type { TlsOptions } from "node:tls";
import { messageOf, SyncError } from "../model/errors.js";
import type { Operations } from "../model/operation.js";
import type { StateSpec } from "../model/state.js";
import type { Replica } from "../replica/types.js";
import { isLoopback } from "./guard.js";
import { createMiddleware, type Middleware } from "./middleware.js";
import type { MiddlewareOptions } from "./options.js";

export interface ListenOptions<Actor = unknown> extends MiddlewareOptions<Actor> {
  /** The default, 0, takes any free port. */
  readonly port?: number;
  /** The default is 127.0.0.1. Any but a loopback address needs `token` or `authenticate`. */
  readonly host?: string;
  /** At least `cert` and `key`. */
  readonly tls?: TlsOptions;
}

export interface Listener {
  /** Like `http://127.0.0.1:4000`. `dial` takes it too. */
  readonly url: string;
  readonly port: number;
  /** Answers the requests that are under way, then stops. Closing the replica does this too. */
  close(): Promise<void>;
}

const GRACE_MS = 3000;
/** When all clients reconnect at once, those beyond the backlog wait seconds for TCP to try again. The system caps it. */
const BACKLOG = 65_535;

/**
 * Node hands every request with an Upgrade header to the `upgrade` event, where it cannot be served. Java's client
 * and `curl --http2` offer HTTP/2 in that way, and expect a plain answer from a server that does not take it.
 */
class Incoming extends IncomingMessage {
  declare private offersUpgrade: boolean | null;

  get upgrade(): boolean {
    return this.offersUpgrade === true && this.headers.upgrade?.toLowerCase() === "websocket";
  }

  set upgrade(offered: boolean | null) {
    this.offersUpgrade = offered;
  }
}

function serverFor(tls: TlsOptions | undefined): Server {
  try {
    return tls === undefined
      ? createServer({ IncomingMessage: Incoming })
      : createSecureServer({ ...tls, IncomingMessage: Incoming });
  } catch (cause) {
    throw new Error(`the certificate and its key must be a matching pair in PEM (${messageOf(cause)})`, { cause });
  }
}

/** Serves a middleware on a port of its own, until `signal` aborts. */
export async function serveOn(middleware: Middleware, options: ListenOptions, signal?: AbortSignal): Promise<Listener> {
  const { port = 0, host = "127.0.0.1", tls, token, authenticate } = options;
  let server: Server;
  try {
    if (!isLoopback(host) && token === undefined && authenticate === undefined) {
      throw new Error("other machines could reach it, so it needs a token or an authenticate hook");
    }
    server = serverFor(tls);
    await once(server.listen(port, host, BACKLOG), "listening");
  } catch (cause) {
    middleware.close();
    const reason = (cause as { code?: string }).code === "EADDRINUSE" ? "the port is in use" : messageOf(cause);
    throw new SyncError("bad-options", `Cannot listen on ${host}:${port}: ${reason}.`, { cause });
  }
  let closing: Promise<void> | undefined;
  // `closeAllConnections` misses a socket that is in a TLS handshake, or waits for its upgrade to be authenticated.
  const sockets = new Set<Socket>();
  server.on("connection", (socket) => sockets.add(socket.on("close", () => sockets.delete(socket))));
  server.on("request", (request, response) => {
    response.on("close", () => closing && server.closeIdleConnections());
    middleware.handle(request, response);
  });
  server.on("upgrade", (request, socket, head) => middleware.upgrade(request, socket, head) || socket.destroy());
  const close = (): Promise<void> =>
    (closing ??= new Promise((resolve) => {
      const deadline = setTimeout(() => sockets.forEach((socket) => socket.destroy()), GRACE_MS);
      server.close(() => resolve(clearTimeout(deadline)));
      middleware.close();
      signal?.removeEventListener("abort", onAbort);
    }));
  // After a failure of the store it stays up, so that /health and /status can say so.
  const onAbort = (): void => void ((signal?.reason as SyncError).code === "closed" && close());
  signal?.addEventListener("abort", onAbort);
  const bound = (server.address() as AddressInfo).port;
  if (signal?.aborted === true) {
    await close();
    signal.throwIfAborted();
  }
  return {
    url: `${tls === undefined ? "http" : "https"}://${isIPv6(host) ? `[${host}]` : host}:${bound}`,
    port: bound,
    close,
  };
}

/** Serves a replica's WebSocket and HTTP routes on one port. */
export async function listen<S extends StateSpec, Ops extends Operations, Actor>(
  replica: Replica<S, Ops, Actor>,
  options: ListenOptions<NoInfer<Actor>> = {},
): Promise<Listener> {
  return serveOn(createMiddleware(replica, options), options as ListenOptions, replica.signal);
}
