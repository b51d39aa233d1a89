// Three members with stores, of which C is about to be away. A is the steward.
import type { ReplicaOptions } from "noop-sync";
import { albums, type Variant } from "noop-sync/apps/albums";
import { exchange, MemoryStore } from "noop-sync/testing";
import { expect } from "vitest";
import { plain } from "../../graph/group.js";
import { add, type Albums, backupOf, clock, keysIn, openAs } from "../../testing/network.js";

export const DAY_MS = 86_400_000;
export const APPLIED = { verdict: "applied" };

type Role = "guest" | "editor" | "admin";

export function move(replica: Albums, country: string, role: Role = "editor") {
  return replica.call.updArtist({ artist: "Sam", country }, { actor: { role } });
}

export function removeSam(replica: Albums) {
  return replica.call.rmvArtist({ artist: "Sam" });
}

export function addAlbum(replica: Albums, tracks = ["t1"]) {
  return replica.call.addAlbum({ album: "A1", artist: "Sam", genre: "rock", tracks });
}

export function countryAt(replica: Albums): string | undefined {
  return replica.state.artists.get("Sam")?.country;
}

/** Lets the replicas talk, and expects them to end with one state and nothing left to do. */
export async function agree(...replicas: Albums[]): Promise<void> {
  await exchange(...replicas);
  for (const replica of replicas) {
    expect(replica.status()).toMatchObject({ role: "member", tentative: 0, resubmitting: 0, diverged: [] });
    expect(plain(replica.state)).toEqual(plain(replicas[0]!.state));
  }
}

/** The artist Sam, of the UK, is final on all three. */
export async function team(variant: Variant = "add-wins", options: Partial<ReplicaOptions<any>> = {}) {
  const stores = new Map<Albums, MemoryStore>();
  let passedMs = 0;
  const open = async (id: string, store = new MemoryStore(), more: Partial<ReplicaOptions<any>> = {}) => {
    const replica = await openAs(albums(variant), { id, store, clock: () => clock() + passedMs, ...options, ...more });
    stores.set(replica, store);
    return replica;
  };
  const member = (id: string) => open(id, undefined, { members: ["A", "B", "C"] });
  const [a, b, c] = [await member("A"), await member("B"), await member("C")];
  add(a, "Sam");
  await exchange(a, b, c);
  const storeOf = (replica: Albums) => stores.get(replica)!;
  return {
    ...{ a, b, c, open, storeOf },
    pass: (ms: number) => void (passedMs += ms),
    /** Evicts C. All that A and B have is then final. */
    evict: async () => {
      await exchange(a, b);
      a.evict("C");
      await agree(a, b);
    },
    /** Opens what the store holds at this moment, with no chance for the replica to add to it. */
    crash: async (replica: Albums) => {
      const store = backupOf(storeOf(replica));
      await replica.close();
      return open(replica.id, store);
    },
    /** The calls whose blocks a replica has stored. */
    remembered: (replica: Albums) => [
      ...new Set(keysIn(storeOf(replica), "blocks").map((key) => key.replace(/:\d+$/, ""))),
    ],
  };
}
