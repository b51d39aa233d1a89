import { CallRefused, checkKnown, messageOf, SyncError } from "../../model/errors.js";
import type { Operations } from "../../model/operation.js";
import type { Snapshot, StateSpec } from "../../model/state.js";
import { type App, compiled } from "../../policy/app.js";
import type { Replica } from "../../replica/types.js";
import type { Random } from "../random.js";
import { type Attempt, Sampler } from "../samples.js";
import { MAX_REPLICAS, type RunOptions, Simulation } from "./simulation.js";
import { Violation } from "./violation.js";

export interface SimulationOptions<
  S extends StateSpec = StateSpec,
  Ops extends Operations = Operations,
  Actor = unknown,
> {
  /** It picks the calls and the faults. The same seed gives the same run. The default is 1. */
  readonly seed?: number;
  /** How many runs to make, with the seeds that follow `seed`. The default is 1. */
  readonly runs?: number;
  /** The default is 120. */
  readonly steps?: number;
  /** From 1 to 26, called A, B, C and so on. By default the seed picks. */
  readonly replicas?: number;
  /** How many clients, up to 26, use the replicas as well: c1, c2 and so on. The default is none. */
  readonly clients?: number;
  /** Also crash, restart, join, leave, evict and restore replicas. */
  readonly lifecycle?: boolean;
  /** `false` leaves restores and forced stewards out of `lifecycle`: they are the faults that can lose data. */
  readonly restores?: boolean;
  /** Picks each call. By default, small arguments are drawn from the schemas and the app's `samples`. */
  readonly nextCall?: (random: Random, state: Snapshot<S>, replica: string) => Attempt;
  /** Is given each replica as it opens, to add listeners and checks of your own. What it throws fails the run. */
  readonly onOpen?: (replica: Replica<S, Ops, Actor>) => void;
}

/** What happened, over all runs. If `blocked` and `invalidated` are 0, the calls never met. */
export interface SimulationReport {
  runs: number;
  applied: number;
  blocked: number;
  invalidated: number;
  refused: number;
  rejoins: number;
  /** How many of the calls came as late calls, from a client or from a replica that had been evicted. */
  late: number;
  /** The operations that never took effect. */
  neverApplied: string[];
}

const TRACE_LINES = 40;

function checkOptions({ seed = 1, runs = 1, steps = 1, replicas = 2, clients = 0 }: SimulationOptions): void {
  if (
    [seed, runs, steps, replicas, clients].every(Number.isSafeInteger) &&
    clients >= 0 &&
    clients <= MAX_REPLICAS &&
    runs > 0 &&
    steps >= 0 &&
    replicas >= 1 &&
    replicas <= MAX_REPLICAS
  )
    return;
  throw new SyncError(
    "bad-options",
    `seed, runs and steps must be whole numbers, with runs from 1, steps from 0 and replicas from 1 to ${MAX_REPLICAS}. So must clients, from 0.`,
  );
}

/**
 * Runs an app's replicas through loss, duplicates, reordering, partitions and wrong clocks. Rejects with
 * `simulation-failed`, the seed and the last steps if an invariant breaks, a final verdict differs, the order of
 * replay matters, an effect throws, a promise never settles, or the group does not end in agreement with an empty
 * graph. It also rejects if every call was refused.
 */
export async function simulate<S extends StateSpec, Ops extends Operations, Actor>(
  app: App<S, Ops, Actor>,
  given: SimulationOptions<S, Ops, Actor> = {},
): Promise<SimulationReport> {
  const options = given as unknown as SimulationOptions;
  checkKnown(
    options,
    ["seed", "runs", "steps", "replicas", "clients", "lifecycle", "restores", "nextCall", "onOpen"],
    "simulate",
  );
  checkOptions(options);
  const { seed: first = 1, runs = 1, steps = 120, replicas, clients = 0, lifecycle = false, restores = true } = options;
  const unused = new Set(compiled(app).model.operations.keys());
  const report = { runs, applied: 0, blocked: 0, invalidated: 0, refused: 0, rejoins: 0, late: 0 };
  const reasons = new Map<string, number>();
  const run: RunOptions = {
    steps,
    replicas,
    clients,
    lifecycle,
    restores,
    nextCall: (options.nextCall as RunOptions["nextCall"] | undefined) ?? drawFrom(new Sampler(compiled(app))),
    onOpen: (replica) => options.onOpen?.(replica),
    onRefused(error) {
      const reason = error instanceof CallRefused ? error.reason : error.message;
      report.refused++;
      // A follower refuses every call, which says nothing of the app.
      if (error.code !== "read-only") reasons.set(reason, (reasons.get(reason) ?? 0) + 1);
    },
  };
  const failure = (seed: number, what: string, cause?: unknown): SyncError =>
    new SyncError("simulation-failed", `Simulating ${app.name} (${app.variant}) with seed ${seed}: ${what}`, { cause });
  for (let seed = first; seed < first + runs; seed++) {
    const simulation = new Simulation(app, seed, run);
    const { checks, cluster, trace } = simulation;
    try {
      await simulation.run();
    } catch (cause) {
      const what = cause instanceof Violation ? cause.message : `it threw: ${messageOf(cause)}`;
      const lines = trace.slice(-TRACE_LINES).map((line) => `\n  ${line}`);
      throw failure(seed, `${what}. The last steps:${lines.join("")}`, cause);
    } finally {
      await cluster.close();
    }
    for (const { verdict, operation, isLate } of checks.judgement?.calls.values() ?? []) {
      report[verdict]++;
      report.late += Number(isLate);
      if (verdict === "applied") unused.delete(operation);
    }
    report.invalidated += checks.handedBack;
    report.rejoins += cluster.rejoins;
  }
  const [commonest] = [...reasons].sort((a, b) => b[1] - a[1]);
  if (report.applied === 0 && commonest !== undefined) {
    const advice = "Give the app samples that pass, or pick the calls with nextCall";
    throw failure(
      first,
      `no call was applied. The commonest refusal, ${commonest[1]} times, was "${commonest[0]}". ${advice}.`,
    );
  }
  return { ...report, neverApplied: [...unused] };
}

function drawFrom(sampler: Sampler): RunOptions["nextCall"] {
  return (random, state) => sampler.draw(random, state);
}
