import { batch, byKey, defineApp, table } from "noop-sync";
import { exchange, MemoryStore, send } from "noop-sync/testing";
import { describe, expect, expectTypeOf, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { FrozenRows } from "../../src/model/rows.js";
import { bucket, type BucketEvent, watchBucket } from "noop-sync/types";
import { openAs } from "../testing/network.js";

const appOf = (history: number) =>
  defineApp({
    name: "kv",
    state: { kv: bucket(z.int(), { history }), many: byKey(bucket(z.int()), "tenant"), other: table(z.int()) },
  });
const app = appOf(3);
const coded = (code: string, hint: string) => expect.objectContaining({ code, message: expect.stringContaining(hint) });

/** Reads a watch in the background. The function gives the events since it was last called. */
function reader(watch: AsyncIterable<BucketEvent<number>>) {
  const events: string[] = [];
  void (async () => {
    for await (const { type, entry } of watch) events.push([type, entry?.key, entry?.value].join(" ").trim());
  })();
  return async () => (await new Promise(setImmediate), events.splice(0));
}

test("it gives the latest entries that match, the mark, and then each change", async () => {
  const a = await openAs(app, { id: "A" });
  for (const [value, key] of ["a.x", "a.x", "a.y", "a.y.z", "b.x"].entries()) a.call.kv.put({ key, value });
  a.call.kv.delete({ key: "a.y" });
  const watch = watchBucket(a, (s) => s.kv, "a.*");
  expectTypeOf(watch).toEqualTypeOf<AsyncIterableIterator<BucketEvent<number>>>();
  await a.call.kv.put({ key: "a.x", value: 5 }).final;
  const taken = reader(watch);
  expect(await taken()).toEqual(["put a.x 1", "delete a.y", "ready", "put a.x 5"]);
  for (const [value, key] of ["a.z", "a.z", "b.x"].entries()) a.call.kv.put({ key, value });
  a.call.kv.purge({ key: "a.x" });
  expect(await taken()).toEqual(["purge a.x", "put a.z 0", "put a.z 1"]);
  expect(await reader(watchBucket(a, (s) => s.kv, "none.>"))()).toEqual(["ready"]);
});

describe.each([1, 3])("with a history of %i", (history) => {
  async function pair() {
    const members = ["A", "B"];
    const [a, b] = [
      await openAs(appOf(history), { id: "A", members }),
      await openAs(appOf(history), { id: "B", members }),
    ];
    const revision = a.call.kv.put({ key: "k", value: 0 }).uid!;
    await exchange(a, b);
    return { a, b, revision };
  }

  test("a No-Op is retracted, even from the initial data, and a stable watch never hears of it", async () => {
    const { a, b, revision } = await pair();
    const [early, stable] = [false, true].map((stable) => reader(watchBucket(a, (s) => s.kv, "k", { stable })));
    b.call.kv.update({ key: "k", value: 1, revision });
    a.call.kv.update({ key: "k", value: 2, revision });
    const late = reader(watchBucket(a, (s) => s.kv, "k"));
    await exchange(a, b);
    expect(await early!()).toEqual(["put k 0", "ready", "put k 2", "retract k 2", "put k 1"]);
    expect(await late()).toEqual(["put k 2", "ready", "retract k 2", "put k 1"]);
    expect(await stable!()).toEqual(["put k 0", "ready", "put k 1"]);
  });

  test("so is one that was overwritten meanwhile, and the value that stands follows", async () => {
    const { a, b, revision } = await pair();
    const taken = reader(watchBucket(a, (s) => s.kv, ">"));
    b.call.kv.update({ key: "k", value: 1, revision });
    await a.call.kv.update({ key: "k", value: 2, revision }).durable;
    a.call.kv.put({ key: "k", value: 3 });
    await taken();
    await exchange(a, b);
    expect(await taken()).toEqual(["retract k 2", "put k 3"]);
  });

  test("a put that is overwritten is not retracted, and a late one that changes no value is not told", async () => {
    const { a, b } = await pair();
    const [atA, atB] = [a, b].map((replica) => reader(watchBucket(replica, (s) => s.kv, ">")));
    a.call.kv.put({ key: "k", value: 1 });
    b.call.kv.put({ key: "k", value: 2 });
    await exchange(a, b);
    expect([(await atA!()).slice(2), (await atB!()).slice(2)]).toEqual([["put k 1", "put k 2"], ["put k 2"]]);
  });
});

test("a write of a batch that is lost is retracted", async () => {
  const members = ["A", "B"];
  const [a, b] = await Promise.all(members.map((id) => openAs(app, { id, members })));
  const taken = reader(watchBucket(a!, (s) => s.kv, ">"));
  b!.call.kv.create({ key: "k", value: 1 });
  await batch(a!, (call) => call.kv.create({ key: "k", value: 2 })).durable;
  await a!.call.kv.put({ key: "k", value: 3 }).durable;
  await exchange(a!, b!);
  expect(await taken()).toContain("retract k 2");
});

test("a call that is restored is told again", async () => {
  const members = ["A", "B", "C"];
  const [a, b, c] = await Promise.all(members.map((id) => openAs(app, { id, members })));
  const taken = reader(watchBucket(a!, (s) => s.kv, ">"));
  b!.call.kv.create({ key: "k", value: 1 });
  c!.call.kv.delete({ key: "k" });
  a!.call.kv.create({ key: "k", value: 2 });
  await send(b!, a!);
  await send(c!, a!);
  expect(await taken()).toEqual(["ready", "put k 2", "retract k 2", "put k 1", "delete k", "put k 2"]);
});

test("expiry is told when the entry is reclaimed", async () => {
  let now = 1000;
  const a = await openAs(defineApp({ name: "kv", state: { kv: bucket(z.int(), { ttlMs: 5 }) } }), {
    id: "A",
    clock: () => now,
  });
  await a.call.kv.put({ key: "k", value: 1 }).final;
  const taken = reader(watchBucket(a, (s) => s.kv, ">"));
  now += 5;
  a.call.kv.expire();
  expect(await taken()).toEqual(["put k 1", "ready", "expire k 1"]);
});

test("an instance under byKey is watched alone", async () => {
  const a = await openAs(app, { id: "A" });
  const taken = reader(watchBucket(a, (s) => s.many.at("x"), ">"));
  for (const [value, tenant] of ["x", "y", "x"].entries()) await a.call.many.put({ tenant, key: "k", value }).final;
  expect(await taken()).toEqual(["ready", "put k 0", "put k 2"]);
});

test("a slow reader's queue stops growing, and it then catches up with what differs", async () => {
  const a = await openAs(app, { id: "A" });
  const watch = watchBucket(a, (s) => s.kv, ">", { maxQueuedEvents: 2 });
  for (let value = 0; value < 200; value++) await a.call.kv.put({ key: "k", value }).final;
  expect(await reader(watch)()).toEqual(["ready", ...[0, 1, 197, 198, 199].map((value) => `put k ${value}`)]);
});

test("a change costs the same in a small bucket and a large one", async () => {
  const spies = [vi.spyOn(FrozenRows.prototype, "get"), vi.spyOn(FrozenRows.prototype, "range")];
  onTestFinished(() => void vi.restoreAllMocks());
  const readsWith = async (keys: number) => {
    const a = await openAs(app, { id: "A" });
    for (let value = 0; value < keys; value++) a.call.kv.put({ key: `k.${value}`, value });
    await a.flush();
    const taken = reader(watchBucket(a, (s) => s.kv, "k.*"));
    expect(await taken()).toHaveLength(keys + 1);
    for (const spy of spies) spy.mockClear();
    a.call.kv.put({ key: "k.1", value: -1 });
    expect(await taken()).toEqual(["put k.1 -1"]);
    return spies.map(({ mock }) => mock.calls.length);
  };
  const [gets, ranges] = await readsWith(2);
  expect([gets! > 0, ranges, await readsWith(1000)]).toEqual([true, 0, [gets, 0]]);
});

test("it ends with its loop, its signal or its replica, and throws if the store fails", async () => {
  const store = new MemoryStore();
  const [a, b] = [await openAs(app, { id: "A", store }), await openAs(app, { id: "B" })];
  const controller = new AbortController();
  const pick = vi.fn((s: typeof a.state) => s.kv);
  const watches = [
    watchBucket(a, pick, ">"),
    watchBucket(a, pick, ">", { signal: controller.signal }),
    watchBucket(b, (s) => s.kv, ">"),
    watchBucket(a, (s) => s.kv, "none"),
  ];
  for (const watch of watches) await watch.next();
  const waits = watches.map((watch) => watch.next());
  await Promise.all([watches[0]!.return!(), watchBucket(a, pick, ">").return!(), controller.abort(), b.close()]);
  expect(await Promise.all(waits.slice(0, 3))).toEqual(Array(3).fill({ done: true }));
  pick.mockClear();
  await a.call.kv.put({ key: "k", value: 1 }).final;
  expect(pick).not.toHaveBeenCalled();
  a.on("error", () => undefined);
  store.commit = () => Promise.reject(new Error("the disk is full"));
  a.call.kv.put({ key: "k", value: 2 });
  await expect(waits[3]).rejects.toMatchObject({ code: "store-failed" });
});

test("bad input is refused at once", async () => {
  const a = await openAs(app, { id: "A" });
  for (const pick of [(s: any) => s.other, (s: any) => s.typo, "kv"])
    expect(() => watchBucket(a, pick as never, ">")).toThrow(coded("bad-arguments", "gives a bucket"));
  expect(() => watchBucket(a, (s) => s.kv, "a.>.b")).toThrow(coded("bad-arguments", "last token"));
  for (const options of [{ maxQueuedEvents: 0 }, { final: true }])
    expect(() => watchBucket(a, (s) => s.kv, ">", options)).toThrow(coded("bad-options", Object.keys(options)[0]!));
});
