import type { IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import { type WebSocket, WebSocketServer } from "ws";
import { HttpError } from "../middleware/http.js";
import { SOCKET_DEFAULTS } from "../transport/socket/limits.js";
import { wsOptions } from "../websocket/node-socket.js";
import { RateLimit } from "../transport/socket/rate.js";
import { SUBPROTOCOL } from "../transport/socket/socket.js";

/** A page has three links. */
const MAX_LINKS = 96;
const MAX_FRAME_BYTES = 1024 * 1024;
/** What one end has sent and the other has not read. */
const MAX_BUFFERED_BYTES = 2 * 1024 * 1024;
/** What one end has sent before the other has come. */
const MAX_EARLY_FRAMES = 16;
const MAX_FRAMES_PER_SECOND = 2000;

const LINK_PATH = /^\/links\/[\w-]{1,64}$/;

interface Link {
  readonly ends: WebSocket[];
  readonly early: { readonly data: Buffer; readonly binary: boolean }[];
}

/** Joins the two WebSockets that ask for the same `/links/<name>`, like a cable: it reads nothing that they say. */
export class Relay {
  private readonly links = new Map<string, Link>();
  private readonly server = new WebSocketServer({
    ...wsOptions({ ...SOCKET_DEFAULTS, maxFrameBytes: MAX_FRAME_BYTES }),
    noServer: true,
    clientTracking: false,
    handleProtocols: (offered) => offered.has(SUBPROTOCOL) && SUBPROTOCOL,
  });

  /** Takes an upgrade, or throws the answer that refuses it. */
  accept(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    const path = request.url ?? "";
    if (!LINK_PATH.test(path)) throw new HttpError(404, "not-found", "A link's address is /links/<name>.");
    const link = this.links.get(path) ?? { ends: [], early: [] };
    if (link.ends.length === 2) throw new HttpError(409, "refused", "This link has both its ends; use another name.");
    if (link.ends.length === 0 && this.links.size >= MAX_LINKS) {
      throw new HttpError(429, "limit", `The playground has ${MAX_LINKS} links open; close some of its tabs.`);
    }
    this.server.handleUpgrade(request, socket, head, (end) => this.join(path, link, end));
  }

  /** Ends every link, and takes no more. */
  close(): void {
    this.server.close();
    for (const [path, link] of this.links) this.cut(path, link, 1001, "The playground has stopped.");
  }

  private join(path: string, link: Link, end: WebSocket): void {
    const rate = new RateLimit(MAX_FRAMES_PER_SECOND);
    this.links.set(path, link);
    link.ends.push(end);
    for (const { data, binary } of link.early.splice(0)) end.send(data, { binary });
    end.on("message", (data: Buffer, binary) => {
      if (this.links.get(path) !== link) return;
      const other = link.ends.find((candidate) => candidate !== end);
      const unreadBytes = other?.bufferedAmount ?? link.early.reduce((sum, frame) => sum + frame.data.length, 0);
      if (!rate.take()) this.cut(path, link, 1008, `More than ${MAX_FRAMES_PER_SECOND} frames a second.`);
      else if (unreadBytes + data.length > MAX_BUFFERED_BYTES)
        this.cut(path, link, 1008, `More than ${MAX_BUFFERED_BYTES} bytes are unread.`);
      else if (other !== undefined) other.send(data, { binary });
      else if (link.early.push({ data, binary }) > MAX_EARLY_FRAMES)
        this.cut(path, link, 1008, `More than ${MAX_EARLY_FRAMES} frames wait for the other end.`);
    });
    for (const event of ["error", "close"]) end.on(event, () => this.cut(path, link, 1000, "The other end has gone."));
  }

  private cut(path: string, link: Link, code: number, reason: string): void {
    // By the time an end has closed, the name may belong to a new link.
    if (this.links.get(path) === link) this.links.delete(path);
    for (const end of link.ends) end.close(code, reason);
  }
}
