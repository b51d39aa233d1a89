import { labelOf, microsOf } from "../../graph/call.js";
import type { Request } from "../../graph/engine.js";
import type { Entry } from "../../graph/entry.js";
import { stepsOf } from "../../model/batch.js";
import type { Data, DataObject } from "../../model/data.js";
import { CallRefused, messageOf, SyncError } from "../../model/errors.js";
import type { Log } from "../log/log.js";
import type { Notices } from "../log/notices.js";
import type { StoredRecords } from "../log/stored-records.js";
import { Claims } from "./claims.js";
import { type Holds, OriginHere } from "./here.js";
import type { RightsRequest } from "./rights-request.js";

/** How many calls deep one call may ask for another. */
const MAX_ASK_DEPTH = 8;

/** One try of a call that needs rights. With `waitsOn`, it is to be tried again. */
export type Try<T> = { readonly value: T } | { readonly error: unknown; readonly waitsOn: boolean };

/** Makes this replica's own calls, and those that they ask for. */
export class Origin implements Holds {
  readonly claims: Claims;
  readonly requests = new Set<RightsRequest>();
  /** The request whose try is running, and whether that has made a call. */
  #trying: { readonly request: RightsRequest; hasCalled: boolean } | undefined;

  constructor(
    private readonly log: Log,
    private readonly notices: Notices,
    stored: StoredRecords,
    private readonly session: number,
  ) {
    this.claims = new Claims(log.batch, stored);
  }

  /** Throws if the call is refused: `no-rights` if it has asked for what it lacks. */
  submit(request: Request, depth: number = 0): Entry {
    const { log, session } = this;
    const { clock, uptime } = log.environment;
    const trying = depth === 0 ? this.#trying : undefined;
    const here = new OriginHere(log, this, trying?.request);
    try {
      const clockUs = microsOf(clock());
      const stamp = {
        origin: log.self.identity,
        session,
        clockUs,
        shift: log.shiftAt(clockUs),
        arrivedMs: uptime(),
        here,
      };
      const entry = log.ledger.engine.prepare(request, stamp);
      log.record(entry);
      if (here.claims !== undefined) this.claims.add(entry.call.seq, here.claims);
      if (trying !== undefined) trying.hasCalled = true;
      return entry;
    } catch (error) {
      const isShort = here.asks !== undefined && error instanceof CallRefused && error.code === "refused";
      throw isShort
        ? new CallRefused("no-rights", labelOf(stepsOf(request)[error.step ?? 0] ?? request), error.grounds)
        : error;
    } finally {
      if (here.asks !== undefined && depth < MAX_ASK_DEPTH) this.follow(here, request.actor, depth + 1);
    }
  }

  /** Makes one of the calls that start with `$`. */
  submitSystem(operation: string, args: DataObject): Entry {
    return this.submit({ operation, args, actor: this.log.app.model.defaultActor ?? null });
  }

  /** Runs one try of a request. It waits on only if it lacks rights and has made no call, which a retry would repeat. */
  attempt<T>(request: RightsRequest, makeCall: () => T): Try<T> {
    const outer = this.#trying;
    const trying = (this.#trying = { request, hasCalled: false });
    request.needs.clear();
    this.requests.add(request);
    let waitsOn = false;
    try {
      return { value: makeCall() };
    } catch (error) {
      waitsOn = error instanceof SyncError && error.code === "no-rights" && !trying.hasCalled;
      return { error, waitsOn };
    } finally {
      this.#trying = outer;
      if (!waitsOn) this.requests.delete(request);
    }
  }

  /** Ends a request. Says whether it was still holding rights back. */
  withdraw(request: RightsRequest): boolean {
    return this.requests.delete(request);
  }

  /** Makes the calls that were asked for. A refusal is no error: it was asked for already, or is no longer needed. */
  follow({ asks = [] }: OriginHere, actor: Data, depth: number): void {
    for (const [operation, args] of asks) {
      try {
        const known = this.log.app.model.operations.get(operation);
        if (known === undefined) throw new Error("there is no such operation");
        this.submit({ operation, args: known.parse(args) as DataObject, actor }, depth);
      } catch (cause) {
        if (cause instanceof SyncError && (cause.code === "refused" || cause.code === "no-rights")) continue;
        const message = `The app asked for a call of ${operation}, which failed: ${messageOf(cause)}`;
        this.notices.alarm(new SyncError("bad-app", message, { cause }));
      }
    }
  }
}
