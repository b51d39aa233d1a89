import type { Duplex } from "node:stream";
import { canonical } from "../model/data.js";
import { messageOf } from "../model/errors.js";
import { compiled } from "../policy/app.js";
import type { Restriction } from "../protocol/peers/restriction.js";
import type { Replica } from "../replica/types.js";
import type { Grant } from "./guard.js";
import { HttpError } from "./http.js";

/** What a grant leaves a WebSocket peer free to do. A trusted one has no restriction. */
export function restrictionOf(
  { app }: Pick<Replica, "app">,
  { trusted, replica, actor, mayActAs }: Grant,
): Restriction | undefined {
  if (trusted === true) return undefined;
  if (replica === undefined) throw new HttpError(403, "forbidden", "These credentials name no replica to sync as.");
  const { parseActor, defaultActor } = compiled(app).model;
  const granted = actor === undefined ? defaultActor : parseActor(actor);
  const expected = granted === undefined ? undefined : canonical(granted);
  return { replica, allows: (claimed) => canonical(claimed) === expected || mayActAs?.(claimed) === true };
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
