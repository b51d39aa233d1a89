import { isSystemCall } from "../../graph/call.js";
import type { CallGraph } from "../../graph/call-graph.js";
import type { Data, DataObject } from "../../model/data.js";
import { clip } from "../../model/errors.js";
import type { Report } from "../../protocol/log/report.js";
import type { Replica } from "../../replica/types.js";
import { HttpError } from "../http.js";
import { abridge } from "./abridge.js";
import type { CallAnswer, CallsAnswer, ListedCall } from "./answers.js";
import { titleOf } from "./labels.js";
import { latestIn, windowOf } from "./window.js";

const LISTED_CALLS = 100;
const MAX_VALUE_CHARACTERS = 20_000;
/** The replica does nothing else while its graph is read, so a larger one is left alone. */
const MAX_DRAWN_CALLS = 50_000;
/** After reading the graph, the server rests for this many times as long, however many pages are open. */
const REST_FACTOR = 10;
const KEEP_GRAPH_MS = 60_000;

/** The latest {@link LISTED_CALLS} final calls of some kind. */
class Latest {
  private calls: Report[] = [];

  add(call: Report): void {
    if (this.calls.push(call) === 2 * LISTED_CALLS) this.calls = this.calls.slice(LISTED_CALLS);
  }

  find(id: string): Report | undefined {
    return this.calls.findLast((call) => call.id === id);
  }

  /** Newest first, after those of the graph. A graph that was read a while ago may still have some of them. */
  after(tentative: readonly ListedCall[]): ListedCall[] {
    const final = this.calls.slice(-LISTED_CALLS).map((call) => ({
      id: call.id,
      label: titleOf(call),
      origin: call.origin,
      verdict: call.verdict,
      final: true,
      late: call.late,
    }));
    const ids = new Set(final.map(({ id }) => id));
    return [...tentative.filter(({ id }) => !ids.has(id)), ...final.reverse()].slice(0, LISTED_CALLS);
  }
}

/** Follows a replica's calls: those in the graph, and the latest that have left it. */
export class Calls {
  /** Grows whenever anything may have changed. */
  revision = 0;

  private readonly recent = new Latest();
  private readonly lost = new Latest();
  private readonly stops: (() => void)[];
  private reading: { readonly graph: CallGraph; readonly revision: number; readonly restsUntil: number } | undefined;
  private forgetting: NodeJS.Timeout | undefined;

  constructor(private readonly replica: Replica) {
    this.stops = [
      replica.on("status", () => this.revision++),
      replica.on("final", (event) => {
        const call = event as Report;
        this.recent.add(call);
        if (call.verdict !== "applied") this.lost.add(call);
      }),
    ];
  }

  around(id: string): CallsAnswer {
    const { graph, revision = this.revision } = this.read() ?? {};
    return {
      revision,
      window: graph && windowOf(graph, id),
      maxDrawnCalls: MAX_DRAWN_CALLS,
      recent: this.recent.after(graph ? latestIn(graph, LISTED_CALLS, false) : []),
      lost: this.lost.after(graph ? latestIn(graph, LISTED_CALLS, true) : []),
    };
  }

  explain(id: string): CallAnswer {
    const known = this.replica.explain(id);
    // A No-Op may be listed for longer than the replica keeps its arguments.
    const call = known?.operation === undefined ? (this.lost.find(id) ?? known) : known;
    if (call === undefined)
      throw new HttpError(
        404,
        "outcome-unknown",
        `Call ${clip(id, 200)} has not arrived here, or was final too long ago.`,
      );
    const winner = call.by === undefined ? undefined : this.winner(call.by);
    if (call.operation === undefined || call.args === undefined) return { ...call, winner, abridged: false };
    const cut = [call.args, call.actor, call.prepared].map((value) => abridge(value as Data, MAX_VALUE_CHARACTERS));
    const [args, actor, prepared] = cut.map(({ value }) => value);
    const label = titleOf({ operation: call.operation, args: call.args });
    const isInWords = isSystemCall({ operation: call.operation }) && call.verdict === "applied";
    const message = isInWords ? `${call.origin} ${label}.` : call.message;
    return {
      ...call,
      label,
      message,
      winner,
      args: args as DataObject,
      actor,
      prepared,
      abridged: cut.some((each) => each.abridged),
    };
  }

  close(): void {
    for (const stop of this.stops) stop();
    clearTimeout(this.forgetting);
    this.reading = undefined;
  }

  private winner(id: string): CallAnswer["winner"] {
    const known = this.replica.explain(id);
    if (known === undefined) return undefined;
    const { operation, args, final } = known;
    return { label: operation === undefined || args === undefined ? undefined : titleOf({ operation, args }), final };
  }

  private read(): Calls["reading"] {
    const startedAt = performance.now();
    const { reading, revision } = this;
    if (reading !== undefined && (reading.revision === revision || startedAt < reading.restsUntil)) return reading;
    if (this.replica.status().tentative > MAX_DRAWN_CALLS) return (this.reading = undefined);
    const graph = this.replica.graph();
    clearTimeout(this.forgetting);
    this.forgetting = setTimeout(() => (this.reading = undefined), KEEP_GRAPH_MS).unref();
    const now = performance.now();
    return (this.reading = { graph, revision, restsUntil: now + (now - startedAt) * REST_FACTOR });
  }
}
