import { tableAt } from "../race/places.js";
import { pairId } from "../race/problems.js";
import type { Explorer } from "../search/explorer.js";
import type { TargetedSearch } from "../search/targeted.js";
import type { UnknownPair } from "./report.js";

/** The pairs that were not reached. Until every operation has been tried among the rows of every other, two that were not seen to share data still may. */
export function unknownOf(
  { machine, evidence, contacts, limits, operations: all }: Explorer,
  targeted: TargetedSearch,
): UnknownPair[] {
  const unreached = new Map<string, Set<string>>();
  for (const contact of contacts.all()) {
    const id = pairId(contact.writer, contact.reader);
    const tables = unreached.get(id) ?? new Set<string>();
    if (!targeted.hasReached(contact)) tables.add(tableAt(machine.start.world, contact.area).model.name);
    unreached.set(id, tables);
  }
  const pairs = all.flatMap((one, at) => all.slice(at).map((other) => [one, other] as const));
  return pairs.flatMap((operations): UnknownPair[] => {
    const id = pairId(...operations);
    if (operations.some((name) => !machine.enabled.has(name)))
      return [{ operations, reason: "never-enabled", tables: [] }];
    const [one, other] = operations;
    const unfilled = one === other && !evidence.problems.has(`conflict ${id}`) ? limits.unreachedBy(one) : [];
    if (unfilled.length > 0) {
      const names = unfilled.map(({ place }) => tableAt(machine.start.world, place).model.name);
      return [{ operations, reason: "never-full", tables: [...new Set(names)] }];
    }
    const tables = unreached.get(id);
    const isKnown = evidence.tallies.has(id) || (tables === undefined ? targeted.isSurveyed : tables.size === 0);
    return isKnown ? [] : [{ operations, reason: "never-met", tables: [...(tables ?? [])] }];
  });
}
