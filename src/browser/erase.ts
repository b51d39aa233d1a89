import { isSystemCall, nameOf } from "../graph/call.js";
import { SyncError } from "../model/errors.js";
import type { Replica } from "../replica/types.js";
import { HANDOVER_MS } from "./adoption.js";
import { eraseStore, untilClosed } from "./indexed-db.js";
import type { Release } from "./locks.js";
import type { TabStores } from "./tab-stores.js";

/** How long a store is given to tell the server that it leaves. */
const LEAVE_MS = 2000;

function eraseChannel(stores: TabStores): BroadcastChannel {
  return new BroadcastChannel(`${stores.name},erase`);
}

/** Closes a tab's replica when any tab erases the user's stores. */
export function closeOnErase(stores: TabStores, replica: Replica): void {
  if (replica.signal.aborted) return;
  const channel = eraseChannel(stores);
  channel.onmessage = () => void replica.close().catch(() => undefined);
  replica.signal.addEventListener("abort", () => channel.close());
}

/** How many of a store's own calls are not final, or 0 if the server has them all. */
async function countAtRisk(stores: TabStores, id: string): Promise<number> {
  const copy = await stores.openCopy(id);
  try {
    const { role, resubmitting } = copy.status();
    const own = copy.graph().filterNodes((_id, call) => nameOf(call.origin) === id && !isSystemCall(call));
    if (role === "joining" || resubmitting > 0) return own.length + resubmitting;
    // A call that has long been delivered stays tentative while any member is away, so the server is asked.
    return own.length === 0 || (await stores.serverHas(copy.sessionToken())) ? 0 : own.length;
  } finally {
    await copy.close();
  }
}

async function checkDelivered(stores: TabStores): Promise<void> {
  const advice = "Nothing was erased. Try again once the tabs have synced, or use erase({ force: true }).";
  const countIn = (id: string): Promise<number> =>
    countAtRisk(stores, id).catch(async (cause: unknown) => {
      // A tab that had adopted it may just have deleted it.
      if (!(await stores.all()).includes(id)) return 0;
      throw new SyncError("refused", `The store of ${id} cannot be read, and may hold unsent calls. ${advice}`, {
        cause,
      });
    });
  const count = (await Promise.all((await stores.all()).map(countIn))).reduce((sum, each) => sum + each, 0);
  if (count === 0) return;
  const calls = count === 1 ? "1 call" : `${count} calls`;
  throw new SyncError("refused", `${calls} may not have reached the server, and would be lost. ${advice}`);
}

/** Without this, the group would wait for the erased member until it is evicted. */
async function leave(stores: TabStores, id: string): Promise<void> {
  const replica = await stores.open(id);
  try {
    if (replica.status().role === "joining") return;
    await stores.connect(replica);
    await replica.leave({ signal: AbortSignal.timeout(LEAVE_MS) });
  } finally {
    await replica.close();
  }
}

/** Closes the replicas of all the user's tabs and deletes their stores. No tab may open one meanwhile. */
export async function eraseStores(stores: TabStores, force: boolean): Promise<void> {
  if (!force) await checkDelivered(stores);
  const channel = eraseChannel(stores);
  channel.postMessage(null);
  channel.close();
  const ids = await stores.all();
  const releases: Release[] = [];
  const take = async (id: string): Promise<boolean> => {
    const release = await stores.reserve(id, HANDOVER_MS);
    if (release !== undefined) releases.push(release);
    return release !== undefined && untilClosed(stores.databaseOf(id), HANDOVER_MS);
  };
  try {
    if ((await Promise.all(ids.map(take))).includes(false) && !force)
      throw new SyncError("store-locked", "Another tab does not let go of its store. Close it, and erase again.");
    // A tab may have made a call before it closed.
    if (!force) await checkDelivered(stores);
    await Promise.allSettled((await stores.all()).map((id) => leave(stores, id)));
    await Promise.all(ids.map((id) => eraseStore(stores.databaseOf(id))));
  } finally {
    await Promise.all(releases.map((release) => release()));
  }
}
