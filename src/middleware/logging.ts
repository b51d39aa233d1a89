import type { SyncError } from "../model/errors.js";
import type { OnFault } from "../policy/access.js";
import { contain } from "../replica/emitter.js";
import type { Replica } from "../replica/types.js";
import type { Logger } from "./options.js";

/** What a peer brought about. Anything else is this replica's own trouble. */
const PEER_FAULTS: ReadonlySet<SyncError["code"]> = new Set<SyncError["code"]>([
  "malformed",
  "mismatch",
  "limit",
  "timeout",
  "unauthorized",
  "forbidden",
  "unreachable",
]);

/** Whether an `error` event only warns: nothing has failed or been refused, but someone should look. */
export function isWarning(code: unknown): boolean {
  return code === "clock-skew";
}

/** The level at which an `error` event is logged. */
export function levelOf(code: SyncError["code"]): "warn" | "error" {
  return PEER_FAULTS.has(code) || isWarning(code) ? "warn" : "error";
}

/** With no logger, only what must not pass unseen is written, to the console. */
const QUIET: Logger = {
  info: () => undefined,
  warn: (fields, message) => {
    if ("code" in fields && isWarning(fields.code)) console.warn(message, fields);
  },
  error: (fields, message) => console.error(message, fields),
};

/** The app's logger, or the default, as one that never throws. */
export function containedLogger(given: Logger | undefined): Logger {
  const logger = given ?? QUIET;
  const at = (level: keyof Logger) => (fields: object, message: string) =>
    contain(`Given "${message}", logger.${level}`, () => logger[level](fields, message));
  return { info: at("info"), warn: at("warn"), error: at("error") };
}

const FAULT_EVERY_MS = 60_000;

/** Logs the faults of `access`. A rule may fail for every row of every request, so each is logged once a minute. */
export function logFaults(logger: Logger): OnFault {
  const loggedAt = new Map<string, number>();
  return (error) => {
    const [rule = ""] = error.message.split(" ", 1);
    const now = performance.now();
    if (now - (loggedAt.get(rule) ?? -Infinity) < FAULT_EVERY_MS) return;
    loggedAt.set(rule, now);
    logger.error({ code: error.code, err: error }, error.message);
  };
}

/** Logs a replica's errors, rejoins and own lost calls, without their arguments. Gives the function that stops it. */
export function logEvents(replica: Replica, logger: Logger): () => void {
  const stops = [
    replica.on("error", ({ code, message }) => logger[levelOf(code)]({ code }, message)),
    replica.on("rejoin", ({ identity }) => logger.info({ identity }, "joined the group")),
    replica.on("final", ({ id, operation, verdict, policy, by, local }) => {
      if (local && verdict !== "applied") logger.info({ id, operation, verdict, policy, by }, "a call was lost");
    }),
  ];
  return () => stops.forEach((stop) => stop());
}
