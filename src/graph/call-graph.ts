import { DirectedGraph } from "graphology";
import type { Data, DataObject } from "../model/data.js";
import { inRange } from "../model/tree.js";
import { type Block, blockSet } from "../policy/blocks.js";
import { type Fate, idOf, labelOf, latenessOf, uidOf } from "./call.js";
import type { Access } from "./cell.js";
import type { Engine } from "./engine.js";
import type { Entry } from "./entry.js";
import type { Lane } from "./lane.js";
import type { Scan, Watch } from "./watch.js";

/** What a vertex of `replica.graph()` holds. Its key is the call's id. */
export type CallVertex = Fate & {
  /** Like `addAlbum(A1, Sam)`. */
  readonly label: string;
  readonly uid: string;
  readonly origin: string;
  readonly time: number;
  readonly operation: string;
  readonly args: DataObject;
  readonly actor: Data;
  readonly prepared: Data | undefined;
  readonly blocks: readonly Block[];
  readonly stable: boolean;
  /** An earlier call has the same uid. This one has its verdict, and does not run. */
  readonly repeat: boolean;
  /** For a late call, the time at which its author made it. */
  readonly late?: { readonly time: number };
};

/** `causal`: the target was made after seeing the source. `order`: they are concurrent, and do not commute. */
export type CallEdge = { readonly kind: "causal" | "order" };

/** The execution DAG with one vertex for each tentative call, added in turn. */
export type CallGraph = DirectedGraph<CallVertex, CallEdge>;

/** The last applied call of each origin that read, and that wrote, one row or one scan's rows. */
interface Uses {
  readonly read: Map<Lane, Entry>;
  readonly wrote: Map<Lane, Entry>;
}

function addCausalEdges(graph: CallGraph, { dag }: Engine): void {
  const link = (origin: string, seq: number, target: string): void =>
    void graph.addEdge(idOf({ origin, seq }), target, { kind: "causal" });
  dag.graph.forEachNode((_key, { run: { lane, first, last } }) => {
    for (let seq = first; seq < last; seq++) link(lane.origin, seq, idOf({ origin: lane.origin, seq: seq + 1 }));
  });
  dag.graph.forEachEdge((_edge, { seq }, _source, _target, from, { run }) => {
    link(from.run.lane.origin, seq, idOf({ origin: run.lane.origin, seq: run.first }));
  });
}

/** One scan for each different question that the calls ask of a watch, which can hold many ranges. */
class Questions {
  private readonly byWatch = new Map<Watch, Map<string, Scan>>();

  constructor(entries: readonly Entry[]) {
    for (const scan of entries.flatMap((entry) => entry.scans)) {
      const asked = this.byWatch.get(scan.watch) ?? new Map<string, Scan>();
      this.byWatch.set(scan.watch, asked.set(JSON.stringify(scan.range ?? null), scan));
    }
  }

  of({ watch, range }: Scan): Scan {
    return this.byWatch.get(watch)?.get(JSON.stringify(range ?? null)) as Scan;
  }

  affectedBy({ cell, before, after }: Access): Scan[] {
    const scans: Scan[] = [];
    cell.table.forEachWatch(cell.key, before, after, (watch) =>
      this.byWatch.get(watch)?.forEach((scan) => scans.push(scan)),
    );
    return scans.filter(({ range }) => range === undefined || inRange(cell.key, range));
  }
}

/** Edges from an origin's earlier calls are left out: they follow from the one edge and the causal ones. */
function addOrderEdges(graph: CallGraph, applied: readonly Entry[]): void {
  const uses = new Map<object, Uses>();
  const use = (entry: Entry, thing: object, how: keyof Uses): void => {
    const known = uses.get(thing) ?? { read: new Map<Lane, Entry>(), wrote: new Map<Lane, Entry>() };
    uses.set(thing, known);
    for (const earlier of known[how === "read" ? "wrote" : "read"].values()) {
      if (earlier !== entry && !entry.saw(earlier))
        graph.mergeEdge(idOf(earlier.call), idOf(entry.call), { kind: "order" });
    }
    known[how].set(entry.lane, entry);
  };
  const questions = new Questions(applied);
  for (const entry of applied) {
    for (const scan of entry.scans) use(entry, questions.of(scan), "read");
    for (const access of entry.accesses) {
      use(entry, access.cell, "read");
      if (access.before === access.after) continue;
      for (const thing of [access.cell, ...questions.affectedBy(access)]) use(entry, thing, "wrote");
    }
  }
}

/** The graph of rule 6: the applied calls give the same state in any of its topological orders. */
export function callGraphOf(engine: Engine): CallGraph {
  engine.replay.settle();
  const graph: CallGraph = new DirectedGraph();
  const entries = engine.dag.entries();
  for (const { call, fate, isStable, isRepeat } of entries) {
    const { origin, time, operation, args, actor, prepared } = call;
    const plan = engine.app.plans.get(operation);
    const blocks = plan === undefined ? [] : blockSet(plan, call);
    const details = { uid: uidOf(call), origin, time, operation, args, actor, prepared, blocks, ...latenessOf(call) };
    graph.addNode(idOf(call), { label: labelOf(call), ...details, ...fate, stable: isStable, repeat: isRepeat });
  }
  addCausalEdges(graph, engine);
  addOrderEdges(
    graph,
    entries.filter((entry) => !entry.isLost),
  );
  return graph;
}
