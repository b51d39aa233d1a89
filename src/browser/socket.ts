import { SyncError } from "../model/errors.js";
import { PING, type Socket, type SocketEvents } from "../transport/socket/socket.js";

/** The platform has no event for a buffer that has emptied, so a buffer that holds something is looked at this often. */
const DRAIN_POLL_MS = 20;
/** A page may close with 1000, or with a code of its own from 3000. */
const PRIVATE_CODES = 3000;

/** An open WebSocket of the platform. */
export class BrowserSocket implements Socket {
  private events: SocketEvents | undefined;
  private poll: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly ws: WebSocket) {
    ws.binaryType = "arraybuffer";
  }

  get bufferedBytes(): number {
    return this.ws.bufferedAmount;
  }

  listen(events: SocketEvents): void {
    this.events = events;
    this.ws.onmessage = ({ data }: MessageEvent<ArrayBuffer | string>) => {
      events.alive();
      events.message(typeof data === "string" ? data : new Uint8Array(data));
    };
    this.ws.onclose = ({ code }) => {
      events.closed(code === 1009 ? new SyncError("limit", "A frame is over the peer's maxFrameBytes.") : undefined);
    };
  }

  send(data: Uint8Array | string): void {
    if (this.ws.readyState !== this.ws.OPEN) return;
    this.ws.send(data as Uint8Array<ArrayBuffer> | string);
    this.poll ??= setTimeout(this.onPoll, DRAIN_POLL_MS);
  }

  ping(): void {
    this.send(PING);
  }

  close(code: number, reason: string): void {
    this.ws.close(code === 1000 ? code : PRIVATE_CODES + code, reason);
  }

  terminate(): void {
    this.ws.close();
  }

  private readonly onPoll = (): void => {
    const isDraining = this.ws.readyState === this.ws.OPEN && this.bufferedBytes > 0;
    this.poll = isDraining ? setTimeout(this.onPoll, DRAIN_POLL_MS) : undefined;
    this.events?.sent();
  };
}
