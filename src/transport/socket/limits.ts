import { DEFAULT_MAX_FRAME_BYTES } from "../../replica/options.js";

/** The limits of one WebSocket connection, at either end. */
export interface SocketOptions {
  /** How often to ping. A peer that is silent for two of these is dropped within the third. */
  readonly heartbeatMs?: number;
  readonly maxFrameBytes?: number;
  readonly maxFramesPerSecond?: number;
  /** Past this, nothing more is sent until the peer has read it. */
  readonly maxBufferedBytes?: number;
}

export const SOCKET_DEFAULTS: Required<SocketOptions> = {
  heartbeatMs: 10_000,
  maxFrameBytes: DEFAULT_MAX_FRAME_BYTES,
  maxFramesPerSecond: 50_000,
  maxBufferedBytes: 1024 * 1024,
};
