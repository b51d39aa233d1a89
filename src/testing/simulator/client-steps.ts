import type { Data } from "../../model/data.js";
import type { CompiledApp } from "../../policy/app.js";
import type { Random } from "../random.js";
import { Sampler } from "../samples.js";
import type { Cluster } from "./cluster.js";
import type { Device } from "./device.js";
import type { Devices } from "./devices.js";
import type { Machine } from "./machine.js";

export type Done = string | undefined;
/** Something that can happen to a machine, and how often it does. */
export type Happening = readonly [weight: number, run: (machine: Machine) => Done | Promise<Done>];

/** The actors that the app's schema gives. */
export function actorsOf(app: CompiledApp): Data[] {
  const { parseActor, defaultActor } = app.model;
  return new Sampler(app).actors.flatMap((actor): Data[] => {
    try {
      return [actor === undefined && defaultActor !== undefined ? defaultActor : parseActor(actor)];
    } catch {
      return [];
    }
  });
}

/** What the steps of clients work with. */
export interface ClientWorld {
  readonly cluster: Cluster;
  readonly devices: Devices;
  readonly random: Random;
  readonly actors: readonly Data[];
  /** The machines that a client may try. */
  readonly servers: () => readonly Machine[];
  readonly call: (device: Device) => Done;
  readonly trace: (line: Done) => void;
}

/** What clients do, and what happens to them. With `mayLoseStores`, they are also restored from backups. */
export function clientSteps(world: ClientWorld, mayLoseStores: boolean): Happening[] {
  const { cluster, devices, random, actors, servers, call, trace } = world;
  const any = (): Device => random.pick(cluster.devices);
  const server = (): Machine => random.pick(servers());
  /** It connects for a few round trips, and stays, or leaves in the middle of them. */
  const visit = async (device: Device): Promise<Done> => {
    trace(devices.connect(device, server()));
    for (let left = random.int(1, 8); left > 0; left--) {
      await cluster.settle();
      device.line?.wire.ends[0].drained();
      for (const end of [0, 1] as const) device.line?.wire.deliver(end);
    }
    return random.chance(0.3) ? devices.disconnect(device) : undefined;
  };
  /** It takes a call to one member, and to another before the two have heard of each other. */
  const move = async (device: Device): Promise<Done> => {
    trace(call(device));
    trace(await visit(device));
    return visit(device);
  };
  const stall = ({ id, store }: Device): Done => {
    if (store.isSlow) store.release();
    else store.isSlow = true;
    return `${id}'s disk ${store.isSlow ? "stalls" : "catches up"}`;
  };
  return [
    [90, () => call(any())],
    [12, () => devices.connect(any(), server())],
    [20, () => visit(any())],
    [8, () => move(any())],
    [30, () => devices.deliver(any())],
    [8, () => devices.disconnect(any())],
    [4, () => devices.abandon(any())],
    [4, () => devices.changeActor(any(), random.pick(actors))],
    [4, () => stall(any())],
    [6, () => devices.crash(any(), random.chance(0.5))],
    [mayLoseStores ? 2 : 0, () => devices.backUp(any())],
    [mayLoseStores ? 1 : 0, () => devices.restore(any())],
  ];
}
