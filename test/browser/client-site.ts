// A member and a page on one port, and browser profiles whose tabs open clients.
import { fileURLToPath } from "node:url";
import { type App, openReplica, type Operations, type StateSpec } from "noop-sync";
import type { Page } from "playwright-core";
import { expect } from "vitest";
import { authenticate, tokenFor } from "../client/site.js";
import { pagesWith } from "./site.js";

export const BAD_TOKEN = "expired";

export function sourceOf(relative: string): string {
  return JSON.stringify(fileURLToPath(new URL(relative, import.meta.url)));
}

/** For the code that a test evaluates in a page. `mute` loses what a tab posts, and `deafen` delays what it is sent. */
export const CLIENT_GLOBALS = `
import { courseware } from "noop-sync/apps/courseware";
import { indexedDbStore } from "noop-sync/browser";
import { openClient } from "noop-sync/client";
import { board } from ${sourceOf("../client/board.ts")};
import { first, second } from ${sourceOf("../client/notes.ts")};
Object.assign(window, { board, courseware, first, second, indexedDbStore, openClient });
window.failure = (promise) => promise.then(() => "no error", ({ code, message }) => ({ code, message }));
window.databases = async () => (await indexedDB.databases()).map(({ name }) => name);

let [isMute, delayed] = [false, undefined];
window.mute = () => void (isMute = true);
window.deafen = () => void (delayed = []);
window.hear = () => ((all) => ((delayed = undefined), all.forEach((deliver) => deliver())))(delayed);
window.BroadcastChannel = class extends BroadcastChannel {
  postMessage(message) {
    if (!isMute) super.postMessage(message);
  }
  set onmessage(listener) {
    super.onmessage = (event) => (delayed ? delayed.push(() => listener(event)) : listener(event));
  }
};
`;

/** Gives a function that starts a site for one test. `root` is the HTML in the page's root element. */
export function clientSitesWith(source: string, mode?: "development") {
  const serve = pagesWith(source, mode);
  return <S extends StateSpec, Ops extends Operations, Actor>(app: App<S, Ops, Actor>, root = "") =>
    startSite(serve, app, root);
}

async function startSite<S extends StateSpec, Ops extends Operations, Actor>(
  serve: ReturnType<typeof pagesWith>,
  app: App<S, Ops, Actor>,
  root: string,
) {
  const hub = await openReplica(app, { id: "hub", graceMs: 0 });
  const { sockets, visitor } = await serve(
    hub,
    (request, token) => (token === BAD_TOKEN ? undefined : authenticate(request, token)),
    root,
  );

  async function profile(id = "ada", actor: object = {}, appCode = "board()") {
    const user = await visitor(tokenFor(actor));
    const { token, newPage } = user;
    /** Opens a client as `client`, with its events in `heard`. `options` and `app` are code. */
    const open = (page: Page, options = "", app = appCode): Promise<"no error" | { code: string; message: string }> =>
      page.evaluate(`failure((async () => {
        const given = ${JSON.stringify({ id, actor, token, url: "/sync", maxReconnectMs: 200 })};
        const client = (window.client = await openClient(${app}, { ...given, ${options} }));
        const heard = (window.heard = { noop: [], final: [], error: [], change: [] });
        client.on("noop", ({ message }) => heard.noop.push(message));
        client.on("final", ({ id }) => heard.final.push(id));
        client.on("error", ({ code }) => heard.error.push(code));
        client.on("change", ({ state }) => heard.change.push(state));
      })())`);
    return {
      ...user,
      open,
      /** Tabs with a client each. The first holds the store, and the others follow it in order. */
      async tabs(count: number, options?: string, app?: string): Promise<Page[]> {
        const pages = await Promise.all(Array.from({ length: count }, newPage));
        for (const page of pages) expect(await open(page, options, app)).toBe("no error");
        return pages;
      },
    };
  }
  return { hub, sockets, profile };
}

/** Kills a tab's process. */
export async function crash(page: Page): Promise<void> {
  const devtools = await page.context().newCDPSession(page);
  const crashed = page.waitForEvent("crash");
  devtools.send("Page.crash").catch(() => undefined);
  await crashed;
  await page.close();
}

/** Every key and value in the page's databases, as text. */
export function storedIn(page: Page): Promise<string> {
  return page.evaluate(`(async () => {
    const result = (request) => new Promise((resolve) => (request.onsuccess = () => resolve(request.result)));
    let text = "";
    for (const name of await databases()) {
      const database = await result(indexedDB.open(name));
      const records = database.transaction("records").objectStore("records");
      const [keys, values] = await Promise.all([records.getAllKeys(), records.getAll()].map(result));
      text += keys.join() + values.map((value) => new TextDecoder().decode(value)).join();
      database.close();
    }
    return text;
  })()`);
}
