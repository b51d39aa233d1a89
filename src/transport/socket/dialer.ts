import { checkKnown, clip, messageOf, SyncError } from "../../model/errors.js";
import { withDefaults } from "../../model/limits.js";
import { contain } from "../../replica/emitter.js";
import { checkReplica } from "../../replica/misuse.js";
import { Backoff } from "../backoff.js";
import { SOCKET_DEFAULTS, type SocketOptions } from "./limits.js";
import { attach, type Attachment, type Connectable, type Socket } from "./socket.js";

export interface DialOptions extends SocketOptions {
  /** A function is asked before every attempt, so that a token which expired while offline is replaced. */
  readonly token?: string | (() => string | Promise<string>);
  readonly minReconnectMs?: number;
  /** A connection must also last this long before the delay starts over. */
  readonly maxReconnectMs?: number;
  /** Told after each attempt that failed and each connection that ended. */
  readonly onRetry?: (retry: { readonly cause: SyncError | undefined; readonly delayMs: number }) => void;
}

/** Keeps one connection up, until it or its replica is closed. */
export interface Dialer {
  /** Cuts the wait before the next attempt short, as when the network has come back. */
  retryNow(): void;
  close(): Promise<void>;
}

/** What one platform's attempt to connect is given. It calls `onOpen` before any message can be missed. */
export interface Attempt {
  readonly url: URL;
  readonly token: string | undefined;
  readonly limits: Required<SocketOptions>;
  readonly signal: AbortSignal;
  readonly onOpen: (socket: Socket) => void;
  /** `unreachable` is what being offline looks like; any other cause is reported to the app. */
  readonly onFailure: (cause: SyncError) => void;
}

export const DIAL_DEFAULTS = { ...SOCKET_DEFAULTS, minReconnectMs: 100, maxReconnectMs: 5000 };
const SCHEMES = new Map([
  ["ws:", "ws:"],
  ["wss:", "wss:"],
  ["http:", "ws:"],
  ["https:", "wss:"],
]);

export function urlOf(address: string | URL): URL {
  const url = URL.canParse(String(address)) ? new URL(address) : undefined;
  const scheme = SCHEMES.get(url?.protocol ?? "");
  if (url === undefined || scheme === undefined || url.hash !== "") {
    throw new SyncError(
      "bad-options",
      `"${clip(String(address), 100)}" is not a peer's address; write it like ws://host:port.`,
    );
  }
  url.protocol = scheme;
  return url;
}

/** The token to show to `url` now. */
export async function freshToken({ token }: DialOptions, url: URL): Promise<string | undefined> {
  try {
    const value = typeof token === "function" ? await token() : token;
    if (value !== undefined && !/^[!-~]{1,8000}$/.test(value))
      throw new Error("a token is 1 to 8000 printable ASCII characters, with no spaces");
    return value;
  } catch (cause) {
    throw new SyncError("unauthorized", `No token could be had for ${url.host}: ${messageOf(cause)}`, { cause });
  }
}

/** The reconnecting half of `dial`, the same in Node and in browsers. */
export class Redialer implements Dialer {
  /** The first is the one to try. */
  private readonly urls: URL[];
  private readonly limits: typeof DIAL_DEFAULTS;
  private readonly stopping = new AbortController();
  private readonly running: Promise<void>;
  private wake: (() => void) | undefined;

  constructor(
    private readonly replica: Connectable,
    addresses: readonly (string | URL)[],
    private readonly options: DialOptions,
    private readonly connect: (attempt: Attempt) => void,
  ) {
    checkReplica(replica, "dial");
    checkKnown(options, [...Object.keys(DIAL_DEFAULTS), "token", "tls", "onRetry"], "dial");
    this.urls = addresses.map(urlOf);
    this.limits = withDefaults(DIAL_DEFAULTS, options);
    replica.signal.throwIfAborted();
    replica.signal.addEventListener("abort", this.stop);
    this.running = this.run();
  }

  retryNow(): void {
    this.wake?.();
  }

  close(): Promise<void> {
    this.stop();
    return this.running;
  }

  private readonly stop = (): void => {
    this.replica.signal.removeEventListener("abort", this.stop);
    this.stopping.abort();
    this.wake?.();
  };

  private async run(): Promise<void> {
    const { minReconnectMs, maxReconnectMs } = this.limits;
    const backoff = new Backoff(minReconnectMs, maxReconnectMs);
    while (!this.stopping.signal.aborted) {
      const { cause, healthyMs } = await this.attempt();
      if (this.stopping.signal.aborted) return;
      // A server that accepts and then drops the connection has not recovered.
      if (healthyMs >= maxReconnectMs || cause?.code === "rejoined") backoff.reset();
      this.urls.push(this.urls.shift() as URL);
      const delayMs = backoff.nextMs();
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, delayMs);
        this.wake = () => resolve(clearTimeout(timer));
        queueMicrotask(() => contain("onRetry", () => this.options.onRetry?.({ cause, delayMs })));
      });
    }
  }

  private async attempt(): Promise<{ cause: SyncError | undefined; healthyMs: number }> {
    const current = new AbortController();
    const abort = (): void => current.abort();
    this.stopping.signal.addEventListener("abort", abort);
    const deadline = setTimeout(abort, Math.max(3 * this.limits.heartbeatMs, 5000));
    try {
      const attachment = await this.open(current.signal).finally(() => clearTimeout(deadline));
      const openedAt = performance.now();
      if (current.signal.aborted) attachment.close();
      else current.signal.addEventListener("abort", () => attachment.close());
      const { cause, greeted } = await attachment.ended;
      return { cause, healthyMs: greeted ? performance.now() - openedAt : 0 };
    } catch (error) {
      const cause =
        error instanceof SyncError ? error : new SyncError("unreachable", messageOf(error), { cause: error });
      if (cause.code !== "unreachable") this.report(cause);
      return { cause, healthyMs: 0 };
    } finally {
      this.stopping.signal.removeEventListener("abort", abort);
    }
  }

  private open(signal: AbortSignal): Promise<Attachment> {
    const { limits, replica } = this;
    const url = this.urls[0] as URL;
    return new Promise((resolve, reject: (error: Error) => void) => {
      signal.addEventListener("abort", () => reject(new Error(`${url.host} did not answer in time.`)));
      const onOpen = (socket: Socket): void => {
        try {
          resolve(attach(replica, socket, limits));
        } catch (error) {
          socket.terminate();
          reject(error as Error);
        }
      };
      const start = (token: string | undefined): void => {
        if (!signal.aborted) this.connect({ url, token, limits, signal, onOpen, onFailure: reject });
      };
      freshToken(this.options, url).then(start).catch(reject);
    });
  }

  /** A connection that is closed with a cause is how a transport puts a refusal into the replica's status. */
  private report(cause: SyncError): void {
    try {
      this.replica.connect({ send: () => true, close: () => undefined }).close(cause);
    } catch {
      // The replica is closing, and has nobody left to tell.
    }
  }
}
