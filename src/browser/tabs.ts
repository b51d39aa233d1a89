import { checkKnown, listed, messageOf, SyncError } from "../model/errors.js";
import { withDefaults } from "../model/limits.js";
import type { Operations } from "../model/operation.js";
import type { StateSpec } from "../model/state.js";
import { type App, compiled } from "../policy/app.js";
import { ownerOf } from "../protocol/peers/restriction.js";
import { type ReplicaOptions, startOf } from "../replica/options.js";
import { nameOfBuild } from "../replica/reset.js";
import type { Replica } from "../replica/types.js";
import type { DialOptions } from "../transport/socket/dialer.js";
import { adoptAbandoned, HANDOVER_MS, handoverChannel } from "./adoption.js";
import { closeOnErase, eraseStores } from "./erase.js";
import { checkPlatform } from "./locks.js";
import { openInPlaceOfEarlier } from "./succession.js";
import { isLocked, TabStores } from "./tab-stores.js";

const PASSED_ON = ["id", "group", "actor", "maxFrameBytes", "maxWaitingCalls", "clock"] as const;
const KNOWN: readonly string[] = [...PASSED_ON, "url", "dial", "resetOnChange", "adoptAfterMs", "onAdopt"];
const MAX_ID_LENGTH = 100;
const HANDOVER_POLL_MS = 25;

/** `id` is the user's, of up to 100 characters. Each tab syncs as that id with a suffix, like `ada+3f9c01d2b7e4`. */
export interface TabOptions<
  S extends StateSpec = StateSpec,
  Ops extends Operations = Operations,
  Actor = unknown,
> extends Pick<ReplicaOptions<Actor>, (typeof PASSED_ON)[number]> {
  /** The server, as for `dial`. */
  readonly url: string | URL;
  /** The token, and the other options of `dial`. */
  readonly dial?: DialOptions;
  /** For development: if the app has changed, leave the stored data aside and start afresh. Off by default. */
  readonly resetOnChange?: boolean;
  /** How often to look for the stores of closed tabs. One that is found twice is adopted. The default is 3,000. */
  readonly adoptAfterMs?: number;
  /** Given a closed tab's replica before this tab syncs it, to listen for the calls that it loses. */
  readonly onAdopt?: (replica: Replica<S, Ops, Actor>) => void;
}

/** A tab's replica. */
export interface TabReplica<
  S extends StateSpec = StateSpec,
  Ops extends Operations = Operations,
  Actor = unknown,
> extends Replica<S, Ops, Actor> {
  /**
   * For signing out: closes the replicas of all this user's tabs, and deletes their stores. If the server may lack any
   * of their calls, it rejects with `refused` and deletes nothing, unless `force` is set.
   */
  erase(options?: { readonly force?: boolean }): Promise<void>;
}

function check(options: TabOptions): void {
  const bad = (sentence: string): never => {
    throw new SyncError("bad-options", sentence);
  };
  if ((options as Partial<TabOptions> | undefined)?.url === undefined) bad("openTabReplica needs an id and a url.");
  const unknown = Object.keys(options).find((key) => !KNOWN.includes(key));
  if (unknown !== undefined) bad(`openTabReplica has no option "${unknown}"; it takes ${listed(KNOWN)}.`);
  const { id } = startOf({ id: options.id, group: options.group, resetOnChange: options.resetOnChange });
  if (id.length > MAX_ID_LENGTH || ownerOf(id) !== id)
    bad(`A user's id has at most ${MAX_ID_LENGTH} characters, and does not end like a tab's.`);
}

/** Opens a store that this tab has reserved. Another tab may have adopted it, and is asked to let go. */
async function takeOver(stores: TabStores, id: string): Promise<Replica | undefined> {
  if (await stores.isLater(id)) return undefined;
  const channel = handoverChannel(stores);
  try {
    for (let waitedMs = 0; waitedMs < HANDOVER_MS; waitedMs += HANDOVER_POLL_MS) {
      try {
        const replica = await stores.open(id);
        if (["member", "joining"].includes(replica.status().role)) return replica;
        await replica.close();
        break;
      } catch (error) {
        if (!isLocked(error)) throw error;
      }
      channel.postMessage(id);
      await new Promise((resolve) => setTimeout(resolve, HANDOVER_POLL_MS));
    }
    return undefined;
  } finally {
    channel.close();
  }
}

