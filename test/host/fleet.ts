// Hosts in this process, on a real NATS server. Each keeps its store across restarts, and ends with its test.
import type { SyncError } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { type Host, type HostOptions, openHost } from "noop-sync/host";
import { expect, onTestFinished } from "vitest";
import { MemoryHostStore } from "../../src/storage/host-store.js";
import { until } from "../nats/brokers.js";

export const app = albums();
export const names = (count: number): string[] => Array.from({ length: count }, (_, at) => `g${at}`);
export { until };

export class Fleet {
  readonly errors: SyncError[] = [];
  private readonly running = new Map<string, Host>();
  private readonly stores = new Map<string, MemoryHostStore>();
  /** The artists whose calls were acknowledged, by group. */
  private readonly written = new Map<string, string[]>();
  private calls = 0;

  constructor(
    readonly url: string,
    private readonly options: Partial<HostOptions> = {},
  ) {
    onTestFinished(async () => void (await Promise.all([...this.running.values()].map((host) => host.close()))));
  }

  host(id: string): Host {
    return this.running.get(id) as Host;
  }

  async start(id: string, hosts: readonly string[], options: Partial<HostOptions> = {}): Promise<void> {
    if (!this.stores.has(id)) this.stores.set(id, new MemoryHostStore());
    const host = await openHost({
      ...{ id, hosts, apps: [app], store: this.stores.get(id), idleMs: 400, sweepMs: 1000, maxGreetingMs: 30_000 },
      nats: { servers: this.url, minRepairMs: 200, maxRepairMs: 1000 },
      onError: (error) => this.errors.push(error),
      ...this.options,
      ...options,
    });
    this.running.set(id, host);
  }

  /** Starts hosts, and waits for them to reach NATS. */
  async up(ids: readonly string[], hosts = ids, options?: Partial<HostOptions>): Promise<void> {
    for (const id of ids) await this.start(id, hosts, options);
    await until(() => expect(ids.filter((id) => this.host(id).status().nats !== "connected")).toEqual([]));
  }

  async stop(id: string): Promise<void> {
    const host = this.host(id);
    this.running.delete(id);
    await host.close();
  }

  async wipe(id: string): Promise<void> {
    await this.stop(id);
    this.stores.delete(id);
  }

  setHosts(hosts: readonly string[]): void {
    for (const host of this.running.values()) host.setHosts(hosts);
  }

  homesOf(group: string): string[] {
    return [...this.running.values()].at(-1)?.hostsOf(app, group) ?? [];
  }

  /** Read from the stores, so that asking loads nothing. */
  holdersOf(group: string): string[] {
    return [...this.stores].flatMap(([id, store]) => (store.has(`albums/${group}`) ? [id] : [])).sort();
  }

  /** Adds an artist. With `needs`, it first updates that one, which is refused on a host that lacks the row. */
  write(id: string, group: string, { needs = "", isFinal = false } = {}): Promise<string> {
    const artist = `artist ${this.calls++}`;
    return this.host(id).use(app, group, async (replica) => {
      if (needs !== "") replica.call.updArtist({ artist: needs, country: id });
      const call = replica.call.addArtist({ artist, country: id });
      await (isFinal ? call.final : call.durable);
      this.written.set(group, [...(this.written.get(group) ?? []), artist]);
      return artist;
    });
  }

  /** Makes one final write in each group, and gives the artists. */
  seed(groups: readonly string[]): Promise<string[]> {
    return Promise.all(groups.map((group) => this.write(this.homesOf(group)[0] as string, group, { isFinal: true })));
  }

  /** Keeps writing until the function that it gives is called, which throws if any write was refused. */
  keepWriting(write: (round: number) => Promise<unknown>): () => Promise<number> {
    let isOn = true;
    const rounds = (async () => {
      let round = 0;
      for (; isOn; round++) await write(round).then(() => new Promise(setImmediate));
      return round;
    })();
    rounds.catch(() => undefined);
    return () => ((isOn = false), rounds);
  }

  async placed(groups: readonly string[]): Promise<void> {
    await until(() =>
      expect(groups.map((group) => this.holdersOf(group))).toEqual(groups.map((group) => this.homesOf(group).sort())),
    );
  }

  /** The hosts must get there unprompted: no group is touched until the stores are in place with nothing tentative. */
  async settled(groups: readonly string[], clients: readonly string[] = []): Promise<void> {
    await this.placed(groups);
    await until(async () => {
      for (const [id, host] of this.running) {
        const work = [await this.stores.get(id)?.unsettled(), host.status().movingGroups, host.status().openGroups];
        expect([id, ...work]).toEqual([id, [], 0, 0]);
      }
    });
    for (const group of groups) {
      const homes = this.homesOf(group).sort();
      expect(this.holdersOf(group)).toEqual(homes);
      for (const id of homes) {
        const seen = await this.host(id).use(app, group, (replica) => {
          const { members, steward = "" } = replica.status();
          return {
            artists: [...replica.stableState.artists.keys()].sort(),
            members,
            hasSteward: homes.includes(steward),
          };
        });
        const [artists, members] = [this.written.get(group)?.toSorted() ?? [], [...clients, ...homes]];
        expect({ id, group, ...seen }).toEqual({ id, group, artists, members, hasSteward: true });
      }
    }
    expect(this.errors.filter(({ code }) => !["unreachable", "closed"].includes(code))).toEqual([]);
  }

  /** For a write made by a client replica. */
  expectArtist(group: string, artist: string): void {
    this.written.set(group, [...(this.written.get(group) ?? []), artist]);
  }
}
