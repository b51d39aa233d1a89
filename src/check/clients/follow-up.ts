import type { AnyContext } from "../../model/part.js";
import type { Base, Made, ScriptStep } from "../race/machine.js";
import type { World } from "../race/world.js";
import { placeOf } from "../report/difference.js";
import type { Explorer } from "../search/explorer.js";
import type { Gate } from "./gate.js";
import { type Change, changesBetween, send } from "./sent.js";

/** What a call's context has on its carrier, and had not on its client. */
const ON_CARRIER = { id: "member:9", origin: "member", time: 987_654_321 } satisfies Partial<AnyContext>;

/** A second call of a client that names a row by a key which the first gives it only on that client. */
export function brokenFollowUp(
  explorer: Explorer,
  gate: Gate,
  base: Base,
  local: Made,
  carried: Made,
): { step: ScriptStep; message: string } | undefined {
  const { machine } = explorer;
  if (local.footprint.created.length === 0) return undefined;
  const added = changesBetween(carried.before, carried.after).filter(({ before }) => before === undefined);
  const replayWith = (fields: Partial<AnyContext>): World | string =>
    machine.replay({ ...local, context: { ...local.context, ...fields } }, carried.before);
  const movedIn = (world: World | string): Change[] =>
    typeof world === "string"
      ? []
      : added.filter(({ table, key }) => world.tables.find(({ model }) => model === table)?.get(key) === undefined);
  const onMember = replayWith(ON_CARRIER);
  const moved = movedIn(onMember);
  if (typeof onMember === "string" || moved.length === 0) return undefined;
  const memberKeys = changesBetween(carried.before, onMember).map(({ key }) => key);
  const isOnlyIn = (key: string, value: unknown): boolean =>
    typeof value === "string" && key.includes(value) && !memberKeys.some((other) => other.includes(value));

  const next = { ...base, setup: [...base.setup, local.step], seqs: { ...base.seqs, A: base.seqs.A + 1 } };
  for (const operation of explorer.operations) {
    for (const input of explorer.arguments.list(operation, local.after)) {
      const row = moved.find(({ key }) => Object.values(input).some((value) => isOnlyIn(key, value)));
      if (row === undefined) continue;
      const step = { ...local.step, operation, input };
      // It must be a call that would have worked, had the key stayed.
      const made = machine.make({ ...next, world: carried.after }, [], step);
      if (typeof made === "string" || !made.footprint.lookups.some(([, key]) => key === row.key)) continue;
      if (gate.denialOf(carried.after, step) !== undefined) continue;
      if (typeof send(machine, next, local.after, step) === "string") continue;
      const fields = Object.entries(ON_CARRIER).filter(([name, value]) =>
        movedIn(replayWith({ [name]: value })).includes(row),
      );
      const sources = fields.map(([name]) => `call.${name}`).join(" and ");
      const message = `${local.operation} keys ${placeOf(row.table, row.key)} by ${sources}, which differs on the member. An offline ${operation} then names a row that is not there.`;
      return { step, message };
    }
  }
  return undefined;
}
