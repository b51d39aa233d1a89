import { type KeyboardEvent, type ReactElement, useId, useLayoutEffect, useMemo, useRef } from "react";
import type { Block } from "noop-sync";
import {
  type Arrow,
  type Box,
  BOX_HEIGHT,
  BOX_WIDTH,
  type DagEdge,
  type DagNode,
  LANE_HEIGHT,
  layOutDag,
} from "./dag-layout.js";
import "./dag.css";

export type { DagEdge, DagNode };

export interface DagProps {
  /** In turn, as `replica.graph().export()` gives them. Pass a window of a large graph: a hundred calls or so. */
  readonly nodes: readonly DagNode[];
  readonly edges: readonly DagEdge[];
  /** Replica ids, from the top down. Lane `n` has the colour of the class `laneClass(n)`. */
  readonly lanes: readonly string[];
  /** A call's id. */
  readonly selected?: string | undefined;
  readonly onSelect?: (id: string) => void;
  /** The replica whose graph this is. The calls of the others are dashed. */
  readonly local?: string;
  /** Shown over the lanes while there is no call. */
  readonly empty?: string;
}

const KINDS = ["causal", "order", "block"] as const;

/** The class of theme.css that sets `--lane` to the colour of a lane. */
export function laneClass(lane: number): string {
  return `lane-${lane % 6}`;
}

function blocksLine(blocks: readonly Pick<Block, "against">[]): string {
  const operations = [...new Set(blocks.flatMap(({ against }) => against))];
  return operations.length === 0 ? "blocks nothing" : `blocks ${operations.join(", ")}`;
}

/** The second line of a box. The call that beat a late one may be final, and then has no arrow to name it. */
function outcomeLine({ verdict, late, by, policy, reason, blocks }: Box["call"]): string {
  if (verdict === "applied") return blocksLine(blocks);
  return late !== undefined && by !== undefined ? `lost to ${shortId(by)} · ${policy}` : (policy ?? reason);
}

function shortId(id: string): string {
  return id.replace(/~[^:]*/, "");
}

