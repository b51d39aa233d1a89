import { utf8Length } from "../../model/encoding.js";
import { SyncError } from "../../model/errors.js";
import type { Restriction } from "../../protocol/peers/restriction.js";
import type { Replica } from "../../replica/types.js";
import type { SocketOptions } from "./limits.js";
import { FrameAssembler, sendInPieces } from "./pieces.js";
import { RateLimit } from "./rate.js";

/** What a transport needs of a replica, whatever its app. */
export type Connectable = Pick<Replica, "connect" | "signal">;

export interface SocketEvents {
  message(data: Uint8Array | string): void;
  /** Anything at all has come in, be it part of a frame. */
  alive(): void;
  /** Some of what was buffered has gone out. */
  sent(): void;
  closed(cause: SyncError | undefined): void;
}

/** An open WebSocket, from `ws` or from the platform. */
export interface Socket {
  readonly bufferedBytes: number;
  listen(events: SocketEvents): void;
  send(data: Uint8Array | string): void;
  ping(): void;
  close(code: number, reason: string): void;
  /** Ends it without waiting for the peer. */
  terminate(): void;
}

/** A socket that carries a replica's frames. */
export interface Attachment {
  /** Resolves when it has ended, with the cause if one is known, and whether the peer had said hello. */
  readonly ended: Promise<{ readonly cause: SyncError | undefined; readonly greeted: boolean }>;
  readonly close: (cause?: SyncError) => void;
}

/** In the query of a WebSocket's address, it says that a client is dialling, and not a replica. */
export const CLIENT_QUERY = "noop-client";
export const SUBPROTOCOL = "noop-sync";
/** Browsers cannot set a header on a WebSocket, so they offer their token, in hexadecimal, as a second subprotocol. */
export const TOKEN_SUBPROTOCOL = "noop-sync.token.";
/** The same in base64url, for a token that is too long for that. */
export const LONG_TOKEN_SUBPROTOCOL = "noop-sync.token64.";
/** Browsers cannot send a ping frame either, so they send this text. */
export const PING = "ping";
const PONG = "pong";

const SILENT_BEATS = 3;
const MAX_REASON_BYTES = 123;
const CLOSE_CODES: Partial<Record<SyncError["code"], number>> = { malformed: 1002, closed: 1001, rejoined: 1000 };

function closeReason(message: string): string {
  let reason = "";
  for (const character of message) {
    if (utf8Length(reason + character) > MAX_REASON_BYTES) break;
    reason += character;
  }
  return reason;
}

/** Joins a socket to a replica, with a heartbeat, a rate limit and back-pressure. */
export function attach(
  replica: Connectable,
  socket: Socket,
  limits: Required<SocketOptions>,
  restriction?: Restriction,
): Attachment {
  const { heartbeatMs, maxBufferedBytes, maxFramesPerSecond, maxFrameBytes } = limits;
  const assembler = new FrameAssembler(maxFrameBytes);
  const send = (message: Uint8Array): void => socket.send(message);
  const rate = new RateLimit(maxFramesPerSecond);
  let finish: (ending: Awaited<Attachment["ended"]>) => void;
  const ended: Attachment["ended"] = new Promise((resolve) => (finish = resolve));
  let isCongested = false;
  let silentBeats = 0;
  let beats = 0;
  let hasHadPiece = false;
  let hasSent = false;

  const connection = replica.connect(
    {
      send(frame) {
        sendInPieces(frame, send);
        hasSent = true;
        isCongested ||= socket.bufferedBytes > maxBufferedBytes;
        return !isCongested;
      },
      close(cause) {
        clearInterval(heartbeat);
        if (cause?.code === "timeout") socket.terminate();
        else
          socket.close(
            cause === undefined ? 1000 : (CLOSE_CODES[cause.code] ?? 1008),
            closeReason(cause?.message ?? ""),
          );
        finish({ cause, greeted: connection.peer !== undefined });
      },
    },
    restriction,
  );

  const heartbeat = setInterval(() => {
    // A page's ping may be stuck behind what it is sending, and it cannot see ours.
    if (hasHadPiece && !isCongested) socket.send(PONG);
    hasHadPiece = false;
    // Frames that have gone both ways since the last beat do the work of a ping.
    const isBusy = hasSent && silentBeats === 0 && connection.peer !== undefined;
    hasSent = false;
    const isMute = ++silentBeats >= SILENT_BEATS;
    if (isBusy) return;
    if (!isMute && (++beats < SILENT_BEATS || connection.peer !== undefined)) return socket.ping();
    const fault = isMute ? "has gone silent" : "never said hello";
    connection.close(
      new SyncError("timeout", `${connection.peer ?? "A peer"} ${fault} (heartbeatMs is ${heartbeatMs}).`),
    );
  }, heartbeatMs);

  socket.listen({
    message(message) {
      const data = typeof message === "string" ? message : assembler.add(message);
      if (data === undefined) hasHadPiece = true;
      else if (data instanceof SyncError) connection.close(data);
      else if (!rate.take()) {
        connection.close(
          new SyncError("limit", `More than ${maxFramesPerSecond} frames a second (maxFramesPerSecond).`),
        );
      } else if (typeof data !== "string") connection.receive(data);
      else if (data === PING && !isCongested && socket.bufferedBytes <= maxBufferedBytes) socket.send(PONG);
      else if (data !== PING && data !== PONG) {
        connection.close(new SyncError("malformed", "A text frame arrived, and the frames of noop-sync are binary."));
      }
    },
    alive: () => (silentBeats = 0),
    sent() {
      if (!isCongested || socket.bufferedBytes > maxBufferedBytes / 2) return;
      isCongested = false;
      connection.drained();
    },
    closed: (cause) => connection.close(cause),
  });

  return { ended, close: (cause) => connection.close(cause) };
}
