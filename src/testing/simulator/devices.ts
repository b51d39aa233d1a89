import { RunningClient } from "../../client/client.js";
import { hold } from "../../client/open.js";
import type { Data } from "../../model/data.js";
import type { CompiledApp } from "../../policy/app.js";
import { authorOf } from "../../protocol/wire/client-messages.js";
import type { StoreRecord } from "../../replica/store.js";
import type { Channel } from "../../replica/types.js";
import { connectClient } from "../../serving/service.js";
import { MemoryStore } from "../../storage/memory.js";
import type { Random } from "../random.js";
import { Wire } from "../wire.js";
import type { Checks, Knowledge } from "./checks.js";
import type { Cluster } from "./cluster.js";
import type { Device } from "./device.js";
import { SimStore } from "./disk.js";
import type { Machine } from "./machine.js";
import { Witness } from "./witness.js";

interface Backup {
  readonly records: StoreRecord[];
  readonly knowledge: Knowledge;
  readonly atMs: number;
}

/** What can happen to clients. Each method that is a step gives what it did, or `undefined` if it did nothing. */
export class Devices {
  readonly #backups = new Map<Device, Backup>();

  constructor(
    private readonly app: CompiledApp,
    private readonly cluster: Cluster,
    private readonly checks: Checks,
    private readonly random: Random,
  ) {}

  async add(id: string, actor: Data, clockErrorMs: number): Promise<void> {
    const device = { id, actor, clockErrorMs, disk: new MemoryStore() } as Device;
    await this.#open(device);
    this.cluster.devices.push(device);
  }

  /** It leaves the member that it was connected to. A member sends a slow client one frame at a time. */
  connect(device: Device, machine: Machine): string {
    const { id, actor, client } = device;
    const { replica } = machine;
    const [witness, isSlow] = [new Witness(this.app, id, actor, replica), this.random.chance(0.3)];
    const watched = (channel: Channel): Channel => ({
      send: (frame) => {
        const leak = witness.leakIn(frame);
        if (leak !== undefined) this.checks.report(`${machine.id} sent ${id} ${leak}`);
        return channel.send(frame) === true && !isSlow;
      },
      close: (cause) => channel.close(cause),
    });
    const pass = { id, actor, allows: () => false };
    const member = {
      id: machine.id,
      flush: () => replica.flush(),
      connect: (channel: Channel) => connectClient(replica, watched(channel), pass),
    };
    this.disconnect(device);
    device.line = { wire: new Wire([member, client]), machine, witness };
    return `${id} connects to ${machine.id}`;
  }

  disconnect(device: Device): string | undefined {
    const { id, line } = device;
    line?.wire.cut();
    device.line = undefined;
    return line && `${id} goes offline`;
  }

  /** The member does not notice, and may yet get what was on its way. */
  abandon(device: Device): string | undefined {
    const { id, line } = device;
    if (line === undefined) return undefined;
    line.wire.ends[1].close();
    device.line = undefined;
    this.cluster.abandoned.push(line);
    return `${id} goes offline, unnoticed`;
  }

  /** Moves some of its frames, in order. */
  deliver({ id, line }: Device): string | undefined {
    if (line === undefined) return undefined;
    const { inbox, ends } = line.wire;
    for (const end of [0, 1] as const)
      for (const frame of inbox[end].splice(0, this.random.int(0, inbox[end].length + 1))) ends[end].receive(frame);
    if (inbox[1].length === 0) ends[0].drained();
    return `frames pass between ${id} and ${line.machine.id}`;
  }

  /** Its credentials are for another actor from now on. */
  changeActor(device: Device, actor: Data): string {
    this.disconnect(device);
    device.actor = actor;
    return `${device.id} becomes ${JSON.stringify(actor)}`;
  }

  async crash(device: Device, endsCommit: boolean): Promise<string> {
    await this.#kill(device, endsCommit);
    await this.#open(device);
    return `${device.id} crashes and restarts`;
  }

  backUp(device: Device): string {
    const knowledge = this.checks.knowledgeOf(device.id);
    this.#backups.set(device, { records: device.disk.records(), knowledge, atMs: this.cluster.nowMs });
    return `${device.id} is backed up`;
  }

  /** Goes back to its backup, or with none to an empty disk. */
  async restore(device: Device): Promise<string> {
    const backup = this.#backups.get(device);
    await this.#kill(device, false);
    this.checks.onClientStoreLost(device.id, backup?.knowledge);
    const { nowMs, limits } = this.cluster;
    if (backup !== undefined && nowMs - backup.atMs >= (limits.graceMs ?? 0)) this.checks.overdue.add(device.id);
    else this.checks.overdue.delete(device.id);
    device.disk = new MemoryStore(backup?.records);
    await this.#open(device);
    return `${device.id} is ${backup === undefined ? "wiped" : "restored from its backup"}`;
  }

  async #kill(device: Device, endsCommit: boolean): Promise<void> {
    this.abandon(device);
    device.store.crash(endsCommit);
    await device.client.close().catch(() => undefined);
  }

  async #open(device: Device): Promise<void> {
    const { cluster, random } = this;
    const secret = Array.from({ length: 16 }, () => random.int(0, 35).toString(36)).join("");
    device.store = new SimStore(device.disk);
    device.client = new RunningClient(
      this.app,
      { id: device.id, actor: device.actor },
      {
        clock: () => cluster.nowMs + device.clockErrorMs,
        uptime: () => cluster.nowMs,
        secret,
        author: authorOf(device.id, secret),
      },
    );
    this.checks.watchClient(device);
    await hold(device.client, device.store);
  }
}