/** When a call was made. A late call may be days old, so it has its date too. */
function madeAt({ time, late }: Box["call"]): string {
  if (late === undefined) return new Date(time / 1000).toLocaleTimeString([], { hourCycle: "h23" });
  const format = { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", hourCycle: "h23" } as const;
  return `made ${new Date(late.time / 1000).toLocaleString([], format)}`;
}

/** Where an arrow key leads: along the lane, or to the nearest call in the next lane that has any. */
function neighbour(boxes: readonly Box[], from: Box, key: string): Box | undefined {
  const isThatWay: Record<string, (box: Box) => boolean> = {
    ArrowLeft: ({ lane, x }) => lane === from.lane && x < from.x,
    ArrowRight: ({ lane, x }) => lane === from.lane && x > from.x,
    ArrowUp: ({ lane }) => lane < from.lane,
    ArrowDown: ({ lane }) => lane > from.lane,
  };
  const [down, along] = [(box: Box) => Math.abs(box.y - from.y), (box: Box) => Math.abs(box.x - from.x)];
  return boxes.filter((box) => isThatWay[key]?.(box)).sort((a, b) => down(a) - down(b) || along(a) - along(b))[0];
}

/** The execution DAG as in the paper's Figure 3: a lane for each replica, No-Ops in red, and an arrow from each blocker. */
export function Dag({ nodes, edges, lanes: given, selected, onSelect, local, empty }: DagProps): ReactElement {
  const { lanes, boxes, arrows, width } = useMemo(() => layOutDag(nodes, edges, given), [nodes, edges, given]);
  const markers = useId();
  const scroller = useRef<HTMLDivElement>(null);
  const isFollowing = useRef(true);
  const chosen = boxes.find(({ key }) => key === selected);
  const tabStop = chosen ?? boxes.at(-1);
  // Arrows from blockers may share a stretch, so those of the selected call stand out from the others.
  const isChosen = ({ from, to, kind }: Omit<Arrow, "path">): boolean =>
    kind === "block" && (from === selected || to === selected);
  const isFaint = (arrow: Omit<Arrow, "path">): boolean =>
    arrow.kind === "block" && !isChosen(arrow) && arrows.some(isChosen);

  // It keeps the newest calls in view, unless the reader has scrolled away from them.
  useLayoutEffect(() => {
    if (isFollowing.current) scroller.current?.scrollTo({ left: width });
  }, [width]);

  const chosenX = chosen?.x;
  useLayoutEffect(() => {
    const view = scroller.current;
    if (view === null || chosenX === undefined) return;
    const reach = (view.clientWidth - BOX_WIDTH) / 2;
    if (Math.abs(view.scrollLeft + view.clientWidth / 2 - chosenX) > reach)
      view.scrollTo({ left: chosenX - view.clientWidth / 2 });
  }, [selected, chosenX === undefined]);

  const move = (event: KeyboardEvent, from: Box): void => {
    const next = neighbour(boxes, from, event.key);
    if (next === undefined) return;
    event.preventDefault();
    scroller.current?.querySelectorAll("button")[boxes.indexOf(next)]?.focus();
  };

  return (
    <div className="dag" role="group" aria-label="Execution graph">
      <div className="dag-lanes">
        {lanes.map((name, lane) => (
          <div key={name} className={laneClass(lane)} style={{ height: LANE_HEIGHT }} title={name}>
            <span>{name}</span>
          </div>
        ))}
      </div>
      <div
        className="dag-scroller"
        ref={scroller}
        onScroll={({ currentTarget: view }) => {
          isFollowing.current = view.scrollLeft + view.clientWidth >= view.scrollWidth - 8;
        }}
      >
        <div
          className="dag-canvas"
          style={{ width, height: lanes.length * LANE_HEIGHT, backgroundSize: `100% ${2 * LANE_HEIGHT}px` }}
        >
          <svg aria-hidden="true">
            {KINDS.map((kind) => (
              <marker
                key={kind}
                id={markers + kind}
                className={`dag-${kind}`}
                markerUnits="userSpaceOnUse"
                markerWidth="9"
                markerHeight="9"
                refX="8"
                refY="4.5"
                orient="auto"
              >
                <path d="M0,0.5 L9,4.5 L0,8.5 z" />
              </marker>
            ))}
            {arrows.map(({ from, to, kind, path }) => (
              <path
                key={`${kind},${from},${to}`}
                className={`dag-arrow dag-${kind}${isFaint({ from, to, kind }) ? " faint" : ""}`}
                data-from={from}
                data-to={to}
                d={path}
                markerEnd={`url(#${markers}${kind})`}
              />
            ))}
          </svg>
          {boxes.map((box) => {
            const { key, call, lane, x, y } = box;
            const isLost = call.verdict !== "applied";
            const isRemote = local !== undefined && lanes[lane] !== local;
            return (
              <button
                key={key}
                type="button"
                className={`dag-call ${laneClass(lane)}${isLost ? " lost" : ""}${isRemote ? " remote" : ""}`}
                style={{ left: x - BOX_WIDTH / 2, top: y - BOX_HEIGHT / 2, width: BOX_WIDTH, height: BOX_HEIGHT }}
                data-call={key}
                title={isLost ? `${call.label}: ${call.reason}` : `${call.label}\n${blocksLine(call.blocks)}`}
                aria-label={`${call.label} on ${lanes[lane]}, ${call.late ? "late, " : ""}${isLost ? `No-Op, ${call.verdict}` : "applied"}`}
                aria-pressed={key === selected}
                tabIndex={box === tabStop ? 0 : -1}
                onClick={() => onSelect?.(key)}
                onKeyDown={(event) => move(event, box)}
              >
                <strong>{call.label}</strong>
                <span>{outcomeLine(call)}</span>
                <span>
                  {lanes[lane]}
                  {key.slice(key.lastIndexOf(":"))} · {madeAt(call)}
                </span>
                {call.late && <em className="late">late</em>}
                {isLost && <em>No-Op</em>}
              </button>
            );
          })}
          {boxes.length === 0 && <p className="dag-empty">{empty ?? "Every call is final, so the graph is empty."}</p>}
        </div>
      </div>
    </div>
  );
}

/** What the lines of a {@link Dag} mean. */
export function DagLegend(): ReactElement {
  return (
    <ul className="dag-legend" aria-label="Legend">
      <li className="dag-causal">happened before</li>
      <li className="dag-order">concurrent, replayed in this order</li>
      <li className="dag-block">blocks</li>
      <li className="dag-remote">from another replica</li>
      <li className="dag-lost">No-Op</li>
    </ul>
  );
}
