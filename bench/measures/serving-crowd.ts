// A process of clients for serving.ts. They have no store.
import { setTimeout as sleep } from "node:timers/promises";
import { openClient } from "noop-sync/client";
import { obey } from "./remote.js";
import { contentsOf, noteOf, ROOMS } from "./serving-app.js";
import { cpuMs, ensure, heapBytes, until } from "./tools.js";

/** So many clients connect for the first time together. */
const WAVE = 250;
/** A prime. Steps of this size go through all the clients, and from scope to scope. */
const STRIDE = 7919;

export interface Load {
  readonly perSecond: number;
  readonly seconds: number;
  /** All calls write one key. A call may then be overwritten before anyone sees it. */
  readonly isOneKey: boolean;
}

export interface Timings {
  /** From the start until the last call was visible; with one key, until its verdict had come. */
  readonly seconds: number;
  readonly visible: number[];
  readonly final: number[];
}

interface Device {
  readonly client: Awaited<ReturnType<typeof open>>;
  readonly room: number;
  /** Another client of its room, on which its calls are timed. */
  witness?: Device;
}

const devices: Device[] = [];
const retried = new Set<string>();
let [edits, retries] = [0, 0];

function open(url: string, id: string, room: number) {
  const onRetry = (): void => void (retried.add(id), retries++);
  return openClient(ROOMS, { id, url, token: `${id}@${room}`, actor: { room }, onRetry });
}

function whenVisible({ client }: Device, key: string, edit: number): Promise<void> {
  return new Promise((resolve) => {
    const stop = client.on("change", ({ state }) => {
      if ((state.notes.get(key)?.edit ?? 0) >= edit) resolve(stop());
    });
  });
}

const orders = {
  /** Opens the clients that have these numbers. */
  async open(url: string, numbers: number[], perScope: number): Promise<void> {
    for (const number of numbers) {
      const room = Math.floor(number / perScope);
      devices.push({ client: await open(url, `c${number}`, room), room });
      if (devices.length % WAVE === 0) await Promise.all(devices.slice(-WAVE).map(({ client }) => client.ready));
    }
    await Promise.all(devices.map(({ client }) => client.ready));
    devices.forEach((device, at) => {
      const next = devices[at + 1];
      device.witness = next?.room === device.room ? next : devices.find(({ room }) => room === device.room);
    });
  },

  /** An open loop: each call is timed from when it was due, however late this process is in making it. */
  async write({ perSecond, seconds, isOneKey }: Load): Promise<Timings> {
    const [visible, final, waits] = [[] as number[], [] as number[], [] as Promise<unknown>[]];
    const start = performance.now();
    let end = start;
    for (let made = 0; made < perSecond * seconds; made++) {
      const dueAt = start + (1000 * made) / perSecond;
      while (performance.now() < dueAt) await sleep(dueAt - performance.now());
      const edit = ++edits;
      const { client, room, witness } = devices[(edit * STRIDE) % devices.length] as Device;
      const key = isOneKey ? "shared" : edit % 7 === 0 ? `${client.id}/${edit}` : client.id;
      const call = client.call.write({ key, note: noteOf(room, edit) });
      waits.push(
        call.final.then(({ verdict }) => {
          ensure(isOneKey || verdict === "applied", "every call was applied");
          final.push(performance.now() - dueAt);
        }),
      );
      if (isOneKey) continue;
      waits.push(whenVisible(witness as Device, key, edit).then(() => visible.push((end = performance.now()) - dueAt)));
    }
    if (isOneKey) {
      await until(() => devices.every(({ client }) => client.status().unsent === 0));
      end = performance.now();
    }
    await Promise.all(waits);
    ensure(retries === 0, "no client lost its connection");
    return { seconds: (end - start) / 1000, visible, final };
  },

  /** Resolves once every client has lost its connection and caught up again. Gives how many attempts failed. */
  async reconnected(): Promise<number> {
    await until(() => retried.size === devices.length);
    for (const { client } of devices) await until(() => client.status().synced);
    const failures = retries - devices.length;
    retried.clear();
    retries = 0;
    return failures;
  },

  /** Stops dead for a time, with its sockets open, as closed laptops do. */
  freeze(ms: number): void {
    setImmediate(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms));
  },

  check(contents: Record<number, string>): void {
    for (const { client, room } of devices) {
      const held = Object.values(contentsOf(client.state));
      ensure(client.status().tentative === 0, "every call became final");
      ensure(held.length === 1 && held[0] === contents[room], `${client.id} holds the member's rows of its scope`);
    }
  },

  cpuMs,
  heapBytes,
};

export type CrowdOrders = typeof orders;

obey(orders);
