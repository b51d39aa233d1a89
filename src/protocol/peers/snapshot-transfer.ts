import { SyncError } from "../../model/errors.js";
import { type Control, MIN_FRAME_BYTES, type SnapshotPart } from "../wire/messages.js";
import { concat } from "../wire/pack.js";

const MAX_SNAPSHOT_BYTES = 1024 * 1024 * 1024;

/** Cuts a snapshot into frames. */
export function* partsOf(
  bytes: Uint8Array,
  header: Pick<SnapshotPart, "admits" | "transfer">,
  partBytes: number,
): Generator<Control, undefined> {
  const parts = Math.ceil(bytes.length / partBytes);
  for (let part = 0; part < parts; part++) {
    const body = { ...header, part, parts, bytes: bytes.slice(part * partBytes, (part + 1) * partBytes) };
    yield { type: "snapshot", body };
  }
}

/** Puts a snapshot together from its parts, in any order. A later transfer replaces an earlier one. */
export class SnapshotDownload {
  #transfer = -1;
  #parts = new Map<number, Uint8Array>();
  #bytes = 0;

  /** Gives the snapshot once it is whole. Throws `limit`. */
  add({ transfer, part, parts, bytes }: SnapshotPart): Uint8Array | undefined {
    if (transfer < this.#transfer || part >= parts) return undefined;
    if (transfer > this.#transfer) this.#restart(transfer);
    if (!this.#parts.has(part)) this.#bytes += Math.max(bytes.length, MIN_FRAME_BYTES);
    if (this.#bytes > MAX_SNAPSHOT_BYTES)
      throw new SyncError("limit", `A snapshot is over ${MAX_SNAPSHOT_BYTES} bytes.`);
    this.#parts.set(part, bytes.slice());
    if (this.#parts.size < parts) return undefined;
    const whole = concat([...this.#parts].sort(([a], [b]) => a - b).map(([, each]) => each));
    this.#restart(transfer + 1);
    return whole;
  }

  #restart(transfer: number): void {
    this.#transfer = transfer;
    this.#parts = new Map();
    this.#bytes = 0;
  }
}
