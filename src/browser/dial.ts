import { messageOf, SyncError } from "../model/errors.js";
import {
  type Attempt,
  type Dialer,
  type DialOptions,
  freshToken,
  Redialer,
  urlOf,
} from "../transport/socket/dialer.js";
import { type Connectable, SUBPROTOCOL, TOKEN_SUBPROTOCOL } from "../transport/socket/socket.js";
import { BrowserSocket } from "./socket.js";

function hexOf(text: string): string {
  return Array.from(new TextEncoder().encode(text), (byte) => byte.toString(16).padStart(2, "0")).join("");
}

const ANSWER_MS = 5000;

function addressOf(url: string | URL): string | URL {
  return String(url).startsWith("/") ? new URL(url, location.href) : url;
}

/** Asks for `/status` beside a WebSocket's address. */
function askStatus(
  { url, token, signal }: Pick<Attempt, "url" | "token" | "signal">,
  query: Record<string, string> = {},
  headers: Record<string, string> = {},
): Promise<Response> {
  const route = new URL(url);
  route.protocol = url.protocol.replace("ws", "http");
  route.pathname = url.pathname.replace(/\/?$/, "/status");
  for (const [name, value] of Object.entries(query)) route.searchParams.set(name, value);
  const all = token === undefined ? headers : { ...headers, authorization: `Bearer ${token}` };
  return fetch(route, { headers: all, signal, credentials: "include", redirect: "error" });
}

/** Whether the server confirms that it has the calls of a session token. */
export async function serverHas(address: string | URL, options: DialOptions, session: string): Promise<boolean> {
  try {
    const url = urlOf(addressOf(address));
    const asker = { url, token: await freshToken(options, url), signal: AbortSignal.timeout(ANSWER_MS) };
    const answer = await askStatus(asker, { timeoutMs: "1000" }, { "noop-session": session });
    // Some sites answer every path with a 200.
    return "members" in ((await answer.json()) as object);
  } catch {
    return false;
  }
}

/** A page is not told why a WebSocket failed. A plain request tells a wrong token from a server that is down. */
async function causeOfFailure(attempt: Attempt): Promise<SyncError> {
  const { url } = attempt;
  const answer = await askStatus(attempt).catch(() => null);
  void answer?.body?.cancel();
  return answer?.status === 401
    ? new SyncError("unauthorized", `${url.host} answered 401. Check the token.`)
    : new SyncError("unreachable", `${url.host} could not be reached, or does not let this page in (allowedOrigins).`);
}

function connect(attempt: Attempt): void {
  const { url, token, signal, onOpen, onFailure } = attempt;
  let ws: WebSocket;
  try {
    ws = new WebSocket(url, token === undefined ? [SUBPROTOCOL] : [SUBPROTOCOL, TOKEN_SUBPROTOCOL + hexOf(token)]);
  } catch (cause) {
    // As for `ws:` from a page that came over HTTPS.
    return onFailure(new SyncError("forbidden", `This page may not dial ${url.host}: ${messageOf(cause)}`, { cause }));
  }
  const abort = (): void => ws.close();
  signal.addEventListener("abort", abort);
  ws.onclose = () => void causeOfFailure(attempt).then(onFailure);
  ws.onopen = () => {
    signal.removeEventListener("abort", abort);
    ws.onclose = null;
    onOpen(new BrowserSocket(ws));
  };
}

/**
 * Connects a replica to a peer that listens at `url`, which may be a path on the page's own server. It connects again
 * whenever that ends: with backoff, and at once when the browser comes back online.
 */
export function dial(replica: Connectable, url: string | URL, options: DialOptions = {}): Dialer {
  const dialer = new Redialer(replica, addressOf(url), options, connect);
  const retryNow = (): void => dialer.retryNow();
  const close = (): Promise<void> => {
    removeEventListener("online", retryNow);
    return dialer.close();
  };
  addEventListener("online", retryNow, { signal: replica.signal });
  return { retryNow, close };
}
