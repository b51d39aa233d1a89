import { DirectedGraph } from "graphology";
import TinyQueue from "tinyqueue";
import { type Call, compareTurns, type Ref } from "./call.js";
import { type Entry, NONE } from "./entry.js";
import { Lane, type Past, type Run } from "./lane.js";

export type { Past, Run };

/** The calls that no other call of a set follows, by lane. */
type Frontier = Map<Lane, number>;

const NO_PAST: Past = new Map();

function firstOf(run: Run): Entry {
  return run.lane.at(run.first) as Entry;
}

/**
 * The execution DAG of the tentative calls. An edge leads from a call to a run whose first call directly follows
 * it. Compaction takes calls from the sources of this graph, earliest turn first.
 */
export class ExecutionDag {
  readonly graph = new DirectedGraph<{ run: Run }, { seq: number }>();
  readonly lanes = new Map<string, Lane>();
  /** The lanes that have tentative calls. */
  readonly active = new Set<Lane>();
  /** Of all calls received. */
  readonly heads: Frontier = new Map();
  /** Of the final calls. Every call still to come must follow all of these. */
  readonly finalHeads: Frontier = new Map();
  /** How many calls are tentative. */
  size = 0;

  private readonly sources = new TinyQueue<Run>([], (a, b) => compareTurns(firstOf(a).call, firstOf(b).call));
  /** An emptied vertex, kept for the next run: a connected group would otherwise make and drop one for each call. */
  private spare: Run | undefined;
  private nextKey = 0;

  lane(origin: string): Lane {
    let lane = this.lanes.get(origin);
    if (lane === undefined) this.lanes.set(origin, (lane = new Lane(origin)));
    return lane;
  }

  /** Whether all of a lane's calls are final and followed by another final call, so that no later call names one. */
  isSpent(lane: Lane): boolean {
    return lane.tentative.length === 0 && !this.finalHeads.has(lane);
  }

  /** Whether it has, or has had, any call of an origin. A lane alone does not show that, since {@link lane} makes one. */
  hasCallsOf(origin: string): boolean {
    return (this.lanes.get(origin)?.have ?? 0) > 0;
  }

  /** Whether a call is stable. One of an origin that has been dropped is long since final. */
  isStable({ origin, seq }: Pick<Ref, "origin" | "seq">): boolean {
    return seq <= (this.lanes.get(origin)?.stable ?? Infinity);
  }

  /** What a call made now in `lane` must name as its parents. */
  parentsFor(lane: Lane, session: number): readonly Ref[] {
    const isAhead = this.heads.size === 1 && this.heads.has(lane);
    if (isAhead && lane.sessionAt(lane.have) === session) return NONE;
    const parents: Ref[] = [];
    for (const [other, seq] of this.heads) if (other !== lane) parents.push(other.refAt(seq));
    if (lane.have > 0 && lane.sessionAt(lane.have) !== session) parents.push(lane.refAt(lane.have));
    return parents;
  }

  /** The causal past of the next call of `lane`, all of whose parents have been received. */
  pastOf(call: Call, lane: Lane): Past {
    const previous = lane.at(call.seq - 1)?.run.past;
    if (call.parents.length === 0) return previous ?? NO_PAST;
    const past = new Map<Lane, number>();
    const include = (seq: number, other: Lane): void => {
      const matters = other !== lane && (seq > other.final || this.finalHeads.has(other));
      if (matters && seq > (past.get(other) ?? 0)) past.set(other, seq);
    };
    previous?.forEach(include);
    for (const { origin, seq } of call.parents) {
      const other = this.lane(origin);
      include(seq, other);
      other.at(seq)?.run.past.forEach(include);
    }
    return past;
  }

  /** Whether a call with this past follows every final call. */
  followsFinal(past: Past, lane: Lane): boolean {
    for (const other of this.finalHeads.keys())
      if (other !== lane && (past.get(other) ?? 0) < other.final) return false;
    return true;
  }

  /** Adds the next call of its lane, and says whether any call in the graph is concurrent with it. */
  add(entry: Entry, past: Past): boolean {
    const { call, lane } = entry;
    const previous = lane.at(call.seq - 1);
    lane.append(entry);
    if (lane.tentative.length === 1) this.active.add(lane);
    this.size++;
    if (previous?.run.past === past) (entry.run = previous.run).last = call.seq;
    else this.startRun(entry, past, previous);
    this.advance(this.heads, call, lane);
    return this.heads.size > 1;
  }

  /** The tentative call with the earliest turn. */
  get earliest(): Entry | undefined {
    const run = this.sources.peek();
    return run && firstOf(run);
  }

  /** Takes {@link earliest} out of the graph, with its edges. */
  removeEarliest(): void {
    const run = this.sources.pop() as Run;
    const { lane } = run;
    const entry = lane.tentative.shift() as Entry;
    lane.final = run.first++;
    if (lane.tentative.length === 0) this.active.delete(lane);
    this.size--;
    for (const edge of entry.edges ?? NONE) {
      const target = this.graph.target(edge);
      this.graph.dropEdge(edge);
      if (this.graph.inDegree(target) === 0) this.sources.push(this.graph.getNodeAttribute(target, "run"));
    }
    if (run.first <= run.last) this.sources.push(run);
    else if (this.spare === undefined) this.spare = run;
    else this.graph.dropNode(run.key);
    this.advance(this.finalHeads, entry.call, lane);
  }

  /** Every tentative call, by turn. */
  entries(): Entry[] {
    return [...this.active].flatMap((lane) => lane.tentative.toArray()).sort((a, b) => compareTurns(a.call, b.call));
  }

  private startRun(entry: Entry, past: Past, previous: Entry | undefined): void {
    const { call, lane } = entry;
    const run = (entry.run = this.spare ?? { key: String(this.nextKey++), lane, past, first: 0, last: 0 });
    if (run !== this.spare) this.graph.addNode(run.key, { run });
    this.spare = undefined;
    run.lane = lane;
    run.past = past;
    run.first = run.last = call.seq;
    if (previous === undefined && call.parents.length === 0) return this.sources.push(run);
    const parents = call.parents.flatMap(
      ({ origin, seq }) => (origin !== lane.origin && this.lane(origin).at(seq)) || [],
    );
    // Parents are their origin's heads, so only the implied edge from its previous call can be redundant.
    if (previous !== undefined && !parents.some((parent) => parent.saw(previous))) parents.push(previous);
    for (const parent of parents) {
      (parent.edges ??= []).push(this.graph.addEdge(parent.run.key, run.key, { seq: parent.call.seq }));
    }
    if (parents.length === 0) this.sources.push(run);
  }

  private advance(frontier: Frontier, call: Call, lane: Lane): void {
    for (const { origin, seq } of call.parents) {
      const other = this.lane(origin);
      if (frontier.get(other) === seq) frontier.delete(other);
    }
    frontier.set(lane, call.seq);
  }
}
