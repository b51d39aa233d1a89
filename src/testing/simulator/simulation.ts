import { CallRefused, clip, SyncError } from "../../model/errors.js";
import type { AnyState } from "../../model/views.js";
import { type App, compiled } from "../../policy/app.js";
import { BOUNDS, type Bounds } from "../../protocol/environment.js";
import type { RunningReplica } from "../../replica/replica.js";
import type { Replica } from "../../replica/types.js";
import { Random } from "../random.js";
import type { Attempt } from "../samples.js";
import { checkAnyOrder } from "./any-order.js";
import { Checks } from "./checks.js";
import { actorsOf, clientSteps, type Done, type Happening } from "./client-steps.js";
import { Cluster, START_MS } from "./cluster.js";
import type { Device } from "./device.js";
import { Devices } from "./devices.js";
import { Healer } from "./healer.js";
import { Lifecycle } from "./lifecycle.js";
import type { Machine } from "./machine.js";
import { Violation } from "./violation.js";

/** Their ids are the letters. */
export const MAX_REPLICAS = 26;
const TRIES = 6;
const DAY_MS = 86_400_000;
const YEAR_MS = 365 * DAY_MS;

/** The options of one run, with their defaults filled in. */
export interface RunOptions {
  readonly steps: number;
  readonly replicas: number | undefined;
  readonly clients: number;
  readonly lifecycle: boolean;
  readonly restores: boolean;
  readonly nextCall: (random: Random, state: AnyState, replica: string) => Attempt;
  readonly onOpen: (replica: Replica) => void;
  readonly onRefused: (error: SyncError) => void;
}

/** Memories so small that a run of a hundred steps crosses them. */
function smallBounds(random: Random): Bounds {
  const few = (): number => random.int(2, 6);
  return {
    ...BOUNDS,
    sessions: few(),
    losses: few(),
    outcomes: few(),
    recentCalls: few(),
    forwards: few(),
    lineage: few(),
    smallGroup: few(),
  };
}

function described({ operation, args, actor }: Attempt): string {
  return `${operation} ${clip(JSON.stringify(args ?? {}), 200)}${actor === undefined ? "" : ` by ${JSON.stringify(actor)}`}`;
}

/** One seeded run: random steps, then a healing. */
export class Simulation {
  readonly trace: string[] = [];
  readonly checks: Checks;
  readonly cluster: Cluster;
  readonly #random: Random;
  readonly #lifecycle: Lifecycle;
  readonly #devices: Devices;
  readonly #healer: Healer;
  /** How likely a machine other than the first is to be restricted. */
  readonly #restrictedShare: number;

