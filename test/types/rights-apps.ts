import { byKey, defineApp, table, value } from "noop-sync";
import { simulate } from "noop-sync/testing";
import { boundedCounter, lock } from "noop-sync/types";
import { z } from "zod";

export const shop = defineApp({
  name: "shop",
  state: { stock: byKey(boundedCounter(), "item"), closed: value(z.boolean(), false), orders: table(z.string()) },
  operations: (op) => ({
    deliver: op({
      args: z.object({ item: z.string(), by: z.int().min(1) }),
      prepare: (_s, _a, call) => call.here.members,
      effect: (s, a, call) => s.stock.increment(a, call.prepared),
    }),
    recall: op({ args: z.object({ item: z.string() }), effect: () => undefined }),
    buy: op({
      args: z.object({ item: z.string(), by: z.int().min(1) }),
      effect: (s, a, call) => {
        s.stock.decrement(a);
        s.orders.set(call.uid, a.item);
      },
    }),
    reserve: op({
      args: z.object({ item: z.string(), by: z.int().min(1) }),
      pre: (s) => !s.closed.get() || "the shop is closed",
      effect: (s, a) => s.stock.decrement(a),
    }),
    buyTwice: op({
      args: z.object({ item: z.string(), by: z.int().min(1) }),
      effect: (s, a) => [1, 2].forEach(() => s.stock.decrement(a)),
    }),
    setClosed: op({ args: z.object({ closed: z.boolean() }), effect: (s, a) => s.closed.set(a.closed) }),
    stayOpen: op({ args: z.object({}), effect: () => undefined }),
  }),
  policies: (p) => [
    p.removeWins({ add: "deliver", remove: "recall", on: "item" }),
    p.addWins({ add: "stayOpen", remove: "setClosed" }),
  ],
  samples: { item: ["tea", "jam"] },
});

export const auction = defineApp({
  name: "auction",
  state: { guard: byKey(lock(), "lot"), closed: table(z.boolean()), bids: table(z.string()) },
  operations: (op) => ({
    bid: op({
      args: z.object({ lot: z.string() }),
      pre: (s, a) => !s.closed.get(a.lot),
      effect: (s, a, call) => {
        s.guard.shared(a);
        s.bids.set(call.uid, a.lot);
      },
    }),
    toggle: op({
      args: z.object({ lot: z.string(), closed: z.boolean() }),
      pre: (s, a) => (s.closed.get(a.lot) ?? false) !== a.closed,
      effect: (s, { lot, closed }) => {
        s.guard.exclusive({ lot });
        s.closed.set(lot, closed);
      },
    }),
  }),
  samples: { lot: ["x"] },
});

/** Gives the calls with rights that became No-Ops, and how often a purchase became final. */
export async function simulateShop(runs: number, lifecycle: boolean) {
  const lost = [];
  let purchases = 0;
  const onOpen = (replica) => {
    // An evicted replica may be handed its own calls back. The group never had those.
    replica.on(
      "noop",
      (call) =>
        /^(buy|stock\.)/.test(call.operation) && !(lifecycle && call.local && call.final) && lost.push(call.message),
    );
    replica.on("final", (call) => (purchases += Number(call.operation === "buy")));
  };
  await simulate(shop, {
    seed: 1,
    runs,
    steps: 200,
    lifecycle,
    restores: false,
    onOpen,
  });
  return { lost, purchases };
}

/** Gives the calls that became No-Ops or met under the lock, and how often a junior's exclusive call became final. */
export async function simulateAuction(runs: number, lifecycle: boolean) {
  const faults = [];
  let exclusives = 0;
  const onOpen = (replica) => {
    // What the group never got from an evicted member is handed back to it, and may have reached a follower.
    const isMember = () => replica.status().role === "member";
    replica.on("noop", (call) => isMember() && !(lifecycle && call.local && call.final) && faults.push(call.message));
    replica.on("final", (call) => (exclusives += Number(call.operation === "toggle" && call.origin !== "A")));
    replica.on("change", () => {
      if (!isMember()) return;
      const graph = replica.graph();
      const uses = (id) => ["bid", "toggle"].includes(graph.getNodeAttribute(id, "operation"));
      // An order edge joins two concurrent calls of which one writes what the other uses.
      graph.forEachEdge(
        (_edge, { kind }, from, to) => kind === "order" && uses(from) && uses(to) && faults.push(`${from} || ${to}`),
      );
    });
  };
  await simulate(auction, {
    seed: 1,
    runs,
    steps: 300,
    replicas: 3,
    lifecycle,
    restores: false,
    onOpen,
  });
  return { faults, exclusives };
}
