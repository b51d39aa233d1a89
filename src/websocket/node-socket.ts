import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import { SyncError } from "../model/errors.js";
import type { SocketOptions } from "../transport/socket/limits.js";
import type { Socket, SocketEvents } from "../transport/socket/socket.js";

/** The options of `ws` that both ends share. Frames are already compact, and compression costs memory per peer. */
export function wsOptions({ maxFrameBytes }: Required<SocketOptions>): {
  maxPayload: number;
  perMessageDeflate: false;
  closeTimeout: number;
} {
  return { maxPayload: maxFrameBytes, perMessageDeflate: false, closeTimeout: 2000 };
}

function causeOf(error: Error & { code?: string }): SyncError | undefined {
  if (error.code === "WS_ERR_UNSUPPORTED_MESSAGE_LENGTH")
    return new SyncError("limit", "A frame is over maxFrameBytes.");
  return error.code?.startsWith("WS_ERR") ? new SyncError("malformed", `${error.message}.`) : undefined;
}

/** A `ws` socket. `stream` is the connection under it. */
export class NodeSocket implements Socket {
  private events: SocketEvents | undefined;

  constructor(
    private readonly ws: WebSocket,
    private readonly stream: Duplex,
  ) {}

  get bufferedBytes(): number {
    return this.ws.bufferedAmount;
  }

  listen(events: SocketEvents): void {
    this.events = events;
    this.stream.on("data", () => events.alive());
    this.ws.on("message", (data: Buffer, isBinary) => events.message(isBinary ? data : data.toString()));
    this.ws.on("error", (error) => events.closed(causeOf(error)));
    this.ws.on("close", (code) => {
      events.closed(code === 1009 ? new SyncError("limit", "A frame is over the peer's maxFrameBytes.") : undefined);
    });
  }

  send(data: Uint8Array | string): void {
    this.ws.send(data, this.onSent);
  }

  ping(): void {
    this.ws.ping();
  }

  close(code: number, reason: string): void {
    this.ws.close(code, reason);
  }

  terminate(): void {
    this.ws.terminate();
  }

  private readonly onSent = (): void => this.events?.sent();
}
