import { type DrawingFormat, render } from "../../graph/drawing.js";
import { SyncError } from "../../model/errors.js";
import type { PolicyEdge, PolicyGraph } from "../../policy/graph.js";

/** The graph as Mermaid or DOT. A solid arrow runs from winner to loser, and is red on a cycle; the rest are dotted. */
export function drawPolicyGraph({ operations, edges, cycles }: PolicyGraph, format: DrawingFormat): string {
  if (format !== "mermaid" && format !== "dot") throw new SyncError("bad-options", 'Draw it as "mermaid" or "dot".');
  const isOnCycle = ({ from, to }: PolicyEdge): boolean =>
    cycles.some((cycle) => cycle.some((name, at) => name === from && cycle[(at + 1) % cycle.length] === to));
  return render(
    {
      boxes: operations.map((key) => ({ key, text: key, alarm: cycles.some((cycle) => cycle.includes(key)) })),
      arrows: edges.map((edge) => ({
        from: edge.from,
        to: edge.to,
        text: edge.policy,
        style: edge.winner !== "left" ? "dotted" : isOnCycle(edge) ? "alarm" : "plain",
      })),
    },
    format,
  );
}
