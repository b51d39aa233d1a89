// A replica that takes a snapshot in which some of its final calls are still tentative.
import { exchange, MemoryStore, send } from "noop-sync/testing";
import { expect, test } from "vitest";
import { add, backupOf, heard, open } from "../../testing/network.js";

const members = ["A", "B", "C"];

/** Only C and its follower know that A's call is final. B's backup is from before it acknowledged that call. */
async function finalAtFollower() {
  const [store, followerStore] = [new MemoryStore(), new MemoryStore()];
  const [a, b, c] = [await open("A", { members }), await open("B", { members, store }), await open("C", { members })];
  const follower = await open("F", { follow: true, store: followerStore });
  await exchange(c, follower);
  const backup = backupOf(store);
  const call = add(a, "Sam");
  await send(a, b);
  await send(b, c);
  await exchange(c, follower);
  await Promise.all([b.close(), c.close()]);
  expect([a, follower].map((replica) => replica.explain(call.id)?.final)).toEqual([false, true]);
  return { a, backup, follower, followerStore, call };
}

test.each([false, true])(
  "a follower takes no call that would change a final verdict (restarted: %s)",
  async (isRestarted) => {
    const { a, backup, followerStore, call, follower: first } = await finalAtFollower();
    first.rejoin();
    await exchange(a, first);
    const follower = isRestarted ? await first.close().then(() => open("F", { store: followerStore })) : first;
    const events = [heard(follower, "noop"), heard(follower, "final")];
    expect(follower.explain(call.id)?.final).toBe(false);

    // With its slow clock, the restored B makes a call that beats A's.
    const restored = await open("B", { store: backup, clock: () => 1 });
    restored.call.addArtist({ artist: "Sam", country: "FR" });
    await exchange(a, restored);
    expect(a.explain(call.id)?.verdict).toBe("blocked");
    await expect(exchange(a, follower)).rejects.toMatchObject({ code: "split" });
    expect([follower.state.artists.get("Sam"), events.flat()]).toEqual([{ country: "UK" }, []]);
  },
);

test.each([false, true])(
  "a newcomer takes no call that its sponsor would refuse (restarted: %s)",
  async (isRestarted) => {
    const [store, newStore] = [new MemoryStore(), new MemoryStore()];
    const [a, b, c] = [await open("A", { members }), await open("B", { members, store }), await open("C", { members })];
    const backup = backupOf(store);
    const call = add(a, "Sam");
    await send(a, b);
    await send(b, c);
    await b.close();
    expect(c.explain(call.id)?.final).toBe(true);
    c.rejoin();
    await exchange(a, c);
    const first = await open("D", { join: true, store: newStore });
    await exchange(c, first);
    const newcomer = isRestarted ? await first.close().then(() => open("D", { store: newStore })) : first;
    expect(newcomer.explain(call.id)).toMatchObject({ verdict: "applied", final: false });

    const restored = await open("B", { store: backup, clock: () => 1 });
    restored.call.addArtist({ artist: "Sam", country: "FR" });
    await exchange(a, restored);
    expect(a.explain(call.id)?.verdict).toBe("blocked");
    await exchange(a, newcomer);
    expect(newcomer.explain(call.id)?.verdict).toBe("applied");
  },
);
