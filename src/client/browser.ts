import { addressOf, dialAny } from "../browser/dial.js";
import { indexedDbStore, nameOfStore } from "../browser/indexed-db.js";
import { checkPlatform } from "../browser/locks.js";
import { SyncError } from "../model/errors.js";
import type { Operations } from "../model/operation.js";
import type { StateSpec } from "../model/state.js";
import type { App } from "../policy/app.js";
import { authorFrom, authorSeed } from "../protocol/wire/client-messages.js";
import { nameOfBuild } from "../replica/reset.js";
import { urlOf } from "../transport/socket/dialer.js";
import { hold, newClient } from "./open.js";
import { Tabs } from "./tabs.js";
import type { Client, ClientOptions } from "./types.js";

/** With the browser's SHA-256, so that a page need not carry one. */
async function authorOf(id: string, secret: string): Promise<string> {
  if (crypto.subtle === undefined) checkPlatform();
  return authorFrom(id, new Uint8Array(await crypto.subtle.digest("SHA-256", authorSeed(id, secret))));
}

/** `noop-sync/client` in a browser. index.ts has the types and the documentation. */
export async function openClient<S extends StateSpec, Ops extends Operations, Actor>(
  app: App<S, Ops, Actor>,
  options: ClientOptions<NoInfer<Actor>>,
): Promise<Client<S, Ops, Actor>> {
  const { client, urls, dialOptions } = await newClient(app, options, (address) => urlOf(addressOf(address)), authorOf);
  // The path names the group on a host, and is the same on every member.
  const path = urls[0]?.pathname.replace(/\/$/, "");
  let store = options.store ?? indexedDbStore(`noop-sync client ${JSON.stringify([app.name, path, options.id])}`);
  let name = nameOfStore(store);
  if (options.resetOnChange === true) {
    if (name === undefined) throw new SyncError("bad-options", "resetOnChange needs indexedDbStore.");
    store = indexedDbStore((name += ` ${nameOfBuild(client.app)}`));
  }
  const lead = async (): Promise<void> => {
    await hold(client, store);
    if (client.status().stopped === undefined) dialAny(client, urls, dialOptions);
  };
  if (name !== undefined) checkPlatform();
  await (name === undefined ? lead() : new Tabs(client, name, lead).join());
  return client as unknown as Client<S, Ops, Actor>;
}
