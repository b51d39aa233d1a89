// Every order of a few moves among three replicas, on the real state machine. Each state that is reached is healed
// and held to the simulator's checks.
import { createHash } from "node:crypto";
import { SyncError } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { compiled } from "../../src/policy/app.js";
import { BOUNDS } from "../../src/protocol/environment.js";
import { typeOf } from "../../src/protocol/wire/messages.js";
import { Random } from "../../src/testing/random.js";
import { Checks } from "../../src/testing/simulator/checks.js";
import { Cluster } from "../../src/testing/simulator/cluster.js";
import { Healer } from "../../src/testing/simulator/healer.js";
import { Lifecycle } from "../../src/testing/simulator/lifecycle.js";
import type { Machine } from "../../src/testing/simulator/machine.js";

const app = albums() as never;
const IDS = ["A", "B", "C"] as const;
type Id = (typeof IDS)[number];

/** How the three begin. A newcomer joins when it first meets a member. */
export const STARTS = {
  "three members": { A: { members: IDS }, B: { members: IDS }, C: { members: IDS } },
  "two members and a newcomer": { A: { members: ["A", "B"] }, B: { members: ["A", "B"] }, C: { join: true } },
  "a founder and two newcomers": { A: {}, B: { join: true }, C: { join: true } },
} satisfies Record<string, Record<Id, Machine["start"]>>;

function digest(...parts: (string | Uint8Array)[]): string {
  return parts.reduce((hash, part) => hash.update(part).update("\0"), createHash("sha1")).digest("base64");
}

class World {
  readonly checks = new Checks(compiled(app));
  readonly cluster = new Cluster(app, { bounds: { ...BOUNDS, sessions: 1 } }, this.checks, () => undefined);
  readonly lifecycle = new Lifecycle(this.cluster, this.checks);
  /** What a machine holds beside its disk: its backup, how often it has drawn, and what it has heard since it opened. */
  readonly memories = new Map(IDS.map((id) => [id as string, { backup: "", draws: 0, heard: new Set<string>() }]));

  async start(starts: Record<Id, Machine["start"]>): Promise<this> {
    for (const [at, id] of IDS.entries()) {
      const { next } = new Random(at + 1);
      const random = () => (this.memories.get(id)!.draws++, next());
      await this.cluster.add({ id, start: starts[id], isRestricted: false, hasDisk: true, clockErrorMs: 0, random });
    }
    return this;
  }

  at(id: Id): Machine {
    return this.cluster.machines[IDS.indexOf(id)]!;
  }

  /** Two states with one key behave alike from here on. */
  get key(): string {
    const parts = this.cluster.machines.map((machine) => {
      const { backup, draws, heard } = this.memories.get(machine.id)!;
      return digest(this.diskOf(machine), backup, String(draws), ...[...heard].sort());
    });
    return digest(String(this.checks.mayHaveSplit), ...parts);
  }

  diskOf({ disk }: Machine): string {
    const records = disk!.records().map(({ space, key, value }) => digest(space, key, value));
    return digest(...records.sort());
  }

  /** All three calls meet: the first to add the artist wins, and any later call removes it. */
  call({ id, replica }: Machine): string | undefined {
    const exists = (replica.state.artists as ReadonlyMap<string, unknown>).has("Sam");
    try {
      const args = exists ? { artist: "Sam" } : { artist: "Sam", country: id };
      this.checks.onCall(id, replica.submit(exists ? "rmvArtist" : "addArtist", args));
      return `${id} calls`;
    } catch (error) {
      if (error instanceof SyncError && error.code === "read-only") return undefined;
      throw error;
    }
  }

  /** One connection, until it is quiet or closed. Without `both`, the calls and acknowledgements of `to` are lost. */
  async deliver(from: Machine, to: Machine, both: boolean): Promise<string> {
    const wire = this.cluster.connect(from, to)!;
    const passesTo = (machine: Machine) => (frame: Uint8Array) => {
      const passes = both || machine === to || !["calls", "chunk", "status"].includes(typeOf(frame)!);
      if (passes) this.memories.get(machine.id)!.heard.add(digest(frame));
      return passes;
    };
    do await this.cluster.settle();
    while (!wire.isClosed && [wire.deliver(0, passesTo(from)), wire.deliver(1, passesTo(to))].includes(true));
    this.cluster.cut(() => true);
    return `${from.id} ${both ? "syncs with" : "delivers to"} ${to.id}`;
  }

  reopened<T>({ id }: Machine, done: T): T {
    this.memories.get(id)!.heard.clear();
    return done;
  }

  backUp(machine: Machine): Promise<string> {
    this.memories.get(machine.id)!.backup = this.diskOf(machine);
    return this.lifecycle.backUp(machine);
  }
}

/** Gives what it did, or `undefined` if the replica refused. */
type Move = (world: World) => string | undefined | Promise<string | undefined>;

const MOVES: Move[] = IDS.flatMap((id): Move[] => [
  (w) => w.call(w.at(id)),
  (w) => w.lifecycle.leave(w.at(id)),
  (w) => w.lifecycle.force(w.at(id), id),
  (w) => w.reopened(w.at(id), w.lifecycle.crash(w.at(id), true)),
  (w) => w.backUp(w.at(id)),
  // With no backup, this is a wipe.
  (w) => w.reopened(w.at(id), w.lifecycle.restore(w.at(id), false)),
  ...IDS.filter((other) => other !== id).flatMap((other): Move[] => [
    (w) => w.lifecycle.evict(w.at(id), other),
    (w) => w.lifecycle.appoint(w.at(id), other),
    (w) => w.deliver(w.at(id), w.at(other), false),
    ...(id < other ? [(w: World) => w.deliver(w.at(id), w.at(other), true)] : []),
  ]),
]);

/** Gives how many different states there are within `depth` moves. Rejects, with the moves, at the first fault. */
export async function search(start: keyof typeof STARTS, depth: number): Promise<number> {
  const seen = new Set<string>();

  /** Says whether the path leads to a new state. */
  async function visit(path: readonly Move[]): Promise<boolean> {
    const world = await new World().start(STARTS[start]);
    const { cluster, checks } = world;
    const trace: string[] = [];
    try {
      for (const move of path) {
        const done = await move(world);
        if (done === undefined) return false;
        trace.push(done);
        await cluster.settle();
        checks.invariants(cluster.replicas);
      }
      if (seen.size === seen.add(world.key).size) return false;
      await new Healer(cluster, checks, new Random(seen.size), (line) => trace.push(line)).heal();
      return true;
    } catch (cause) {
      throw new Error(`With ${start}, after ${trace.join("; ")}: ${(cause as Error).message}`, { cause });
    } finally {
      await cluster.close();
    }
  }

  let frontier: Move[][] = [[]];
  await visit([]);
  for (let level = 0; level < depth; level++) {
    const next: Move[][] = [];
    for (const path of frontier) for (const move of MOVES) if (await visit([...path, move])) next.push([...path, move]);
    frontier = next;
  }
  return seen.size;
}
