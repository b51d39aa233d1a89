// What the group keeps of final calls, to judge the late calls of C by.
import { exchange, send } from "noop-sync/testing";
import { describe, expect, test, vi } from "vitest";
import { add, heard, keysIn } from "../../testing/network.js";
import { addAlbum, agree, countryAt, DAY_MS, move, removeSam, team } from "../membership/team.js";

test("a group with nobody absent never writes a block, through conflicts, a join and a leave", async () => {
  const { a, b, c, open, storeOf } = await team();
  const commits = [a, b, c].map((replica) => vi.spyOn(storeOf(replica), "commit"));
  for (const replica of [a, b, c]) move(replica, replica.id);
  await agree(a, b, c);
  const d = await open("D", undefined, { join: true });
  await agree(a, b, c, d);
  await Promise.all([d.leave(), exchange(a, b, c, d)]);
  addAlbum(a);
  removeSam(b);
  await agree(a, b, c);
  const written = commits.flatMap(({ mock }) => mock.calls.flatMap(([{ changes }]) => changes));
  expect(written.length).toBeGreaterThan(0);
  expect(written.filter(({ space }) => space === "blocks")).toEqual([]);
  for (const replica of [a, b, c]) expect(keysIn(storeOf(replica), "pasts")).toEqual([]);
});

describe("only what can decide a verdict is kept", () => {
  test("nothing that was final before the absence, and nothing that blocks nobody", async () => {
    const { a, b, evict, remembered } = await team();
    await evict();
    removeSam(a);
    await agree(a, b);
    expect([remembered(a), remembered(b)]).toEqual([[], []]);
  });

  test("of many writes to one key, the last", async () => {
    const { a, b, evict, remembered } = await team();
    await evict();
    let last = "";
    for (let round = 0; round < 20; round++) {
      last = move(round % 2 === 0 ? a : b, `${round}`).id;
      await agree(a, b);
    }
    expect([remembered(a), remembered(b)]).toEqual([[last], [last]]);
  });

  test("a higher rank, beside the last of the lower ones after it", async () => {
    const { a, b, c, evict, remembered } = await team("privilege");
    await evict();
    move(a, "1", "guest");
    const admin = move(a, "2", "admin");
    move(a, "3", "guest");
    const guest = move(a, "4", "guest");
    await agree(a, b);
    expect(remembered(a)).toEqual([admin.id, guest.id]);
    const late = move(c, "FR", "editor");
    await agree(a, b, c);
    expect(await late.final).toMatchObject({ verdict: "blocked", by: admin.id });
  });

  test("both of two concurrent calls, since the absent member may have seen just one", async () => {
    const { a, b, c, evict } = await team("privilege");
    const unseen = move(b, "DE", "editor");
    move(a, "US", "admin");
    await send(a, c);
    const late = move(c, "FR", "guest");
    await evict();
    await agree(a, b, c);
    expect(await late.final).toMatchObject({ verdict: "blocked", by: unseen.id });
  });

  test("the call before one that was made anew, since the absent member may have seen just its original", async () => {
    const { a, b, c } = await team();
    move(c, "DE");
    await send(c, b);
    const [late, winner] = [move(b, "FR"), move(a, "US")];
    c.appointSteward("C", { force: true });
    await Promise.all([a.evict("B"), a.evict("C"), c.evict("A"), c.evict("B")].map(({ final }) => final));
    heard(c, "error");
    await a.acceptDataLoss();
    await agree(a, c);
    expect(countryAt(a)).toBe("DE");
    await agree(a, b, c);
    expect(await late.final).toMatchObject({ verdict: "blocked", by: winner.id });
  });

  test("under first-writer-wins, the first call too", async () => {
    const { a, b, c, evict } = await team();
    await evict();
    const first = add(a, "Kim");
    const late = add(c, "Kim");
    a.call.rmvArtist({ artist: "Kim" });
    add(a, "Kim");
    await agree(a, b);
    await agree(a, b, c);
    expect(await late.final).toMatchObject({ verdict: "blocked", by: first.id });
  });
});

describe("the memory", () => {
  async function absence() {
    const members = await team();
    const [late, winner] = [move(members.c, "FR"), move(members.a, "US")];
    await members.evict();
    return { ...members, late, winner, lost: { verdict: "blocked", by: winner.id } };
  }

  test("survives a restart", async () => {
    const { a: old, b, c, late, winner, lost, crash, remembered } = await absence();
    const a = await crash(old);
    expect(remembered(a)).toEqual([winner.id]);
    await exchange(a, c);
    await agree(a, b, c);
    expect(await late.final).toMatchObject(lost);
  });

  test("travels in a snapshot, so that a member who joined since can take the absent one back", async () => {
    const { a, b, c, late, winner, lost, open, remembered } = await absence();
    const d = await open("D", undefined, { join: true });
    await agree(a, b, d);
    expect(remembered(d)).toEqual([winner.id]);
    await exchange(d, c);
    await agree(a, b, c, d);
    expect(await late.final).toMatchObject(lost);
  });

  test("is emptied by the return, and stays empty", async () => {
    const { a, b, c, remembered } = await absence();
    await agree(a, b, c);
    move(b, "DE");
    await agree(a, b, c);
    expect([a, b, c].map(remembered)).toEqual([[], [], []]);
  });

  test("is kept when a namesake joins with an empty store, since the old store may still turn up", async () => {
    const { a, b, winner, open, remembered } = await absence();
    const namesake = await open("C", undefined, { join: true });
    await agree(a, b, namesake);
    expect(remembered(a)).toEqual([winner.id]);
  });

  test("is kept for a second absent member when the first returns", async () => {
    const { a, b, c, remembered } = await absence();
    const late = move(b, "DE");
    a.evict("B");
    const winner = move(a, "JP");
    await agree(a, c);
    expect(remembered(c)).toContain(winner.id);
    await agree(c, b, a);
    expect([await late.final, countryAt(b), remembered(a)]).toMatchObject([{ by: winner.id }, "JP", []]);
  });

  test("is emptied after maxAbsenceMs", async () => {
    const { a, b, winner, pass, remembered } = await absence();
    pass(29 * DAY_MS);
    add(a, "Kim");
    await agree(a, b);
    expect(remembered(b)).toContain(winner.id);
    pass(2 * DAY_MS);
    add(a, "Lee");
    await agree(a, b);
    expect([remembered(a), remembered(b)]).toEqual([[], []]);
  });
});
