import { openReplica } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import type { Page } from "playwright-core";
import { expect } from "vitest";
import { pagesWith } from "./site.js";

/** Puts the package on the page, for the code that a test evaluates there. */
export const GLOBALS = `
import * as core from "noop-sync";
import * as browser from "noop-sync/browser";
import { albums } from "noop-sync/apps/albums";
import { exchange, storeChecks } from "noop-sync/testing";
Object.assign(window, core, browser, { albums, exchange, storeChecks });
window.add = (artist) => replica.call.addArtist({ artist, country: "UK" });
window.failure = (promise) => promise.then(() => "no error", ({ code, message }) => ({ code, message }));
`;

export function eventually<T>(read: () => T) {
  return expect.poll(read, { timeout: 20_000, interval: 20 });
}

/** Gives a function that starts a site for one test: a page with this script, and a hub that restricts its clients. */
export function sitesWith(source: string, mode?: "development") {
  const serve = pagesWith(source, mode);
  return () => startSite(serve);
}

async function startSite(serve: ReturnType<typeof pagesWith>) {
  const hub = await openReplica(albums(), { id: "hub" });
  const { origin, visitor } = await serve(hub, (_request, token) =>
    token?.startsWith("token-of-") ? { replica: token.slice("token-of-".length) } : undefined,
  );

  async function profile(user = "ada") {
    const token = `token-of-${user}`;
    return {
      ...(await visitor(token)),
      /** Opens the tab's replica as `replica`. What it and the replicas that it adopts report goes to `heard`. */
      open: (page: Page, options: object = {}): Promise<string> =>
        page.evaluate(`(async () => {
          window.heard = { noop: [], error: [], adopted: [] };
          const listen = (replica) => {
            replica.on("noop", ({ local, message }) => local && heard.noop.push(message));
            replica.on("error", ({ message }) => heard.error.push(message));
          };
          window.replica = await openTabReplica(albums(), {
            id: "${user}",
            url: "/sync",
            dial: { token: "${token}", maxReconnectMs: 200 },
            onAdopt: (adopted) => (heard.adopted.push(adopted.id), listen(adopted)),
            ...${JSON.stringify(options)},
          });
          listen(replica);
          return replica.id;
        })()`),
    };
  }
  return { hub, origin, profile };
}

/** A reload that works offline: `page.reload()` would ask the server whether the page has changed. */
export async function reload(page: Page): Promise<void> {
  const url = page.url();
  await page.goto("about:blank");
  await page.goto(url);
}

export function artistsIn(page: Page, state = "state"): Promise<string[]> {
  return page.evaluate(`[...replica.${state}.artists.keys()]`);
}
