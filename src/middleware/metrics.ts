import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { Replica, ReplicaStatus } from "../replica/types.js";
import { isWarning } from "./logging.js";

const GAUGES: readonly (readonly [string, string, (status: ReplicaStatus) => number])[] = [
  ["up", "1 while the replica takes calls", (status) => Number(status.stopped === undefined)],
  ["tentative_calls", "Calls in the graph", (status) => status.tentative],
  ["members", "Members of the group", (status) => status.members.length],
  ["peers", "Peers that the replica is exchanging calls with", (status) => status.peers.length],
  ["diverged_peers", "Peers whose stable state differs", (status) => status.diverged.length],
  ["waiting_members", "Members that hold finality back", (status) => status.waitingFor.length],
  [
    "waiting_seconds",
    "How long finality has been held back",
    (status) =>
      Object.values(status.waitingSince).reduce((most, since) => Math.max(most, Date.now() - since), 0) / 1000,
  ],
];

/** One replica's Prometheus metrics, in a registry of their own. No label holds text that a client chose. */
export class Metrics {
  readonly registry = new Registry();
  private readonly requests: Histogram<"route" | "status">;
  private readonly stops: (() => void)[];

  constructor(replica: Replica, connections: () => number) {
    const registers = [this.registry];
    const gauge = (name: string, help: string, read: () => number): Gauge =>
      new Gauge({
        name: `noop_sync_${name}`,
        help,
        registers,
        collect() {
          this.set(read());
        },
      });
    const counter = (name: string, help: string, ...labelNames: string[]): Counter =>
      new Counter({ name: `noop_sync_${name}_total`, help, labelNames, registers });
    for (const [name, help, read] of GAUGES) gauge(name, help, () => read(replica.status()));
    gauge("connections", "WebSockets, event streams and waiting requests", connections);
    const finals = counter("final_calls", "Calls that have become final", "operation", "verdict");
    const errors = counter("errors", "Refused peers, failed stores and other errors", "code");
    const warnings = counter("warnings", "Troubles that stop nothing, such as a wrong clock", "code");
    const rejoins = counter("rejoins", "Snapshots that the replica has taken from a member");
    this.requests = new Histogram({
      name: "noop_sync_http_request_seconds",
      help: "Time to answer an HTTP request",
      labelNames: ["route", "status"],
      buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10],
      registers,
    });
    this.stops = [
      replica.on("final", ({ operation, verdict }) => finals.inc({ operation, verdict })),
      replica.on("error", ({ code }) => (isWarning(code) ? warnings : errors).inc({ code })),
      replica.on("rejoin", () => rejoins.inc()),
    ];
  }

  observe(route: string, status: number, seconds: number): void {
    this.requests.observe({ route, status }, seconds);
  }

  close(): void {
    for (const stop of this.stops) stop();
  }
}
