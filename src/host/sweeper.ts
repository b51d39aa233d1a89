import type { SyncError } from "../model/errors.js";
import type { App } from "../policy/app.js";
import type { HostStore } from "../storage/host-store.js";
import type { GroupName } from "./options.js";
import type { Placement } from "./placement.js";
import { asSyncError, type GroupCache } from "./group-cache.js";

/** How many groups are loaded at once. */
const WIDTH = 16;

/** What a sweeper has still to do for groups that show no sign of it themselves. It outlives the process. */
export interface Backlog {
  /** The signatures of the placements that groups may still be laid out by. */
  readonly placements: readonly string[];
  /** Hosts that have started with an empty store. */
  readonly blank: readonly string[];
}

/** What a sweeper needs of its host. */
export interface SweeperEnvironment {
  readonly id: string;
  readonly apps: ReadonlyMap<string, App>;
  readonly placement: Placement;
  readonly isConnected: boolean;
  /** It has no other host to hear from, and evicts the devices that stay away. */
  readonly evictsAlone: boolean;
  readonly lifetime: AbortController;
  nameOf(key: string): GroupName;
  /** Resolves once the backlog is stored. */
  noteBacklog(backlog: Backlog): Promise<void>;
  report(error: SyncError, group: GroupName | undefined): void;
}

/** Loads the groups that have work left and that nobody is using. Once loaded, a group sees to the rest itself. */
export class Sweeper {
  private timer: NodeJS.Timeout | undefined;
  private running: Promise<void> | undefined;
  private isDue = false;
  private backlog: Backlog = { placements: [], blank: [] };

  constructor(
    private readonly host: SweeperEnvironment,
    private readonly store: HostStore,
    private readonly cache: GroupCache,
    private readonly everyMs: number,
  ) {}

  get moving(): number {
    return this.cache.visiting.size;
  }

  /** To be called at the start, with the stored backlog, and whenever the list of hosts is new. */
  async start(backlog = this.backlog): Promise<void> {
    const { id, placement } = this.host;
    for (const key of this.store.groups()) {
      if (this.homesOf(key)?.includes(id) === false) this.cache.visiting.add(key);
    }
    this.timer ??= setInterval(() => this.sweep(), this.everyMs).unref();
    this.backlog = { ...backlog, placements: [...new Set([...backlog.placements, placement.signature])] };
    this.sweep();
    await this.host.noteBacklog(this.backlog);
  }

  /** Resolves once the request is stored. */
  async refill(host: string): Promise<void> {
    this.backlog = { ...this.backlog, blank: [...new Set([...this.backlog.blank, host])] };
    this.sweep();
    await this.host.noteBacklog(this.backlog);
  }

  sweep(): void {
    this.isDue = true;
    this.running ??= this.run().finally(() => (this.running = undefined));
  }

  async stop(): Promise<void> {
    clearInterval(this.timer);
    await this.running;
  }

  private get mayRun(): boolean {
    return (this.host.isConnected || this.host.evictsAlone) && !this.host.lifetime.signal.aborted;
  }

  private async run(): Promise<void> {
    while (this.isDue && this.mayRun) {
      const { backlog } = this;
      const { placement } = this.host;
      this.isDue = false;
      try {
        const earlier = backlog.placements
          .filter((each) => each !== placement.signature)
          .map((each) => placement.as(each));
        const hasBacklog = this.host.isConnected && earlier.length + backlog.blank.length > 0;
        const isWanted = (key: string): boolean => {
          const homes = this.homesOf(key);
          if (homes === undefined) return false;
          const hasMoved = (was: Placement): boolean => was.homesOf(this.host.nameOf(key)).join() !== homes.join();
          return homes.some((home) => backlog.blank.includes(home)) || earlier.some(hasMoved);
        };
        const named = hasBacklog ? this.store.groups().filter(isWanted) : [];
        const left = [...this.cache.visiting, ...(await this.store.unsettled())].filter((key) => !this.cache.has(key));
        const keys = new Set([...named, ...left]).values();
        await Promise.all(Array.from({ length: WIDTH }, () => this.visit(keys)));
        if (!hasBacklog || !this.mayRun || backlog !== this.backlog) continue;
        // A host that is not in the list yet may be about to be added, which is a new placement and swept as one.
        this.backlog = { placements: [placement.signature], blank: [] };
        await this.host.noteBacklog(this.backlog);
      } catch (cause) {
        this.report(cause);
      }
    }
  }

  private async visit(keys: Iterator<string, undefined>): Promise<void> {
    for (let key = keys.next().value; key !== undefined && this.mayRun; key = keys.next().value) {
      if (this.homesOf(key) === undefined || !this.store.has(key)) continue;
      try {
        const wasLoaded = this.cache.has(key);
        const { group, release } = await this.cache.take(key, "peer");
        if (wasLoaded) group.peerSessions?.repair();
        await group.replica.flush().finally(release);
      } catch (cause) {
        this.report(cause);
      }
    }
  }

  /** A stored group of an app that this host no longer has is left alone. */
  private homesOf(key: string): string[] | undefined {
    return this.host.apps.has(key.slice(0, key.indexOf("/")))
      ? this.host.placement.homesOf(this.host.nameOf(key))
      : undefined;
  }

  private report(cause: unknown): void {
    if (!this.host.lifetime.signal.aborted) this.host.report(asSyncError(cause), undefined);
  }
}
