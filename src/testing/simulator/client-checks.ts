import type { Device } from "./device.js";
import { Violation } from "./violation.js";

/** After every step: a client with no call of its own pending holds a whole state of its member's, and no mixture. */
export function checkWhole({ id, client, line }: Device): void {
  const { synced, tentative } = client.status();
  if (line === undefined || !synced || tentative > 0 || line.witness.headsBehind(client.state) !== undefined) return;
  throw new Violation(
    `${id} has ${JSON.stringify(client.state)}, which is no state that ${line.machine.id} had for it`,
  );
}

/** After healing. */
export function checkCaughtUp({ id, client, line }: Device): void {
  const { synced, tentative, refusals } = client.status();
  if (line === undefined || !synced || tentative > 0)
    throw new Violation(
      `${id} has ${tentative} calls unsettled${synced ? "" : `, and has not synced: ${refusals.at(-1)?.message}`}`,
    );
  const [held, { view }] = [line.witness.viewOf(client.state), line.witness];
  if (held !== view) throw new Violation(`${id} ends with the rows ${held}, and may read ${view}`);
}
