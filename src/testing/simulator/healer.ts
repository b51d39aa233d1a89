import type { SyncError } from "../../model/errors.js";
import type { Random } from "../random.js";
import type { Wire } from "../wire.js";
import type { Checks } from "./checks.js";
import type { Cluster } from "./cluster.js";
import type { Devices } from "./devices.js";
import type { Machine } from "./machine.js";
import { Violation } from "./violation.js";

const MAX_ROUNDS = 2000;
const MAX_INTERVENTIONS = 12;
/** How many times in a row two replicas may refuse each other, with nobody rejoining, before that counts as lasting. */
const PATIENCE = 6;

type Pair = readonly [Machine, Machine];

/** Ends all faults, and does what the docs tell an operator to do, until the group agrees. */
export class Healer {
  constructor(
    private readonly cluster: Cluster,
    private readonly checks: Checks,
    private readonly random: Random,
    private readonly trace: (line: string) => void,
    private readonly devices?: Devices,
  ) {}

  async heal(): Promise<void> {
    const { cluster, checks } = this;
    await cluster.releaseDisks();
    for (const wire of cluster.wires) for (const end of wire.ends) end.repair();
    for (let interventions = 0; ; interventions++) {
      const refusals = await this.#talk();
      if (interventions === MAX_INTERVENTIONS) break;
      const hasActed =
        checks.mayHaveSplit &&
        (this.#acceptLoss(refusals, interventions) ||
          this.#evictGhosts() ||
          (refusals.size === 0 && this.#overruleClients()));
      // A replica that its only peer cannot admit is told to try another.
      if (!hasActed && refusals.size === 0) break;
    }
    await checks.consumersIdle();
    await cluster.settle();
    const [first, ...others] = cluster.replicas;
    if (first !== undefined) checks.agreement([first, ...others], cluster.devices);
  }

  /** Joins the replicas in a random tree, and runs until they stop talking. Gives the pairs that refuse each other. */
  async #talk(): Promise<Map<Pair, SyncError>> {
    const { cluster, checks } = this;
    const wires = new Map<Pair, Wire>();
    const refusals = new Map<Pair, SyncError[]>();
    let [tree, relays, rejoins]: [Pair[], string, number] = [[], "", -1];
    let [dials, graces] = [0, 0];
    for (let round = 0; round < MAX_ROUNDS; round++) {
      const now = this.#relays()
        .map(({ id }) => id)
        .join();
      if (now !== relays || round === 0) [tree, relays] = [this.#tree(), now];
      if (cluster.rejoins !== rejoins) refusals.clear();
      rejoins = cluster.rejoins;
      const before = cluster.wires.length;
      for (const pair of tree) {
        const cause = wires.get(pair)?.cause;
        if (cause !== undefined) refusals.set(pair, [...(refusals.get(pair) ?? []), cause]);
        wires.delete(pair);
        // Redials are spread out, as a dialer's are by its jitter.
        const mayDial =
          (refusals.get(pair)?.length ?? 0) < PATIENCE && (cause === undefined || this.random.chance(0.5));
        if (mayDial) cluster.connect(...pair);
        const wire = cluster.wires.find(({ replicas }) => pair.every(({ replica }) => replicas.includes(replica)));
        if (wire !== undefined) wires.set(pair, wire);
      }
      const isWhole =
        cluster.wires.length === before &&
        tree.every((pair) => wires.has(pair) || (refusals.get(pair)?.length ?? 0) >= PATIENCE);
      await cluster.settle();
      const moved = await cluster.round();
      checks.invariants(cluster.replicas, cluster.devices);
      if (!isWhole || moved || cluster.wires.length !== before) continue;
      // First every client brings its calls. Then the grace ends, for as long as that leads to further calls.
      if (dials < 4 * PATIENCE && this.#dialClients()) {
        dials++;
        continue;
      }
      if (
        cluster.devices.length > 0 &&
        graces++ < PATIENCE &&
        cluster.replicas.some((each) => each.status().tentative > 0)
      ) {
        cluster.pass(cluster.limits.graceMs ?? 0);
        continue;
      }
      return new Map(
        tree.flatMap((pair) =>
          wires.has(pair)
            ? []
            : (refusals
                .get(pair)
                ?.slice(-1)
                .map((cause) => [pair, cause] as const) ?? []),
        ),
      );
    }
    throw new Violation("the replicas never stop talking");
  }

  /** Connects each client that is offline to a member, and says whether there was any. */
  #dialClients(): boolean {
    const offline = this.cluster.devices.filter(({ line }) => line === undefined);
    const members = offline.length === 0 ? [] : this.#members();
    for (const device of members.length === 0 ? [] : offline) this.devices?.connect(device, this.random.pick(members));
    return members.length > 0;
  }

  #members(): Machine[] {
    return this.cluster.machines.filter(
      ({ replica, isRestricted }) => !isRestricted && replica.status().role === "member",
    );
  }

