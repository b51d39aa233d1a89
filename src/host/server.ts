import type { IncomingMessage, ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import { WebSocketServer } from "ws";
import type { Grant } from "../middleware/guard.js";
import { HttpError, isPreflight, sendError, sendJson, sendText } from "../middleware/http.js";
import { type Listener, type ListenOptions, serveOn } from "../middleware/listen.js";
import { allowOrigin, createMiddleware, type Middleware } from "../middleware/middleware.js";
import { type Logger, OPTION_NAMES } from "../middleware/options.js";
import { refuseUpgrade } from "../middleware/upgrade.js";
import { checkKnown, clip, SyncError } from "../model/errors.js";
import { MAX_TIMER_MS } from "../model/limits.js";
import type { Channel, Replica } from "../replica/types.js";
import { NodeSocket, wsOptions } from "../websocket/node-socket.js";
import { attach, CLIENT_QUERY, SUBPROTOCOL } from "../transport/socket/socket.js";
import { Gate } from "./gate.js";
import { type Host, RunningHost } from "./host.js";
import { HostMetrics } from "./metrics.js";
import { type GroupName, keyOf } from "./options.js";
import type { HostListenOptions, HostMiddlewareOptions } from "./server-options.js";
import { ChannelRouter } from "./channel-router.js";

const GROUP_PATH = /^\/groups\/([^/]+)\/([^/]+)(?:\/|$)/;
const SHARED_PATH = /^\/groups\/?$/;
const OWN_PATHS = ["/health", "/status", "/metrics"];

/** A request's URL below the prefix. */
interface Place {
  readonly path: string;
  readonly query: string;
}

function decoded(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    throw new HttpError(400, "bad-arguments", "The path has a broken percent-encoding.");
  }
}

/** A group's errors are for the host's `onError`. What is left is the server's own, and says which group it is of. */
function loggerFor(group: string, logger: Logger): Logger {
  return {
    info: (fields, message) => logger.info({ ...fields, group }, message),
    warn: () => undefined,
    error: (fields, message) => void ("err" in fields && logger.error({ ...fields, group }, message)),
  };
}

class HostServer implements Middleware {
  private readonly gate: Gate;
  private readonly prefix: string;
  private readonly metrics: HostMetrics;
  private readonly sockets: WebSocketServer;
  /** The routes of each loaded group that has had a request. */
  private readonly sites = new Map<Replica, Middleware>();
  private readonly grants = new WeakMap<IncomingMessage, Grant>();
  private isClosed = false;

  constructor(
    private readonly host: RunningHost,
    private readonly options: HostMiddlewareOptions,
  ) {
    this.prefix = (options.prefix ?? "").replace(/\/$/, "");
    if (!/^(\/|$)/.test(this.prefix)) throw new SyncError("bad-options", 'prefix must start with "/".');
    this.gate = new Gate(host, options);
    this.metrics = new HostMetrics(host, () => this.gate.held.size);
    this.sockets = new WebSocketServer({
      ...wsOptions(this.gate.limits),
      noServer: true,
      clientTracking: false,
      handleProtocols: (offered) => offered.has(SUBPROTOCOL) && SUBPROTOCOL,
    });
    if (host.lifetime.signal.aborted) this.close();
    else host.lifetime.signal.addEventListener("abort", this.close);
  }

  readonly handle = (request: IncomingMessage, response: ServerResponse, next?: () => void): void => {
    const place = this.locate(request);
    if (next !== undefined && !GROUP_PATH.test(place.path) && !OWN_PATHS.includes(place.path)) return next();
    response.once("close", () => this.metrics.requests.inc({ status: response.statusCode }));
    this.answer(request, response, place).catch((error: unknown) => sendError(response, this.gate.explain(error)));
  };

  readonly upgrade = (request: IncomingMessage, socket: Duplex, head: Buffer): boolean => {
    const place = this.locate(request);
    if (!GROUP_PATH.test(place.path) && !SHARED_PATH.test(place.path)) return false;
    // Node leaves an upgraded socket with no listener, and a reset would then end the process.
    socket.on("error", () => socket.destroy());
    this.accept(request, socket, head, place).catch((error: unknown) => {
      const refusal = this.gate.explain(error);
      this.gate.logger.warn({ code: refusal.code, address: request.socket.remoteAddress }, refusal.message);
      refuseUpgrade(socket, refusal);
    });
    return true;
  };

  readonly close = (): void => {
    this.isClosed = true;
    this.gate.held.close();
    for (const site of this.sites.values()) site.close();
    this.sites.clear();
    this.host.lifetime.signal.removeEventListener("abort", this.close);
  };

  /** The path is empty if it is not below the prefix. */
  private locate(request: IncomingMessage & { originalUrl?: string }): Place {
    const url = (this.prefix === "" ? undefined : request.originalUrl) ?? request.url ?? "/";
    const end = url.includes("?") ? url.indexOf("?") : url.length;
    return { path: url.startsWith(`${this.prefix}/`) ? url.slice(this.prefix.length, end) : "", query: url.slice(end) };
  }

