// The fields that clients use too. The rest are in fields.ts, which a client's bundle can then leave out.
import * as z from "zod/mini";
import type { Seen } from "../../graph/call.js";

/** What a replica may be called. */
export const REPLICA_NAME = /^[^\p{C}\s,~][^\p{C},~]{0,127}$/u;
/** Use this in an exported schema: the type of `z.int()` has a name that older versions of zod lack. */
export const integer: z.ZodMiniType<number, number> = z.int();
export const count = integer.check(z.gte(0));
export const seq = integer.check(z.gte(1));
/** Of how many openings of clients a late call can say that its author had seen their calls. */
export const MAX_SEEN_AUTHORS = 256;

export function packSeen({ before, lasts }: Seen): readonly [number, Seen["lasts"]] {
  return [before, lasts];
}

export function unpackSeen([before, lasts]: readonly [number, Seen["lasts"]]): Seen {
  return { before, lasts };
}
