import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { isIP } from "node:net";
import { clip, SyncError } from "../model/errors.js";
import { LONG_TOKEN_SUBPROTOCOL, TOKEN_SUBPROTOCOL } from "../transport/socket/socket.js";
import { headerOf, HttpError } from "./http.js";

/** What a request's credentials allow. */
export interface Grant<Actor = unknown> {
  /** Who its calls are made as. The default is the app's default actor; for a trusted grant, the replica's. */
  readonly actor?: Actor;
  /** The id of the replica that it may sync as, over WebSocket. */
  readonly replica?: string;
  /** Other actors that the replica's calls may name, such as the same user in a lower role. */
  readonly mayActAs?: (actor: Actor) => boolean;
  /** One of your own servers, or an operator: it may relay any call and change the membership, and `access` does not bind it. */
  readonly trusted?: boolean;
  /** When to close its WebSocket or event stream, in ms since 1970. */
  readonly expiresAt?: number;
}

export interface GuardOptions<Actor = unknown> {
  /** Whoever presents this is trusted. */
  readonly token?: string;
  /**
   * Gives what a request may do, or nothing to refuse it. `token` is its bearer token, wherever it carried it.
   * With neither this nor `token`, only this machine is served, and is trusted.
   */
  readonly authenticate?: (
    request: IncomingMessage,
    token: string | undefined,
  ) => Grant<Actor> | undefined | null | Promise<Grant<Actor> | undefined | null>;
  /** The pages of other origins that may use the server, like `https://app.example.com`. */
  readonly allowedOrigins?: readonly string[];
}

export function isLoopback(host: string): boolean {
  const bare = host
    .replace(/^\[|\]$/g, "")
    .replace(/^::ffff:/, "")
    .toLowerCase();
  return bare === "localhost" || bare === "::1" || (isIP(bare) === 4 && bare.startsWith("127."));
}

/** A browser that opens the server's own page is asked for a password, and sends the token as that. */
function tokenOf(request: IncomingMessage): string | undefined {
  const [, scheme = "", credentials = ""] = /^(\w+) +(\S+)$/.exec(request.headers.authorization ?? "") ?? [];
  if (scheme.toLowerCase() === "bearer") return credentials;
  for (const name of headerOf(request, "sec-websocket-protocol")?.split(/\s*,\s*/) ?? []) {
    if (name.startsWith(TOKEN_SUBPROTOCOL)) return Buffer.from(name.slice(TOKEN_SUBPROTOCOL.length), "hex").toString();
    if (name.startsWith(LONG_TOKEN_SUBPROTOCOL))
      return Buffer.from(name.slice(LONG_TOKEN_SUBPROTOCOL.length), "base64url").toString();
  }
  return scheme.toLowerCase() === "basic"
    ? Buffer.from(credentials, "base64")
        .toString()
        .replace(/^[^:]*:/, "")
    : undefined;
}

function digestOf(text: string): Buffer {
  return createHash("sha256").update(text).digest();
}

function hostOf(request: IncomingMessage, scheme: string): URL | undefined {
  const address = `${scheme}//${request.headers.host ?? ""}`;
  return URL.canParse(address) ? new URL(address) : undefined;
}

/** Decides who may use the HTTP routes and the WebSocket. */
export class Guard {
  private readonly origins: ReadonlySet<string>;
  private readonly tokenDigest: Buffer | undefined;

  constructor(private readonly options: GuardOptions) {
    const { token, allowedOrigins = [] } = options;
    if (token !== undefined && !/^[!-~]{1,8000}$/.test(token)) {
      throw new SyncError("bad-options", "A token must be 1 to 8000 printable ASCII characters, with no spaces.");
    }
    this.tokenDigest = token === undefined ? undefined : digestOf(token);
    this.origins = new Set(
      allowedOrigins.map((origin) => {
        if (URL.canParse(origin) && new URL(origin).host !== "")
          return `${new URL(origin).protocol}//${new URL(origin).host}`;
        throw new SyncError(
          "bad-options",
          `"${clip(origin, 100)}" is not an origin; write it like https://app.example.com.`,
        );
      }),
    );
  }

  get isOpen(): boolean {
    return this.tokenDigest === undefined && this.options.authenticate === undefined;
  }

  /** Gives the origin if it is another one that is allowed. Throws for a page that is not. */
  checkOrigin(request: IncomingMessage): string | undefined {
    const { origin } = request.headers;
    if (origin === undefined || this.origins.has(origin)) return origin;
    const page = URL.canParse(origin) ? new URL(origin) : undefined;
    if (page !== undefined && page.host !== "" && page.host === hostOf(request, page.protocol)?.host) return undefined;
    throw new HttpError(403, "forbidden", `Pages of ${clip(origin, 100)} may not use this server; see allowedOrigins.`);
  }

  async authenticate(
    request: IncomingMessage,
    hook: GuardOptions["authenticate"] = this.options.authenticate,
  ): Promise<Grant> {
    if (this.isOpen) {
      // A foreign page can point its own host name at this machine, and would then pass as the same origin.
      const isLocal =
        isLoopback(request.socket.remoteAddress ?? "") && isLoopback(hostOf(request, "http:")?.hostname ?? "");
      if (isLocal) return { trusted: true };
      throw new HttpError(
        403,
        "forbidden",
        "Without a token or an authenticate hook, this server answers only as localhost.",
      );
    }
    const token = tokenOf(request);
    if (token !== undefined && this.tokenDigest !== undefined && timingSafeEqual(digestOf(token), this.tokenDigest)) {
      return { trusted: true };
    }
    const grant = await hook?.(request, token);
    if (typeof grant === "object" && grant !== null && (grant.expiresAt ?? Infinity) > Date.now()) return grant;
    const asksForPage = request.headers.accept?.includes("text/html") === true;
    throw new HttpError(
      401,
      "unauthorized",
      "This server needs valid credentials, as in Authorization: Bearer <token>.",
      {
        "www-authenticate": asksForPage ? 'Basic realm="noop-sync"' : "Bearer",
      },
    );
  }
}
