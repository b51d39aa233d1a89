import * as z from "zod/mini";
import { checked, fast } from "../../model/schema.js";
import { identity } from "../../protocol/wire/fields.js";
import { pack, unpack } from "../../protocol/wire/pack.js";

const LETTER_VERSION = 1;

/** Frames from one replica to another, for a carrier that keeps them until they are read. It can be read alone. */
export interface Letter {
  readonly from: string;
  /** The identity that the sender takes the reader to have, if it knows one. */
  readonly to: string | null;
  /** The sender's hello frame, for a reader that has started since the first letter. */
  readonly hello: Uint8Array;
  readonly frames: readonly Uint8Array[];
}

const bytes = z.instanceof(Uint8Array);
const packedLetter = fast(z.tuple([z.literal(LETTER_VERSION), identity, z.nullable(identity), bytes, z.array(bytes)]));

export function encodeLetter({ from, to, hello, frames }: Letter): Uint8Array {
  return pack([LETTER_VERSION, from, to, hello, frames]);
}

/** Throws `malformed`. */
export function decodeLetter(encoded: Uint8Array): Letter {
  const [, from, to, hello, frames] = checked(packedLetter, unpack(encoded), "letter", "malformed");
  return { from, to, hello, frames };
}
