import {
  openReplica,
  type Replica,
  type ReplicaEvents,
  type ReplicaOptions,
  type Restriction,
  type SyncError,
} from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { onTestFinished } from "vitest";
import { BOUNDS, type Bounds } from "../../src/protocol/environment.js";
import { decodeFrame, typeOf } from "../../src/protocol/wire/messages.js";
import { open as openInstrumented } from "../../src/replica/open.js";
import { MemoryStore } from "../../src/storage/memory.js";
import { type AnyReplica, type End, idle, Wire } from "../../src/testing/wire.js";

export const app = albums();
export type Albums = Awaited<ReturnType<typeof open>>;
type Options = Omit<ReplicaOptions<any>, "id">;

let now = 1_700_000_000_000;
/** Shared by all replicas, so that turns follow the order of a test's lines. */
export const clock = (): number => ++now;

/** Lets go of a replica that is closed sooner, since a test may open a thousand large ones. */
function closedAtEnd<R extends Pick<Replica, "close" | "signal">>(replica: R): R {
  const held = new Set([replica]);
  replica.signal.addEventListener("abort", () => (replica.signal.reason.code === "closed" ? held.clear() : undefined));
  onTestFinished(closerOf(held));
  return replica;
}

function closerOf(replicas: ReadonlySet<Pick<Replica, "close">>): () => Promise<void> {
  return async () => void (await Promise.allSettled([...replicas].map((replica) => replica.close())));
}

/** A replica that is closed when the test ends. */
export const openAs: typeof openReplica = async (anyApp, options) =>
  closedAtEnd(await openReplica(anyApp, { clock, ...options }));

export function open(id: string, options: Options = {}) {
  return openAs(app, { id, ...options });
}

/** As {@link open}, for replicas whose bounded memories are smaller. */
export function within(bounds: Partial<Bounds>): typeof open {
  return async (id, options) => {
    const instruments = { bounds: { ...BOUNDS, ...bounds } };
    const replica = await openInstrumented(app as never, { id, clock, ...options }, false, instruments);
    return closedAtEnd(replica) as unknown as Albums;
  };
}

/** What a backup, or a crash, would keep of a store at this moment. */
export function backupOf(store: MemoryStore): MemoryStore {
  return new MemoryStore(store.records());
}

/** The keys of the records that a store has in one space, sorted. */
export function keysIn(store: MemoryStore, space: string): string[] {
  return store
    .records()
    .flatMap((record) => (record.space === space ? record.key : []))
    .sort();
}

/** The members of one fixed list. */
export function group<const Ids extends readonly string[]>(ids: Ids, options: Options = {}) {
  return Promise.all(ids.map((id) => open(id, { members: ids, ...options }))) as Promise<{ [At in keyof Ids]: Albums }>;
}

export function add(replica: Albums, artist: string) {
  return replica.call.addArtist({ artist, country: "UK" });
}

export function artists(replica: Albums): string[] {
  return [...replica.state.artists.keys()];
}

export function stableArtists(replica: Albums): string[] {
  return [...replica.stableState.artists.keys()];
}

/** The events of one name, from now on. */
export function heard<Name extends keyof ReplicaEvents>(replica: Pick<Replica<any, any, any>, "on">, name: Name) {
  const events: ReplicaEvents[Name][] = [];
  replica.on(name, (event) => events.push(event as never));
  return events;
}

export interface Passage {
  readonly from: string;
  readonly to: string;
  readonly type: string | undefined;
  readonly frame: Uint8Array;
}

/** How many calls these frames hold. */
export function callsIn(passages: readonly Passage[]): number {
  const messages = passages.map(({ frame }) => decodeFrame(frame));
  return messages.reduce((sum, message) => sum + (message.type === "calls" ? message.calls.length : 0), 0);
}

/** Connections that stay up, in any topology, with a log of their frames. */
export class Network {
  readonly log: Passage[] = [];
  /** Why links were closed and not dialled again. */
  readonly refusals: SyncError[] = [];
  private readonly links = new Map<Wire, Restriction | undefined>();

  /** The restriction is what `one` applies to `other`. */
  link(one: AnyReplica, other: AnyReplica, restriction?: Restriction): Wire {
    const wire = new Wire([one, other], restriction);
    this.links.set(wire, restriction);
    return wire;
  }

  chain(...replicas: AnyReplica[]): this {
    replicas.slice(1).forEach((replica, at) => this.link(replicas[at]!, replica));
    return this;
  }

  /** Runs until quiet, dialling again after a rejoin. `meddle` gives the frames that arrive in place of one. */
  async run(meddle = (passage: Passage): Uint8Array[] => [passage.frame]): Promise<Passage[]> {
    const start = this.log.length;
    for (let round = 0, moved = true; moved; round++) {
      if (round > 1000) throw new Error("the replicas never stop talking");
      await idle([...this.links.keys()].flatMap((wire) => wire.replicas));
      moved = false;
      for (const [wire, restriction] of [...this.links]) {
        for (const end of [0, 1] as End[]) {
          for (const frame of wire.inbox[end].splice(0)) {
            const passage = { from: wire.replicas[1 - end]!.id, to: wire.replicas[end].id, type: typeOf(frame), frame };
            this.log.push(passage);
            for (const each of meddle(passage)) wire.ends[end].receive(each);
            moved = true;
          }
        }
        if (!wire.isClosed) continue;
        wire.cut();
        this.links.delete(wire);
        if (wire.cause?.code === "rejoined" || wire.cause?.code === "unreachable")
          this.link(...wire.replicas, restriction);
        else if (wire.cause !== undefined) this.refusals.push(wire.cause);
        moved = true;
      }
    }
    return this.log.slice(start);
  }

  async cut(): Promise<void> {
    for (const wire of this.links.keys()) wire.cut();
    await this.run();
  }
}

/** As `exchange`, between a hub and clients that it holds to their own ids. Gives the refusals, and does not throw them. */
export async function visit(hub: AnyReplica, ...clients: AnyReplica[]): Promise<SyncError[]> {
  const network = new Network();
  for (const client of clients) network.link(hub, client, { replica: client.id, allows: () => true });
  await network.run();
  await network.cut();
  return network.refusals;
}
