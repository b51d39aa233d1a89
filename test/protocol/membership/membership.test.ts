import { exchange, send } from "noop-sync/testing";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { add, artists, group, heard, Network, open } from "../../testing/network.js";

describe("joining", () => {
  test("a founder alone makes its calls final", async () => {
    const a = await open("A");
    expect(await add(a, "Sam").final).toEqual({ verdict: "applied" });
    expect(a.status()).toMatchObject({ role: "member", members: ["A"], steward: "A", tentative: 0 });
  });

  test("a newcomer gets in through any member, with the tentative calls and their verdicts", async () => {
    const [a, b, c] = await group(["A", "B", "C"]);
    add(a, "Sam");
    const lost = add(b, "Sam");
    await exchange(a, b);
    const d = await open("D", { join: true });
    const early = add(d, "Dan");
    expect(d.status().role).toBe("joining");
    await exchange(b, d);
    expect(d.explain(lost.id)).toMatchObject({ verdict: "blocked", by: "A:1", final: false });
    await new Network().chain(c, a, b, d).run();
    expect(await early.final).toEqual({ verdict: "applied" });
    for (const replica of [a, b, c, d]) {
      expect(replica.status()).toMatchObject({ role: "member", members: ["A", "B", "C", "D"], tentative: 0 });
      expect(artists(replica)).toEqual(["Dan", "Sam"]);
    }
  });

  test("a snapshot that is lost leaves no ghost member", async () => {
    const [a, b] = [await open("A"), await open("B", { join: true })];
    const network = new Network().chain(a, b);
    await network.run(({ type, frame }) => (type === "snapshot" ? [] : [frame]));
    await network.cut();
    expect(b.status().role).toBe("joining");
    await exchange(a, b);
    expect(a.status()).toMatchObject({ members: ["A", "B"], tentative: 0 });
  });
});

test("leaving resolves once the group has the leaver's calls, and it then only follows", async () => {
  const [a, b, c] = await group(["A", "B", "C"]);
  add(c, "Cy");
  const left = c.leave();
  expect(() => add(c, "late")).toThrow(/is leaving/);
  await exchange(a, b, c);
  await left;
  add(a, "Ann");
  await exchange(a, b);
  expect(a.status()).toMatchObject({ members: ["A", "B"], tentative: 0 });
  await exchange(a, c);
  expect([c.status().role, artists(c)]).toEqual(["follower", ["Ann", "Cy"]]);
  await expect(a.leave()).rejects.toThrow(/steward cannot leave/);
});

describe("eviction", () => {
  test("is the steward's alone, and frees finality once all who remain have seen it", async () => {
    const [a, b] = await group(["A", "B", "C"]);
    expect(() => b.evict("C")).toThrow(/Only the steward can evict, and that is A/);
    expect(() => a.evict("A")).toThrow(/cannot evict itself/);
    expect(() => a.evict("Z")).toThrow(/"Z" is not a member/);
    const call = add(a, "Sam");
    await exchange(a, b);
    a.evict("C");
    await a.flush();
    expect(a.explain(call.id)?.final).toBe(false);
    await exchange(a, b);
    expect(b.status()).toMatchObject({ members: ["A", "B"], tentative: 0 });
  });

  test("keeps a call that a remaining member vouches for, and its author does not repeat it", async () => {
    const [a, b, c] = await group(["A", "B", "C"]);
    const finals = heard(a, "final");
    const call = add(c, "Cy");
    await send(c, b);
    a.evict("C");
    await exchange(a, c);
    expect(c.status().resubmitting).toBe(1);
    await exchange(a, b, c);
    expect(await call.final).toEqual({ verdict: "applied" });
    expect(finals.map(({ id }) => id)).toEqual(["C:1"]);
  });

  test("follows by itself once a member has held finality back for evictAfterMs", async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const [a, b, c] = await group(["A", "B", "C"], { evictAfterMs: 60_000 });
    await vi.advanceTimersByTimeAsync(600_000);
    add(a, "Sam");
    add(c, "Cy");
    await exchange(a, b);
    await vi.advanceTimersByTimeAsync(59_000);
    expect(a.status().members).toEqual(["A", "B", "C"]);
    await vi.advanceTimersByTimeAsync(11_000);
    await exchange(a, b);
    expect(b.status()).toMatchObject({ members: ["A", "B"], tentative: 0 });
    expect(c.status().members).toEqual(["A", "B", "C"]);
  });
});