  /** A client that knows of final calls which the whole group has lost is refused, with the advice to accept that. */
  #overruleClients(): boolean {
    const refused = this.cluster.devices
      .find(({ line }) => line === undefined)
      ?.client.status()
      .refusals.at(-1);
    const machine = this.#members().find(({ id }) => refused?.message.startsWith(`${id} lacks calls`));
    return machine !== undefined && this.#accept(machine);
  }

  /** Restricted replicas and followers vouch for nothing, so they can only be leaves. So can a replica that has made its call to leave. */
  #relays(): Machine[] {
    return this.cluster.machines.filter(({ id, replica, isRestricted }) => {
      const { role, members, identity } = replica.status();
      return (
        !isRestricted &&
        role !== "follower" &&
        (role !== "leaving" || members.includes(id) || members.includes(identity))
      );
    });
  }

  #tree(): Pair[] {
    const { machines } = this.cluster;
    const relays = this.#relays();
    const order = [...relays, ...machines.filter((machine) => !relays.includes(machine))];
    const parents = (count: number): Machine[] => order.slice(0, Math.min(count, Math.max(relays.length, 1)));
    return order.slice(1).map((machine, at) => [this.random.pick(parents(at + 1)), machine]);
  }

  /** Follows the advice of a lasting refusal. Where that is to try another member, it first does so a few times. */
  #acceptLoss(refusals: ReadonlyMap<Pair, SyncError>, tries: number): boolean {
    const advised = [...refusals].filter(([, { message }]) => message.includes("acceptDataLoss()"));
    const servers = this.cluster.machines
      .map((machine) => ({ machine, ...machine.replica.status() }))
      .filter(({ machine, role }) => !machine.isRestricted && role !== "follower");
    const members = servers.filter(({ role }) => role === "member");
    const holders = servers.filter((server) => server.members.length > 0);
    // A member if there is one; and one that has never reached the group only as a last resort.
    const best = [members, holders, servers].find(({ length }) => length > 0) ?? [];
    const isAdvised = (machine: Machine): boolean =>
      advised.some(
        ([pair, { message }]) =>
          best !== members ||
          (pair.includes(machine) && (tries >= MAX_INTERVENTIONS / 2 || !message.includes("has none left"))),
      );
    const candidates = best.map(({ machine }) => machine).filter(isAdvised);
    return candidates.length > 0 && this.#accept(this.random.pick(candidates));
  }

  #accept({ id, replica }: Machine): true {
    this.trace(`the operator accepts a data loss on ${id}`);
    this.checks.hasAcceptedLoss = true;
    this.checks.awaits(`${id}.acceptDataLoss()`, replica.acceptDataLoss());
    return true;
  }

  /**
   * Evicts what a lost store can leave behind, and says whether there was any: the members that no machine is any more,
   * and the clients that hold calls which their author has forgotten, and which no server has.
   */
  #evictGhosts(): boolean {
    const statuses = this.cluster.machines.map((machine) => ({ machine, ...machine.replica.status() }));
    const live = statuses.filter(({ role }) => role !== "follower");
    const servers = live.filter(({ machine, role }) => role === "member" && !machine.isRestricted);
    const operator = servers.find(({ id, identity, steward }) => steward === id || steward === identity) ?? servers[0];
    if (operator === undefined) return false;
    // A member that is waited for, under the id of a machine that is leaving, is an earlier identity of that machine.
    const stayers = live.filter(({ id, role }) => role !== "leaving" || !operator.waitingFor.includes(id));
    const isLive = (member: string): boolean =>
      stayers.some(
        ({ id, identity }) => member === identity || (member === id && !operator.members.includes(identity)),
      );
    const isStranded = (member: string): boolean =>
      operator.waitingFor.includes(member) &&
      live.some(
        ({ machine, id, tentative, final }) =>
          machine.isRestricted && id === member && tentative + final > operator.tentative + operator.final,
      );
    const ghosts = operator.members.filter((member) => !isLive(member) || isStranded(member));
    if (ghosts.length === 0) return false;
    this.trace(`the operator evicts ${ghosts.join()} on ${operator.id}`);
    const { replica } = operator.machine;
    if (![operator.id, operator.identity].includes(operator.steward ?? ""))
      replica.appointSteward(operator.identity, { force: true });
    for (const ghost of ghosts) replica.evict(ghost);
    return true;
  }
}
