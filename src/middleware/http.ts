import type { IncomingMessage, ServerResponse } from "node:http";
import { clip, type ErrorCode, messageOf, SyncError } from "../model/errors.js";
import { isBytes } from "../model/realms.js";

/** An answer other than success, with the code that its body carries. */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    readonly code: ErrorCode | "not-found" | "method-not-allowed" | "internal",
    message: string,
    readonly headers: Readonly<Record<string, string>> = {},
    readonly details: Pick<SyncError, "violation" | "step"> = {},
  ) {
    super(message);
  }
}

const STATUSES: Partial<Record<ErrorCode, number>> = {
  "bad-arguments": 400,
  unauthorized: 401,
  forbidden: 403,
  "unknown-operation": 404,
  "outcome-unknown": 404,
  refused: 409,
  "no-rights": 409,
  "effect-failed": 409,
  "read-only": 409,
  limit: 429,
  closed: 503,
  "store-failed": 503,
};

/** What a client is told of an error. Of one that nobody meant, it is told nothing. */
export function httpErrorOf(error: unknown): HttpError {
  if (error instanceof HttpError) return error;
  const status = error instanceof SyncError ? STATUSES[error.code] : undefined;
  if (status !== undefined) {
    const { code, violation, step } = error as SyncError;
    return new HttpError(status, code, messageOf(error), {}, { violation, step });
  }
  return new HttpError(500, "internal", "Something went wrong on the server; its log has the cause.");
}

export function sendText(response: ServerResponse, status: number, type: string, body: string | Uint8Array): void {
  response.writeHead(status, {
    "content-type": type,
    "content-length": Buffer.byteLength(body),
    "cache-control": "no-store",
    "x-content-type-options": "nosniff",
  });
  response.end(body);
}

export function sendJson(response: ServerResponse, status: number, body: unknown): void {
  sendText(response, status, "application/json; charset=utf-8", `${JSON.stringify(body)}\n`);
}

export function isPreflight({ method, headers }: IncomingMessage): boolean {
  return method === "OPTIONS" && headers["access-control-request-method"] !== undefined;
}

function isEventSource({ method, url = "", headers }: IncomingMessage): boolean {
  return method === "GET" && headers.accept === "text/event-stream" && /^[^?]*\/events(\?|$)/.test(url);
}

export function sendError(response: ServerResponse, { status, code, message, headers, details }: HttpError): void {
  if (response.headersSent) return void response.destroy();
  for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
  const body = { error: { code, message, ...details } };
  const mayPass = status === 429 || status >= 500;
  if (!mayPass || !isEventSource(response.req)) return sendJson(response, status, body);
  // An EventSource gives up for good on any status but 200. After a stream that ends, it connects again.
  const retryMs = Math.round(1000 * (1 + Math.random()));
  sendText(response, 200, "text/event-stream", `retry: ${retryMs}\nevent: refused\ndata: ${JSON.stringify(body)}\n\n`);
  // The metrics count it as the refusal that it is.
  response.statusCode = status;
}

function readBytes(request: IncomingMessage, maxBytes: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const tooLarge = (): void =>
      reject(
        new HttpError(413, "limit", `The body is over ${maxBytes} bytes (maxBodyBytes).`, { connection: "close" }),
      );
    const chunks: Buffer[] = [];
    let bytes = 0;
    if (Number(request.headers["content-length"]) > maxBytes) tooLarge();
    request.on("data", (chunk: Buffer) => {
      bytes += chunk.length;
      if (bytes > maxBytes) tooLarge();
      else chunks.push(chunk);
    });
    request.on("end", () => resolve(Buffer.concat(chunks)));
    request.on("error", () => reject(new HttpError(400, "bad-arguments", "The body was cut short.")));
  });
}

/** The request's body as JSON; an empty one is `{}`. A body that Express has already parsed is taken as it is. */
export async function readJson(request: IncomingMessage & { body?: unknown }, maxBytes: number): Promise<unknown> {
  const body = request.readableEnded ? (request.body ?? {}) : await readBytes(request, maxBytes);
  if (typeof body !== "string" && !isBytes(body)) return body;
  try {
    const text = typeof body === "string" ? body : new TextDecoder("utf-8", { fatal: true }).decode(body);
    return text.trim() === "" ? {} : JSON.parse(text);
  } catch (error) {
    throw new HttpError(400, "bad-arguments", `The body must be JSON in UTF-8: ${clip(messageOf(error), 200)}`);
  }
}

export function headerOf(request: IncomingMessage, name: string): string | undefined {
  const value = request.headers[name];
  return Array.isArray(value) ? value[0] : value;
}
