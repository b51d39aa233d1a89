import { MAX_ROW_BYTES } from "../model/data.js";
import { checkKnown, SyncError } from "../model/errors.js";
import { withDefaults } from "../model/limits.js";
import { type App, compiled } from "../policy/app.js";
import { damagedStore, type StoredRecords } from "../protocol/log/stored-records.js";
import { checkName, checkStore } from "../replica/options.js";
import { clockOf, load } from "../replica/outside.js";
import type { Store } from "../replica/store.js";
import { DIAL_DEFAULTS, type DialOptions } from "../transport/socket/dialer.js";
import { CLIENT_QUERY } from "../transport/socket/socket.js";
import { type ClientEnvironment, RunningClient } from "./client.js";
import type { ClientOptions } from "./types.js";

const OWN_OPTIONS = ["id", "url", "actor", "store", "scopes", "clock", "resetOnChange"];

function randomSecret(): string {
  return Array.from(crypto.getRandomValues(new Uint8Array(20)), (byte) => (byte % 32).toString(32)).join("");
}

/** Checks the options. Gives a client that has no data yet, and how to dial for it. `resolve` makes a URL of an address. */
export async function newClient(
  app: App,
  options: ClientOptions,
  resolve: (address: string | URL) => URL,
  authorOf: (id: string, secret: string) => string | Promise<string>,
): Promise<{ client: RunningClient; urls: URL[]; dialOptions: DialOptions }> {
  const checked = compiled(app);
  if (typeof options !== "object" || (options as unknown) === null)
    throw new SyncError("bad-options", "openClient needs options, with an id and a url.");
  checkKnown(options, [...OWN_OPTIONS, "token", "tls", "onRetry", ...Object.keys(DIAL_DEFAULTS)], "openClient");
  const { id, url, scopes } = options;
  checkName(id, "A client's id");
  checkStore(options.store);
  withDefaults(DIAL_DEFAULTS, options);
  if (scopes !== undefined && !(Array.isArray(scopes) && scopes.every((scope) => typeof scope === "string")))
    throw new SyncError("bad-options", "scopes must be an array of texts.");
  const urls = [url ?? []].flat().map(resolve);
  if (urls.length === 0)
    throw new SyncError("bad-options", "openClient needs the url of a member, like ws://host:port.");
  for (const each of urls) each.searchParams.set(CLIENT_QUERY, "");
  const given = Object.entries(options).filter(([name, value]) => !OWN_OPTIONS.includes(name) && value !== undefined);
  // A row travels whole.
  const dialOptions = { maxFrameBytes: 2 * MAX_ROW_BYTES, ...Object.fromEntries(given) };
  const secret = randomSecret();
  const environment: ClientEnvironment = {
    clock: clockOf(options.clock),
    uptime: () => performance.now(),
    secret,
    author: await authorOf(id, secret),
  };
  return { client: new RunningClient(checked, options, environment), urls, dialOptions };
}

/** Makes a client the one that writes to a store. If that fails, the store is closed again. */
export async function hold(
  client: RunningClient,
  store: Store | undefined,
  read: (store?: Store) => Promise<StoredRecords> = load,
): Promise<void> {
  try {
    const stored = await read(store);
    client.signal.throwIfAborted();
    client.load(stored, store);
  } catch (cause) {
    if (!(cause instanceof SyncError) || cause.code !== "store-locked") await store?.close().catch(() => undefined);
    throw cause instanceof SyncError && cause.code === "malformed" ? damagedStore(cause) : cause;
  }
  await client.flush();
}
