import type { ServerResponse } from "node:http";
import type { Data } from "../model/data.js";
import { tablesOf } from "../model/part.js";
import type { RowChange } from "../model/state.js";
import type { AnyState } from "../model/views.js";
import type { Explanation, Replica } from "../replica/types.js";
import type { Caller } from "./access/caller.js";
import { type Change, Feed } from "./access/feed.js";
import { discreetReport } from "./access/reports.js";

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
  /** Each with its feed, if `access` binds it. */
  private readonly readers = new Map<ServerResponse, Feed | undefined>();
  private stops: (() => void)[] = [];

  constructor(
    private readonly replica: Replica,
    private readonly heartbeatMs: number,
  ) {}

  add(response: ServerResponse, caller: Caller | undefined): void {
    // `no-transform` keeps compression middleware from holding events back, and the last header does so for nginx.
    response.writeHead(200, {
      "content-type": "text/event-stream",
      "cache-control": "no-store, no-transform",
      "x-accel-buffering": "no",
    });
    if (this.readers.size === 0) this.start();
    const [feed, status] = [caller && new Feed(caller), this.replica.status()];
    this.readers.set(response, feed);
    write(response, eventOf("status", feed === undefined ? status : feed.status(status)));
    response.on("close", () => {
      this.readers.delete(response);
      if (this.readers.size === 0) for (const stop of this.stops.splice(0)) stop();
    });
  }

  private start(): void {
    const { replica } = this;
    const heartbeat = setInterval(
      () => this.readers.forEach((_feed, reader) => write(reader, ":\n\n")),
      this.heartbeatMs,
    );
    let statusDue: NodeJS.Timeout | undefined;
    const sendStatus = (): void => {
      statusDue = undefined;
      const status = replica.status();
      this.send(
        "status",
        () => status,
        (feed) => feed.status(status),
      );
    };
    this.stops = [
      ...(["noop", "restored", "final"] as const).map((name) =>
        replica.on(name, (event) =>
          this.send(
            name,
            () => event,
            ({ caller }) => (caller.owns(event) ? discreetReport(event as Explanation) : undefined),
          ),
        ),
      ),
      replica.on("change", ({ state, previous }) => {
        const change: Change = { tables: tablesOf(state), previous: tablesOf(previous) };
        this.send(
          "change",
          () => differences(change.tables, change.previous),
          (feed) => feed.change(change),
        );
      }),
      replica.on("status", () => (statusDue ??= setTimeout(sendStatus, STATUS_EVERY_MS))),
      () => clearInterval(heartbeat),
      () => clearTimeout(statusDue),
    ];
  }

  /** `whole` is for the readers that may see everything, and `part` for each of the others. */
  private send(name: string, whole: () => object, part: (feed: Feed) => object | undefined): void {
    let shared: string | undefined;
    for (const [reader, feed] of this.readers) {
      const data = feed && part(feed);
      if (feed === undefined) write(reader, (shared ??= eventOf(name, whole())));
      else if (data !== undefined) write(reader, eventOf(name, data));
    }
  }
}

/** JSON has no raw line breaks, so no text of a user's can start an event of its own. */
function eventOf(name: string, data: unknown): string {
  return `event: ${name}\ndata: ${JSON.stringify(data)}\n\n`;
}

function write(reader: ServerResponse, text: string): void {
  if (reader.writableLength > MAX_UNREAD_BYTES) reader.destroy();
  else if (!reader.writableEnded) reader.write(text);
}
