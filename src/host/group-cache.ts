import { messageOf, SyncError } from "../model/errors.js";
import type { HostStore } from "../storage/host-store.js";
import type { OpenGroup } from "./group.js";

interface Slot {
  readonly loading: Promise<OpenGroup>;
  group: OpenGroup | undefined;
  unloading: Promise<void> | undefined;
}

/** A `client` keeps a group from moving out; a `peer` only keeps it loaded. */
export type User = "client" | "peer";

/** What is not a SyncError already has come from the store. */
export function asSyncError(cause: unknown): SyncError {
  return cause instanceof SyncError ? cause : new SyncError("store-failed", messageOf(cause), { cause });
}

/** The groups that are loaded, least recently used first. A group is never loaded twice at once. */
export class GroupCache {
  /** The groups that this host holds and is not a home of, or has begun to leave. */
  readonly visiting = new Set<string>();
  private readonly slots = new Map<string, Slot>();
  private readonly timer: NodeJS.Timeout;
  private isClosed = false;

  constructor(
    private readonly store: HostStore,
    private readonly limits: { readonly idleMs: number; readonly maxOpenGroups: number },
    private readonly load: (key: string) => Promise<OpenGroup>,
    private readonly report: (error: SyncError, key: string) => void,
  ) {
    this.timer = setInterval(() => this.tidy(), Math.min(limits.idleMs / 4, 1000)).unref();
  }

  get size(): number {
    return this.slots.size;
  }

  has(key: string): boolean {
    return this.slots.has(key);
  }

  loaded(): OpenGroup[] {
    return [...this.slots.values()].flatMap(({ group, unloading }) => (group && !unloading ? [group] : []));
  }

  async take(key: string, user: User): Promise<{ group: OpenGroup; release: () => void }> {
    for (;;) {
      if (this.isClosed) throw new SyncError("closed", "The host has been closed.");
      const slot = this.slots.get(key) ?? this.add(key);
      const group = slot.group ?? (await slot.loading);
      // A replica that has begun to leave takes no calls. The client gets a new one, whose join retires the old.
      const hasLeft = user === "client" && slot.unloading === undefined && this.visiting.has(key) && group.isSpent;
      if (slot.unloading === undefined && !hasLeft && !group.replica.signal.aborted)
        return this.hold(key, slot, group, user);
      await this.unload(key, slot, hasLeft);
    }
  }

  async close(): Promise<void> {
    this.isClosed = true;
    clearInterval(this.timer);
    await Promise.all([...this.slots].map(([key, slot]) => this.unload(key, slot, false)));
  }

  private hold(key: string, slot: Slot, group: OpenGroup, user: User): { group: OpenGroup; release: () => void } {
    let isHeld = true;
    group.users++;
    if (user === "client") group.clients++;
    this.slots.delete(key);
    this.slots.set(key, slot);
    const release = (): void => {
      if (!isHeld) return;
      isHeld = false;
      group.users--;
      if (user === "client") group.clients--;
      group.usedAt = performance.now();
      if (user === "client") group.servedAt = group.usedAt;
    };
    return { group, release };
  }

  private add(key: string): Slot {
    if (this.slots.size >= this.limits.maxOpenGroups) this.makeRoom();
    const slot: Slot = { loading: this.load(key), group: undefined, unloading: undefined };
    this.slots.set(key, slot);
    slot.loading
      .then(
        (group) => {
          slot.group = group;
          if (!group.isHome || group.hasBegunLeaving) this.visiting.add(key);
        },
        () => this.slots.delete(key),
      )
      .catch((cause) => this.report(asSyncError(cause), key));
    return slot;
  }

  private makeRoom(): void {
    for (const [key, slot] of this.slots) {
      if (slot.group?.users === 0 && slot.unloading === undefined) return void this.unload(key, slot, false);
    }
    throw new SyncError("limit", `This host has ${this.limits.maxOpenGroups} groups in use (maxOpenGroups).`);
  }

  private tidy(): void {
    const idleSince = performance.now() - this.limits.idleMs;
    for (const [key, slot] of this.slots) {
      const { group, unloading } = slot;
      if (group === undefined || unloading !== undefined) continue;
      try {
        const isMoving = this.visiting.has(key) && !group.replica.signal.aborted;
        if (isMoving && group.clients === 0 && group.servedAt <= idleSince && this.moveOut(key, slot, group)) continue;
      } catch (cause) {
        this.report(asSyncError(cause), key);
      }
      if (group.users === 0 && group.usedAt <= idleSince) void this.unload(key, slot, false);
    }
  }

  /** Says whether the group is gone. Only a replica that has left is dropped: any other may be counted as a member. */
  private moveOut(key: string, slot: Slot, group: OpenGroup): boolean {
    const { role } = group.replica.status();
    if (role === "follower") {
      const dropped = this.unload(key, slot, true);
      // The list of hosts has changed back meanwhile.
      if (group.isHome) dropped.then(async () => (await this.take(key, "peer")).release()).catch(() => undefined);
    } else if (!group.isHome) group.moveOut();
    else if (role !== "leaving") this.visiting.delete(key);
    return role === "follower";
  }

  private unload(key: string, slot: Slot, drops: boolean): Promise<void> {
    return (slot.unloading ??= (async () => {
      try {
        const group = await slot.loading;
        await group.replica.close();
        if (drops) await this.store.drop(key);
        if (drops) this.visiting.delete(key);
      } catch (cause) {
        this.report(asSyncError(cause), key);
      } finally {
        if (this.slots.get(key) === slot) this.slots.delete(key);
      }
    })());
  }
}
