import type { App, Channel, Connection, Replica } from "noop-sync";
import { courseware, type Variant } from "noop-sync/apps/courseware";
import type { Client } from "noop-sync/client";
import { RunningClient } from "../../src/client/client.js";
import { hold } from "../../src/client/open.js";
import { compiled } from "../../src/policy/app.js";
import { authorOf } from "../../src/protocol/wire/client-messages.js";
import { open } from "../../src/replica/open.js";
import type { RunningReplica } from "../../src/replica/replica.js";
import { connectClient } from "../../src/serving/service.js";
import { type Conditions, type Id, IDS } from "./network.js";
import { isQuiet, SlowEnd } from "./slow-end.js";

/** Whose device each one is, and the actor that the server takes it for. */
export const USERS = {
  A: { name: "Ada", about: "student", actor: { role: "guest", student: "Ada" } },
  B: { name: "Ben", about: "student", actor: { role: "guest", student: "Ben" } },
  C: { name: "Cy", about: "staff", actor: { role: "admin" } },
} as const;

const WAKE_EVERY_MS = 1000;

/** One member, three clients of it, and the lines between them, all in memory. */
export interface Site {
  /** Different for each site. */
  readonly name: string;
  readonly app: "clients";
  readonly server: Replica;
  readonly devices: Readonly<Record<Id, Client>>;
  readonly network: Lines;
  /** Sets every clock forward. */
  skip(ms: number): void;
  close(): void;
}

interface Line {
  readonly ends: readonly [SlowEnd, SlowEnd];
  cut(): void;
}

/** A line from each device that is online to the server. */
export class Lines {
  private readonly lines = new Map<Id, Line>();
  private delayMs = 0;

  constructor(
    private readonly server: Replica,
    private readonly clients: Readonly<Record<Id, RunningClient>>,
  ) {}

  set({ offline, delayMs }: Conditions): void {
    this.delayMs = delayMs;
    for (const id of IDS) {
      const line = this.lines.get(id);
      if (offline.includes(id)) {
        line?.cut();
        this.lines.delete(id);
      } else if (line === undefined) this.lines.set(id, this.open(id));
      else for (const end of line.ends) end.deliver();
    }
  }

  isQuiet(): Promise<boolean> {
    return isQuiet([this.server, ...Object.values(this.clients)], this.lines);
  }

  private open(id: Id): Line {
    const { server } = this;
    const pass = { actor: USERS[id].actor, allows: () => false };
    const desk = { signal: server.signal, connect: (channel: Channel) => connectClient(server, channel, pass) };
    const endAt = (peer: Pick<Replica, "connect" | "signal">): SlowEnd => new SlowEnd(peer, () => this.delayMs);
    const ends = [endAt(this.clients[id]), endAt(desk)] as const;
    const cut = (): void => connections.splice(0).forEach((each) => each.close());
    const connections: Connection[] = ends.map((end, at) =>
      end.connect({
        send: (frame) => void queueMicrotask(() => connections[1 - at]?.receive(frame)),
        close: () => queueMicrotask(cut),
      }),
    );
    return { ends, cut };
  }
}

/** Opens a new site, with every device offline. */
export async function openSite(variant: Variant, graceMs: number): Promise<Site> {
  const app = courseware(variant, { access: true }) as unknown as App;
  const name = crypto.randomUUID();
  let skippedMs = 0;
  const clock = (): number => Date.now() + skippedMs;
  const uptime = (): number => Math.floor(performance.now()) + skippedMs;
  const server = await open(app, { id: "server", group: name, graceMs, clock }, false, { uptime });
  const openClient = async (id: Id): Promise<RunningClient> => {
    const { name, actor } = USERS[id];
    const secret = crypto.randomUUID().replaceAll("-", "").slice(0, 20);
    const client = new RunningClient(
      compiled(app),
      { id: name, actor },
      { clock, uptime, secret, author: authorOf(name, secret) },
    );
    await hold(client, undefined);
    return client;
  };
  const clients = { A: await openClient("A"), B: await openClient("B"), C: await openClient("C") };
  // A replica that is given its uptime sets no timer of its own.
  const { wake } = server as unknown as RunningReplica;
  const timer = setInterval(wake, WAKE_EVERY_MS);
  return {
    name,
    app: "clients",
    server,
    devices: clients as unknown as Site["devices"],
    network: new Lines(server, clients),
    skip(ms) {
      skippedMs += ms;
      wake();
    },
    close() {
      clearInterval(timer);
      for (const peer of [...Object.values(clients), server]) void peer.close();
    },
  };
}
