import { SyncError } from "../model/errors.js";
import { MAX_TIMER_MS } from "../model/limits.js";
import { HttpError } from "./http.js";

/** Ends something that is being held open. Without a cause, the server is closing. */
export type End = (cause?: SyncError) => void;

/** The WebSockets, event streams and waiting requests of one server, up to a limit. */
export class Held {
  private readonly ends = new Set<End>();
  private isClosed = false;

  constructor(private readonly limit: number) {}

  get size(): number {
    return this.ends.size;
  }

  checkRoom(): void {
    if (this.isClosed) throw new HttpError(503, "closed", "The server is stopping.", { "retry-after": "1" });
    if (this.ends.size < this.limit) return;
    throw new HttpError(429, "limit", `The server holds ${this.limit} connections (maxConnections).`, {
      "retry-after": "1",
    });
  }

  /** Gives the function to call once it has ended. */
  add(end: End, expiresAt: number | undefined): () => void {
    const expire = (): void =>
      end(new SyncError("unauthorized", "The credentials have expired; connect again with fresh ones."));
    const timer =
      expiresAt === undefined ? undefined : setTimeout(expire, Math.min(expiresAt - Date.now(), MAX_TIMER_MS));
    this.ends.add(end);
    // A request may start to wait, once its call is stored, after the server has begun to close.
    if (this.isClosed) end();
    return () => {
      clearTimeout(timer);
      this.ends.delete(end);
    };
  }

  close(): void {
    this.isClosed = true;
    for (const end of this.ends) end();
  }
}
