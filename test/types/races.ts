import { type App, byKey, defineApp, type Replica, type TypeSpec } from "noop-sync";
import { exchange } from "noop-sync/testing";
import { expect } from "vitest";
import { openAs } from "../testing/network.js";

export type RaceCall = readonly [operation: string, args: object];
export type AnyReplica = Replica<any, any>;

/** An app with one type in it, called `it`. */
export function appOf(type: TypeSpec, how = "alone"): App {
  return defineApp({ name: "one", state: { it: how === "alone" ? type : byKey(type) } }) as App;
}

export async function membersOf(app: App, count: number): Promise<AnyReplica[]> {
  const members = [..."ABCD"].slice(0, count);
  return Promise.all(members.map((id) => openAs(app, { id, members })));
}

export const TURN_ORDERS = ["in the order given", "in the reverse order"];

/** After `given`, each side makes its calls out of touch. Gives the state that all agree on, and each side's verdicts. */
export async function race(app: App, given: readonly RaceCall[], sides: readonly RaceCall[][], order = TURN_ORDERS[0]) {
  const replicas = await membersOf(app, sides.length);
  for (const step of given) replicas[0]!.submit(...step);
  await exchange(...replicas);
  const turns = order === TURN_ORDERS[0] ? [...sides.keys()] : [...sides.keys()].reverse();
  const calls = new Map(turns.map((at) => [at, sides[at]!.map((step) => replicas[at]!.submit(...step))]));
  await exchange(...replicas);
  const states = replicas.map(({ stableState }) => JSON.stringify(stableState));
  expect(new Set(states).size).toBe(1);
  return {
    state: replicas[0]!.stableState as any,
    verdicts: sides.map((_, at) => calls.get(at)!.map(({ verdict }) => verdict)).map((each) => each.join(" ")),
  };
}
