// A steward that is cut off evicts all others, while they take it for lost. Both sides make calls final.
import { exchange, MemoryStore } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { add, type Albums, heard, open, stableArtists } from "../../testing/network.js";

const SPLIT = { code: "split", message: expect.stringMatching(/Both sides keep their data.*acceptDataLoss\(\)/) };

function countryOfSam(replica: Albums): string | undefined {
  return replica.stableState.artists.get("Sam")?.country;
}

async function parted(members: string[]) {
  const store = new MemoryStore();
  const a = await open("A", { members, store });
  const others = await Promise.all(members.slice(1).map((id) => open(id, { members })));
  const b = others[0]!;
  await exchange(a, ...others);
  for (const { id } of others) a.evict(id);
  const samOfA = a.call.addArtist({ artist: "Sam", country: "UK" });
  await add(a, "Ann").final;
  b.appointSteward("B", { force: true });
  b.evict("A");
  const samOfB = b.call.addArtist({ artist: "Sam", country: "FR" });
  add(b, "Bob");
  await exchange(...others);
  await samOfB.final;
  return { store, a, b, others, samOfA, samOfB };
}

describe.each([[["A", "B"]], [["A", "B", "C"]]])("in the group %j", (members) => {
  test("the sides refuse each other, and no final verdict changes", async () => {
    const { a, b, others, samOfA, samOfB } = await parted(members);
    const events = [a, ...others].flatMap((each) => [heard(each, "final"), heard(each, "noop"), heard(each, "rejoin")]);
    for (const other of others) {
      await expect(exchange(a, other)).rejects.toMatchObject(SPLIT);
      await expect(exchange(other, a)).rejects.toMatchObject(SPLIT);
    }
    expect(events.flat()).toEqual([]);
    for (const replica of [a, b]) expect(replica.status().refusals).toContainEqual(expect.objectContaining(SPLIT));
    expect([a, b].map(countryOfSam)).toEqual(["UK", "FR"]);
    expect([a.explain(samOfA.id), b.explain(samOfB.id)]).toMatchObject(
      Array(2).fill({ verdict: "applied", final: true }),
    );

    const later = [add(a, "Amy"), add(b, "Ben")];
    await exchange(...others);
    for (const call of later) expect(await call.final).toEqual({ verdict: "applied" });
  });

  test.each([
    { winner: "A", country: "UK", lostCountry: "FR", missing: { B: 4 } },
    { winner: "B", country: "FR", lostCountry: "UK", missing: { A: members.length + 1 } },
  ])("once $winner accepts the loss, the other side submits its calls again", async (expected) => {
    const { a, b, others } = await parted(members);
    const [winner, loser] = expected.winner === "A" ? [a, b] : [b, a];
    await expect(exchange(a, b)).rejects.toMatchObject(SPLIT);
    const [rejoins, noops, winnersRejoins] = [heard(loser, "rejoin"), heard(loser, "noop"), heard(winner, "rejoin")];
    const errors = [a, ...others].map((replica) => heard(replica, "error"));
    await winner.acceptDataLoss();
    await exchange(a, ...others);

    for (const replica of [a, ...others]) {
      expect(replica.status()).toMatchObject({ role: "member", members, steward: winner.id, tentative: 0 });
      expect([stableArtists(replica), countryOfSam(replica)]).toEqual([["Ann", "Bob", "Sam"], expected.country]);
    }
    expect(rejoins).toMatchObject([{ lost: { missing: expected.missing, changed: [], resubmitted: 2 } }]);
    expect((rejoins[0]?.lost?.stableState as Albums["state"]).artists.get("Sam")?.country).toBe(expected.lostCountry);
    // The call that cannot run again is reported, with its arguments.
    expect(noops).toMatchObject([
      { args: { artist: "Sam", country: expected.lostCountry }, verdict: "invalidated", local: true },
    ]);
    expect(errors.map((each) => each.some(({ code }) => code === "data-lost"))).toEqual(
      members.map((id) => (id === "A") !== (winner === a)),
    );
    expect(winnersRejoins).toEqual([]);
  });
});

test("an acceptance outlives a restart", async () => {
  const { store, a, b } = await parted(["A", "B"]);
  await a.acceptDataLoss();
  await a.close();
  heard(b, "error");
  await exchange(await open("A", { store }), b);
  expect([stableArtists(b), countryOfSam(b)]).toEqual([["Ann", "Bob", "Sam"], "UK"]);
});

test("if both sides accept, the later one stands", async () => {
  const { a, b } = await parted(["A", "B"]);
  heard(a, "error");
  await a.acceptDataLoss();
  await b.acceptDataLoss();
  await exchange(a, b);
  expect([a, b].map(countryOfSam)).toEqual(["FR", "FR"]);
  expect(stableArtists(b)).toEqual(["Ann", "Bob", "Sam"]);
});

test("a follower of one side keeps its verdicts when it meets the other, until that accepts the loss", async () => {
  const { a, b } = await parted(["A", "B"]);
  const follower = await open("F", { follow: true });
  await exchange(a, follower);
  await expect(exchange(b, follower)).rejects.toThrow(/the follower F.*acceptDataLoss\(\) on B/);
  expect(countryOfSam(follower)).toBe("UK");

  const [rejoins, errors] = [heard(follower, "rejoin"), heard(follower, "error")];
  await b.acceptDataLoss();
  await exchange(b, follower);
  expect(countryOfSam(follower)).toBe("FR");
  expect(rejoins).toMatchObject([{ lost: { missing: { A: 3 }, resubmitted: 0 } }]);
  expect(errors).toMatchObject([{ code: "data-lost" }]);
});
