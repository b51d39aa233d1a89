import { type ReactElement, useEffect, useState } from "react";
import type { CallGraph, Replica } from "noop-sync";
import { useFate } from "noop-sync/react";
import { Dag, DagLegend, laneClass } from "../shared/Dag.js";
import { Choice } from "./Choice.js";
import type { Scene } from "./director.js";
import type { Group } from "./group.js";
import type { Author } from "./LostWrites.js";
import { type Id, IDS } from "./network.js";

const MAX_DRAWN_CALLS = 100;

function drawingOf(replica: Replica): Pick<ReturnType<CallGraph["export"]>, "nodes" | "edges"> {
  const { nodes, edges } = replica.graph().export();
  return { nodes: nodes.slice(-MAX_DRAWN_CALLS), edges };
}

interface ViewProps {
  readonly replica: Replica;
  readonly selected: string | undefined;
}

function LiveDag({ replica, ...selection }: ViewProps & { readonly onSelect: (id: string) => void }): ReactElement {
  const [drawing, setDrawing] = useState(() => drawingOf(replica));
  useEffect(() => {
    const draw = (): void => setDrawing(drawingOf(replica));
    draw();
    return replica.on("status", draw);
  }, [replica]);
  const empty = "Empty: a call stays here only until all three replicas have seen it.";
  return <Dag {...drawing} {...selection} lanes={IDS} local={replica.id} empty={empty} />;
}

type VerdictProps = Scene["calls"][number] & {
  readonly replica: Author;
  readonly origin: string;
  readonly selected?: string | undefined;
};

/** One call, and what a replica or a client says has become of it. */
export function Verdict({ replica, origin, selected, id, at, label }: VerdictProps): ReactElement {
  const fate = useFate(replica, id);
  const isLost = fate !== undefined && fate.verdict !== "applied";
  return (
    <li
      className={`${laneClass(IDS.indexOf(at))} ${fate?.final ? "final" : "tentative"}`}
      aria-current={id === selected}
    >
      <span className="origin">{origin}</span> <strong>{label}</strong>{" "}
      {fate === undefined ? (
        <span className="badge">not here yet</span>
      ) : (
        <>
          <span className={`badge ${isLost ? "bad" : "good"}`}>{isLost ? "No-Op" : "applied"}</span>{" "}
          <span className="standing">{fate.final ? "final" : "tentative"}</span>
        </>
      )}{" "}
      {isLost && <p>{fate.reason}</p>}
    </li>
  );
}

/** What one replica knows: its execution graph, and its verdict on each call that was made in the page. */
export function GraphCard({ group, calls }: { readonly group: Group; readonly calls: Scene["calls"] }): ReactElement {
  const [watched, setWatched] = useState<Id>("A");
  const [selected, setSelected] = useState<string>();
  const replica = group.replicas[watched];
  return (
    <section className="card graph" aria-label="Graph and verdicts">
      <header>
        <h2>Execution graph</h2>
        <Choice label="as seen by" value={watched} options={IDS.map((id) => [id, id] as const)} onChange={setWatched} />
        <DagLegend />
      </header>
      <LiveDag replica={replica} selected={selected} onSelect={setSelected} />
      <div className="verdicts" role="group" aria-label="Verdicts" tabIndex={0}>
        <h3>Verdicts on {watched}</h3>
        {calls.length === 0 && <p className="muted">Each call will be listed here, with what became of it.</p>}
        <ol reversed>
          {calls.toReversed().map((call) => (
            <Verdict key={call.id} replica={replica} origin={call.at} selected={selected} {...call} />
          ))}
        </ol>
      </div>
    </section>
  );
}