  constructor(
    private readonly app: App,
    seed: number,
    private readonly options: RunOptions,
  ) {
    const random = (this.#random = new Random(seed));
    const bounds = options.lifecycle && random.chance(0.5) ? smallBounds(random) : BOUNDS;
    const share = random.pick([0, 0, 0, 0.5, 1]);
    this.#restrictedShare = compiled(app).access === undefined ? share : 0;
    this.checks = new Checks(compiled(app));
    // A day outlasts every absence, so long as no member starts from a snapshot, which counts as acknowledged.
    const graceMs = options.clients === 0 ? undefined : random.pick([0, 5, 30, DAY_MS]);
    const isPatient = (this.checks.isPatient = graceMs === DAY_MS);
    const briefly = (chance: number): number | undefined =>
      options.lifecycle && !isPatient && random.chance(chance) ? random.int(10, 100) : undefined;
    this.cluster = new Cluster(
      app,
      { bounds, evictAfterMs: briefly(0.3), maxAbsenceMs: briefly(0.25), graceMs },
      this.checks,
      options.onOpen,
    );
    this.#lifecycle = new Lifecycle(this.cluster, this.checks);
    this.#devices = new Devices(compiled(app), this.cluster, this.checks, random);
    this.#healer = new Healer(this.cluster, this.checks, random, (line) => this.trace.push(line), this.#devices);
  }

  async run(): Promise<void> {
    const [{ cluster, checks }, random] = [this, this.#random];
    const { lifecycle, clients, steps, replicas = this.#pickSize() } = this.options;
    const members = Array.from({ length: replicas }, (_, at) => String.fromCharCode(65 + at));
    const start = replicas === 1 ? {} : { members };
    for (const id of members) await this.#add(id, start, lifecycle || replicas === 1 || clients > 0);
    // Each run leaves some kinds of fault out, so that the others meet more often.
    const faults = lifecycle ? this.#lifecycleFaults().filter(() => random.chance(0.75)) : [];
    const lots = [...this.#everydaySteps(), ...faults, ...(await this.#addClients())].flatMap(([weight, step]) =>
      Array.from({ length: weight }, () => step),
    );
    for (let step = 0; step < steps; step++) {
      cluster.nowMs += random.int(0, 2);
      const done = await random.pick(lots)(random.pick(cluster.machines));
      if (done !== undefined) this.trace.push(done);
      await cluster.settle();
      checks.invariants(cluster.replicas, cluster.devices);
    }
    for (const replica of cluster.replicas) checkAnyOrder(compiled(this.app), replica, random);
    this.trace.push(await this.#heal());
  }

  #pickSize(): number {
    const random = this.#random;
    if (random.chance(0.02)) return random.int(BOUNDS.smallGroup + 1, BOUNDS.smallGroup + 4);
    if (!this.options.lifecycle) return random.chance(0.04) ? 1 : random.int(2, 7);
    return random.int(1, 5);
  }

  async #add(id: string, start: Machine["start"], hasDisk: boolean): Promise<Machine> {
    const random = this.#random;
    const clockErrorMs = this.#pickClockError(this.checks.isPatient ? 0 : -START_MS);
    const isRestricted = id !== "A" && random.chance(this.#restrictedShare);
    if (isRestricted) this.trace.push(`${id} is restricted`);
    return this.cluster.add({ id, start, isRestricted, hasDisk, clockErrorMs, random: random.next });
  }

  #pickClockError(worst: number): number {
    return this.#random.pick([0, 0, 0, 3, -3, 60_000, -60_000, worst]);
  }

  /** Gives the steps that they bring. */
  async #addClients(): Promise<Happening[]> {
    const [{ cluster, options }, devices, random] = [this, this.#devices, this.#random];
    if (options.clients === 0) return [];
    const actors = actorsOf(compiled(this.app));
    if (actors.length === 0) throw new Violation("no actor for a client can be drawn from the app's schema");
    for (let at = 1; at <= options.clients; at++)
      await devices.add(`c${at}`, random.pick(actors), this.#pickClockError(random.pick([-START_MS, YEAR_MS])));
    await this.#startGraces();
    const trace = (line: Done): void => void (line !== undefined && this.trace.push(line));
    // A restricted founder that serves a client is refused by its peers, and rejoins.
    const mayRejoin = options.lifecycle && !this.checks.isPatient;
    const servers = (): Machine[] => cluster.machines.filter(({ isRestricted }) => mayRejoin || !isRestricted);
    const world = {
      cluster,
      devices,
      random,
      actors,
      servers,
      trace,
      call: (device: Device) => this.#clientCall(device),
    };
    const mayLoseStores = options.lifecycle && options.restores && cluster.limits.maxAbsenceMs === undefined;
    return [...clientSteps(world, mayLoseStores), [6, () => this.#passTime()]];
  }

  /** A member has no grace until a client has been there. */
  async #startGraces(): Promise<void> {
    const [device] = this.cluster.devices;
    if (device === undefined || !this.checks.isPatient) return;
    for (const machine of this.cluster.machines.filter(({ isRestricted }) => !isRestricted)) {
      this.#devices.connect(device, machine);
      await this.cluster.settle();
      await this.cluster.round();
    }
  }

  #everydaySteps(): Happening[] {
    const [{ cluster }, random] = [this, this.#random];
    return [
      [70, (machine) => this.#call(machine)],
      [24, (machine) => this.#connect(machine, random.pick(cluster.machines))],
      [36, () => this.#deliver()],
      [30, async () => ((await cluster.round()) ? "all that is on its way arrives" : undefined)],
      [8, () => this.#repair()],
      [4, () => this.#partition()],
      [2, (machine) => `${machine.id}'s clock is off by ${(machine.clockErrorMs = random.int(-100, 100) ** 3)} ms`],
      [6, ({ replica }) => void checkAnyOrder(compiled(this.app), replica, random)],
      [2, () => this.#heal()],
    ];
  }

  #lifecycleFaults(): Happening[] {
    const [lifecycle, random] = [this.#lifecycle, this.#random];
    const anyMember = ({ replica }: Machine): string => random.pick(replica.status().members) ?? "";
    const server = (): Machine => random.pick(this.cluster.machines.filter(({ isRestricted }) => !isRestricted));
    const steward = (): Machine =>
      this.cluster.machines.find(({ id }) => id === server().replica.status().steward && !this.#isRestricted(id)) ??
      server();
    // A backup may be used only within maxAbsenceMs.
    const keepsBackups = this.cluster.limits.maxAbsenceMs === undefined;
    const lossy: Happening[] = [
      [3, (machine) => lifecycle.restore(machine, random.chance(0.2) || !keepsBackups)],
      [keepsBackups ? 2 : 0, (machine) => this.#carryTwice(machine, steward(), server())],
      [2, () => lifecycle.force(server(), server().id)],
      [2, () => this.#takeOver(server())],
    ];
    const crashes: Happening[] = [
      [10, (machine) => lifecycle.toggleDisk(machine)],
      [6, (machine) => lifecycle.crash(machine, random.chance(0.5))],
      [3, (machine) => this.#openOften(machine)],
    ];
    if (this.checks.isPatient) return crashes;
    return [
      ...crashes,
      [3, () => this.#join()],
      [6, (machine) => lifecycle.evict(steward(), anyMember(machine))],
      [6, (machine) => this.#goAway(machine, steward())],
      [6, (machine) => this.#visit(machine, server())],
      [6, () => this.#passTime()],
      [1, (machine) => `${machine.id}'s clock is off by ${(machine.clockErrorMs = random.pick([0, YEAR_MS]))} ms`],
      [2, () => lifecycle.appoint(steward(), server().id)],
      [2, (machine) => this.#leave(machine)],
      [1, () => this.#handOver(steward(), server())],
      [5, (machine) => lifecycle.backUp(machine)],
      [2, () => this.#heal()],
      ...(this.options.restores ? lossy : []),
    ];
  }

  #isRestricted(id: string): boolean {
    return this.cluster.machines.some((machine) => machine.id === id && machine.isRestricted);
  }

  #call({ id, replica }: Machine): Done {
    return this.#tryCalls(id, replica.state, true, ({ operation, args, actor }) => {
      const call = replica.submit(operation, args, { actor });
      this.checks.onCall(id, call);
      return `${call.id} is ${described({ operation, args, actor })}`;
    });
  }

  /** An effect may throw on a part of the state. The checker reports that. */
  #clientCall(device: Device): Done {
    const { id, client } = device;
    const onCall = this.checks.beforeClientCall(device);
    return this.#tryCalls(id, client.state, compiled(this.app).access === undefined, ({ operation, args }) => {
      const call = client.submit(operation, args);
      onCall(call);
      return `${call.id} is ${described({ operation, args })}`;
    });
  }

  #tryCalls(id: string, state: AnyState, isWhole: boolean, make: (attempt: Attempt) => string): Done {
    for (let tries = 0; tries < TRIES; tries++) {
      const attempt = this.options.nextCall(this.#random, state, id);
      try {
        return make(attempt);
      } catch (error) {
        if (!(error instanceof SyncError) || error.code === "unknown-operation") throw error;
        if (error instanceof CallRefused && error.code === "effect-failed" && isWhole)
          throw new Violation(`${id} made the call ${described(attempt)}, and ${error.reason}`, { cause: error });
        this.options.onRefused(error);
      }
    }
    return undefined;
  }

  #connect(one: Machine, other: Machine): Done {
    const presumes = this.#random.chance(0.2);
    return (
      this.cluster.connect(one, other, presumes) && `${one.id} connects to ${other.id}${presumes ? ", presuming" : ""}`
    );
  }

  /** Moves the frames of one wire, losing, repeating and reordering some. */
  #deliver(): Done {
    const random = this.#random;
    if (this.cluster.wires.length === 0) return undefined;
    const wire = random.pick(this.cluster.wires);
    const faults = new Set<string>();
    for (const end of [0, 1] as const) {
      const inbox = wire.inbox[end];
      for (let left = random.int(0, inbox.length + 1); left > 0 && inbox.length > 0; left--) {
        const fault = random.pick(["lost", "repeated", "reordered", "reordered", "", "", "", "", "", ""]);
        const at = fault === "reordered" ? random.int(0, inbox.length - 1) : 0;
        const [frame] = fault === "repeated" ? inbox : inbox.splice(at, 1);
        if (fault !== "lost" && frame !== undefined) wire.ends[end].receive(frame);
        if (fault !== "") faults.add(fault);
      }
    }
    return `frames pass between ${wire.replicas[0].id} and ${wire.replicas[1].id}${[...faults].map((fault) => `, some ${fault}`).join("")}`;
  }

  #repair(): Done {
    if (this.cluster.wires.length === 0) return undefined;
    const { ends, replicas } = this.#random.pick(this.cluster.wires);
    this.#random.pick(ends).repair();
    return `${replicas[0].id} and ${replicas[1].id} compare notes`;
  }

  #partition(): string {
    const side = this.cluster.replicas.filter(() => this.#random.chance(0.5)).map((replica) => replica.id);
    this.cluster.cut(({ replicas: [one, other] }) => side.includes(one.id) !== side.includes(other.id));
    return `{${side.join()}} is cut off from the rest`;
  }

  async #join(): Promise<Done> {
    const { length } = this.cluster.machines;
    if (length >= MAX_REPLICAS) return undefined;
    const follow = this.#random.chance(0.2);
    const { id } = await this.#add(String.fromCharCode(65 + length), follow ? { follow } : { join: true }, true);
    return `${id} starts as a ${follow ? "follower" : "newcomer"}`;
  }

  /** Clients can reach each other only through a server, so one server stays. Without clients, anyone may try to leave. */
  #leave(machine: Machine): Done {
    return machine.id === "A" && this.#restrictedShare > 0 ? undefined : this.#lifecycle.leave(machine);
  }

  /** As a host does when a group moves away from it. */
  #handOver(steward: Machine, heir: Machine): Done {
    const appointed = this.#lifecycle.appoint(steward, heir.id);
    return appointed && `${appointed}; ${this.#leave(steward) ?? "it stays"}`;
  }

  /** What the docs advise when a steward is lost, here done to one that may only be cut off. */
  #takeOver(machine: Machine): Done {
    const { members, peers } = machine.replica.status();
    const forced = this.#lifecycle.force(machine, machine.id);
    const absent = members.filter((member) => !peers.includes(member));
    return forced && [forced, ...absent.flatMap((member) => this.#lifecycle.evict(machine, member) ?? [])].join("; ");
  }

  /** A device works offline, while the group works too, and evicts it. */
  async #goAway(device: Machine, steward: Machine): Promise<Done> {
    this.cluster.cut(({ replicas }) => replicas.includes(device.replica));
    this.trace.push(`${device.id} goes away`);
    for (let left = this.#random.int(2, 6); left > 0; left--) {
      this.trace.push(this.#call(this.#random.pick([device, steward])) ?? "no call is made");
      await this.cluster.settle();
    }
    return this.#lifecycle.evict(steward, device.id);
  }

  /** A device connects for a few round trips, which may end in the middle of a rejoin. */
  async #visit(device: Machine, server: Machine): Promise<Done> {
    for (let left = this.#random.int(1, 10); left > 0; left--) {
      this.cluster.connect(device, server);
      await this.cluster.settle();
      await this.cluster.round();
    }
    this.cluster.cut(({ replicas }) => replicas.includes(device.replica));
    return `${device.id} visits ${server.id}`;
  }

  /** A device brings its late calls, and a backup of it brings them again. */
  async #carryTwice(device: Machine, steward: Machine, other: Machine): Promise<Done> {
    const steps = [
      () => this.#goAway(device, steward),
      () => this.#lifecycle.backUp(device),
      () => this.#visit(device, steward),
      () => this.#lifecycle.restore(device, false),
      () => this.#visit(device, other),
    ];
    for (const step of steps) this.trace.push((await step()) ?? "nothing happens");
    return undefined;
  }

  #passTime(): string {
    const ms = this.#random.int(1, 40);
    this.cluster.pass(ms);
    for (const replica of this.cluster.replicas) (replica as unknown as RunningReplica).evictAbsent();
    return `${ms} ms pass`;
  }

  /** As a command does that opens a store, writes and ends. */
  async #openOften(machine: Machine): Promise<Done> {
    for (let left = this.#random.int(2, 8); left > 0; left--) {
      this.trace.push(await this.#lifecycle.crash(machine, true), this.#call(machine) ?? "it makes no call");
      await this.cluster.settle();
    }
    return undefined;
  }

  async #heal(): Promise<string> {
    this.trace.push("the network starts to heal");
    await this.#healer.heal();
    // A rejoin would mend, and so hide, a call that was made final too soon.
    if (!this.options.lifecycle && this.cluster.rejoins > 0)
      throw new Violation("a replica had to rejoin, although none lost data or was evicted");
    await this.#startGraces();
    return "all agree";
  }
}
