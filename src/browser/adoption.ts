import { ownerOf } from "../protocol/peers/restriction.js";
import { contain } from "../replica/emitter.js";
import type { Replica } from "../replica/types.js";
import { eraseStore } from "./indexed-db.js";
import { isLocked, type TabStores } from "./tab-stores.js";

/** How long a tab that is opening waits for a store that is being closed. */
export const HANDOVER_MS = 2000;

/** A tab that wants a store posts its id here, and a tab that has adopted it lets go. */
export function handoverChannel(stores: TabStores): BroadcastChannel {
  return new BroadcastChannel(`${stores.name},handover`);
}

/** A closed tab's trouble is not this page's, so it is not raised as an uncaught error. */
function report(error: unknown): void {
  console.error("noop-sync could not deliver the calls of a closed tab.", error);
}

/** Leaving cannot be taken back, so it waits for the server: until then a new tab can still use the store. */
function untilReadyToLeave(replica: Replica): Promise<void> {
  return new Promise((resolve) => {
    const check = (): void => {
      const { role, peers, stopped } = replica.status();
      const hasServer = peers.some((peer) => ownerOf(peer) !== ownerOf(replica.id));
      if (!hasServer && stopped === undefined && (role === "member" || role === "joining")) return;
      stopListening();
      resolve();
    };
    const stopListening = replica.on("status", check);
    check();
  });
}

/**
 * Until `signal` aborts, sees to the stores of tabs that have closed: opens each, delivers its calls, makes it leave
 * the group and deletes it. A store must be found abandoned twice, `afterMs` apart, so that a reload keeps its own.
 */
export function adoptAbandoned(
  stores: TabStores,
  afterMs: number,
  onAdopt: ((replica: Replica) => void) | undefined,
  signal: AbortSignal,
): void {
  /** With no replica while it opens, and for good if it has failed. */
  const adopted = new Map<string, Replica | undefined>();
  const letGo = (id: string): void => void adopted.get(id)?.close().catch(report);
  let suspects: readonly string[] = [];

  async function retire(replica: Replica): Promise<void> {
    signal.throwIfAborted();
    contain("onAdopt", () => onAdopt?.(replica));
    await stores.connect(replica);
    await untilReadyToLeave(replica);
    await replica.leave();
    const release = await stores.reserve(replica.id, HANDOVER_MS);
    if (release === undefined) return;
    await replica
      .close()
      .then(() => eraseStore(stores.databaseOf(replica.id)))
      .finally(release);
  }

  async function adopt(id: string): Promise<void> {
    adopted.set(id, undefined);
    try {
      const replica = await stores.open(id);
      adopted.set(id, replica);
      await retire(replica).finally(() => replica.close());
    } catch (error) {
      const isRoutine = isLocked(error) || signal.aborted || (error as { code?: string }).code === "closed";
      if (!isRoutine) return report(error);
    }
    adopted.delete(id);
  }

  async function sweep(): Promise<void> {
    const abandoned = await stores.abandoned();
    for (const id of abandoned) if (suspects.includes(id) && !adopted.has(id) && !signal.aborted) void adopt(id);
    suspects = abandoned;
  }

  if (signal.aborted) return;
  const channel = handoverChannel(stores);
  channel.onmessage = ({ data }: MessageEvent<string>) => letGo(data);
  const timer = setInterval(() => void sweep().catch(report), afterMs);
  signal.addEventListener("abort", () => {
    clearInterval(timer);
    channel.close();
    for (const id of adopted.keys()) letGo(id);
  });
}
