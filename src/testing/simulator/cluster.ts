import type { App } from "../../policy/app.js";
import type { Bounds } from "../../protocol/environment.js";
import { decodeFrame, typeOf } from "../../protocol/wire/messages.js";
import { unpack } from "../../protocol/wire/pack.js";
import { open } from "../../replica/open.js";
import type { ReplicaOptions } from "../../replica/options.js";
import type { RunningReplica } from "../../replica/replica.js";
import type { StoreBatch } from "../../replica/store.js";
import type { Replica } from "../../replica/types.js";
import { MemoryStore } from "../../storage/memory.js";
import { isIdle, Wire } from "../wire.js";
import type { Checks } from "./checks.js";
import type { Device } from "./device.js";
import { SimStore } from "./disk.js";
import type { Machine, MachineSetup } from "./machine.js";

export const START_MS = 1_700_000_000_000;
/** Longer than any clock of a run is wrong, so that no backup is ever too old to use. */
const NEVER_MS = 100 * 365 * 86_400_000;

/** What all replicas of a run have in common. */
export interface Limits extends Pick<ReplicaOptions, "evictAfterMs" | "maxAbsenceMs" | "graceMs"> {
  readonly bounds: Bounds;
}

/** Replicas on a network that moves only when told to. */
export class Cluster {
  readonly machines: Machine[] = [];
  readonly devices: Device[] = [];
  wires: Wire[] = [];
  /** The connections that a client has left, and that its member takes to be alive. */
  readonly abandoned: NonNullable<Device["line"]>[] = [];
  nowMs = START_MS;
  rejoins = 0;

  constructor(
    private readonly app: App,
    readonly limits: Limits,
    private readonly checks: Checks,
    private readonly onOpen: (replica: Replica) => void,
  ) {}

  get replicas(): Replica[] {
    return this.machines.map((machine) => machine.replica);
  }

  async add(setup: MachineSetup): Promise<Machine> {
    const machine = { ...setup, disk: setup.hasDisk ? new MemoryStore() : undefined } as Machine;
    await this.open(machine);
    this.machines.push(machine);
    return machine;
  }

  /** Kills the machine's replica. A commit under way ends first, or is lost. Nothing that it sends meanwhile arrives. */
  async kill(machine: Machine, endsCommit: boolean): Promise<void> {
    this.cut((wire) => wire.replicas.includes(machine.replica));
    for (const { line } of this.devices) if (line?.machine === machine) line.wire.cut();
    machine.store?.crash(endsCommit);
    await machine.replica.close().catch(() => undefined);
  }

  /** Opens a replica on the machine's disk. */
  async open(machine: Machine): Promise<void> {
    const { id, start, disk, random } = machine;
    const store = (machine.store = disk && new SimStore(disk, (batch) => this.#noteBatch(machine, batch)));
    const clock = (): number => this.nowMs + machine.clockErrorMs;
    // The checks must hear of the first batch too, in which a replica may make calls final.
    const watch = (replica: Replica): void => {
      machine.replica = replica;
      this.checks.watch(machine, this.limits.maxAbsenceMs !== undefined);
      replica.on("rejoin", () => this.rejoins++);
      replica.on("status", () => this.#showWitnesses(machine));
    };
    const [{ bounds, evictAfterMs, maxAbsenceMs = NEVER_MS, graceMs }, openedMs] = [this.limits, this.nowMs];
    const uptime = (): number => this.nowMs - openedMs;
    this.onOpen(
      await open(this.app, { id, ...start, evictAfterMs, maxAbsenceMs, graceMs, store, clock, random }, false, {
        bounds,
        uptime,
        watch,
      }),
    );
  }

  /** With `presumes`, each end starts sending before the other has answered, as over a broker. */
  connect(one: Machine, other: Machine, presumes: boolean = false): Wire | undefined {
    const [server, peer] = one.isRestricted ? [other, one] : [one, other];
    const isLinked = this.wires.some(
      ({ replicas }) => replicas.includes(one.replica) && replicas.includes(other.replica),
    );
    if (one === other || server.isRestricted || isLinked) return undefined;
    const restriction = peer.isRestricted ? { replica: peer.id, allows: () => true } : undefined;
    const wire = new Wire(
      [server.replica, peer.replica],
      restriction,
      one.hasDisk ? undefined : (frame) => this.#noteFrame(frame),
    );
    this.wires.push(wire);
    if (presumes && !peer.isRestricted) {
      wire.ends[0].presume(peer.id);
      wire.ends[1].presume(server.id);
    }
    return wire;
  }

  cut(matches: (wire: Wire) => boolean): void {
    for (const wire of this.wires) if (matches(wire)) wire.cut();
    this.wires = this.wires.filter((wire) => !matches(wire));
  }

  /** Lets every replica do all that it can without a frame or a slow disk. */
  async settle(): Promise<void> {
    while (this.#isBusy) await Promise.resolve();
    // The last frames of an end that has hung up still arrive.
    for (const wire of this.wires)
      if (wire.isClosed) for (const end of [0, 1] as const) wire.deliver(end, (frame) => typeOf(frame) === "refusal");
    this.cut((wire) => wire.isClosed);
    for (const device of this.devices) {
      if (device.line?.wire.isClosed !== true) continue;
      device.line.wire.deliver(1);
      device.line.wire.cut();
      device.line = undefined;
    }
    while (this.#isBusy) await Promise.resolve();
  }

  async releaseDisks(): Promise<void> {
    for (const { store } of [...this.machines, ...this.devices]) store?.release();
    await this.settle();
  }

  /** Delivers all that is on its way, once, and says whether there was anything. */
  async round(): Promise<boolean> {
    const lines = [...this.devices.flatMap(({ line }) => line ?? []), ...this.abandoned].map(({ wire }) => wire);
    const moved = [...this.wires, ...lines].flatMap((wire) => [wire.deliver(0), wire.deliver(1)]).includes(true);
    for (const { ends } of lines) ends[0].drained();
    await this.settle();
    for (const { wire } of this.abandoned.splice(0)) wire.cut();
    if (lines.length > 0) await this.settle();
    return moved || lines.some(({ inbox }) => inbox[1].length > 0);
  }

  /** Lets time pass, and the members acknowledge what their grace has held back. */
  pass(ms: number): void {
    this.nowMs += ms;
    if (this.devices.length > 0) for (const replica of this.replicas) (replica as unknown as RunningReplica).wake();
  }

  async close(): Promise<void> {
    for (const { store } of [...this.machines, ...this.devices]) store?.release();
    await Promise.allSettled(
      [...this.replicas, ...this.devices.map(({ client }) => client)].map((each) => each.close()),
    );
  }

  get #isBusy(): boolean {
    return (
      this.machines.some(({ replica, store }) => !isIdle(replica) && store?.isHolding !== true) ||
      this.devices.some(({ client, store }) => !client.isIdle && !store.isHolding)
    );
  }

  #showWitnesses(machine: Machine): void {
    for (const { line } of this.devices) if (line?.machine === machine) line.witness.look();
    for (const line of this.abandoned) if (line.machine === machine) line.witness.look();
  }

  #noteBatch(machine: Machine, { changes }: StoreBatch): void {
    this.#showWitnesses(machine);
    for (const { space, value } of changes)
      if (space === "calls" && value !== undefined) this.checks.reference.note([unpack(value)]);
  }

  #noteFrame(frame: Uint8Array): void {
    const message = typeOf(frame) === "status" ? undefined : decodeFrame(frame);
    if (message?.type === "calls") this.checks.reference.note(message.calls);
  }
}