/** Keeps a store reserved for as long as the replica that `open` gives runs. */
async function occupy(
  stores: TabStores,
  id: string,
  waitMs: number,
  open: () => Promise<Replica | undefined>,
): Promise<Replica | undefined> {
  const release = await stores.reserve(id, waitMs);
  if (release === undefined) return undefined;
  let replica: Replica | undefined;
  try {
    return (replica = await open());
  } finally {
    if (replica === undefined) await release();
    else replica.signal.addEventListener("abort", () => void release());
  }
}

/** The store that this tab had before a reload, or else that of a closed tab, or else a new one. */
async function openOwn(stores: TabStores): Promise<Replica> {
  // A worker has no sessionStorage.
  const notes = globalThis.sessionStorage as Storage | undefined;
  const [ids, last] = [await stores.all(), notes?.getItem(stores.name)];
  let replica: Replica | undefined;
  for (const id of ids.toSorted((one, other) => Number(other === last) - Number(one === last))) {
    // The page before a reload may hold its lock a moment longer.
    replica ??= await occupy(stores, id, id === last ? HANDOVER_MS / 2 : 0, () => takeOver(stores, id));
  }
  while (replica === undefined) {
    const id = stores.freshId();
    replica = await occupy(stores, id, 0, () => stores.seed(id, ids).then(() => stores.open(id)));
  }
  try {
    notes?.setItem(stores.name, replica.id);
  } catch {
    // Without the note, a reload takes any store that is free.
  }
  closeOnErase(stores, replica);
  return replica;
}

async function openConnected(stores: TabStores): Promise<Replica> {
  const replica = await stores
    .locked("shared", () => openOwn(stores))
    .catch((cause: unknown) => {
      if (cause instanceof SyncError) throw cause;
      throw new SyncError("store-failed", `The browser does not let this page store data: ${messageOf(cause)}`, {
        cause,
      });
    });
  try {
    await stores.connect(replica);
  } catch (error) {
    await replica.close();
    throw error;
  }
  return replica;
}

/**
 * Opens this tab's replica, stored in IndexedDB and connected to the server and to the user's other tabs. It takes
 * calls at once, online or not. While it runs, it also delivers the calls that closed tabs have left behind.
 * If the page has this replica open with an earlier definition of the app, as after a hot reload, that is closed first.
 */
export async function openTabReplica<S extends StateSpec, Ops extends Operations, Actor>(
  app: App<S, Ops, Actor>,
  options: NoInfer<TabOptions<S, Ops, Actor>>,
): Promise<TabReplica<S, Ops, Actor>> {
  const checked = compiled(app);
  check(options as unknown as TabOptions);
  const { url, dial, adoptAfterMs, onAdopt, resetOnChange, ...passedOn } = options as unknown as TabOptions;
  const limits = withDefaults({ adoptAfterMs: 3000 }, { adoptAfterMs });
  checkPlatform();
  const stores = new TabStores(app, passedOn, url, dial, resetOnChange === true ? nameOfBuild(checked) : undefined);
  const replica = await openInPlaceOfEarlier(stores.owner, app, () => openConnected(stores));
  adoptAbandoned(stores, limits.adoptAfterMs, onAdopt, replica.signal);
  const erase: TabReplica["erase"] = async (eraseOptions = {}) => {
    checkKnown(eraseOptions, ["force"], "erase");
    // A replica that has stopped can be erased too.
    await replica.flush().catch(() => undefined);
    await stores.locked("exclusive", () => eraseStores(stores, eraseOptions.force === true));
  };
  return Object.assign(replica, { erase }) as unknown as TabReplica<S, Ops, Actor>;
}
