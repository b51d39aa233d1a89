import { exchange, MemoryStore, send } from "noop-sync/testing";
import { expect, test } from "vitest";
import { add, backupOf, heard, within } from "../../testing/network.js";

const members = ["hub", "laptop"];

/** The tests of a replica that is opened more than `sessions` times, with a write each, while finality is held back. */
export function testManyOpenings(sessions: number): void {
  const open = within({ sessions });
  // A lane has room for two more: its first session, and one that stands for all that it has forgotten.
  const OPENINGS = sessions + 3;
  const CALLS = OPENINGS + 2;
  let stores: Promise<readonly [MemoryStore, MemoryStore]> | undefined;

  /** The laptop's first call is final, the hub has its second, and each of the others has an opening to itself. */
  async function prepare() {
    const [hubStore, store] = [new MemoryStore(), new MemoryStore()];
    const [hub, laptop] = [await open("hub", { members, store: hubStore }), await open("laptop", { members, store })];
    add(laptop, "first");
    await exchange(hub, laptop);
    add(laptop, "second");
    await send(laptop, hub);
    await Promise.all([hub.close(), laptop.close()]);
    for (let n = 0; n < OPENINGS; n++) {
      const again = await open("laptop", { store });
      add(again, `n${n}`);
      await again.close();
    }
    return [hubStore, store] as const;
  }

  async function opened() {
    const [hubStore, original] = await (stores ??= prepare());
    const store = backupOf(original);
    return { store, hub: await open("hub", { store: backupOf(hubStore) }), laptop: await open("laptop", { store }) };
  }

  test("its store opens after a late acknowledgement, and again once all is final", async () => {
    const { store, hub, laptop } = await opened();
    await send(hub, laptop);
    await laptop.close();
    const again = await open("laptop", { store });
    expect(again.status()).toMatchObject({ final: 2, tentative: CALLS - 2 });
    await exchange(hub, again);
    await again.close();
    const last = await open("laptop", { store });
    await exchange(hub, last);
    expect(last.status()).toMatchObject({ identity: "laptop", final: CALLS, tentative: 0 });
    expect(hub.stableState.artists.size).toBe(CALLS);
  });

  test("it comes back after an eviction, and each call runs once", async () => {
    const { hub, laptop } = await opened();
    await hub.evict("laptop").final;
    const finals = heard(hub, "final");
    await exchange(hub, laptop);
    expect(finals.map(({ verdict }) => verdict)).toEqual(Array(CALLS - 2).fill("applied"));
    for (const replica of [hub, laptop]) {
      expect(replica.status()).toMatchObject({ members, tentative: 0, refusals: [] });
      expect(replica.stableState.artists.size).toBe(CALLS);
    }
  });

  test("a newcomer joins through it", async () => {
    const { hub, laptop } = await opened();
    const newcomer = await open("new", { join: true });
    await exchange(laptop, newcomer);
    expect([newcomer.status().role, newcomer.state.artists.size]).toEqual(["member", CALLS]);
    await exchange(hub, laptop, newcomer);
    expect(newcomer.stableState.artists.size).toBe(CALLS);
  });
}
