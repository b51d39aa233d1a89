import type { Ref } from "../graph/call.js";
import { SyncError } from "../model/errors.js";

const PART = /^([^:,]+):([1-9]\d{0,14}):([0-9a-z]{1,10})$/;

/** The heads of the graph, as text that is safe in a header. */
export function tokenOf(heads: readonly Ref[]): string {
  return heads
    .map(({ origin, seq, session }) => `${encodeURIComponent(origin)}:${seq}:${session.toString(36)}`)
    .join(",");
}

export function parseToken(token: string): Ref[] {
  try {
    return (token === "" ? [] : token.split(",")).map((part) => {
      const [, origin, seq, session] = PART.exec(part) as string[];
      return {
        origin: decodeURIComponent(origin as string),
        seq: Number(seq),
        session: parseInt(session as string, 36),
      };
    });
  } catch (cause) {
    throw new SyncError("bad-arguments", "That is not a session token; pass one from sessionToken() as it is.", {
      cause,
    });
  }
}
