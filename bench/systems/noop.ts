import { type Connection, openReplica, type Replica, type ReplicaOptions } from "noop-sync";
import { albums } from "noop-sync/apps/albums";
import { sqliteStore } from "noop-sync/sqlite";
import { exchange } from "noop-sync/testing";
import type { Album, WorkloadStep } from "../work.js";
import type { Batch, Contents, Copy, System } from "./system.js";

export const app = albums("add-wins");

/** A shared clock that moves on with each call, so that the turns of offline writers interleave, which is the hard case. */
let nowMs = Date.UTC(2025, 0);
export const clock = (): number => nowMs++;

export async function open(
  id: string,
  members: readonly string[],
  more: Partial<ReplicaOptions<never>> = {},
): Promise<Replica> {
  return (await openReplica(app, { id, members, clock, ...more })) as unknown as Replica;
}

export function apply(replica: Replica, steps: readonly WorkloadStep[]): void {
  for (const { operation, args } of steps) replica.submit(operation, args);
}

export function contentsOf({ state }: Replica): Contents {
  const tables = state as unknown as Record<keyof Contents, { toJSON(): never }>;
  return { artists: tables.artists.toJSON(), albums: tables.albums.toJSON() };
}

class NoopCopy implements Copy {
  private readonly connections: Connection[] = [];

  constructor(
    readonly replica: Replica,
    private readonly members: readonly string[],
  ) {}

  apply({ operation, args }: WorkloadStep): void {
    this.replica.submit(operation, args);
  }

  /** The other member shakes hands and then hears no more, so nothing is acknowledged and every call stays tentative. */
  async broadcast(send: (message: Uint8Array) => void): Promise<void> {
    const {
      members,
      replica: { id },
    } = this;
    const listener = await open(members.find((member) => member !== id) as string, members);
    let isShakingHands = true;
    const close = (): void => undefined;
    const far: Connection = listener.connect({ send: (frame) => void near.receive(frame), close });
    const near = this.replica.connect({
      send: (frame) => {
        send(frame);
        if (isShakingHands) far.receive(frame);
        return true;
      },
      close,
    });
    await new Promise(setImmediate);
    isShakingHands = false;
  }

  async batch(): Promise<Batch> {
    let bytes = 0;
    await this.broadcast((message) => (bytes += message.length));
    return () => new Promise<void>(setImmediate).then(() => bytes);
  }

  /** Acknowledgements to one sender are encoded, and dropped. Many senders take no frames, so nothing is relayed. */
  receive(message: Uint8Array, from?: number): void {
    (this.connections[from ?? 0] ??= this.replica.connect({
      send: () => from === undefined,
      close: () => undefined,
    })).receive(message);
  }

  settle(): Promise<void> {
    return this.replica.flush();
  }

  merge(other: this): Promise<void> {
    return exchange(this.replica, other.replica);
  }

  read(): Contents {
    return contentsOf(this.replica);
  }
}

export default (): System => ({
  open: async (id, members) => new NoopCopy(await open(id, members), members),
  async save(steps, folder) {
    const replica = await open("A", ["A"], { store: sqliteStore(folder) });
    for (let at = 0; at < steps.length; at += 100) {
      apply(replica, steps.slice(at, at + 100));
      await replica.flush();
    }
    await replica.close();
  },
  async firstRead(folder, album) {
    const replica = await openReplica(app, { id: "A", store: sqliteStore(folder) });
    return replica.state.albums.get(album) as Album | undefined;
  },
});
