import type { Duplex } from "node:stream";
import { canonical, type Data } from "../model/data.js";
import { messageOf, SyncError } from "../model/errors.js";
import { compiled } from "../policy/app.js";
import { NO_RESTRICTED_REPLICAS } from "../protocol/peers/hello.js";
import type { Restriction } from "../protocol/peers/restriction.js";
import { contain } from "../replica/emitter.js";
import type { Replica } from "../replica/types.js";
import type { Grant } from "./guard.js";
import { HttpError } from "./http.js";
import type { Logger } from "./options.js";

/** If the hook throws, the client is dropped and dials again. To deny the call would lose it to a passing fault. */
export function askHook(mayActAs: Grant["mayActAs"], actor: Data, logger: Logger): boolean {
  let isAllowed: boolean | undefined;
  const ask = (): unknown => {
    const answer = mayActAs?.(actor);
    isAllowed = answer === true;
    return answer;
  };
  contain("mayActAs", ask, (error) => logger.error({ err: error }, error.message));
  if (isAllowed !== undefined) return isAllowed;
  throw new SyncError("unreachable", "The server could not check a call's actor; its log has the cause.");
}

/** What a grant leaves a WebSocket peer free to do. A trusted one has no restriction. */
export function restrictionOf(
  { app }: Pick<Replica, "app">,
  { trusted, replica, actor, mayActAs }: Grant,
  logger: Logger,
): Restriction | undefined {
  if (trusted === true) return undefined;
  if (compiled(app).access !== undefined) throw new HttpError(403, "forbidden", NO_RESTRICTED_REPLICAS);
  if (replica === undefined) throw new HttpError(403, "forbidden", "These credentials name no replica to sync as.");
  const { parseActor, defaultActor } = compiled(app).model;
  const granted = actor === undefined ? defaultActor : parseActor(actor);
  const expected = granted === undefined ? undefined : canonical(granted);
  return { replica, allows: (claimed) => canonical(claimed) === expected || askHook(mayActAs, claimed, logger) };
}

/** Answers an upgrade with an error. Its reason phrase is all that a WebSocket client shows, so it says why. */
export function refuseUpgrade(socket: Duplex, error: HttpError): void {
  const body = JSON.stringify({ error: { code: error.code, message: error.message } });
  const phrase = messageOf(error)
    .replace(/[^ -~]/g, "?")
    .replace(/\.$/, "")
    .slice(0, 200);
  const headers = {
    ...error.headers,
    connection: "close",
    "content-type": "application/json",
    "content-length": Buffer.byteLength(body),
  };
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
  socket.end(`HTTP/1.1 ${error.status} ${phrase}\r\n${lines.join("")}\r\n${body}`, () => socket.destroy());
}
