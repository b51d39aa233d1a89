import { SyncError } from "../../model/errors.js";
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

/** No timer can be set for longer. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** The numbers in `given`, checked, with a default for each that it leaves out. */
export function withDefaults<T extends Record<string, number>>(
  defaults: T,
  given: Partial<Record<keyof T, number>>,
): T {
  const entries = Object.entries(defaults).map(([name, fallback]) => {
    const value = given[name] ?? fallback;
    if (typeof value === "number" && value > 0 && value <= MAX_TIMER_MS) return [name, value];
    throw new SyncError("bad-options", `${name} must be a number above 0 and up to ${MAX_TIMER_MS}.`);
  });
  return Object.fromEntries(entries) as T;
}
