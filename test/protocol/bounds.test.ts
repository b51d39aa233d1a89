// Each bounded memory, just past its bound. Those on sessions are in membership/many-openings.test.ts.
import { exchange, MemoryStore } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { BOUNDS } from "../../src/protocol/environment.js";
import {
  add,
  type Albums,
  artists,
  backupOf,
  group,
  Network,
  open,
  stableArtists,
  within,
} from "../testing/network.js";

const members = ["A", "B"];

function addMany(replica: Albums, count: number, prefix = "n") {
  return Array.from({ length: count }, (_, n) => add(replica, `${prefix}${n}`));
}

function sizeOf(store: MemoryStore, space: string): number {
  return store.records().filter((record) => record.space === space).length;
}

test("past the bound on losses, old verdicts are unknown and none is guessed", async () => {
  const store = new MemoryStore();
  const [a, b] = [await open("A", { members, store }), await open("B", { members })];
  const before = add(b, "before");
  const [winner] = addMany(a, BOUNDS.losses + 1);
  const oldest = add(b, "n0");
  const between = add(b, "between");
  const [kept] = Array.from({ length: BOUNDS.losses }, (_, n) => add(b, `n${n + 1}`));
  await exchange(a, b);
  expect(sizeOf(store, "losses")).toBe(BOUNDS.losses);

  const [restarted, newcomer] = [await open("A", { store: backupOf(store) }), await open("C", { join: true })];
  await exchange(restarted, newcomer);
  for (const replica of [restarted, newcomer]) {
    const verdicts = [before, oldest, between, kept!, winner!].map(({ id }) => replica.explain(id)?.verdict);
    expect(verdicts).toEqual([undefined, undefined, "applied", "blocked", "applied"]);
    await expect(replica.final(oldest.id)).rejects.toMatchObject({ code: "outcome-unknown" });
  }
  expect(await oldest.final).toMatchObject({ verdict: "blocked" });
});

test("past the bound on outcomes, its own oldest call loses its arguments and keeps its verdict", async () => {
  const store = new MemoryStore();
  const a = await open("A", { store });
  const [oldest, kept] = addMany(a, BOUNDS.outcomes + 1);
  await a.close();
  expect(sizeOf(store, "outcomes")).toBe(BOUNDS.outcomes);
  const again = await open("A", { store });
  expect([oldest!, kept!].map(({ id }) => again.explain(id)?.args?.artist)).toEqual([undefined, "n1"]);
  expect(await again.final(oldest!.id)).toEqual({ verdict: "applied" });
  expect((await again.outcomes("late").next()).value).toMatchObject({ id: kept!.id, cursor: 2 });
});

describe("at the bound on outcomes that a consumer has not taken", () => {
  const LIMIT = { code: "limit", message: expect.stringContaining('"mail"') };

  async function overwhelmed() {
    const [openSmall, store] = [within({ outcomes: 1, unconsumedOutcomes: 3 }), new MemoryStore()];
    const a = await openSmall("A", { store });
    a.outcomes("mail");
    for (const artist of ["x", "y", "z"]) await add(a, artist).final;
    expect(() => add(a, "more")).toThrow(expect.objectContaining(LIMIT));
    await a.close();
    return openSmall("A", { store });
  }

  test("calls are refused, across a restart too, until it takes one", async () => {
    const a = await overwhelmed();
    expect(() => add(a, "more")).toThrow(expect.objectContaining(LIMIT));
    const mail = a.outcomes("mail");
    const taken = [await mail.next(), await mail.next()];
    add(a, "more");
    taken.push(await mail.next(), await mail.next());
    expect(taken.map(({ value }) => value.args.artist)).toEqual(["x", "y", "z", "more"]);
  });

  test("forgetting the consumer lets calls in", async () => {
    const a = await overwhelmed();
    a.forgetConsumer("mail");
    expect(await add(a, "more").final).toEqual({ verdict: "applied" });
  });
});

test("past the bound on recent calls, another's oldest call loses its arguments and keeps its verdict", async () => {
  const [a, b] = await group(["A", "B"]);
  const calls = addMany(b, BOUNDS.recentCalls + 1);
  await exchange(a, b);
  const explained = [calls[0]!, calls[1]!, calls.at(-1)!].map(({ id }) => a.explain(id));
  expect(explained.map((each) => each?.args?.artist)).toEqual([undefined, "n1", `n${BOUNDS.recentCalls}`]);
  expect(explained).toMatchObject(Array(3).fill({ verdict: "applied", final: true }));
});

