import type { Ref } from "../graph/call.js";
import { SyncError } from "../model/errors.js";

const PART = /^([^:,]+):([1-9]\d{0,14}):([0-9a-z]{1,10})$/;
const TURN = /@([0-9a-z]{1,11})$/;

/** The calls that no other follows, and the latest turn among them. That says how old they are once nobody knows their origin. */
export interface Frontier {
  readonly heads: readonly Ref[];
  readonly turn: number;
}

/** As text that is safe in a header. */
export function tokenOf({ heads, turn }: Frontier): string {
  const parts = heads.map(({ origin, seq, session }) => `${encodeURIComponent(origin)}:${seq}:${session.toString(36)}`);
  return parts.length === 0 ? "" : `${parts.join(",")}@${turn.toString(36)}`;
}

export function parseToken(token: string): Frontier {
  try {
    const [, turn] = TURN.exec(token) ?? [];
    const heads = (token === "" ? [] : token.replace(TURN, "").split(",")).map((part) => {
      const [, origin, seq, session] = PART.exec(part) as string[];
      return {
        origin: decodeURIComponent(origin as string),
        seq: Number(seq),
        session: parseInt(session as string, 36),
      };
    });
    return { heads, turn: turn === undefined ? Infinity : parseInt(turn, 36) };
  } catch (cause) {
    throw new SyncError("bad-arguments", "That is not a session token; pass one from sessionToken() as it is.", {
      cause,
    });
  }
}
