import { createHash } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import * as z from "zod/mini";
import { clip, SyncError } from "../model/errors.js";
import { MAX_TIMER_MS } from "../model/limits.js";
import { parseWith } from "../model/schema.js";
import { compiled } from "../policy/app.js";
import type { CallHandle, Replica } from "../replica/types.js";
import type { Caller, SiteAccess } from "./access/caller.js";
import { discreetReport, publicStatus } from "./access/reports.js";
import type { EventStream } from "./event-stream.js";
import type { Grant } from "./guard.js";
import type { Held } from "./held.js";
import { headerOf, HttpError, readJson, sendJson, sendText } from "./http.js";
import type { Metrics } from "./metrics.js";
import type { Limits } from "./options.js";

/** What all requests to one server share. */
export interface Site {
  readonly replica: Replica;
  readonly limits: Limits;
  readonly held: Held;
  readonly events: EventStream;
  readonly metrics: Metrics;
  readonly access: SiteAccess | undefined;
}

/** One authenticated request. `parameter` is what its path has in place of the route's `:name`. */
export interface Visit extends Site {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly query: URLSearchParams;
  readonly parameter: string;
  readonly grant: Grant;
  /** Set if the app's `access` binds the grant. */
  readonly caller: Caller | undefined;
}

export interface Route {
  readonly method: "GET" | "POST" | "PUT" | "DELETE";
  readonly path: string;
  /**
   * `anyone` needs no credentials, and `trusted` needs a trusted grant. `by-rules` heeds the visit's `caller`. Any other
   * route is closed to a grant that the app's `access` binds.
   */
  readonly access?: "anyone" | "trusted" | "by-rules";
  readonly answer: (visit: Visit) => void | Promise<void>;
}

export const SESSION_HEADER = "noop-session";
export const UID_HEADER = "noop-uid";
const HISTORY_PAGE = 100;
const MAX_HISTORY_PAGE = 1000;

/** Waits until `wait` ends, the time is up, the client goes, or the server or replica stops. Says whether it was the first. */
export async function within(visit: Visit, wait: (signal: AbortSignal) => Promise<unknown>): Promise<boolean> {
  const { held, limits, response, query } = visit;
  const timeoutMs = Number(query.get("timeoutMs") ?? limits.maxWaitMs);
  const waiting = new AbortController();
  const end = (): void => waiting.abort();
  const timer = setTimeout(end, Math.min(timeoutMs, limits.maxWaitMs));
  const release = held.add(end, undefined);
  response.once("close", end);
  if (response.destroyed) end();
  try {
    await wait(waiting.signal);
    return true;
  } catch (error) {
    if (waiting.signal.aborted || visit.replica.signal.aborted) return false;
    throw error;
  } finally {
    clearTimeout(timer);
    release();
  }
}

function choice<T extends string>({ query }: Visit, name: string, allowed: readonly T[]): T | undefined {
  const given = query.get(name);
  if (given === null || allowed.includes(given as T)) return (given ?? undefined) as T | undefined;
  throw new HttpError(400, "bad-arguments", `?${name} takes ${allowed.join(" or ")}.`);
}

type Wait = "rights" | "final";

/** Checked before a call is made, so that a call which is made is also answered. */
function waitsOf({ query, held }: Visit, allowed: readonly Wait[] = ["final"]): readonly Wait[] {
  const given = query.getAll("wait").flatMap((list) => list.split(",")) as Wait[];
  if (given.some((wait) => !allowed.includes(wait)))
    throw new HttpError(400, "bad-arguments", `?wait takes ${allowed.join(" or ")}.`);
  if (given.length > 0) held.checkRoom();
  return given;
}

/** Tries a call until it has its rights. If the wait ends first, no call is made and the last refusal is the answer. */
async function onceEntitled<T>(visit: Visit, attempt: () => T): Promise<T> {
  let last: { value: T } | { error: unknown } | undefined;
  const remembered = (): void => {
    try {
      last = { value: attempt() };
    } catch (error) {
      last = { error };
      throw error;
    }
  };
  await within(visit, (signal) => visit.replica.withRights(remembered, { signal, timeoutMs: MAX_TIMER_MS }));
  if (last !== undefined && "value" in last) return last.value;
  visit.replica.signal.throwIfAborted();
  if (last === undefined) throw new HttpError(503, "closed", "The server is stopping.");
  throw last.error;
}

