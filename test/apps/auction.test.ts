import { brokenInvariants, defineApp } from "noop-sync";
import { auction, definition, userId } from "noop-sync/apps/auction";
import { exchange } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { openGroup, plain, verdicts } from "../graph/group.js";
import { simulatePurchases } from "./auction-simulation.js";

const ann = { user: "ann" };
const bob = { user: "bob" };

/** Three users, one open auction and six lamps for sale, all final. */
async function market(app = auction()) {
  const group = await openGroup(app, 3);
  const { A, sync } = group;
  const uid = (call: { id: string }) => A.explain(call.id)!.uid!;
  for (const user of ["ann", "bob", "cat"]) A.call.registerUser({ user, address: "Lisbon" });
  const open = () => ({ auction: uid(A.call.openAuction({ user: "cat", title: "clock" })) });
  const lot = open();
  const item = uid(A.call.sellItem({ user: "cat", title: "lamp", price: 5, quantity: 6 }));
  await sync();
  const [annId, bobId] = [userId(A.state, "ann"), userId(A.state, "bob")];
  return { ...group, open, lot, item, annId, bobId, result: () => A.state.auctions.get(lot.auction) };
}

describe("its policies", () => {
  test("the later of two registrations gets the nickname, and none of the other's bids", async () => {
    const { A, B, lot, sync } = await market();
    const calls = [
      A.call.registerUser({ user: "dan", address: "Porto" }),
      B.call.registerUser({ user: "dan", address: "Ghent" }),
      A.call.placeBid({ ...lot, user: "dan", value: 5 }),
    ];
    await sync();
    expect(verdicts(...calls)).toEqual(["blocked", "applied", "invalidated"]);
    expect(A.state.users.where("nickname", "dan").map(([, user]) => user.address)).toEqual(["Ghent"]);
  });

  test("the later of two updates wins, and an update beats unregistering", async () => {
    const { A, B, C, annId, sync } = await market();
    const calls = [
      A.call.unregisterUser(ann),
      B.call.updateUser({ ...ann, address: "Porto" }),
      C.call.updateUser({ ...ann, address: "Ghent" }),
    ];
    await sync();
    expect(verdicts(...calls)).toEqual(["blocked", "blocked", "applied"]);
    expect(A.state.users.get(annId!)?.address).toBe("Ghent");
  });

  test("unregistering beats a bid, and withdraws earlier bids on open auctions only", async () => {
    const { A, B, lot, open, annId, sync } = await market();
    const past = open();
    for (const each of [past, lot]) A.call.placeBid({ ...each, ...ann, value: 5 });
    A.call.closeAuction(past);
    await sync();
    const calls = [A.call.placeBid({ ...lot, ...ann, value: 10 }), B.call.unregisterUser(ann)];
    await sync();
    expect(verdicts(...calls)).toEqual(["blocked", "applied"]);
    expect([...A.state.bids.values()]).toEqual([{ ...past, user: annId, value: 5 }]);
    expect(A.state.auctions.get(past.auction)?.winner).toBe(annId);
  });

  test.each([
    ["more auctions won", 1, ["applied", "blocked"]],
    ["the later call, at as many won", 0, ["blocked", "applied"]],
  ])("two bids of one value go to %s", async (_, wins, expected) => {
    const { A, B, lot, open, sync } = await market();
    for (const past of Array.from({ length: wins }, open)) {
      A.call.placeBid({ ...past, ...ann, value: 1 });
      A.call.closeAuction(past);
    }
    await sync();
    const calls = [A.call.placeBid({ ...lot, ...ann, value: 5 }), B.call.placeBid({ ...lot, ...bob, value: 5 })];
    await sync();
    expect(verdicts(...calls)).toEqual(expected);
  });
});

describe("closing", () => {
  test.each(["before", "after"])("a user who unregisters concurrently, just %s, does not win", async (when) => {
    const { A, B, lot, bobId, result, sync } = await market();
    A.call.placeBid({ ...lot, ...bob, value: 5 });
    A.call.placeBid({ ...lot, ...ann, value: 10 });
    await sync();
    const steps = [() => A.call.unregisterUser(ann), () => B.call.closeAuction(lot)];
    const calls = (when === "before" ? steps : steps.toReversed()).map((step) => step());
    await sync();
    expect(verdicts(...calls)).toEqual(["applied", "applied"]);
    expect(result()).toMatchObject({ open: false, winner: bobId, price: 5 });
  });

  test("an evicted replica's unregistering does not overturn a final result", async () => {
    const { A, B, C, lot, annId, result, sync } = await market();
    A.call.placeBid({ ...lot, ...ann, value: 10 });
    await sync();
    const late = C.call.unregisterUser(ann);
    A.evict("C");
    A.call.closeAuction(lot);
    await exchange(A, B);
    await sync();
    expect(await late.final).toMatchObject({ verdict: "invalidated", reason: expect.stringContaining("closed") });
    expect(result()?.winner).toBe(annId);
  });
});

