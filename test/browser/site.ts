// What the sites of replicas and of clients share: a hub and a page on one port, and browser profiles that visit it.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo, Socket } from "node:net";
import type { Operations, Replica, StateSpec } from "noop-sync";
import { createMiddleware, type MiddlewareOptions } from "noop-sync/middleware";
import type { Browser, Page } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { bundle } from "./bundle.js";
import { launchChromium } from "./chromium.js";

type Authenticate = NonNullable<MiddlewareOptions["authenticate"]>;

/** Gives a function that serves a hub for one test, beside a page with this script. `root` is the HTML in its root element. */
export function pagesWith(source: string, mode?: "development") {
  let browser: Browser;
  let script: string;
  beforeAll(async () => {
    [browser, { code: script }] = await Promise.all([launchChromium(), bundle(source, mode)]);
  });
  afterAll(() => browser?.close());

  return async <S extends StateSpec, Ops extends Operations, Actor>(
    hub: Replica<S, Ops, Actor>,
    authenticate: Authenticate,
    root = "",
  ) => {
    /** Each open WebSocket, with its token. */
    const sockets = new Map<Socket, string | undefined>();
    const offline = new Set<string | undefined>();
    const quiet = () => undefined;
    const sync = createMiddleware(hub, {
      prefix: "/sync",
      logger: { info: quiet, warn: quiet, error: quiet },
      authenticate(request, token) {
        const { socket, headers } = request;
        const grant = authenticate(request, token);
        if (offline.has(token)) socket.destroy();
        else if (grant !== undefined && headers.upgrade !== undefined)
          sockets.set(
            socket.on("close", () => sockets.delete(socket)),
            token,
          );
        return grant;
      },
    });
    const html = `<!doctype html><div id="root">${root}</div><script type="module" src="/page.js"></script>`;
    const server = createServer((request, response) =>
      sync.handle(request, response, () => {
        const isScript = request.url === "/page.js";
        // From the cache, the page opens while the browser is offline.
        response.setHeader("cache-control", "max-age=3600");
        response.setHeader("content-type", isScript ? "text/javascript" : "text/html");
        response.end(isScript ? script : html);
      }),
    );
    server.on("upgrade", sync.upgrade);
    await once(server.listen(0, "127.0.0.1"), "listening");
    const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    onTestFinished(async () => {
      await hub.close();
      server.close().closeAllConnections();
    });

    /** The browser profile of the user with this token. An error that none of its pages catches fails the test. */
    async function visitor(token: string) {
      const context = await browser.newContext();
      const uncaught: string[] = [];
      context.on("weberror", (error) => uncaught.push(String(error.error().stack)));
      onTestFinished(async () => {
        await context.close();
        expect(uncaught).toEqual([]);
      });
      return {
        context,
        token,
        newPage: async (): Promise<Page> => {
          const page = await context.newPage();
          await page.goto(origin);
          return page;
        },
        /** Chromium's own switch leaves an open WebSocket up, so the server's end is cut too. */
        setOffline: async (isOffline: boolean): Promise<void> => {
          offline[isOffline ? "add" : "delete"](token);
          for (const [socket, its] of sockets) if (isOffline && its === token) socket.destroy();
          await context.setOffline(isOffline);
        },
      };
    }
    return { origin, sockets, visitor };
  };
}