/** Another's call is answered as one that never was, so that nobody learns which calls there are. */
function unknownCall(id: string): HttpError {
  return new HttpError(
    404,
    "outcome-unknown",
    `Call ${clip(id, 200)} has not arrived here, or was final too long ago.`,
  );
}

async function answerWithCall(visit: Visit, status: number, id: string, waits: boolean): Promise<void> {
  const { replica, response, caller } = visit;
  if (waits) await within(visit, (signal) => replica.final(id, { signal }));
  const known = replica.explain(id);
  // After a rejoin, an id may stand for another's call.
  if (known === undefined || caller?.isStrangerTo(known)) throw unknownCall(id);
  const { verdict, final, reason, policy, by, prepared } = caller === undefined ? known : discreetReport(known);
  sendJson(response, status, { id: known.id, verdict, final, reason, policy, by, prepared });
}

function getCall(visit: Visit): Promise<void> {
  const { replica, caller, parameter: id } = visit;
  const waits = waitsOf(visit).includes("final");
  if (caller?.owns(replica.explain(id) ?? {}) === false) throw unknownCall(id);
  return answerWithCall(visit, 200, id, waits);
}

async function made(visit: Visit, make: (body: unknown) => CallHandle, allowed?: readonly Wait[]): Promise<void> {
  const body = await readJson(visit.request, visit.limits.maxBodyBytes);
  const waits = waitsOf(visit, allowed);
  // Taken at once, the token names this call alone. Later it could name one of each member, and outgrow a header.
  const attempt = (): [CallHandle, string] => [make(body), visit.replica.sessionToken()];
  const [call, session] = waits.includes("rights") ? await onceEntitled(visit, attempt) : attempt();
  await call.durable;
  visit.response.setHeader(SESSION_HEADER, session);
  const uid = visit.replica.explain(call.id)?.uid;
  if (uid !== undefined) visit.response.setHeader(UID_HEADER, encodeURIComponent(uid).replaceAll("%3A", ":"));
  await answerWithCall(visit, 201, call.id, waits.includes("final"));
}

/** A client never gets the replica's own actor, which may rank higher than its credentials. */
function actorOf({ grant, replica }: Visit): unknown {
  const actor = grant.actor ?? (grant.trusted === true ? undefined : compiled(replica.app).model.defaultActor);
  if (actor !== undefined || grant.trusted === true) return actor;
  throw new SyncError("forbidden", "These credentials name no actor, and this app needs one for a call.");
}

function postCall(visit: Visit): Promise<void> {
  const { replica, caller, parameter: operation } = visit;
  const actor = actorOf(visit);
  const key = headerOf(visit.request, "idempotency-key");
  if (key === "") throw new HttpError(400, "bad-arguments", "The Idempotency-Key header is empty.");
  // Each actor has keys of its own. Under `access`, it does not share them even with a server that acts as it.
  const idempotencyKey =
    key &&
    createHash("sha256")
      .update(JSON.stringify(caller === undefined ? [actor, key] : [caller.actor, key, "caller"]))
      .digest("base64url")
      .slice(0, 27);
  const submit = (args: unknown): CallHandle => {
    try {
      return caller === undefined
        ? replica.submit(operation, args, { actor, idempotencyKey })
        : caller.submit(operation, args, idempotencyKey);
    } catch (error) {
      if (!idempotencyKey || !(error instanceof SyncError) || !error.message.includes(idempotencyKey)) throw error;
      // The client knows its key, and not the hash that it is kept under.
      throw new SyncError(error.code, error.message.split(idempotencyKey).join(clip(key ?? "", 60)));
    }
  };
  return made(visit, submit, ["rights", "final"]);
}

function getState({ replica, response, caller }: Visit): void {
  sendJson(response, 200, caller === undefined ? replica.state : caller.state());
}

function getStableState({ replica, response, caller }: Visit): void {
  sendJson(response, 200, caller === undefined ? replica.stableState : caller.stableState());
}

function getStatus({ replica, response, caller }: Visit): void {
  sendJson(response, 200, caller === undefined ? replica.status() : publicStatus(replica.status()));
}

function getGraph(visit: Visit): void {
  const format = choice(visit, "format", ["dot", "mermaid"]);
  if (format === undefined) sendJson(visit.response, 200, visit.replica.graph().export());
  else sendText(visit.response, 200, "text/plain; charset=utf-8", visit.replica.graph(format));
}

