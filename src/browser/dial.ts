import { clip, messageOf, SyncError } from "../model/errors.js";
import {
  type Attempt,
  type Dialer,
  type DialOptions,
  freshToken,
  Redialer,
  urlOf,
} from "../transport/socket/dialer.js";
import {
  type Connectable,
  LONG_TOKEN_SUBPROTOCOL,
  SUBPROTOCOL,
  TOKEN_SUBPROTOCOL,
} from "../transport/socket/socket.js";
import { BrowserSocket } from "./socket.js";

const ANSWER_MS = 5000;
/** In hex, a longer token does not fit the 16 KiB that Node allows a request's headers. */
const MAX_HEX_TOKEN_LENGTH = 7000;
const REFUSALS: Partial<Record<number, SyncError["code"]>> = {
  401: "unauthorized",
  403: "forbidden",
  421: "misplaced",
  429: "limit",
  431: "limit",
};

/** A page can set no header on a WebSocket, so its token goes as a subprotocol. Every server reads hex. */
function subprotocolOf(token: string): string {
  if (token.length > MAX_HEX_TOKEN_LENGTH)
    return LONG_TOKEN_SUBPROTOCOL + btoa(token).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  return TOKEN_SUBPROTOCOL + Array.from(token, (letter) => letter.charCodeAt(0).toString(16)).join("");
}

export function addressOf(url: string | URL): string | URL {
  return String(url).startsWith("/") ? new URL(url, location.href) : url;
}

/** Asks for `/status` beside a WebSocket's address. */
function askStatus(
  { url, token, signal }: Pick<Attempt, "url" | "token" | "signal">,
  [name, value]: readonly [name: string, value: string],
  headers?: Record<string, string>,
): Promise<Response> {
  const route = new URL(url);
  route.protocol = url.protocol.replace("ws", "http");
  route.pathname = url.pathname.replace(/\/?$/, "/status");
  route.searchParams.set(name, value);
  const all = token === undefined ? headers : { ...headers, authorization: `Bearer ${token}` };
  return fetch(route, { headers: all, signal, credentials: "include", redirect: "error" });
}

/** Whether the server confirms that it has the calls of a session token. */
export async function serverHas(address: string | URL, options: DialOptions, session: string): Promise<boolean> {
  try {
    const url = urlOf(addressOf(address));
    const asker = { url, token: await freshToken(options, url), signal: AbortSignal.timeout(ANSWER_MS) };
    const answer = await askStatus(asker, ["timeoutMs", "1000"], { "noop-session": session });
    // Some sites answer every path with a 200.
    return "members" in ((await answer.json()) as object);
  } catch {
    return false;
  }
}

/** A page is not told why a WebSocket failed, so it asks whether the server would take one. */
async function causeOfFailure(attempt: Attempt): Promise<SyncError> {
  const { host } = attempt.url;
  const answer = await askStatus(attempt, ["dial", ""]).catch(() => undefined);
  if (answer === undefined)
    return new SyncError("unreachable", `${host} could not be reached, or does not let this page in (allowedOrigins).`);
  if (answer.ok) {
    answer.body?.cancel().catch(() => undefined);
    const advice = "Check that it and any proxy pass upgrades on, and allow headers as large as the token and cookies.";
    return new SyncError("unreachable", `${host} answers requests, but took no WebSocket. ${advice}`);
  }
  const body = (await answer.json().catch(() => null)) as { error?: { message?: unknown } } | null;
  const reason = answer.status === 401 ? "Check the token." : body?.error?.message;
  const message = `${host} answered ${answer.status}. ${typeof reason === "string" ? clip(reason, 200) : ""}`;
  return new SyncError(REFUSALS[answer.status] ?? "unreachable", message.trim());
}

function connect(attempt: Attempt): void {
  const { url, token, signal, onOpen, onFailure } = attempt;
  let ws: WebSocket;
  try {
    ws = new WebSocket(url, token === undefined ? [SUBPROTOCOL] : [SUBPROTOCOL, subprotocolOf(token)]);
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
  return dialAny(replica, [addressOf(url)], options);
}

/** As {@link dial}, trying each address in turn. */
export function dialAny(replica: Connectable, urls: readonly (string | URL)[], options: DialOptions): Dialer {
  const dialer = new Redialer(replica, urls, options, connect);
  const retryNow = (): void => dialer.retryNow();
  const close = (): Promise<void> => {
    removeEventListener("online", retryNow);
    return dialer.close();
  };
  addEventListener("online", retryNow, { signal: replica.signal });
  return { retryNow, close };
}
