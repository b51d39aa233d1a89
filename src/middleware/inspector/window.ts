import { nameOf } from "../../graph/call.js";
import type { CallGraph } from "../../graph/call-graph.js";
import type { DrawnCall, GraphWindow, ListedCall } from "./answers.js";
import { titleOf } from "./labels.js";

const WINDOW_CALLS = 40;

function drawn(graph: CallGraph, key: string): DrawnCall {
  const call = graph.getNodeAttributes(key);
  const { origin, time, late, blocks, verdict, reason, policy, by } = call;
  const against = [...new Set(blocks.flatMap((block) => block.against))];
  return { label: titleOf(call), origin, time, late, verdict, reason, policy, by, blocks: [{ against }] } as DrawnCall;
}

/** The calls around one, or the latest if that one is not in the graph. */
export function windowOf(graph: CallGraph, around: string): GraphWindow {
  const keys = graph.nodes();
  const middle = graph.hasNode(around) ? keys.indexOf(around) : keys.length;
  const start = Math.max(0, Math.min(middle - WINDOW_CALLS / 2, keys.length - WINDOW_CALLS));
  const inside = keys.slice(start, start + WINDOW_CALLS);
  const end = start + inside.length;
  const wanted = new Set([...inside, ...inside.map((key) => graph.getNodeAttribute(key, "by"))]);
  const shown = keys.filter((key) => wanted.has(key));
  return {
    nodes: shown.map((key) => ({ key, attributes: drawn(graph, key) })),
    edges: shown
      .flatMap((key) => graph.mapOutEdges(key, (_edge, attributes, source, target) => ({ source, target, attributes })))
      .filter(({ target }) => wanted.has(target)),
    start,
    end,
    total: keys.length,
    ...(start > 0 && { first: keys[0], earlier: keys[Math.max(0, start - WINDOW_CALLS / 2)] }),
    ...(end < keys.length && { later: keys[Math.min(keys.length - 1, end + WINDOW_CALLS / 2)] }),
  };
}

/** The latest calls of the graph, or its latest No-Ops, newest first. */
export function latestIn(graph: CallGraph, count: number, onlyLost: boolean): ListedCall[] {
  const keys = graph.filterNodes((_key, { verdict }) => !onlyLost || verdict !== "applied");
  return keys
    .slice(-count)
    .reverse()
    .map((id) => {
      const call = graph.getNodeAttributes(id);
      return {
        id,
        label: titleOf(call),
        origin: nameOf(call.origin),
        verdict: call.verdict,
        final: false,
        late: call.late,
      };
    });
}
