import type { Data } from "../model/data.js";
import { messageOf } from "../model/errors.js";
import { compiled } from "../policy/app.js";
import type { Replica } from "../replica/types.js";
import type { Pass } from "../serving/greeting.js";
import { connectClient } from "../serving/service.js";
import type { Connectable } from "../transport/socket/socket.js";
import type { Grant } from "./guard.js";
import { HttpError } from "./http.js";
import type { Limits, Logger } from "./options.js";
import { askHook } from "./upgrade.js";

/** What a grant leaves a client free to do. Only a trusted one that names no actor lets it say who it is. */
export function passOf(
  { app }: Pick<Replica, "app">,
  { trusted, replica, actor, mayActAs }: Grant,
  logger: Logger,
): Pass {
  const { parseActor, defaultActor } = compiled(app).model;
  try {
    const fallback = (): Data | undefined => (trusted === true ? undefined : (defaultActor ?? parseActor(null)));
    return {
      id: replica,
      actor: actor === undefined ? fallback() : parseActor(actor),
      allows: (claimed) => trusted === true || askHook(mayActAs, claimed, logger),
    };
  } catch (cause) {
    throw new HttpError(403, "forbidden", `These credentials give no valid actor: ${messageOf(cause)}.`);
  }
}

/** The replica, as a transport sees it for one client. */
export function servingClient(replica: Replica, pass: Pass, { maxCallsPerSecond }: Limits): Connectable {
  return { signal: replica.signal, connect: (channel) => connectClient(replica, channel, pass, maxCallsPerSecond) };
}
