import { auction } from "noop-sync/apps/auction";
import { type Random, simulate } from "noop-sync/testing";

/** Calls on the first few auctions and items, so that they meet often. */
function nextCall(random: Random, state: any) {
  const some = (rows: any) => random.pick([...rows.keys(), "unknown"].slice(0, 3));
  const user = random.pick(["ann", "bob", "cat"]);
  const open = [...state.auctions].find(([, row]) => row.open)?.[0] ?? "unknown";
  const bid = ["placeBid", { user, auction: open, value: random.int(1, 4) }] as const;
  const buy = ["storeBuyNow", { user, item: some(state.items), quantity: random.int(1, 3) }] as const;
  const [operation, args] = random.pick([
    ["registerUser", { user, address: "Lisbon" }],
    ["updateUser", { user, address: random.pick(["Porto", "Ghent"]) }],
    ["unregisterUser", { user }],
    ["openAuction", { user, title: "clock" }],
    ["closeAuction", { auction: open }],
    ["sellItem", { user, title: "lamp", price: 5, quantity: 8 }],
    ...[bid, bid, bid, buy, buy, buy],
  ] as const);
  return { operation, args };
}

/** Gives the purchases that became No-Ops, how many became final, and how many calls were blocked. */
export async function simulatePurchases(runs: number, lifecycle: boolean) {
  const lost: string[] = [];
  const purchases = new Set<string>();
  const report = await simulate(auction(), {
    ...{ seed: 1, runs, steps: 250, lifecycle, restores: false, nextCall },
    onOpen: (replica) => {
      let hasRejoined = false;
      replica.on("rejoin", () => (hasRejoined = true));
      replica.on("noop", (call) => {
        // An evicted replica may be handed its own calls back. The group never had those.
        const isHandedBack = call.local && call.final && (hasRejoined || replica.status().identity !== call.origin);
        if (call.operation === "storeBuyNow" && !isHandedBack) lost.push(call.message);
      });
      replica.on("final", (call) => call.operation === "storeBuyNow" && purchases.add(call.uid));
    },
  });
  return { lost, purchases: purchases.size, blocked: report.blocked };
}
