import type { IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import type { SecureContextOptions } from "node:tls";
import { WebSocket } from "ws";
import { clip, SyncError } from "../model/errors.js";
import { type Attempt, type Dialer, type DialOptions, Redialer } from "../transport/socket/dialer.js";
import { NodeSocket, wsOptions } from "./node-socket.js";
import type { Connectable } from "../transport/socket/socket.js";

export interface NodeDialOptions extends DialOptions {
  /** For `wss:`: the authorities to trust, and a client certificate. */
  readonly tls?: Pick<SecureContextOptions, "ca" | "cert" | "key">;
}

const REFUSALS: Partial<Record<number, SyncError["code"]>> = {
  401: "unauthorized",
  403: "forbidden",
  421: "misplaced",
  429: "limit",
};

function refusalOf(url: URL, { statusCode = 0, statusMessage = "" }: IncomingMessage): SyncError {
  const code = REFUSALS[statusCode] ?? (statusCode >= 500 ? "unreachable" : "mismatch");
  const hint = code === "unauthorized" ? " Check the token." : code === "mismatch" ? " Is it a noop-sync server?" : "";
  return new SyncError(code, `${url.host} answered ${statusCode} ${clip(statusMessage, 200)}.${hint}`);
}

function connect({ url, token, limits, signal, onOpen, onFailure }: Attempt, tls: NodeDialOptions["tls"]): void {
  const headers = token === undefined ? {} : { authorization: `Bearer ${token}` };
  const ws = new WebSocket(url, { ...wsOptions(limits), ...tls, headers });
  const abort = (): void => ws.terminate();
  let stream: Duplex;
  signal.addEventListener("abort", abort);
  ws.on("upgrade", (response) => (stream = response.socket));
  ws.on("unexpected-response", (_request, response) => {
    onFailure(refusalOf(url, response));
    ws.terminate();
  });
  ws.on("error", (cause: Error & { code?: string }) => {
    const code = /CERT|SIGNATURE|TLS|SSL/.test(cause.code ?? "") ? "unauthorized" : "unreachable";
    onFailure(new SyncError(code, `${url.host} could not be reached: ${cause.message || cause.code}.`, { cause }));
  });
  ws.on("open", () => {
    signal.removeEventListener("abort", abort);
    onOpen(new NodeSocket(ws, stream));
  });
}

/** Connects a replica to a peer that listens at `url`, and connects again, with backoff, whenever that ends. */
export function dial(replica: Connectable, url: string | URL, options: NodeDialOptions = {}): Dialer {
  return dialAny(replica, [url], options);
}

/** As {@link dial}, trying each address in turn. */
export function dialAny(replica: Connectable, urls: readonly (string | URL)[], options: NodeDialOptions): Dialer {
  return new Redialer(replica, urls, options, (attempt) => connect(attempt, options.tls));
}
