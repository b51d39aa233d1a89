import { drawPolicyGraph, policyGraph } from "noop-sync/check";
import { expect, test } from "vitest";
import { painters } from "../apps.js";

const graphOf = (arrows: string) =>
  policyGraph(painters([..."abcde"], (p) => arrows.split(" ").map(([add, remove]) => p.addWins({ add, remove }))));

test.each([
  ["ab cb", [], []],
  ["ab bc", [], ["abc"]],
  ["ab bc cd ad eb", [], ["abcd", "ebcd"]],
  ["ab bc ca", ["abc"], []],
  ["ab bc ca cd de ec", ["abc", "dec"], []],
  ["ab bc ca de ea", ["abc"], ["dea"]],
])("%s has the cycles %j and the long paths %j", (arrows, cycles, longPaths) => {
  const graph = graphOf(arrows);
  expect([graph.cycles, graph.longPaths].map((paths) => paths.map((path) => path.join("")))).toEqual([
    cycles,
    longPaths,
  ]);
});

test("policies by turn or by state close no cycle", () => {
  const app = painters(["a", "b"], (p) => [
    p.lastWriterWins({ of: ["a", "b"] }),
    p.blocks({ by: "a", against: "b", where: () => [] }),
    p.blocks({ by: "b", against: "a", where: () => [] }),
  ]);
  expect(policyGraph(app)).toMatchObject({ cycles: [], longPaths: [] });
});

test("the graph is plain data, and is drawn with its names as text", () => {
  const app = painters(["a", "b"], (p) => [
    p.removeWins({ add: "a", remove: "b", name: 'say "no"' }),
    p.inTurn({ of: "a" }),
  ]);
  const graph = JSON.parse(JSON.stringify(policyGraph(app)));
  expect(drawPolicyGraph(graph, "mermaid")).toContain('n1 -->|"say #34;no#34;"| n0\n  n0 -.->|"in-turn"| n0');
  expect(drawPolicyGraph(graph, "dot")).toContain('"b" -> "a" [label="say \\"no\\""];');
  expect(drawPolicyGraph(graphOf("ab bc ca cd"), "mermaid").match(/-\.-x/g)).toHaveLength(3);
  expect(() => drawPolicyGraph(graph, "svg" as never)).toThrow('"mermaid" or "dot"');
});
