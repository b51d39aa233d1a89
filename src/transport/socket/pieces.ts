import { SyncError } from "../../model/errors.js";
import { concat } from "../../protocol/wire/pack.js";

// A page sees only whole messages. So a large frame travels in pieces, and each that arrives shows that the link is alive.

const PIECE_BYTES = 4096;
/** No frame starts with this byte, which MessagePack never uses. */
const MARK = 0xc1;
const [LAST, MORE] = [Uint8Array.of(0), Uint8Array.of(1)];

/** Gives `send` the messages that carry a frame. */
export function sendInPieces(frame: Uint8Array, send: (message: Uint8Array) => void): void {
  if (frame.length <= PIECE_BYTES) return send(frame);
  for (let at = 0; at < frame.length; at += PIECE_BYTES) {
    const end = at + PIECE_BYTES;
    send(concat([end < frame.length ? MORE : LAST, frame.subarray(at, end)], MARK));
  }
}

/** Puts frames together from the messages of one connection. */
export class FrameAssembler {
  #pieces: Uint8Array[] = [];

  constructor(private readonly maxFrameBytes: number) {}

  /** Gives a frame once it is whole, or why the connection must close. */
  add(message: Uint8Array): Uint8Array | SyncError | undefined {
    if (message[0] !== MARK && this.#pieces.length === 0) return message;
    const [piece, isLast] = [message.subarray(2), message[1] === LAST[0]];
    if (message[0] !== MARK || !(isLast || piece.length === PIECE_BYTES))
      return new SyncError("malformed", "A piece of a frame is missing or has the wrong size.");
    if (this.#pieces.length * PIECE_BYTES + piece.length > this.maxFrameBytes)
      return new SyncError("limit", `A frame is over ${this.maxFrameBytes} bytes (maxFrameBytes).`);
    this.#pieces.push(piece);
    return isLast ? concat(this.#pieces.splice(0)) : undefined;
  }
}
