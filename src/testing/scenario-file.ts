import * as z from "zod";
import { encodingOf } from "../model/encoding.js";
import { clip, listed, messageOf, SyncError } from "../model/errors.js";
import { isBytes } from "../model/realms.js";
import { parseWith } from "../model/schema.js";
import { REPLICA_NAME } from "../protocol/wire/basics.js";

const MAX_REPLICAS = 64;
export const MAX_SCENARIO_BYTES = 64 * 1024 * 1024;

const text = z.string().min(1);
const object = z.custom<Record<string, unknown>>(
  (value) => typeof value === "object" && value !== null && !Array.isArray(value),
  "expected an object",
);
const VERDICTS = ["applied", "blocked", "invalidated"];

const STEPS = {
  call: z.strictObject({
    at: text,
    call: text,
    args: object.optional(),
    label: text.optional(),
    actor: z.unknown().optional(),
    clock: z.number().optional(),
  }),
  send: z.strictObject({ send: z.tuple([text, text]) }),
  sync: z.strictObject({ sync: z.union([z.literal("all"), z.array(text)], 'expected "all" or a list of replicas') }),
};

const outline = z.strictObject({
  about: z.string().optional(),
  app: text,
  policy: text.optional(),
  replicas: z.array(z.string().regex(REPLICA_NAME, "not a replica id")).min(1).max(MAX_REPLICAS),
  steps: z.array(z.unknown()),
  expect: z
    .strictObject({ state: object.optional(), calls: object.optional(), refused: z.array(text).optional() })
    .optional(),
});

export type Step = z.infer<(typeof STEPS)[keyof typeof STEPS]>;
/** A scripted history. docs/testing.md describes the file. */
export type Scenario = Omit<z.infer<typeof outline>, "steps"> & { steps: Step[] };

export function badScenario(cause: string): SyncError {
  return new SyncError("bad-scenario", cause);
}

export function labelOf(step: { readonly label?: string }, position: number): string {
  return step.label ?? `#${position + 1}`;
}

function decode(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw badScenario(`it is not valid ${encoding.toUpperCase()}; save it as UTF-8`);
  }
}

function parseJson(source: string): unknown {
  if (source.trim() === "") throw badScenario("it is empty");
  try {
    return JSON.parse(source);
  } catch (error) {
    const message = messageOf(error);
    const position = /at position (\d+)/.exec(message)?.[1];
    const line =
      position === undefined || message.includes("(line")
        ? ""
        : ` (line ${source.slice(0, Number(position)).split("\n").length})`;
    throw badScenario(`it is not valid JSON: ${clip(message.replace(/\s+/g, " "), 200)}${line}`);
  }
}

function parseStep(given: unknown, position: number, replicas: readonly string[]): Step {
  const where = `step ${position + 1}`;
  const fields = parseWith(object, given, where, "bad-scenario");
  const kind = "send" in fields ? "send" : "sync" in fields ? "sync" : "call";
  const step = parseWith<Step>(STEPS[kind], fields, where, "bad-scenario");
  const named = "at" in step ? [step.at] : "send" in step ? step.send : step.sync === "all" ? [] : step.sync;
  const stranger = named.find((id) => !replicas.includes(id));
  if (stranger !== undefined)
    throw badScenario(`${where}: there is no replica "${clip(stranger, 60)}"; there are ${listed(replicas)}`);
  if (new Set(named).size < named.length) throw badScenario(`${where}: it names a replica twice`);
  return step;
}

function checkLabels({ steps, expect }: Scenario): void {
  const labels = new Set<string>();
  steps.forEach((step, position) => {
    if (!("at" in step)) return;
    const label = labelOf(step, position);
    if (labels.has(label)) throw badScenario(`step ${position + 1}: the label "${clip(label, 60)}" is already taken`);
    labels.add(label);
  });
  const unknown = [...Object.keys(expect?.calls ?? {}), ...(expect?.refused ?? [])].find((label) => !labels.has(label));
  if (unknown !== undefined) throw badScenario(`expect: no call has the label "${clip(unknown, 60)}"`);
  for (const [label, verdict] of Object.entries(expect?.calls ?? {})) {
    if (!VERDICTS.includes(verdict as string))
      throw badScenario(`expect.calls.${clip(label, 60)}: expected ${VERDICTS.join(", ")}`);
  }
}

/** Reads a scenario from a file's bytes, its text or its parsed value. Throws `bad-scenario` with the step and the cause. */
export function parseScenario(source: Uint8Array | string | object): Scenario {
  const content = isBytes(source) ? decode(source) : source;
  const value = typeof content === "string" ? parseJson(content.replace(/^\ufeff/, "")) : content;
  const { steps, ...rest } = parseWith(outline, value, "scenario", "bad-scenario");
  if (new Set(rest.replicas).size < rest.replicas.length)
    throw badScenario("scenario.replicas: it names a replica twice");
  const scenario = { ...rest, steps: steps.map((step, position) => parseStep(step, position, rest.replicas)) };
  checkLabels(scenario);
  return scenario;
}
