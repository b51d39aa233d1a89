import type { IncomingMessage } from "node:http";
import { type Grant, Guard } from "../middleware/guard.js";
import { Held } from "../middleware/held.js";
import { HttpError, httpErrorOf } from "../middleware/http.js";
import { containedLogger } from "../middleware/logging.js";
import type { Logger } from "../middleware/options.js";
import { restrictionOf } from "../middleware/upgrade.js";
import { clip, SyncError } from "../model/errors.js";
import { withDefaults } from "../model/limits.js";
import type { App } from "../policy/app.js";
import type { Restriction } from "../protocol/peers/restriction.js";
import { RateLimit } from "../transport/socket/rate.js";
import type { Lease, RunningHost } from "./host.js";
import { type GroupName, keyOf } from "./options.js";
import { HOST_SERVER_DEFAULTS, type HostMiddlewareOptions } from "./server-options.js";

/** What every request, connection and channel passes on its way to a group. Each refusal is an `HttpError`. */
export class Gate {
  readonly limits: typeof HOST_SERVER_DEFAULTS;
  readonly held: Held;
  readonly guard: Guard;
  readonly logger: Logger;
  private readonly rate: RateLimit;

  constructor(
    private readonly host: RunningHost,
    private readonly options: HostMiddlewareOptions,
  ) {
    const { token, allowedOrigins, authenticate } = options;
    this.limits = withDefaults(HOST_SERVER_DEFAULTS, options);
    this.held = new Held(this.limits.maxConnections);
    this.rate = new RateLimit(this.limits.maxRequestsPerSecond);
    this.logger = containedLogger(options.logger);
    this.guard = new Guard({ token, allowedOrigins, authenticate: authenticate && (() => undefined) });
  }

  count(): void {
    if (this.rate.take()) return;
    const message = `More than ${this.rate.perSecond} requests a second (maxRequestsPerSecond).`;
    throw new HttpError(429, "limit", message, { "retry-after": "1" });
  }

  /** Whoever asks has shown no credentials yet, and is not told which apps there are. */
  groupOf(app: string, name: string): GroupName {
    if (this.host.apps.has(app)) return this.host.nameOf(keyOf({ app, name }));
    throw new HttpError(404, "not-found", `There is no app "${clip(app, 64)}" here.`);
  }

  authenticate(request: IncomingMessage, group: GroupName | undefined): Promise<Grant> {
    return this.guard.authenticate(request, (_, token) => this.options.authenticate?.(request, token, group));
  }

  restrictionOf(group: GroupName, grant: Grant): Restriction | undefined {
    return restrictionOf({ app: this.host.apps.get(group.app) as App }, grant, this.logger);
  }

  async lease(group: GroupName): Promise<Lease> {
    try {
      return await this.host.lease(group);
    } catch (error) {
      if (!(error instanceof SyncError) || error.code === "limit" || error.code === "closed") throw error;
      if (error.code === "misplaced") {
        const hosts = this.host.placement.homesOf(group).map(encodeURIComponent).join(",");
        throw new HttpError(421, "misplaced", error.message, { "noop-hosts": hosts });
      }
      this.logger.error({ code: error.code, group: keyOf(group) }, error.message);
      throw new HttpError(503, error.code, `${keyOf(group)} could not be loaded; the server's log has the cause.`);
    }
  }

  explain(error: unknown): HttpError {
    const answer = httpErrorOf(error);
    if (answer.code === "internal") this.logger.error({ err: error }, "a request failed");
    return answer;
  }
}
