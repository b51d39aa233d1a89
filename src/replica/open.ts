import { SyncError } from "../model/errors.js";
import type { Operations } from "../model/operation.js";
import type { StateSpec } from "../model/state.js";
import { type App, compiled } from "../policy/app.js";
import { otherBuildIn } from "../protocol/log/boot.js";
import { damagedStore } from "../protocol/log/stored-records.js";
import { BOUNDS, type Bounds, type Environment } from "../protocol/environment.js";
import { Node } from "../protocol/node.js";
import { AlarmClock } from "./alarm-clock.js";
import {
  DEFAULT_GRACE_MS,
  DEFAULT_MAX_ABSENCE_MS,
  DEFAULT_MAX_FRAME_BYTES,
  DEFAULT_MAX_WAITING_CALLS,
  maxHistoryEntriesOf,
  type ReplicaOptions,
  startOf,
} from "./options.js";
import { clockOf } from "./outside.js";
import { RunningReplica } from "./replica.js";
import { loadFor } from "./reset.js";
import type { Replica } from "./types.js";

function environmentOf(
  options: ReplicaOptions,
  isHosted: boolean,
  { bounds = BOUNDS, uptime }: Instruments,
): Environment {
  const { clock, random, store, maxFrameBytes, maxWaitingCalls, evictAfterMs, maxAbsenceMs } = options;
  const openedAt = performance.now();
  return {
    clock: clockOf(clock),
    uptime: uptime ?? (() => Math.floor(performance.now() - openedAt)),
    random: () =>
      random === undefined ? (crypto.getRandomValues(new Uint32Array(1))[0] as number) : (random() * 2 ** 32) >>> 0,
    hasStore: store !== undefined,
    isHosted,
    bounds,
    maxFrameBytes: maxFrameBytes ?? DEFAULT_MAX_FRAME_BYTES,
    maxWaitingCalls: maxWaitingCalls ?? DEFAULT_MAX_WAITING_CALLS,
    evictAfterMs,
    maxAbsenceMs: maxAbsenceMs ?? DEFAULT_MAX_ABSENCE_MS,
    graceMs: options.graceMs ?? DEFAULT_GRACE_MS,
    maxHistoryEntries: maxHistoryEntriesOf(options),
  };
}

/** Whoever brings its own time wakes its replicas itself. */
function alarmOf({ uptime }: Environment, instruments: Instruments): AlarmClock | undefined {
  return instruments.uptime === undefined ? new AlarmClock(uptime) : undefined;
}

/** Opens a replica: in memory, or from its store. It takes calls at once, with or without a peer. */
export function openReplica<S extends StateSpec, Ops extends Operations, Actor>(
  app: App<S, Ops, Actor>,
  options: ReplicaOptions<NoInfer<Actor>>,
): Promise<Replica<S, Ops, Actor>> {
  return open(app, options, false) as Promise<unknown> as Promise<Replica<S, Ops, Actor>>;
}

/** What only the simulator and the playground set. */
interface Instruments {
  readonly bounds?: Bounds;
  readonly uptime?: () => number;
  /** Is given the replica before its first events. */
  readonly watch?: (replica: Replica) => void;
}

/** As {@link openReplica}, with `isHosted` for a host. */
export async function open(
  app: App,
  options: ReplicaOptions,
  isHosted: boolean,
  instruments: Instruments = {},
): Promise<Replica> {
  const checked = compiled(app);
  const start = startOf(options);
  let replica: RunningReplica | undefined;
  let stopListening = (): void => undefined;
  try {
    const stored = await loadFor(checked, options.store, (found) =>
      options.resetOnChange === true ? otherBuildIn(checked, start, found) : undefined,
    );
    const environment = environmentOf(options, isHosted, instruments);
    replica = new RunningReplica(
      new Node(checked, start, stored, environment),
      options,
      environment.clock,
      alarmOf(environment, instruments),
    );
    // A failure of the first commit is this function's to report.
    stopListening = replica.on("error", () => undefined);
    instruments.watch?.(replica as unknown as Replica);
    await replica.flush();
    return replica as unknown as Replica;
  } catch (cause) {
    if (!(cause instanceof SyncError) || cause.code !== "store-locked")
      await (replica ?? options.store)?.close().catch(() => undefined);
    if (!(cause instanceof SyncError) || cause.code !== "malformed") throw cause;
    throw damagedStore(cause);
  } finally {
    stopListening();
  }
}
