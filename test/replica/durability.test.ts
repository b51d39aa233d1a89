import { exchange, MemoryStore, send } from "noop-sync/testing";
import { describe, expect, test, vi } from "vitest";
import { BOUNDS } from "../../src/protocol/environment.js";
import { SimStore } from "../../src/testing/simulator/disk.js";
import { add, type Albums, artists, group, Network, open } from "../testing/network.js";

const members = ["A", "B"];

/** What a crash at this moment would leave. */
function afterCrash(store: MemoryStore): Promise<Albums> {
  return open("A", { store: new MemoryStore(store.records()) });
}

async function pair() {
  const store = new MemoryStore();
  return { store, a: await open("A", { members, store }), b: await open("B", { members }) };
}

describe("a store", () => {
  test("gives back the state, the graph and the numbering", async () => {
    const { store, a, b } = await pair();
    add(a, "Ann");
    await exchange(a, b);
    add(b, "Sam");
    add(a, "Sam");
    await send(b, a);
    await add(a, "Zoe").durable;
    const again = await afterCrash(store);
    expect(JSON.stringify([again.state, again.stableState])).toBe(JSON.stringify([a.state, a.stableState]));
    expect(again.explain("A:2")).toMatchObject({ verdict: "blocked", by: "B:1" });
    expect(add(again, "next").id).toBe("A:4");
    await exchange(again, b);
    expect(again.status()).toMatchObject({ identity: "A", tentative: 0, final: 5 });
  });

  test("has a call before it is reported final, even to one who asks during its commit", async () => {
    const store = new MemoryStore();
    const a = await open("A", { store });
    await a.flush();
    const commit = vi.spyOn(store, "commit");
    let fail!: (error: Error) => void;
    commit.mockReturnValue(new Promise((_, reject) => (fail = reject)));
    a.on("error", () => undefined);
    const call = add(a, "Ann");
    await vi.waitUntil(() => commit.mock.calls.length > 0);
    const answers = Promise.allSettled([call.final, a.final(call.id)]);
    fail(new Error("the disk is full"));
    const refusal = { status: "rejected", reason: { code: "store-failed" } };
    expect(await answers).toMatchObject([refusal, refusal]);
  });

  test("has a call before it is sent or acknowledged, and calls that wait share a commit", async () => {
    const store = new SimStore(new MemoryStore());
    const [a, b] = [await open("A", { members, store }), await open("B", { members })];
    const network = new Network();
    const wire = network.link(a, b);
    await network.run();
    const commit = vi.spyOn(store, "commit");
    store.isSlow = true;
    const onDurable = vi.fn();
    void add(a, "first").durable.then(onDurable);
    await add(b, "Bob").durable;
    wire.deliver(0);
    for (let n = 0; n < 100; n++) await Promise.resolve(add(a, `n${n}`));
    expect([wire.inbox[1], onDurable.mock.calls]).toEqual([[], []]);
    store.release();
    await a.flush();
    // Once B's call is stable, A also notes what it had seen when it made the call that is concurrent with it.
    const spaces = commit.mock.calls.map(([{ changes }]) => changes[0]?.space);
    expect([spaces, onDurable.mock.calls.length]).toEqual([["calls", "calls", "pasts"], 1]);
  });

  test("is given only the rows that changed, in one batch with the removal of their call", async () => {
    const { store, a, b } = await pair();
    for (let n = 0; n < 50; n++) add(a, `n${n}`);
    await exchange(a, b);
    await a.call.updArtist({ artist: "n7", country: "PT" }).durable;
    const commit = vi.spyOn(store, "commit");
    await exchange(a, b);
    const changes = commit.mock.calls.map(([batch]) =>
      batch.changes.filter(({ space }) => /^(rows|calls)/.test(space)),
    );
    expect(changes).toMatchObject([
      [
        { space: "calls", key: "A:51", value: undefined },
        { space: "rows/artists", key: "n7" },
      ],
    ]);
  });

  test("that is open, or is another replica's, is refused", async () => {
    const { store, a } = await pair();
    await expect(open("A", { store })).rejects.toMatchObject({ code: "store-locked" });
    await a.close();
    await expect(open("B", { store })).rejects.toThrow(/is of the replica A, not B/);
    await expect(open("A", { store, group: "other" })).rejects.toThrow(/is of the group default/);
  });

  test("that fails lets an error listener close the replica", async () => {
    const { store, a } = await pair();
    vi.spyOn(store, "commit").mockRejectedValue(new Error("disk full"));
    const closed = new Promise((resolve) => a.on("error", () => resolve(a.close())));
    add(a, "Sam");
    await expect(closed).resolves.toBeUndefined();
  });
});

