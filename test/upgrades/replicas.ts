import { type App, openReplica, type ReplicaOptions } from "noop-sync";
import { exchange, MemoryStore } from "noop-sync/testing";
import { onTestFinished } from "vitest";

export const members = ["A", "B"];

export async function opened(app: App<any, any, any>, options: Partial<ReplicaOptions> = {}) {
  const replica = await openReplica(app, { id: "A", ...options });
  replica.on("error", () => undefined);
  onTestFinished(() => replica.close());
  return replica;
}

export function pair(one: App<any, any, any>, other = one, stores: MemoryStore[] = []) {
  return Promise.all([one, other].map((app, at) => opened(app, { id: members[at], members, store: stores[at] })));
}

/** The stores of A and B, for which the task "final" is final. Each also has a task that the other lacks. */
export async function storesOf(app: App<any, any, any>, args: object = {}) {
  const stores = [new MemoryStore(), new MemoryStore()];
  const [a, b] = await pair(app, app, stores);
  a.submit("add", { title: "final", ...args });
  await exchange(a, b);
  for (const replica of [a, b]) replica.submit("add", { title: `from ${replica.id}`, ...args });
  await Promise.all([a.close(), b.close()]);
  return stores;
}
