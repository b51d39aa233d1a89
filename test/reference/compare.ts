import assert from "node:assert/strict";
import { type App, brokenInvariants, type CallGraph, openReplica, type Replica, SyncError } from "noop-sync";
import { exchange, send } from "noop-sync/testing";
import { edgesOf, plain } from "../graph/group.js";
import { attempt, NaiveGroup, type NaiveView, type Specification } from "./naive.js";

/** Replicas are named by position. A call's clock is the step's position plus `skewMs`, rounded so that some tie. */
export type ScheduleStep =
  | { at: number; call: [operation: string, args: object]; skewMs: number; role?: string }
  | { send: number[] }
  | { exchange: number[] };

/** How often each verdict was compared, so that a test can show that its histories are not all harmless. */
export type Tally = Record<string, number>;

/** A topological order, with `pick` choosing among the vertices that may come next. */
function topologicalOrder(graph: CallGraph, pick: (count: number) => number): string[] {
  const waiting = new Map(graph.mapNodes((id) => [id, graph.inDegree(id)]));
  const ready = graph.filterNodes((id) => waiting.get(id) === 0);
  const order: string[] = [];
  while (ready.length > 0) {
    const [id] = ready.splice(pick(ready.length), 1) as [string];
    order.push(id);
    for (const next of graph.outNeighbors(id)) {
      if (waiting.set(next, waiting.get(next)! - 1).get(next) === 0) ready.push(next);
    }
  }
  assert.equal(order.length, graph.order, "the graph has a cycle");
  return order;
}

function checkCausalEdges(graph: CallGraph, naive: NaiveGroup): void {
  const calls = graph.mapNodes((id) => naive.calls.get(id)!);
  const reduction = calls.flatMap((call) => {
    const parents: typeof calls = [];
    for (const each of calls.toReversed()) {
      if (call.past.has(each) && !parents.some((parent) => parent.past.has(each))) parents.push(each);
    }
    return parents.map((parent) => `${parent.id} -> ${call.id}`);
  });
  assert.deepEqual(edgesOf(graph, "causal"), reduction.sort());
}

/** Several topological orders of the graph must each give the state. */
export function checkOrders(
  replica: Replica,
  graph: CallGraph,
  naive: NaiveGroup,
  { state, blockers }: NaiveView,
): void {
  let seed = graph.size + 1;
  const random = (count: number) => (seed = (seed * 48271) % 2147483647) % count;
  for (const pick of [() => 0, (count: number) => count - 1, random, random]) {
    const replayed = plain(replica.stableState);
    for (const id of topologicalOrder(graph, pick)) {
      if (graph.getNodeAttribute(id, "verdict") !== "applied" || !blockers.has(id)) continue;
      assert.ok(attempt(naive.specification, replayed, naive.calls.get(id)!), `${id} fails in a topological order`);
    }
    assert.deepEqual(replayed, state);
  }
}

/** Plays a history on real replicas and on the naive group, and throws at the first difference. */
export async function compare(
  app: App<any, any, any>,
  specification: Specification,
  size: number,
  steps: readonly ScheduleStep[],
  tally: Tally,
): Promise<void> {
  // Not in alphabetical order, and in both cases: ties go by code unit.
  const members = ["b", "A", "a", "Z"].slice(0, size);
  const naive = new NaiveGroup(specification, members);
  let clockMs = 0;
  const replicas: Replica[] = await Promise.all(
    members.map((id) => openReplica(app, { id, members, clock: () => clockMs })),
  );
  const finals: [string, unknown][] = [];
  for (const replica of replicas) {
    replica.on("final", ({ id, verdict, by, time }) => finals.push([id, { verdict, by, time }]));
  }

  const check = (replica: Replica) => {
    const view = naive.viewAt(replica.id);
    const { state, fates } = view;
    assert.deepEqual(plain(replica.state), state);
    assert.deepEqual(brokenInvariants(app, replica.state), []);
    for (const id of naive.calls.keys()) {
      const found = replica.explain(id);
      assert.deepEqual([id, found && { verdict: found.verdict, by: found.by, time: found.time }], [id, fates[id]]);
      if (found) tally[found.verdict] = (tally[found.verdict] ?? 0) + 1;
    }
    const graph = replica.graph();
    checkCausalEdges(graph, naive);
    checkOrders(replica, graph, naive, view);
  };
  const sync = async (group: Replica[]) => {
    await exchange(...group);
    for (const from of group) for (const to of group) naive.send(from.id, to.id);
    group.forEach(check);
  };

  for (const [position, step] of steps.entries()) {
    if ("send" in step) {
      const [from, to] = step.send.map((at) => replicas[at]!) as [Replica, Replica];
      await send(from, to);
      naive.send(from.id, to.id);
      [from, to].forEach(check);
    } else if ("exchange" in step) {
      await sync(step.exchange.map((at) => replicas[at]!));
    } else {
      const replica = replicas[step.at]!;
      clockMs = 4 * Math.floor((position + step.skewMs) / 4);
      const expected = naive.call(replica.id, ...step.call, clockMs, step.role);
      const submit = () => replica.submit(...step.call, { actor: step.role && { role: step.role } }).id;
      if (expected !== undefined) assert.equal(submit(), expected.id);
      else assert.throws(submit, (error) => error instanceof SyncError && /refused|effect-failed/.test(error.code));
    }
  }

  await sync(replicas);
  const { state, fates } = naive.viewAt(members[0]!);
  assert.equal(finals.length, size * naive.calls.size);
  for (const [id, fate] of finals) assert.deepEqual([id, fate], [id, fates[id]], "a final verdict was taken back");
  for (const replica of replicas) {
    assert.deepEqual(plain(replica.stableState), state);
    assert.equal(replica.graph().order, 0);
    for (const id of naive.calls.keys()) assert.equal(replica.explain(id)?.message, replicas[0]!.explain(id)?.message);
  }
  await Promise.all(replicas.map((replica) => replica.close()));
}
