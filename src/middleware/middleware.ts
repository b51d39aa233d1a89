import type { IncomingMessage, ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import { WebSocketServer } from "ws";
import { checkKnown, clip, SyncError } from "../model/errors.js";
import { withDefaults } from "../model/limits.js";
import type { Operations } from "../model/operation.js";
import type { StateSpec } from "../model/state.js";
import { compiled } from "../policy/app.js";
import { checkReplica } from "../replica/misuse.js";
import type { Replica } from "../replica/types.js";
import { NodeSocket, wsOptions } from "../websocket/node-socket.js";
import { RateLimit } from "../transport/socket/rate.js";
import { attach, CLIENT_QUERY, SUBPROTOCOL } from "../transport/socket/socket.js";
import { Caller, SiteAccess } from "./access/caller.js";
import { passOf, servingClient } from "./clients.js";
import { EventStream } from "./event-stream.js";
import { type Grant, Guard } from "./guard.js";
import { Held } from "./held.js";
import { headerOf, HttpError, httpErrorOf, isPreflight, sendError } from "./http.js";
import { inspect, type Inspector } from "./inspector/inspector.js";
import { containedLogger, logEvents, logFaults } from "./logging.js";
import { Metrics } from "./metrics.js";
import { type Logger, MIDDLEWARE_DEFAULTS, type MiddlewareOptions, OPTION_NAMES } from "./options.js";
import { type Route, ROUTES, SESSION_HEADER, type Site, UID_HEADER, type Visit, within } from "./routes.js";
import { refuseUpgrade, restrictionOf } from "./upgrade.js";

/** A replica's HTTP routes and WebSocket, as handlers for your own server. */
export interface Middleware {
  /** For `http.createServer` or `app.use`. A path that is not its own goes to `next`, or else gets a 404. */
  readonly handle: (request: IncomingMessage, response: ServerResponse, next?: () => void) => void;
  /** For the server's `upgrade` event. It says whether the path was its own, and leaves any other alone. */
  readonly upgrade: (request: IncomingMessage, socket: Duplex, head: Buffer) => boolean;
  /** Ends the WebSockets, event streams and waits. The replica stays open. Closing the replica does this too. */
  close(): void;
}

function routesAt(routes: readonly Route[], path: string): Route[] {
  return routes.filter((route) => {
    const [fixed = "", parameter] = route.path.split(":");
    return parameter === undefined
      ? path === fixed
      : path.startsWith(fixed) && /^[^/]+$/.test(path.slice(fixed.length));
  });
}

function parameterOf(route: Route, path: string): string {
  try {
    return route.path.includes(":") ? decodeURIComponent(path.slice(route.path.indexOf(":"))) : "";
  } catch {
    throw new HttpError(400, "bad-arguments", "The path has a broken percent-encoding.");
  }
}

class Server implements Middleware {
  private readonly site: Site;
  private readonly guard: Guard;
  private readonly rate: RateLimit;
  private readonly sockets: WebSocketServer;
  private readonly prefix: string;
  private readonly takesClients: boolean;
  private readonly logger: Logger;
  private readonly stopLogging: () => void;
  private readonly inspector: Inspector | undefined;
  private readonly routes: readonly Route[];

  constructor(replica: Replica, options: MiddlewareOptions) {
    const limits = withDefaults(MIDDLEWARE_DEFAULTS, options);
    this.prefix = (options.prefix ?? "").replace(/\/$/, "");
    if (!/^(\/|$)/.test(this.prefix)) throw new SyncError("bad-options", 'prefix must start with "/".');
    this.takesClients = options.clients !== false;
    this.guard = new Guard(options);
    this.rate = new RateLimit(limits.maxRequestsPerSecond);
    this.logger = containedLogger(options.logger);
    this.stopLogging = logEvents(replica, this.logger);
    this.inspector = options.inspector === true ? inspect(replica) : undefined;
    this.routes = [...ROUTES, ...(this.inspector?.routes ?? [])];
    const held = new Held(limits.maxConnections);
    const events = new EventStream(replica, limits.heartbeatMs);
    const rules = compiled(replica.app).access;
    const access = rules && new SiteAccess(replica, rules, logFaults(this.logger));
    this.site = { replica, limits, held, events, access, metrics: new Metrics(replica, () => held.size) };
    const handleProtocols = (offered: Set<string>): string | false => offered.has(SUBPROTOCOL) && SUBPROTOCOL;
    this.sockets = new WebSocketServer({
      ...wsOptions(limits),
      noServer: true,
      clientTracking: false,
      handleProtocols,
    });
    if (replica.signal.aborted) this.onReplicaStop();
    else replica.signal.addEventListener("abort", this.onReplicaStop);
  }

  readonly handle = (request: IncomingMessage, response: ServerResponse, next?: () => void): void => {
    const { path, query } = this.locate(request);
    const routes = path === undefined ? [] : routesAt(this.routes, path);
    if (routes.length === 0 && next !== undefined) return next();
    const route = routes.find(({ method }) => method === (request.method === "HEAD" ? "GET" : request.method));
    const startedAt = performance.now();
    void this.answer(request, response, routes, route, path ?? "", query)
      .catch((error: unknown) => sendError(response, this.explain(error)))
      .then(() => {
        const name = route === undefined ? "other" : `${route.method} ${route.path}`;
        this.site.metrics.observe(name, response.statusCode, (performance.now() - startedAt) / 1000);
      });
  };

  readonly upgrade = (request: IncomingMessage, socket: Duplex, head: Buffer): boolean => {
    if (this.locate(request).path === undefined) return false;
    // Node leaves an upgraded socket with no listener, and a reset would then end the process.
    socket.on("error", () => socket.destroy());
    this.accept(request, socket, head).catch((error: unknown) => {
      const refusal = this.explain(error);
      this.logger.warn({ code: refusal.code, address: request.socket.remoteAddress }, refusal.message);
      refuseUpgrade(socket, refusal);
    });
    return true;
  };

  close(): void {
    this.site.held.close();
    this.site.metrics.close();
    this.stopLogging();
    this.inspector?.close();
    this.site.replica.signal.removeEventListener("abort", this.onReplicaStop);
  }

  /** After a failure of the store it goes on, so that the log, the metrics and the event stream can say so. */
  private readonly onReplicaStop = (): void => {
    if ((this.site.replica.signal.reason as SyncError).code === "closed") this.close();
  };

  /** The path below the prefix, if it is below it. */
  private locate(request: IncomingMessage & { originalUrl?: string }): {
    path: string | undefined;
    query: URLSearchParams;
  } {
    // Express takes its mount path off a request's URL, but never sees an upgrade, and one prefix must fit both.
    const url = (this.prefix === "" ? undefined : request.originalUrl) ?? request.url ?? "/";
    const end = url.includes("?") ? url.indexOf("?") : url.length;
    const whole = url.slice(0, end);
    const isOwn = whole === this.prefix || whole.startsWith(`${this.prefix}/`);
    return {
      path: isOwn ? whole.slice(this.prefix.length) || "/" : undefined,
      query: new URLSearchParams(url.slice(end)),
    };
  }

  private isClient(query: URLSearchParams): boolean {
    if (!query.has(CLIENT_QUERY) || this.takesClients) return query.has(CLIENT_QUERY);
    throw new HttpError(403, "forbidden", "This server takes no clients.");
  }

  private count(): void {
    if (this.rate.take()) return;
    const message = `More than ${this.rate.perSecond} requests a second (maxRequestsPerSecond).`;
    throw new HttpError(429, "limit", message, { "retry-after": "1" });
  }

  /** Who asks, if the app's `access` binds them. Throws if the route would show them more than it allows. */
  private callerOf(route: Route, grant: Grant): Caller | undefined {
    const { access } = this.site;
    if (access === undefined || grant.trusted === true || route.access === "anyone") return undefined;
    if (route.access === "by-rules") return new Caller(access, grant);
    const message = `This app has access rules, and ${route.path} could show what they hide. It needs trusted credentials.`;
    throw new HttpError(403, "forbidden", message);
  }

  private async answer(
    request: IncomingMessage,
    response: ServerResponse,
    routes: readonly Route[],
    route: Route | undefined,
    path: string,
    query: URLSearchParams,
  ): Promise<void> {
    const origin = this.guard.checkOrigin(request);
    const allow = routes.map(({ method }) => method).join(", ");
    if (origin !== undefined) allowOrigin(response, origin, allow);
    // A supervisor would restart a server whose health route was refused, and a refused preflight hides the 429.
    if (route?.access !== "anyone" && !isPreflight(request)) this.count();
    if (routes.length === 0)
      throw new HttpError(404, "not-found", `There is no route ${clip(request.url ?? "", 100)}.`);
    if (request.method === "OPTIONS") return void response.writeHead(204, { allow }).end();
    if (route === undefined) throw new HttpError(405, "method-not-allowed", `This route takes ${allow}.`, { allow });
    const grant = route.access === "anyone" ? {} : await this.guard.authenticate(request);
    if (route.access === "trusted" && grant.trusted !== true) {
      throw new HttpError(403, "forbidden", "Only trusted credentials may change the membership or read the history.");
    }
    if (route.path === "/status" && query.has("dial")) {
      // A page is not told why its WebSocket was refused, and asks here.
      this.site.held.checkRoom();
      (this.isClient(query) ? passOf : restrictionOf)(this.site.replica, grant, this.logger);
    }
    if (!/^\d{1,9}$/.test(query.get("timeoutMs") ?? "0"))
      throw new HttpError(400, "bad-arguments", "?timeoutMs takes a whole number.");
    if (response.destroyed) return;
    const caller = this.callerOf(route, grant);
    const visit: Visit = { ...this.site, request, response, query, parameter: parameterOf(route, path), grant, caller };
    if (route.access !== "anyone") await catchUp(visit);
    await route.answer(visit);
  }

  private async accept(request: IncomingMessage, socket: Duplex, head: Buffer): Promise<void> {
    const { replica, limits, held } = this.site;
    this.count();
    this.guard.checkOrigin(request);
    held.checkRoom();
    const grant = await this.guard.authenticate(request);
    const isClient = this.isClient(this.locate(request).query);
    const restriction = isClient ? undefined : restrictionOf(replica, grant, this.logger);
    const end = isClient ? servingClient(replica, passOf(replica, grant, this.logger), limits) : replica;
    held.checkRoom();
    replica.signal.throwIfAborted();
    this.sockets.handleUpgrade(request, socket, head, (ws) => {
      try {
        const { ended, close } = attach(end, new NodeSocket(ws, socket), limits, restriction);
        void ended.then(held.add(close, grant.expiresAt));
      } catch {
        // The replica has begun to close, and it is too late for an answer in HTTP.
        ws.terminate();
      }
    });
  }

  private explain(error: unknown): HttpError {
    const answer = httpErrorOf(error);
    if (answer.code === "internal") this.logger.error({ err: error }, "a request failed");
    return answer;
  }
}

export function allowOrigin(response: ServerResponse, origin: string, methods: string): void {
  response.setHeader("vary", "origin");
  response.setHeader("access-control-allow-origin", origin);
  response.setHeader("access-control-allow-credentials", "true");
  response.setHeader("access-control-allow-methods", methods);
  response.setHeader("access-control-allow-headers", `authorization, content-type, idempotency-key, ${SESSION_HEADER}`);
  response.setHeader("access-control-expose-headers", `${SESSION_HEADER}, ${UID_HEADER}, retry-after`);
}

/** Holds a request until this replica has the calls that its session token stands for. */
async function catchUp(visit: Visit): Promise<void> {
  const token = headerOf(visit.request, SESSION_HEADER);
  if (token === undefined) return;
  visit.held.checkRoom();
  if (await within(visit, (signal) => visit.replica.caughtUp(token, { signal }))) return;
  visit.replica.signal.throwIfAborted();
  throw new HttpError(503, "timeout", "This replica does not have your session's calls yet.", { "retry-after": "1" });
}

/** Makes the HTTP routes and the WebSocket upgrade of a replica. */
export function createMiddleware<S extends StateSpec, Ops extends Operations, Actor>(
  replica: Replica<S, Ops, Actor>,
  options: MiddlewareOptions<NoInfer<Actor>> = {},
): Middleware {
  checkReplica(replica, "The server");
  checkKnown(options, OPTION_NAMES, "The server");
  return new Server(replica as unknown as Replica, options as MiddlewareOptions);
}
