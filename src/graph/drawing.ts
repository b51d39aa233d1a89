import type { CallGraph } from "./call-graph.js";

/** A graph as a picture shows it. `dotted` and `alarm` are styles, whose meaning is the caller's. */
export interface Drawing {
  readonly boxes: readonly { readonly key: string; readonly text: string; readonly alarm: boolean }[];
  readonly arrows: readonly {
    readonly from: string;
    readonly to: string;
    readonly text?: string;
    readonly style: "plain" | "dotted" | "alarm";
  }[];
}

/** The languages in which a graph can be drawn. */
export type DrawingFormat = "dot" | "mermaid";

const RED = "#c62828";

function dot({ boxes, arrows }: Drawing): string[] {
  const quoted = (text: string): string => `"${text.replace(/["\\]/g, "\\$&").replaceAll("&", "&amp;")}"`;
  const alarm = `color="${RED}", fontcolor="${RED}"`;
  const styles = { plain: [], dotted: ["style=dotted"], alarm: [alarm, "style=dashed"] };
  return [
    "digraph {",
    "  rankdir=LR; node [shape=box, style=rounded];",
    ...boxes.map((box) => `  ${quoted(box.key)} [label=${quoted(box.text)}${box.alarm ? `, ${alarm}` : ""}];`),
    ...arrows.map(({ from, to, text, style }) => {
      const attributes = [...(text === undefined ? [] : [`label=${quoted(text)}`]), ...styles[style]];
      return `  ${quoted(from)} -> ${quoted(to)}${attributes.length > 0 ? ` [${attributes.join(", ")}]` : ""};`;
    }),
    "}",
  ];
}

function mermaid({ boxes, arrows }: Drawing): string[] {
  // Mermaid reads markup and directives inside quotes too, so all that could be either becomes an entity.
  const quoted = (text: string): string =>
    `"${text.replace(/[^\p{L}\p{N} (),.:-]/gu, (character) => `#${character.codePointAt(0)};`)}"`;
  const names = new Map(boxes.map(({ key }, index) => [key, `n${index}`]));
  const styles = { plain: "-->", dotted: "-.->", alarm: "-.-x" };
  return [
    "flowchart LR",
    ...boxes.map(({ key, text, alarm }) => `  ${names.get(key)}[${quoted(text)}]${alarm ? ":::alarm" : ""}`),
    ...arrows.map(({ from, to, text, style }) => {
      const label = text === undefined ? "" : `|${quoted(text)}|`;
      return `  ${names.get(from)} ${styles[style]}${label} ${names.get(to)}`;
    }),
    `  classDef alarm stroke:${RED},color:${RED}`,
  ];
}

export function render(drawing: Drawing, format: DrawingFormat): string {
  return `${(format === "dot" ? dot(drawing) : mermaid(drawing)).join("\n")}\n`;
}

/** No-Ops are red, with an arrow from their blocker; order edges are dotted. */
export function drawingOf(graph: CallGraph): Drawing {
  const calls = graph.mapNodes((key, vertex) => ({ key, ...vertex }));
  return {
    boxes: calls.map(({ key, label, verdict, late }) => ({
      key,
      text: `${key} ${label}${late === undefined ? "" : ", late"}${verdict === "applied" ? "" : `: ${verdict}`}`,
      alarm: verdict !== "applied",
    })),
    arrows: [
      ...graph.mapEdges(
        (_edge, { kind }, from, to) => ({ from, to, style: kind === "order" ? "dotted" : "plain" }) as const,
      ),
      ...calls.flatMap(({ key, by, policy }) =>
        by !== undefined && graph.hasNode(by) ? [{ from: by, to: key, text: policy, style: "alarm" } as const] : [],
      ),
    ],
  };
}