describe("the steward's role", () => {
  test("is handed on", async () => {
    const [a, b, c] = await group(["A", "B", "C"]);
    a.appointSteward("B");
    expect(() => a.evict("C")).toThrow(/that is B/);
    await exchange(a, b, c);
    b.evict("A");
    await exchange(b, c);
    expect(c.status()).toMatchObject({ steward: "B", members: ["B", "C"], tentative: 0 });
  });

  test("is taken by force from one that is lost, and two who do so end with one steward", async () => {
    const [, b, c] = await group(["A", "B", "C"]);
    expect(() => b.appointSteward("B")).toThrow(/Only the steward/);
    for (const replica of [c, b]) replica.appointSteward(replica.id, { force: true });
    await exchange(b, c);
    b.evict("A");
    await exchange(b, c);
    for (const replica of [b, c]) expect(replica.status()).toMatchObject({ steward: "B", tentative: 0 });
  });

  test("forced on both sides of a partition gives a split, which is refused with both sides' data intact", async () => {
    const [a, b, c, d] = await group(["A", "B", "C", "D"]);
    c.appointSteward("C", { force: true });
    for (const id of ["C", "D"]) a.evict(id);
    for (const id of ["A", "B"]) c.evict(id);
    add(a, "Ann");
    add(c, "Cy");
    await exchange(a, b);
    await exchange(c, d);
    await expect(exchange(b, d)).rejects.toMatchObject({ code: "split" });
    expect([artists(b), artists(d)]).toEqual([["Ann"], ["Cy"]]);
    add(b, "Bob");
    await exchange(a, b);
    expect(b.status()).toMatchObject({ role: "member", tentative: 0 });
  });
});

describe("a follower", () => {
  test("reads, makes no calls, holds nothing back, and catches up on what became final without it", async () => {
    const [a, b] = await group(["A", "B"]);
    const follower = await open("F", { follow: true });
    await exchange(a, follower);
    expect(() => add(follower, "Fay")).toThrow(expect.objectContaining({ code: "read-only" }));
    add(a, "Sam");
    await exchange(a, b);
    expect(a.status()).toMatchObject({ members: ["A", "B"], tentative: 0 });
    await exchange(b, follower);
    expect(follower.stableState.artists.has("Sam")).toBe(true);
  });

  test("that stays connected hears each call, with no further snapshot", async () => {
    const [a, b] = await group(["A", "B"]);
    const follower = await open("F", { follow: true });
    const network = new Network().chain(follower, a).chain(b, follower).chain(a, b);
    await network.run();
    const [finals, rejoins] = [heard(follower, "final"), heard(follower, "rejoin")];
    for (let n = 0; n < 5; n++) {
      for (const replica of [a, b]) add(replica, `n${n}`);
      await network.run();
    }
    expect([finals.length, rejoins.length]).toEqual([10, 0]);
  });

  test("lets go of a call that its author forgot and the group never got", async () => {
    const members = ["A", "B"];
    const [a, b] = await group(members);
    const follower = await open("F", { follow: true });
    add(b!, "lost");
    await exchange(b!, follower);
    expect(artists(follower)).toEqual(["lost"]);
    const network = new Network().chain(follower, a!, await open("B", { members }));
    await network.run();
    add(a!, "Ann");
    await network.run();
    expect([artists(follower), follower.status().tentative]).toEqual([["Ann"], 0]);
  });
});

test("a member that was admitted by a lost disk hands on that disk's calls", async () => {
  const [a, b] = await group(["A", "B"]);
  const c = await open("C", { join: true });
  add(a, "only on A and C");
  await exchange(a, c);
  const wiped = await open("A", { join: true });
  await exchange(wiped, b);
  await exchange(wiped, b, c);
  expect([...b.stableState.artists.keys()]).toEqual(["only on A and C"]);
  expect(b.status().members).toEqual(["A", "B", "C"]);
});
