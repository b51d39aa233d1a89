import { listed } from "../../model/errors.js";
import type { Base, Machine, Made, ScriptStep } from "../race/machine.js";
import { beats } from "../race/matching.js";
import type { World } from "../race/world.js";
import type { Gate } from "./gate.js";
import type { ClientProblem } from "./problem.js";
import { carry, send, type Sent } from "./sent.js";

/** A call that applies if it is the first to reach the member. */
export interface Entrant extends Sent {
  readonly isClient: boolean;
  readonly alone: Made;
}

/** A step with valid arguments as a client's call or the member's own, unless it is turned away or breaks an invariant. */
export function entrantOf(
  machine: Machine,
  gate: Gate,
  base: Base,
  step: ScriptStep,
  isClient: boolean,
): Entrant | undefined {
  if (isClient && gate.denialOf(base.world, step) !== undefined) return undefined;
  const sent = isClient ? send(machine, base, gate.viewOf(base.world, step.actor).world, step) : { step };
  if (typeof sent === "string") return undefined;
  const alone = carry(machine, gate, base, base.world, sent);
  return typeof alone === "string" || machine.brokenIn(alone.after).length > 0
    ? undefined
    : { ...sent, isClient, alone };
}

/** Plays a client's call that reaches the member after a concurrent call: within the grace, and after it. */
export function examineRace(machine: Machine, gate: Gate, base: Base, first: Entrant, late: Entrant): ClientProblem[] {
  const { after: between } = first.alone;
  if (gate.denialOf(between, late.step) !== undefined) return [];
  const carried = carry(machine, gate, base, between, late);
  const second = typeof carried === "string" ? late.alone : carried;
  const ends = new Map<World, string>();
  // Either may have been made earlier.
  for (const time of [first.alone.time - 1, first.alone.time + 1]) {
    const asMade = { ...second, time };
    if (beats(first.alone, asMade)) continue;
    const wins = beats(asMade, first.alone);
    const inGrace = wins ? machine.replay(second, base.world) : undefined;
    if (typeof inGrace === "object") ends.set(inGrace, "within the grace");
    if (typeof carried !== "string" && !(wins && ends.has(carried.after)))
      ends.set(carried.after, wins ? "after the grace" : "with any grace");
  }
  const names = listed([...new Set([first.step.operation, late.step.operation])]);
  return [...ends].flatMap(([world, when]) =>
    machine.brokenIn(world).map((subject): ClientProblem => ({
      kind: "client-invariant",
      subject,
      id: `client-invariant ${subject}`,
      base,
      calls: [first, late].map(({ step, isClient }) => ({
        step,
        at: isClient ? "client" : step.origin,
        phase: "apart",
      })),
      message: `Concurrent calls of ${names} break the invariant "${subject}" if the second is a client's, and arrives ${when}.`,
      retry: (other, follow) => {
        const [one, two] = [first, late].map(({ step, isClient }) =>
          entrantOf(machine, gate, other, follow(step), isClient),
        );
        return one && two ? examineRace(machine, gate, other, one, two) : [];
      },
    })),
  );
}
