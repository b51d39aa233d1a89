import type { CallGraph } from "../../graph/call-graph.js";
import type { CompiledApp } from "../../policy/app.js";
import type { Replica } from "../../replica/types.js";
import type { Random } from "../random.js";
import { Sandbox } from "../sandbox.js";
import { Violation } from "./violation.js";

function randomOrder(graph: CallGraph, random: Random): string[] {
  const waiting = new Map(graph.mapNodes((id) => [id, graph.inDegree(id)]));
  const ready = graph.filterNodes((id) => graph.inDegree(id) === 0);
  const order: string[] = [];
  while (ready.length > 0) {
    const [id] = ready.splice(random.int(0, ready.length - 1), 1) as [string];
    order.push(id);
    graph.forEachOutNeighbor(id, (next) => {
      waiting.set(next, (waiting.get(next) ?? 0) - 1);
      if (waiting.get(next) === 0) ready.push(next);
    });
  }
  if (order.length < graph.order) throw new Violation("the graph has a cycle");
  return order;
}

/** Rule 6: throws unless a random topological order of the replica's graph gives its state. */
export function checkAnyOrder({ model }: CompiledApp, replica: Replica, random: Random): void {
  const graph = replica.graph();
  const how = `a topological order of ${replica.id}'s graph`;
  const sandbox = Sandbox.of(model, replica.stableState);
  for (const id of randomOrder(graph, random)) {
    const call = { id, ...graph.getNodeAttributes(id) };
    const reason = call.verdict === "applied" && !call.repeat ? sandbox.run(call) : undefined;
    if (reason !== undefined) throw new Violation(`${how} applies ${id} although ${reason}`);
  }
  const [found, expected] = [JSON.stringify(sandbox.state), JSON.stringify(replica.state)];
  if (found !== expected) throw new Violation(`${how} gives ${found}, and not ${expected}`);
}