test("past the bound on forwards, a call's old id is unknown, and its handle still settles", async () => {
  const [openSmall, store] = [within({ forwards: 2 }), new MemoryStore()];
  const [a, b] = [await openSmall("A"), await openSmall("B", { join: true, store })];
  const calls = addMany(b, 3);
  await exchange(a, b);
  for (const call of calls) expect(await call.final).toEqual({ verdict: "applied" });
  expect([sizeOf(store, "forwards"), artists(a)]).toEqual([2, ["n0", "n1", "n2"]]);
  for (const replica of [b, await openSmall("B", { store: backupOf(store) })]) {
    expect(calls.map(({ id }) => replica.explain(id)?.args?.artist)).toEqual([undefined, "n1", "n2"]);
    await expect(replica.final(calls[0]!.id)).rejects.toMatchObject({ code: "outcome-unknown" });
  }
});

test("past the bound on idempotency keys, the oldest makes a new call", async () => {
  const [openSmall, store] = [within({ idempotencyKeys: 2 }), new MemoryStore()];
  const a = await openSmall("A", { store });
  const move = (replica: Albums, country: string) =>
    replica.call.updArtist({ artist: "Sam", country }, { idempotencyKey: country }).id;
  add(a, "Sam");
  expect(["FR", "KR", "PT"].map((country) => move(a, country))).toEqual(["A:2", "A:3", "A:4"]);
  await a.flush();
  expect(sizeOf(store, "keys")).toBe(2);
  for (const replica of [await openSmall("A", { store: backupOf(store) }), a])
    expect(["PT", "KR", "FR", "PT", "KR"].map((country) => move(replica, country))).toEqual([
      "A:4",
      "A:3",
      "A:5",
      "A:4",
      "A:6",
    ]);
});

describe("past the bound on lineage", () => {
  test("a replica still rejoins, and a backup of its first identity runs no call again", async () => {
    const store = new MemoryStore();
    const [a, b] = [await open("A", { members }), await open("B", { members, store })];
    await add(b, "first").durable;
    const backup = backupOf(store);
    const calls = [];
    for (let n = 0; n <= BOUNDS.lineage; n++) {
      calls.push(add(b, `n${n}`));
      b.rejoin();
      await exchange(a, b);
    }
    for (const call of calls) expect(await call.final).toEqual({ verdict: "applied" });
    b.call.rmvArtist({ artist: "first" });
    await b.close();
    await exchange(a, await open("B", { store }));
    expect(a.status()).toMatchObject({ members, tentative: 0, refusals: [] });

    const restored = await open("B", { store: backup });
    const final = restored.final("B:1");
    await exchange(a, restored);
    expect(await final).toEqual({ verdict: "applied" });
    expect(restored.status()).toMatchObject({ role: "member", members, tentative: 0 });
    expect([restored.state.artists.size, restored.state.artists.has("first")]).toEqual([calls.length, false]);
  });

  test("the last of a chain of sponsors is no stranger to a member that has heard only of the first", async () => {
    const [a, b] = await group(["A", "B"]);
    const chain = [b];
    for (let n = 0; n <= BOUNDS.lineage; n++) {
      chain.push(await open(`c${n}`, { join: true }));
      await exchange(...chain.slice(-2));
    }
    const last = chain.at(-1)!;
    const call = add(last, "Sam");
    const { identity } = last.status();
    await exchange(a, last);
    expect([artists(a), last.status().identity]).toEqual([["Sam"], identity]);
    await new Network().chain(a, ...chain).run();
    expect(await call.final).toEqual({ verdict: "applied" });
    for (const replica of [a, ...chain]) {
      const { role, members, tentative } = replica.status();
      expect([role, members.length, tentative]).toEqual(["member", chain.length + 1, 0]);
    }
  });
});

test.each([
  { size: BOUNDS.smallGroup, waitingFor: ["c0", "c1"] },
  { size: BOUNDS.smallGroup + 1, waitingFor: ["c0"] },
])("in a star of $size, a leaf waits for $waitingFor and then reaches finality", async ({ size, waitingFor }) => {
  const [hub, ...leaves] = await group(["hub", ...Array.from({ length: size - 1 }, (_, n) => `c${n}`)]);
  const [absent, slow, writer] = leaves as [Albums, Albums, Albums];
  const network = new Network();
  const [slowWire] = leaves.slice(1).map((leaf) => network.link(hub, leaf));
  await network.run();
  add(writer, "Sam");
  // A small group hears every acknowledgement. A larger one is only told whom the hub cannot reach.
  await network.run(({ from, frame }) => (from === slow.id ? [] : [frame]));
  expect(writer.status().waitingFor).toEqual(waitingFor);
  slowWire!.ends[0].repair();
  await network.chain(hub, absent).run();
  expect([hub, ...leaves].map(stableArtists)).toEqual(Array(size).fill(["Sam"]));
});
