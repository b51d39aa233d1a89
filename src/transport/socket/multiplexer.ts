import * as z from "zod/mini";
import { clip, messageOf, SyncError } from "../../model/errors.js";
import { checked, fast } from "../../model/schema.js";
import { count } from "../../protocol/wire/basics.js";
import { binary, label } from "../../protocol/wire/fields.js";
import type { Restriction } from "../../protocol/peers/restriction.js";
import { pack, unpack } from "../../protocol/wire/pack.js";
import type { Channel, Connection } from "../../replica/types.js";
import type { Connectable } from "./socket.js";

const OPEN = 0;
const DATA = 1;
const CLOSE = 2;

/** The client numbers its channels, and never uses a number twice on one connection. */
const packedFrame = fast(
  z.union([
    z.tuple([z.literal(DATA), count, binary]),
    z.tuple([z.literal(OPEN), count, label]),
    z.tuple([z.literal(CLOSE), count, z.nullable(z.tuple([label, label]))]),
  ]),
);

/** The causes that the other end's replica is told of. Any other is an ordinary end. */
const REFUSALS = [
  "unauthorized",
  "forbidden",
  "limit",
  "bad-arguments",
  "misplaced",
  "unreachable",
  "rejoined",
] as const;

/** What one end does when the other opens a channel, or one ends. */
export interface MultiplexerEvents {
  onOpen(id: number, group: string): void;
  /** A frame for a channel that is not plugged in, be it not yet or no longer. */
  onEarly?(id: number, frame: Uint8Array): void;
  /** Also for a channel that was opened and never plugged in. */
  onClose(id: number, cause: SyncError | undefined): void;
  onEnd(cause: SyncError | undefined): void;
}

/** One connection that carries a channel for each of several groups. To its transport it looks like a replica's end. */
export class Multiplexer implements Connection {
  /** Set from the start, since a multiplexer with no channel yet is not a peer that fails to say hello. */
  readonly peer = "the other end";
  private readonly ends = new Map<number, Connection>();
  private isClosed = false;

  constructor(
    private readonly channel: Channel,
    private readonly events: MultiplexerEvents,
  ) {}

  open(id: number, group: string): void {
    this.send([OPEN, id, group]);
  }

  /** Joins a replica to a channel. */
  plug(id: number, replica: Connectable, restriction?: Restriction): Connection {
    const end = replica.connect(
      { send: (frame) => this.send([DATA, id, frame]), close: (cause) => this.ends.has(id) && this.end(id, cause) },
      restriction,
    );
    this.ends.set(id, end);
    if (this.isClosed) end.close();
    return end;
  }

  /** Ends a channel, plugged in or not, and tells the other end. */
  end(id: number, cause: SyncError | undefined): void {
    const end = this.ends.get(id);
    this.ends.delete(id);
    end?.close();
    this.send([CLOSE, id, cause === undefined ? null : [cause.code, clip(cause.message, 1000)]]);
    this.events.onClose(id, cause);
  }

  receive(frame: Uint8Array): void {
    if (this.isClosed) return;
    try {
      const message = checked(packedFrame, unpack(frame), "frame", "malformed");
      if (message[0] === DATA) this.onData(message[1], message[2]);
      else if (message[0] === OPEN) this.events.onOpen(message[1], message[2]);
      else this.onClose(message[1], message[2]);
    } catch (cause) {
      this.close(cause instanceof SyncError ? cause : new SyncError("malformed", messageOf(cause), { cause }));
    }
  }

  drained(): void {
    for (const end of this.ends.values()) end.drained();
  }

  repair(): void {
    for (const end of this.ends.values()) end.repair();
  }

  presume(): undefined {
    return undefined;
  }

  close(cause?: SyncError): void {
    if (this.isClosed) return;
    this.isClosed = true;
    for (const id of [...this.ends.keys()]) this.onClose(id, cause === undefined ? null : [cause.code, cause.message]);
    this.events.onEnd(cause);
    this.channel.close(cause);
  }

  private onData(id: number, frame: Uint8Array): void {
    const end = this.ends.get(id);
    if (end === undefined) this.events.onEarly?.(id, frame);
    else end.receive(frame);
  }

  private onClose(id: number, reason: [string, string] | null): void {
    const end = this.ends.get(id);
    const code = REFUSALS.find((known) => known === reason?.[0]);
    const cause = code && new SyncError(code, clip(reason?.[1] ?? "", 1000));
    this.ends.delete(id);
    end?.close(cause);
    this.events.onClose(id, cause);
  }

  private send(message: readonly [kind: number, id: number, content: unknown]): boolean {
    return this.isClosed || this.channel.send(pack(message)) !== false;
  }
}
