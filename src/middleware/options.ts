import { DEFAULT_MAX_CALLS_PER_SECOND } from "../serving/service.js";
import { SOCKET_DEFAULTS, type SocketOptions } from "../transport/socket/limits.js";
import type { GuardOptions } from "./guard.js";

/** A structured logger, such as pino. */
export interface Logger {
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

export interface MiddlewareOptions<Actor = unknown> extends GuardOptions<Actor>, SocketOptions {
  /** The path that the routes and the WebSocket are under, like `/sync`. It includes any mount path of Express's. */
  readonly prefix?: string;
  /** Shows the inspector at `/` under the prefix, to anyone who may read the whole state. Off by default. */
  readonly inspector?: boolean;
  /** `false` turns clients away. By default any grant may open one. */
  readonly clients?: boolean;
  readonly logger?: Logger;
  readonly maxBodyBytes?: number;
  /** WebSockets, event streams and requests that wait, together. */
  readonly maxConnections?: number;
  /** HTTP requests and upgrades, from all clients together. */
  readonly maxRequestsPerSecond?: number;
  /** How many calls of one client are carried in a second. The rest wait their turn. */
  readonly maxCallsPerSecond?: number;
  /** How long a request may wait for finality, or for the calls of its session token. */
  readonly maxWaitMs?: number;
}

export const MIDDLEWARE_DEFAULTS = {
  ...SOCKET_DEFAULTS,
  maxBodyBytes: 4 * 1024 * 1024,
  maxConnections: 25_000,
  maxRequestsPerSecond: 50_000,
  maxCallsPerSecond: DEFAULT_MAX_CALLS_PER_SECOND,
  maxWaitMs: 30_000,
};

export type Limits = typeof MIDDLEWARE_DEFAULTS;

/** With those of `listen`, which passes its options on. */
export const OPTION_NAMES = [
  "port",
  "host",
  "tls",
  "token",
  "authenticate",
  "allowedOrigins",
  "prefix",
  "inspector",
  "clients",
  "logger",
  ...Object.keys(MIDDLEWARE_DEFAULTS),
];
