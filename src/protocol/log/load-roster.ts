import { DEPARTED_SPACE, departureSchema, Roster, rosterSchema } from "../membership/roster.js";
import { readDeparted } from "./format-1.js";
import type { StoredRecords } from "./stored-records.js";

/** `finalTurn` dates the departures of a store of format 1, which kept no date. */
export function readRoster(stored: StoredRecords, finalTurn: number): Roster {
  const saved = stored.only("roster", rosterSchema);
  const old = readDeparted(stored, finalTurn);
  for (const [, { how, origin }] of old) if (how === "evicted") saved.evictors = [...saved.evictors, origin];
  return new Roster(saved, [...old, ...stored.entries(DEPARTED_SPACE, departureSchema)]);
}