  private async answer(request: IncomingMessage, response: ServerResponse, place: Place): Promise<void> {
    const { gate, metrics } = this;
    const { path } = place;
    const isOwn = OWN_PATHS.includes(path);
    const allow = isOwn ? "GET" : "GET, POST, PUT, DELETE";
    const origin = gate.guard.checkOrigin(request);
    if (origin !== undefined) allowOrigin(response, origin, allow);
    // A supervisor would restart a host whose health route was refused, and a refused preflight hides the 429.
    if (path !== "/health" && !isPreflight(request)) gate.count();
    if (!isOwn && !GROUP_PATH.test(path)) {
      const message = `There is no route ${clip(request.url ?? "", 100)}. A group's are under /groups/:app/:name.`;
      throw new HttpError(404, "not-found", message);
    }
    if (request.method === "OPTIONS") return void response.writeHead(204, { allow }).end();
    if (!isOwn) return (await this.enter(request, response, place, false))?.handle(request, response);
    if (request.method !== "GET" && request.method !== "HEAD")
      throw new HttpError(405, "method-not-allowed", "This route takes GET.", { allow });
    if (path === "/health")
      return sendJson(
        response,
        this.isClosed ? 503 : 200,
        this.isClosed ? { ok: false, code: "closed" } : { ok: true },
      );
    if ((await gate.authenticate(request, undefined)).trusted !== true)
      throw new HttpError(403, "forbidden", "Only trusted credentials may look at the whole host.");
    if (path === "/status") sendJson(response, 200, this.host.status());
    else sendText(response, 200, metrics.registry.contentType, await metrics.registry.metrics());
  }

  private async accept(request: IncomingMessage, socket: Duplex, head: Buffer, place: Place): Promise<void> {
    const { gate } = this;
    gate.count();
    gate.guard.checkOrigin(request);
    if (GROUP_PATH.test(place.path))
      return void (await this.enter(request, socket, place, true))?.upgrade(request, socket, head);
    gate.held.checkRoom();
    const { expiresAt } = await gate.authenticate(request, undefined);
    gate.held.checkRoom();
    this.sockets.handleUpgrade(request, socket, head, (ws) => {
      const connect = (channel: Channel): ChannelRouter["multiplexer"] =>
        new ChannelRouter(channel, gate, request).multiplexer;
      const { signal } = this.host.lifetime;
      const { ended, close } = attach({ connect, signal }, new NodeSocket(ws, socket), gate.limits);
      void ended.then(gate.held.add(close, expiresAt));
    });
  }

  /**
   * Authorises a request, and holds its group until `stream` closes. Gives the group's routes, with the request made
   * ready for them, or nothing if the client has gone.
   */
  private async enter(
    request: IncomingMessage,
    stream: ServerResponse | Duplex,
    { path, query }: Place,
    syncs: boolean,
  ): Promise<Middleware | undefined> {
    const { gate } = this;
    const [start = "", app = "", name = ""] = GROUP_PATH.exec(path) ?? [];
    const group = gate.groupOf(decoded(app), decoded(name));
    // The socket too, since a response that is queued behind another is never told that its connection has closed.
    const isGone = (): boolean => stream.destroyed || request.socket.destroyed;
    if (isGone()) return undefined;
    gate.held.checkRoom();
    // It is only counted here. The group's own routes end it.
    const releases = [gate.held.add(() => undefined, undefined)];
    const end = (): void => {
      request.socket.off("close", end);
      for (const release of releases.splice(0)) release();
    };
    stream.once("close", end);
    request.socket.once("close", end);
    const grant = await gate.authenticate(request, group);
    if (syncs && !new URLSearchParams(query).has(CLIENT_QUERY)) gate.restrictionOf(group, grant);
    if (isGone()) return undefined;
    const { replica, release } = await gate.lease(group);
    if (isGone()) return void release();
    releases.push(release);
    if (this.isClosed) throw new HttpError(503, "closed", "The server is stopping.", { "retry-after": "1" });
    this.grants.set(request, grant);
    request.url = `/${path.slice(start.length)}${query}`;
    return this.sites.get(replica) ?? this.addSite(replica, group);
  }

  private addSite(replica: Replica, group: GroupName): Middleware {
    replica.signal.throwIfAborted();
    const site = createMiddleware(replica, {
      ...Object.fromEntries(Object.entries(this.options).filter(([name]) => OPTION_NAMES.includes(name))),
      prefix: "",
      token: undefined,
      authenticate: (request) => this.grants.get(request),
      maxRequestsPerSecond: MAX_TIMER_MS,
      logger: loggerFor(keyOf(group), this.gate.logger),
    });
    this.sites.set(replica, site);
    // After a failure too: the next request loads the group anew.
    replica.signal.addEventListener("abort", () => this.sites.delete(replica) && site.close());
    return site;
  }
}

/** Makes the HTTP routes and the WebSocket upgrades of a host, as handlers for your own server. */
export function createHostMiddleware(host: Host, options: HostMiddlewareOptions = {}): Middleware {
  checkKnown(options, [...OPTION_NAMES, "maxChannels", "maxEarlyBytes"], "The host's server");
  if (host instanceof RunningHost) return new HostServer(host, options);
  throw new SyncError(
    "bad-options",
    "This needs a host, as `await openHost(...)` of the same copy of noop-sync gives it.",
  );
}

/** Serves all the groups of a host on one port. Closing the host closes the listener. */
export async function listenHost(host: Host, options: HostListenOptions = {}): Promise<Listener> {
  const middleware = createHostMiddleware(host, options);
  return serveOn(middleware, options as ListenOptions, (host as RunningHost).lifetime.signal);
}