test("what is not allowed is refused with the reason", async () => {
  const { A, lot, open, item } = await market();
  const closed = open();
  A.call.closeAuction(closed);
  A.call.placeBid({ ...lot, ...ann, value: 5 });
  const nobody = { user: "eve" };
  const cases: [string, object, string][] = [
    ["registerUser", { ...ann, address: "Porto" }, "the nickname ann is taken"],
    ["updateUser", { ...nobody, address: "Porto" }, "there is no user eve"],
    ["unregisterUser", nobody, "there is no user eve"],
    ["openAuction", { ...nobody, title: "vase" }, "there is no user eve"],
    ["sellItem", { ...nobody, title: "vase", price: 1, quantity: 1 }, "there is no user eve"],
    ["placeBid", { ...lot, ...nobody, value: 50 }, "there is no user eve"],
    ["placeBid", { ...lot, ...bob, value: 5 }, "someone else has bid 5"],
    ["placeBid", { ...closed, ...bob, value: 5 }, "clock is closed"],
    ["placeBid", { auction: "x", ...bob, value: 5 }, "there is no auction x"],
    ["closeAuction", closed, "clock is closed"],
    ["closeAuction", { auction: "x" }, "there is no auction x"],
    ["storeBuyNow", { item: "x", ...ann, quantity: 1 }, "there is no item x"],
    ["storeBuyNow", { item, ...nobody, quantity: 1 }, "there is no user eve"],
    ["storeBuyNow", { item, ...ann, quantity: 7 }, "only 6 left"],
    ["storeBuyNow", { item, ...ann, quantity: 3 }, "too few rights"],
  ];
  for (const [operation, args, reason] of cases) expect(() => A.submit(operation, args)).toThrow(reason);
});

test("without policies, two calls conflict exactly where Figure 5 says", async () => {
  const bare = defineApp({ ...definition, policies: () => [] });
  const callsIn = ({ lot, item }: Awaited<ReturnType<typeof market>>): [string, object][] => [
    ["registerUser", { user: "dan", address: "Porto" }],
    ["registerUser", { user: "dan", address: "Ghent" }],
    ["unregisterUser", ann],
    ["unregisterUser", ann],
    ["updateUser", { ...ann, address: "Porto" }],
    ["updateUser", { ...ann, address: "Ghent" }],
    ["placeBid", { ...lot, ...ann, value: 10 }],
    ["placeBid", { ...lot, ...bob, value: 10 }],
    ["closeAuction", lot],
    ["closeAuction", lot],
    ["openAuction", { ...ann, title: "vase" }],
    ["sellItem", { ...ann, title: "vase", price: 1, quantity: 1 }],
    ["storeBuyNow", { item, ...ann, quantity: 2 }],
    ["storeBuyNow", { item, ...bob, quantity: 2 }],
  ];
  const race = async (one: number, other: number, isReversed: boolean) => {
    const group = await market(bare);
    group.A.call.placeBid({ ...group.lot, ...ann, value: 5 });
    await group.sync();
    const steps = [() => group.A.submit(...callsIn(group)[one]!), () => group.B.submit(...callsIn(group)[other]!)];
    const calls = (isReversed ? steps.toReversed() : steps).map((step) => step());
    await group.sync();
    // The last part of an id differs from group to group.
    const state = JSON.stringify(plain(group.A.state)).replace(/([AB]:\d+):\w+/g, "$1");
    return { state, hasLoss: verdicts(...calls).includes("invalidated") };
  };
  const names = callsIn(await market(bare)).map(([operation]) => operation);
  const conflicts = new Set<string>();
  for (let one = 0; one < names.length; one++) {
    for (let other = 0; other < one; other++) {
      const [first, second] = [await race(one, other, false), await race(one, other, true)];
      if (first.hasLoss || second.hasLoss || first.state !== second.state)
        conflicts.add(`${names[one]} ${names[other]}`);
    }
  }
  expect([...conflicts].sort()).toEqual([
    "closeAuction placeBid",
    "placeBid placeBid",
    "placeBid unregisterUser",
    "registerUser registerUser",
    "updateUser unregisterUser",
    "updateUser updateUser",
  ]);
});

test("each invariant can tell when it is broken", async () => {
  const { A, lot, item, annId, bobId } = await market();
  const { state } = A;
  const bids = (...users: unknown[]) => new Map(users.map((user) => [user, { ...lot, user, value: 5 }]));
  const faults = [
    { purchases: new Map([[item, {}]]) },
    { users: new Map([...state.users, ["other", { nickname: "ann" }]]) },
    { stock: { at: () => ({ get: () => -1 }) } },
    { bids: bids("nobody") },
    { bids: bids(annId, bobId) },
  ];
  expect(brokenInvariants(auction(), state)).toEqual([]);
  const checks = Object.values(definition.invariants);
  const broken = faults.map((fault) => checks.findIndex((holds) => !holds({ ...state, ...fault } as never)));
  expect(broken).toEqual([0, 1, 2, 3, 4]);
});

test("in a few simulated runs, a purchase never becomes a No-Op", async () => {
  const { lost, purchases } = await simulatePurchases(3, true);
  expect(lost).toEqual([]);
  expect(purchases).toBeGreaterThan(0);
});
