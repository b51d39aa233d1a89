import { nameOf } from "../graph/call.js";
import { checkKnown, listed, SyncError } from "../model/errors.js";
import { withDefaults } from "../model/limits.js";
import type { Operations } from "../model/operation.js";
import type { StateSpec } from "../model/state.js";
import { type App, compiled } from "../policy/app.js";
import { decodeFrame, type Hello, typeOf } from "../protocol/wire/messages.js";
import { contain } from "../replica/emitter.js";
import { open } from "../replica/open.js";
import { checkNumbers, maxHistoryEntriesOf } from "../replica/options.js";
import type { Replica } from "../replica/types.js";
import { type HostStore, MemoryHostStore } from "../storage/host-store.js";
import { type Carrier, REPAIR_DEFAULTS } from "../transport/broker/peer-sessions.js";
import { decodeEnvelope, type Envelope } from "../transport/broker/envelope.js";
import { JetStreamTransport } from "../nats/jetstream-transport.js";
import { OpenGroup, type GroupEnvironment } from "./group.js";
import { type GroupName, HOST_DEFAULTS, HOST_OPTION_NAMES, type HostOptions, keyOf, parseKey } from "./options.js";
import { Placement } from "./placement.js";
import { asSyncError, GroupCache } from "./group-cache.js";
import { type Backlog, Sweeper, type SweeperEnvironment } from "./sweeper.js";

export interface HostStatus {
  readonly id: string;
  readonly hosts: readonly string[];
  readonly storedGroups: number;
  readonly openGroups: number;
  /** The groups that this host holds and is to hand over. */
  readonly movingGroups: number;
  readonly nats: "connected" | "down" | "unused";
}

/** Many groups, on one store. */
export interface Host {
  readonly id: string;
  /** Loads a group, founding or joining it if it is new here, and keeps it loaded while `use` runs. Do not close it. */
  use<S extends StateSpec, Ops extends Operations, Actor, T>(
    app: App<S, Ops, Actor>,
    name: string,
    use: (replica: Replica<S, Ops, Actor>) => T | Promise<T>,
  ): Promise<T>;
  /** The hosts that keep a group. Any other that may hold it serves it too, by joining it for as long as it is used. */
  hostsOf(app: App, name: string): string[];
  /** Moves groups to a new list of hosts. Give every host the same one. */
  setHosts(hosts: readonly string[]): void;
  status(): HostStatus;
  close(): Promise<void>;
}

/** A loaded group, until `release` is called. */
export interface Lease {
  readonly replica: Replica;
  readonly release: () => void;
}

/** The group under which a host that has started with an empty store asks the others for its groups. */
const NOTICES = "";
const GRAVE = new Set(["store-failed", "bad-store", "diverged", "split", "bad-app", "clock-skew", "listener-failed"]);

/** What a host keeps in its store beside the groups. `isBlank` holds until the others have been asked for its groups. */
type Note = [owner: string, isBlank: boolean, backlog: Backlog];

/** Whether the sender counts the reader as a member, and has been waiting for it in vain. */
function isReminder({ to, frames }: Envelope): boolean {
  return (
    to !== null &&
    frames.some((frame) => typeOf(frame) === "hello" && (decodeFrame(frame) as { body: Hello }).body.again)
  );
}

export class RunningHost implements Host, GroupEnvironment, SweeperEnvironment {
  readonly id: string;
  readonly apps: ReadonlyMap<string, App>;
  readonly repairs: typeof REPAIR_DEFAULTS;
  readonly lifetime = new AbortController();
  placement: Placement;
  private readonly limits: typeof HOST_DEFAULTS;
  private readonly store: HostStore;
  private readonly cache: GroupCache;
  private readonly sweeper: Sweeper;
  private transport: JetStreamTransport | undefined;
  private isBlank = false;
  private backlog: Backlog = { placements: [], blank: [] };
  private closing: Promise<void> | undefined;

