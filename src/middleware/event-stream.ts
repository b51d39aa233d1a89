import type { ServerResponse } from "node:http";
import type { Data } from "../model/data.js";
import { tablesOf } from "../model/part.js";
import type { RowChange } from "../model/state.js";
import type { AnyState } from "../model/views.js";
import type { Replica } from "../replica/types.js";

/** A reader this far behind is dropped. It connects again and reads the state anew. */
const MAX_UNREAD_BYTES = 8 * 1024 * 1024;
const STATUS_EVERY_MS = 100;

type Diffable = { changesSince?(earlier: unknown): RowChange<Data>[] };

/** `{ table: { key: row, or null if it is gone } }`, and for a single value `{ name: value }`. */
function differences(state: AnyState, previous: AnyState): object {
  const changed = (Object.entries(state) as [string, Diffable][]).filter(([name, part]) => part !== previous[name]);
  return Object.fromEntries(
    changed.map(([name, part]) => {
      const changes = part.changesSince?.(previous[name]);
      return [
        name,
        changes === undefined ? part : Object.fromEntries(changes.map(({ key, after }) => [key, after ?? null])),
      ];
    }),
  );
}

/** A replica's events as server-sent events. It listens to the replica only while someone is reading. */
export class EventStream {
  private readonly readers = new Set<ServerResponse>();
  private stops: (() => void)[] = [];

  constructor(
    private readonly replica: Replica,
    private readonly heartbeatMs: number,
  ) {}

  add(response: ServerResponse): void {
    // `no-transform` keeps compression middleware from holding events back, and the last header does so for nginx.
    response.writeHead(200, {
      "content-type": "text/event-stream",
      "cache-control": "no-store, no-transform",
      "x-accel-buffering": "no",
    });
    if (this.readers.size === 0) this.start();
    this.readers.add(response);
    response.write(`event: status\ndata: ${JSON.stringify(this.replica.status())}\n\n`);
    response.on("close", () => {
      this.readers.delete(response);
      if (this.readers.size === 0) for (const stop of this.stops.splice(0)) stop();
    });
  }

  private start(): void {
    const { replica } = this;
    const heartbeat = setInterval(() => this.write(":\n\n"), this.heartbeatMs);
    let statusDue: NodeJS.Timeout | undefined;
    const sendStatus = (): void => {
      statusDue = undefined;
      this.send("status", replica.status());
    };
    this.stops = [
      ...(["noop", "restored", "final"] as const).map((name) => replica.on(name, (event) => this.send(name, event))),
      replica.on("change", ({ state, previous }) =>
        this.send("change", differences(tablesOf(state), tablesOf(previous))),
      ),
      replica.on("status", () => (statusDue ??= setTimeout(sendStatus, STATUS_EVERY_MS))),
      () => clearInterval(heartbeat),
      () => clearTimeout(statusDue),
    ];
  }

  /** JSON has no raw line breaks, so no text of a user's can start an event of its own. */
  private send(name: string, data: unknown): void {
    this.write(`event: ${name}\ndata: ${JSON.stringify(data)}\n\n`);
  }

  private write(text: string): void {
    for (const reader of this.readers) {
      if (reader.writableLength > MAX_UNREAD_BYTES) reader.destroy();
      else if (!reader.writableEnded) reader.write(text);
    }
  }
}