function getEvents({ held, events, request, response, grant, caller }: Visit): void {
  if (request.method === "HEAD") return void response.writeHead(200, { "content-type": "text/event-stream" }).end();
  held.checkRoom();
  response.on(
    "close",
    held.add(() => response.end(), grant.expiresAt),
  );
  events.add(response, caller);
}

function wholeNumber({ query }: Visit, name: string): number | undefined {
  const given = query.get(name);
  if (given === null) return undefined;
  if (/^\d{1,15}$/.test(given)) return Number(given);
  throw new HttpError(400, "bad-arguments", `?${name} takes a whole number.`);
}

function sendFromHistory({ response }: Visit, read: () => unknown): void {
  try {
    sendJson(response, 200, read());
  } catch (error) {
    const { code, message } = error as SyncError;
    if (code === "bad-options") throw new HttpError(404, "not-found", message);
    throw code === "mismatch" ? new HttpError(409, code, message) : error;
  }
}

function getHistory(visit: Visit): void {
  const [after, limit = HISTORY_PAGE] = [wholeNumber(visit, "after"), wholeNumber(visit, "limit")];
  if (limit > MAX_HISTORY_PAGE) throw new HttpError(400, "bad-arguments", `?limit is at most ${MAX_HISTORY_PAGE}.`);
  sendFromHistory(visit, () => visit.replica.history({ after, limit }));
}

function getStateAt(visit: Visit): void {
  const { replica, parameter } = visit;
  const at = /^\d+$/.test(parameter) ? Number(parameter) : parameter;
  const isRaw = choice(visit, "raw", ["true", "false"]) === "true";
  sendFromHistory(visit, () => (isRaw ? replica.stateAt(at, { raw: true }) : replica.stateAt(at)));
}

function getHealth({ replica, response }: Visit): void {
  const cause = replica.signal.reason as SyncError | undefined;
  sendJson(response, cause === undefined ? 200 : 503, { ok: cause === undefined, code: cause?.code });
}

const appointment = z.strictObject({ member: z.string(), force: z.optional(z.boolean()) });

function putSteward(visit: Visit): Promise<void> {
  return made(visit, (body) => {
    const { member, force } = parseWith(appointment, body, "body", "bad-arguments");
    return visit.replica.appointSteward(member, { force });
  });
}

async function postLeave(visit: Visit): Promise<void> {
  visit.held.checkRoom();
  visit.replica.signal.throwIfAborted();
  const hasLeft = await within(visit, (signal) => visit.replica.leave({ signal }));
  sendJson(visit.response, hasLeft ? 200 : 202, visit.replica.status());
}

function postRejoin({ replica, response }: Visit): void {
  replica.rejoin();
  sendJson(response, 202, replica.status());
}

async function postAcceptDataLoss({ replica, response }: Visit): Promise<void> {
  await replica.acceptDataLoss();
  sendJson(response, 200, replica.status());
}

/** docs/http.md describes them. */
export const ROUTES: readonly Route[] = [
  { method: "POST", path: "/calls/:operation", access: "by-rules", answer: postCall },
  { method: "GET", path: "/calls/:id", access: "by-rules", answer: getCall },
  { method: "GET", path: "/state", access: "by-rules", answer: getState },
  { method: "GET", path: "/stable-state", access: "by-rules", answer: getStableState },
  { method: "GET", path: "/status", access: "by-rules", answer: getStatus },
  { method: "GET", path: "/graph", answer: getGraph },
  { method: "GET", path: "/events", access: "by-rules", answer: getEvents },
  // The past has rows that were deleted, and who did what.
  { method: "GET", path: "/history", access: "trusted", answer: getHistory },
  { method: "GET", path: "/state-at/:id", access: "trusted", answer: getStateAt },
  { method: "GET", path: "/health", access: "anyone", answer: getHealth },
  {
    method: "GET",
    path: "/metrics",
    answer: async ({ metrics: { registry }, response }) =>
      sendText(response, 200, registry.contentType, await registry.metrics()),
  },
  {
    method: "DELETE",
    path: "/members/:id",
    access: "trusted",
    answer: (visit) => made(visit, () => visit.replica.evict(visit.parameter)),
  },
  { method: "PUT", path: "/steward", access: "trusted", answer: putSteward },
  { method: "POST", path: "/leave", access: "trusted", answer: postLeave },
  { method: "POST", path: "/rejoin", access: "trusted", answer: postRejoin },
  { method: "POST", path: "/accept-data-loss", access: "trusted", answer: postAcceptDataLoss },
];
