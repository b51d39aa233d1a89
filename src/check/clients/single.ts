import { labelOf } from "../../graph/call.js";
import { canonical, type Data, sameData } from "../../model/data.js";
import { clip, type SyncError } from "../../model/errors.js";
import type { Base, Made, ScriptStep } from "../race/machine.js";
import { placeOf } from "../report/difference.js";
import type { Explorer } from "../search/explorer.js";
import { brokenFollowUp } from "./follow-up.js";
import type { Gate, View } from "./gate.js";
import { actorText, type ClientProblem } from "./problem.js";
import { carry, changesBetween, memberStance, send } from "./sent.js";

/** What became of one call of a client. */
export interface Trial {
  readonly problems: readonly ClientProblem[];
  readonly isAllowed: boolean;
  /** Why it did not apply on the member, if it did not. */
  readonly reason: string | undefined;
}

function shown(value: Data | undefined): string {
  return value === undefined ? "nothing" : clip(canonical(value), 100);
}

function faultOf(fault: SyncError, suffix = ""): Pick<ClientProblem, "kind" | "subject" | "id" | "message"> {
  const [subject = ""] = fault.message.split(" ", 1);
  const message = `${fault.message.replace(/\.$/, "")}${suffix}.`;
  return { kind: "access-fault", subject, id: `access-fault ${subject}`, message };
}

/** The rules that fail when an actor's client connects. */
export function examineView(gate: Gate, base: Base, actor: unknown): ClientProblem[] {
  return gate.viewOf(base.world, actor).faults.map((fault) => ({
    ...faultOf(fault, fault.message.startsWith("access.scopes") ? `, for ${actorText(actor)}` : ""),
    base,
    calls: [],
    retry: (other) => examineView(gate, other, actor),
  }));
}

/** Plays one call with valid arguments on a client that is up to date, and then on its member. */
export function examineCall(explorer: Explorer, gate: Gate, base: Base, step: ScriptStep): Trial {
  const { machine } = explorer;
  const { world } = base;
  const { operation } = step;
  const problems: ClientProblem[] = [];
  const retry: ClientProblem["retry"] = (other, follow) => examineCall(explorer, gate, other, follow(step)).problems;
  const callsOf = (...steps: ScriptStep[]): ClientProblem["calls"] =>
    steps.map((each) => ({ step: each, at: "client", phase: "then" }));
  const add = (kind: ClientProblem["kind"], subject: string, message: string, ...more: ScriptStep[]): void => {
    const id = kind === "client-invariant" ? `${kind} ${subject}` : `${kind} ${operation} ${subject}`;
    problems.push({ kind, subject, id, base, calls: callsOf(step, ...more), message, retry });
  };

  const faults: SyncError[] = [];
  const denial = gate.denialOf(world, step, faults);
  for (const fault of faults) problems.push({ ...faultOf(fault), base, calls: callsOf(step), retry });
  if (denial !== undefined) return { problems, isAllowed: false, reason: denial };

  const view = gate.viewOf(world, step.actor);
  const whole = machine.make(base, [], step);
  // A member takes the call over HTTP too, whatever a client would make of it.
  if (typeof whole !== "string")
    for (const [table, example] of hiddenWrites(view, whole)) add("hidden-write", table, example);
  const sent = send(machine, base, view.world, step);
  if (typeof sent === "string") {
    // A rule that fails hides rows, and is the better finding.
    if (typeof whole !== "string" && view.faults.length === 0)
      add("client-refusal", "", `A client refuses ${operation}, which \`access\` and the whole state allow: ${sent}.`);
    return { problems, isAllowed: true, reason: sent };
  }

  const { local } = sent;
  if (local !== undefined && typeof whole !== "string") {
    const [theirs, ours] = [local.context.prepared, whole.context.prepared] as (Data | undefined)[];
    if (!sameData(theirs ?? null, ours ?? null)) {
      const message = `The \`prepare\` of ${operation} gives ${shown(theirs)} on a client, and ${shown(ours)} on the whole state.`;
      add("client-prepare", "", message);
    }
  }
  const carried = local === undefined ? whole : carry(machine, gate, base, world, sent);
  if (typeof carried === "string") return { problems, isAllowed: true, reason: carried };

  if (local !== undefined) {
    for (const [policy, message] of misjudged(explorer, gate, local, carried)) add("client-policy", policy, message);
    const broken = brokenFollowUp(explorer, gate, base, local, carried);
    if (broken !== undefined) add("client-key", "", broken.message, broken.step);
  }
  for (const name of machine.brokenIn(carried.after))
    add("client-invariant", name, `${operation} breaks the invariant "${name}" when a client makes it.`);
  return { problems, isAllowed: true, reason: undefined };
}

/** The table of each row that a call changes or deletes and that its actor may not read, with a sentence. */
function* hiddenWrites(view: View, call: Made): Generator<[string, string]> {
  for (const { table, key, before, after } of changesBetween(call.before, call.after)) {
    if (before === undefined || view.mayRead(table.name, key, before)) continue;
    if (after !== undefined && sameData(before, after)) continue;
    const deed = `${after === undefined ? "deletes" : "changes"} ${placeOf(table, key)}`;
    yield [table.name, `${labelOf(call)} as ${actorText(call.step.actor)} ${deed}`];
  }
}

/** Each blocking policy for which the member believes another key or other patterns than the whole state gives. */
function* misjudged({ machine }: Explorer, gate: Gate, local: Made, carried: Made): Generator<[string, string]> {
  for (const [rule, theirs] of carried.stances) {
    const own = rule.winner === "nobody" ? undefined : memberStance(machine, gate, carried.before, local, rule);
    if (own === undefined) continue;
    const [what, onClient, onMember] =
      own.key === theirs.key
        ? ["patterns", shown(theirs.patterns), shown(own.patterns)]
        : ["key", theirs.key, own.key ?? "none"];
    if (onClient === onMember) continue;
    const policy = `The policy "${rule.name}" gives ${local.operation} the ${what}`;
    yield [rule.name, `${policy} ${onClient} on a client, and ${onMember} on the whole state.`];
  }
}
