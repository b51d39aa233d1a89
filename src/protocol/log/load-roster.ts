import { DEPARTED_SPACE, departureSchema, Roster, rosterSchema } from "../membership/roster.js";
import { readDeparted } from "./format-1.js";
import type { StoredRecords } from "./stored-records.js";

/** A store of format 1 kept no dates, so its departures count from `nowUs`. */
export function readRoster(stored: StoredRecords, finalTurn: number = 0, nowUs: number = 0): Roster {
  const saved = stored.only("roster", rosterSchema);
  const old = readDeparted(stored, finalTurn, Math.max(finalTurn, nowUs));
  for (const [, { how, origin }] of old) if (how === "evicted") saved.evictors = [...saved.evictors, origin];
  return new Roster(saved, [...old, ...stored.entries(DEPARTED_SPACE, departureSchema)]);
}