test("a fate outlives compaction and a restart, and the arguments do so up to a limit", async () => {
  const { store, a, b } = await pair();
  add(b, "Sam");
  const [lost, won] = [add(a, "Sam"), add(a, "Ann")];
  await exchange(a, b);
  expect((await afterCrash(store)).explain(lost.id)).toMatchObject({ verdict: "blocked", args: { artist: "Sam" } });
  for (let n = 0; n < BOUNDS.outcomes; n++) add(a, `n${n}`);
  await exchange(a, b);
  const again = await afterCrash(store);
  expect(await again.final(lost.id)).toMatchObject({ verdict: "blocked", by: "B:1" });
  expect(await again.final(won.id)).toEqual({ verdict: "applied" });
  expect(again.explain(lost.id)).not.toHaveProperty("args");
});

describe("outcomes", () => {
  test("repeat the one in hand after a crash, and skip none however many wait", async () => {
    const store = new MemoryStore();
    const a = await open("A", { store });
    const mail = a.outcomes("mail");
    const count = BOUNDS.outcomes + 50;
    for (let n = 1; n <= count; n++) add(a, `n${n}`);
    await mail.next();
    expect((await mail.next()).value).toMatchObject({ cursor: 2, args: { artist: "n2" }, final: true });
    await a.flush();
    const cursors: number[] = [];
    for await (const { cursor } of (await afterCrash(store)).outcomes("mail"))
      if (cursors.push(cursor) && cursor === count) break;
    expect(cursors).toEqual(Array.from({ length: count - 1 }, (_, at) => at + 2));
  });

  test("go to one reader for each name, and end on an abort or on close", async () => {
    const a = await open("A");
    const controller = new AbortController();
    const [first, second] = [a.outcomes("mail", controller), a.outcomes("mail")];
    const [aborted, closed] = [first.next(), a.outcomes("audit").next()];
    await expect(second.next()).rejects.toThrow(/already running/);
    controller.abort();
    expect(await aborted).toMatchObject({ done: true });
    await a.close();
    expect(await closed).toMatchObject({ done: true });
  });
});

describe("an idempotency key", () => {
  const sam = { artist: "Sam", country: "UK" };
  const options = { idempotencyKey: "request 1" };

  test("makes one call, across a restart too, and is refused for another call", async () => {
    const { store, a } = await pair();
    const first = a.call.addArtist(sam, options);
    await first.durable;
    for (const replica of [a, await afterCrash(store)]) {
      expect(replica.call.addArtist({ country: "UK", artist: "Sam" }, options).id).toBe(first.id);
      expect(() => replica.call.addArtist({ ...sam, country: "PT" }, options)).toThrow(/used for another call/);
      expect(replica.status().tentative).toBe(1);
    }
  });

  test("is not used up by a refusal, and follows its call across a join", async () => {
    const [a, b] = [await open("A"), await open("B", { join: true })];
    expect(() => b.call.updArtist(sam, options)).toThrow(/no artist/);
    b.call.addArtist(sam, options);
    await exchange(a, b);
    expect(await b.call.addArtist(sam, options).final).toEqual({ verdict: "applied" });
  });
});

describe("a session token", () => {
  test("lets a client that changes replica read its own writes", async () => {
    const [a, b] = await group(["A", "B: Zoë", "C"]);
    add(b, "Sam");
    expect(b.sessionToken()).toMatch(/^[!-~]+$/);
    const read = a.caughtUp(b.sessionToken()).then(() => artists(a));
    await a.flush();
    await exchange(a, b);
    expect(await read).toEqual(["Sam"]);
  });

  test("holds for a call that was submitted again", async () => {
    const [a, b] = [await open("A"), await open("B", { join: true })];
    add(b, "Sam");
    const read = a.caughtUp(b.sessionToken()).then(() => artists(a));
    await exchange(a, b);
    expect(await read).toEqual(["Sam"]);
  });

  test.each(["nonsense", "A:0:1", "%:1:1", "A:1:1,"])("%j is refused", async (token) => {
    await expect((await open("A")).caughtUp(token)).rejects.toMatchObject({ code: "bad-arguments" });
  });
});
