import type { Random } from "../../testing/random.js";
import type { Explorer } from "./explorer.js";
import { shuffled } from "./shuffle.js";

const MAX_SETUP_CALLS = 24;

/**
 * Looks for states that allow the operations which none has so far. Those tend to need a chain of rows, which a random
 * walk takes apart as fast as it builds it; these walks only add rows.
 */
export function growStates(explorer: Explorer, random: Random, untilRuns: number): void {
  const { machine, operations, homes, evidence } = explorer;
  const isWanted = (): boolean => machine.runs < untilRuns && operations.some((each) => homes.get(each)?.length === 0);
  while (isWanted()) {
    let [base, hasGrown] = [machine.start, true];
    machine.runs++;
    while (hasGrown && base.setup.length < MAX_SETUP_CALLS && isWanted()) {
      hasGrown = false;
      for (const operation of shuffled(operations, random)) {
        const call = shuffled(explorer.allowed(base, [], "A", operation), random).find(
          ({ footprint }) => footprint.created.length > 0 && !footprint.deletes,
        );
        if (call === undefined || base.setup.length >= MAX_SETUP_CALLS || !evidence.record({ base, calls: [call] }))
          continue;
        [base, hasGrown] = [machine.settle(base, call), true];
      }
    }
    if (base === machine.start) return;
  }
}
