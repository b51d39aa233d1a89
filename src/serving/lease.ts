import { microsOf } from "../graph/call.js";
import type { Member } from "../protocol/attendant.js";

/** How long one `$serve` call lasts before a member that still has clients makes the next. */
function termOf(maxAbsenceMs: number): number {
  return Math.max(Math.ceil(maxAbsenceMs / 16), 1000);
}

/**
 * Tells the group that this member has clients, so that every member keeps what it takes to judge their late calls.
 * Gives the ms until that is due again.
 */
export function renewLease({ log, origin }: Member): number {
  const { clock, graceMs, maxAbsenceMs } = log.environment;
  const [nowMs, termMs] = [Math.floor(microsOf(clock()) / 1000), termOf(maxAbsenceMs)];
  const known = log.ledger.roster.servers.get(log.self.identity);
  const untilMs = Math.min(nowMs + termMs + maxAbsenceMs, Number.MAX_SAFE_INTEGER);
  const ageMs = untilMs - (known?.untilMs ?? 0);
  if (known?.graceMs === graceMs && Math.abs(ageMs) < termMs) return termMs - ageMs;
  origin.submitSystem("$serve", { graceMs, untilMs });
  return termMs;
}
