import { DirectedGraph } from "graphology";
import { stepsOf } from "../model/batch.js";
import type { Data, DataObject } from "../model/data.js";
import { type Block, blockSet } from "../policy/blocks.js";
import { bucketFor } from "../model/buckets.js";
import { type Access, Scan } from "../rows/scan.js";
import type { Table } from "../rows/table.js";
import { type Fate, idOf, labelOf, latenessOf, uidOf } from "./call.js";
import type { Engine } from "./engine.js";
import type { Entry } from "./entry.js";
import type { Lane } from "./lane.js";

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
    if (seq > from.run.lane.final) link(from.run.lane.origin, seq, idOf({ origin: run.lane.origin, seq: run.first }));
  });
}

/** One scan for each different question that the calls ask. */
class Questions {
  /** By table and then by bucket, where the ranges and the size are under `undefined`. */
  private readonly asked = new Map<Table, Map<string | undefined, Map<string, Scan>>>();

  /** The first scan that asked the same. */
  of(scan: Scan): Scan {
    const { table, isCount, range, field, bucket, order } = scan;
    const byBucket = this.asked.get(table) ?? new Map<string | undefined, Map<string, Scan>>();
    const scans = byBucket.get(bucket) ?? new Map<string, Scan>();
    const name = JSON.stringify([isCount, range, field, order?.fields]);
    this.asked.set(table, byBucket.set(bucket, scans.set(name, scans.get(name) ?? scan)));
    return scans.get(name) as Scan;
  }

  affectedBy(write: Access): Scan[] {
    const { table } = write.cell;
    const buckets = table.model.indexes.flatMap((field) =>
      [write.before, write.after].map((row) => bucketFor(row, field)),
    );
    const scans = [...new Set([undefined, ...buckets])].flatMap((name) => [
      ...(this.asked.get(table)?.get(name)?.values() ?? []),
    ]);
    return scans.filter((scan) => scan.sees(write));
  }
}

/** Edges from an origin's earlier calls are left out: they follow from the one edge and the causal ones. */
function addOrderEdges(graph: CallGraph, { dag, rows }: Engine): void {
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
  let offset = 0;
  const logged = dag.order
    .toArray()
    .map((entry) => [entry, rows.log.recordsAt((offset += entry.slots) - entry.slots, entry.slots)] as const);
  const applied = logged.filter(([entry]) => !entry.isLost);
  const questions = new Questions();
  for (const record of applied.flatMap(([, records]) => records)) if (record instanceof Scan) questions.of(record);
  for (const [entry, records] of applied) {
    for (const record of records) {
      use(entry, record instanceof Scan ? questions.of(record) : record.cell, "read");
      if (record instanceof Scan || record.before === record.after) continue;
      for (const thing of [record.cell, ...questions.affectedBy(record)]) use(entry, thing, "wrote");
    }
  }
}

/** The graph of rule 6: the applied calls give the same state in any of its topological orders. */
export function callGraphOf(engine: Engine): CallGraph {
  engine.settle();
  const graph: CallGraph = new DirectedGraph();
  for (const { call, fate, isStable, isRepeat } of engine.dag.order.toArray()) {
    const { origin, time, operation, args, actor, prepared } = call;
    const blocks = stepsOf(call).flatMap((step) => {
      const plan = engine.app.plans.get(step.operation);
      return plan === undefined ? [] : blockSet(plan, step);
    });
    const details = { uid: uidOf(call), origin, time, operation, args, actor, prepared, blocks, ...latenessOf(call) };
    graph.addNode(idOf(call), { label: labelOf(call), ...details, ...fate, stable: isStable, repeat: isRepeat });
  }
  addCausalEdges(graph, engine);
  addOrderEdges(graph, engine);
  return graph;
}