  constructor(private readonly options: HostOptions) {
    checkKnown(options, HOST_OPTION_NAMES, "openHost");
    const { id, apps, hosts = [id], nats } = options;
    this.id = id;
    this.apps = new Map((Array.isArray(apps) ? apps : []).map((app: App) => [compiled(app).name, app]));
    if (
      this.apps.size === 0 ||
      this.apps.size < apps.length ||
      [...this.apps.keys()].some((name) => name.includes("/"))
    ) {
      throw new SyncError("bad-options", "apps must be one app or more, with different names that have no slash.");
    }
    maxHistoryEntriesOf(options);
    checkNumbers(options);
    this.limits = withDefaults(HOST_DEFAULTS, options);
    this.repairs = withDefaults(REPAIR_DEFAULTS, nats ?? {});
    this.placement = this.placementOver(hosts);
    this.store = options.store ?? new MemoryHostStore();
    this.cache = new GroupCache(
      this.store,
      this.limits,
      (key) => this.load(key),
      (error, key) => this.report(error, this.nameOf(key)),
    );
    this.sweeper = new Sweeper(this, this.store, this.cache, this.limits.sweepMs);
  }

  async start(): Promise<void> {
    const note = await this.store.start();
    try {
      const [owner, isBlank, backlog]: Note =
        note === undefined ? [this.id, true, { placements: [], blank: [] }] : (JSON.parse(note) as Note);
      if (owner !== this.id)
        throw new SyncError("bad-store", `The store is of the host ${owner}, not ${this.id}. Give each its own.`);
      this.isBlank = isBlank;
      await this.sweeper.start(backlog);
      if (this.options.nats === undefined) return;
      this.transport = await JetStreamTransport.open(this.options.nats, {
        id: this.id,
        onEnvelope: (key, envelope) => this.onEnvelope(key, envelope),
        onConnect: (mayHaveLost) => this.onConnect(mayHaveLost),
        onMalformed: (error) => this.report(error, undefined),
      });
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  async use<S extends StateSpec, Ops extends Operations, Actor, T>(
    app: App<S, Ops, Actor>,
    name: string,
    use: (replica: Replica<S, Ops, Actor>) => T | Promise<T>,
  ): Promise<T> {
    if (this.apps.get(app.name) !== app)
      throw new SyncError("bad-arguments", `This host was not opened with that ${app.name}.`);
    const { replica, release } = await this.lease(this.nameOf(keyOf({ app: app.name, name })));
    try {
      return await use(replica as unknown as Replica<S, Ops, Actor>);
    } finally {
      release();
    }
  }

  async lease(name: GroupName): Promise<Lease> {
    if (!this.placement.allows(name, this.id)) {
      throw new SyncError(
        "misplaced",
        `${keyOf(name)} may not be held on ${this.id}; use ${listed(this.placement.homesOf(name))}.`,
      );
    }
    const { group, release } = await this.cache.take(keyOf(name), "client");
    await group.greet(this.limits.maxGreetingMs);
    return { replica: group.replica, release };
  }

  hostsOf(app: App, name: string): string[] {
    return this.placement.homesOf(this.nameOf(keyOf({ app: app.name, name })));
  }

  setHosts(hosts: readonly string[]): void {
    this.placement = this.placementOver(hosts);
    this.sweeper.start().catch((cause) => this.report(asSyncError(cause), undefined));
  }

  status(): HostStatus {
    const { id, placement, transport } = this;
    const nats = transport === undefined ? "unused" : transport.isConnected ? "connected" : "down";
    const counts = {
      storedGroups: this.store.groups().length,
      openGroups: this.cache.size,
      movingGroups: this.sweeper.moving,
    };
    return { id, hosts: placement.hosts, ...counts, nats };
  }

  close(): Promise<void> {
    return (this.closing ??= (async () => {
      this.lifetime.abort(new SyncError("closed", `The host ${this.id} has been closed.`));
      await this.sweeper.stop();
      await this.cache.close();
      await this.transport?.close();
      await this.store.close();
    })());
  }

  nameOf(key: string): GroupName {
    return parseKey(key, this.apps);
  }

  get evictsAlone(): boolean {
    return this.options.nats === undefined && this.options.evictAfterMs !== undefined;
  }

  get isConnected(): boolean {
    return this.transport?.isConnected === true;
  }

  noteBacklog(backlog: Backlog): Promise<void> {
    this.backlog = backlog;
    return this.store.leaveNote(JSON.stringify([this.id, this.isBlank, backlog] satisfies Note));
  }

  carrierFor(group: GroupName): Carrier | undefined {
    const { transport } = this;
    const key = keyOf(group);
    return (
      transport && { post: (...envelope) => transport.post(key, ...envelope), isBusy: () => transport.isBusy(key) }
    );
  }

  report(error: SyncError, group: GroupName | undefined): void {
    if (this.options.onError !== undefined) contain("onError", () => this.options.onError?.(error, group));
    else if (GRAVE.has(error.code)) console.error(group === undefined ? this.id : keyOf(group), error);
  }

  private placementOver(hosts: readonly string[]): Placement {
    const placement = new Placement(hosts, this.limits.copies, this.options.placement);
    if (this.options.nats !== undefined || placement.hosts.join() === this.id) return placement;
    throw new SyncError("bad-options", "Hosts reach each other through NATS, so other hosts need the option nats.");
  }

  /** A home founds a group that it does not have. If the group exists after all, that founding gives way to it. */
  private async load(key: string): Promise<OpenGroup> {
    const name = this.nameOf(key);
    const homes = this.placement.homesOf(name);
    const start = homes.includes(this.id) ? { members: homes } : { join: true };
    const options = {
      id: this.id,
      group: name.name,
      ...start,
      store: this.store.group(key),
      evictAfterMs: this.options.evictAfterMs,
      maxAbsenceMs: this.options.maxAbsenceMs,
      graceMs: this.options.graceMs,
      history: this.options.history,
    };
    const replica = await open(this.apps.get(name.app) as App, options, true);
    try {
      return new OpenGroup(name, replica, this);
    } catch (error) {
      await replica.close();
      throw error;
    }
  }

  private onConnect(mayHaveLost: boolean): void {
    if (mayHaveLost) for (const group of this.cache.loaded()) group.peerSessions?.resume();
    if (this.isBlank) this.askForGroups();
    this.sweeper.sweep();
  }

  /** The host may have been wiped, and groups that nobody uses would stay a copy short. */
  private askForGroups(): void {
    for (const host of this.placement.hosts) {
      if (host !== this.id) this.transport?.post(NOTICES, host, Buffer.from(this.id), () => undefined);
    }
    this.isBlank = false;
    this.noteBacklog(this.backlog).catch((cause) => this.report(asSyncError(cause), undefined));
  }

  private async onEnvelope(key: string, bytes: Uint8Array): Promise<void> {
    if (key === NOTICES) {
      const host = Buffer.from(bytes).toString();
      return this.placement.hosts.includes(host) ? this.sweeper.refill(host) : undefined;
    }
    const envelope = decodeEnvelope(bytes);
    let name: GroupName | undefined;
    try {
      name = this.nameOf(key);
      const from = nameOf(envelope.from);
      if (!this.store.has(key) && !this.cache.has(key)) {
        if (!this.placement.allows(name, this.id) || !this.placement.allows(name, from)) return;
        // A member that has lost its store would hold finality back for good. It joins again, if only to leave.
        if (!this.placement.homesOf(name).includes(this.id) && !isReminder(envelope)) return;
      }
      const { group, release } = await this.cache.take(key, "peer");
      try {
        if (group.admits(from)) await group.peerSessions?.receive(envelope);
      } finally {
        release();
      }
    } catch (cause) {
      // A failing group must not fill the consumer that all groups share. Its peers send the envelope's calls again.
      if (this.lifetime.signal.aborted) throw cause;
      this.report(asSyncError(cause), name);
    }
  }
}

/** Opens a host. It loads no group until one is used, and does not wait for NATS. */
export async function openHost(options: HostOptions): Promise<Host> {
  const host = new RunningHost(options);
  await host.start();
  return host;
}
