import { type DataObject, isList } from "../model/data.js";
import { listed, type Violation } from "../model/errors.js";
import { badApp, functionOf, type Model, settingsOf } from "../model/model.js";
import type { CallFunction } from "../model/part.js";
import type { Schema } from "../model/schema.js";
import { type Policy, POLICY_KINDS, type PolicyKind } from "./language.js";

/** The arguments that make up a key, or the function that computes it. */
export type KeySource = readonly string[] | CallFunction;

/** Who wins when two calls meet: the one on the `left`, the one that is `later`, ..., or `nobody`. */
export type Winner = "left" | "later" | "earlier" | "rank" | "nobody";

/** A checked policy. It is about every pair of one call from `left` and one from `right`. */
export interface Rule {
  readonly kind: PolicyKind;
  readonly name: string;
  /** As `name`, but a default one does not depend on the order of the operations. */
  readonly stableName: string;
  /** Names the policy in an error about the app. */
  readonly subject: string;
  readonly winner: Winner;
  /** The same array as `right` for a policy written with `of`. */
  readonly left: readonly string[];
  readonly right: readonly string[];
  readonly keys: ReadonlyMap<string, KeySource>;
  readonly rank: CallFunction | undefined;
  readonly where: CallFunction | undefined;
  /** Only for a relation's delete, which beats a call only if it takes effect itself. See graph/conditional.ts. */
  readonly conditional?: { readonly before: boolean; readonly after: boolean };
  /** What a call that loses by this rule is told as data, from its arguments. */
  readonly violation?: (args: DataObject) => Violation;
}

/** What only a bundled type can say of a policy, in its field `derived`. */
export type Derived = Partial<Pick<Rule, "right" | "keys" | "conditional" | "violation">>;

const KINDS: Record<PolicyKind, { winner: Winner; settings: string[] }> = {
  addWins: { winner: "left", settings: ["add", "remove", "on"] },
  removeWins: { winner: "left", settings: ["add", "remove", "on"] },
  privilege: { winner: "rank", settings: ["of", "between", "on", "rank"] },
  lastWriterWins: { winner: "later", settings: ["of", "between", "on"] },
  firstWriterWins: { winner: "earlier", settings: ["of", "between", "on"] },
  blocks: { winner: "left", settings: ["by", "against", "where"] },
  inTurn: { winner: "nobody", settings: ["of", "between", "on"] },
};

/** A name is part of every loser's reason, which stores and snapshots carry under a limit of their own. */
const POLICY_NAME = /^[^\p{C}]{1,200}$/u;

const PLAIN_TYPES = new Set(["string", "number", "boolean", "array", "object"]);

function plainTypeOf(schema: Schema | undefined): string | undefined {
  const def = schema?._zod.def as { type: string; innerType?: Schema } | undefined;
  if (def?.innerType !== undefined) return plainTypeOf(def.innerType);
  return def !== undefined && PLAIN_TYPES.has(def.type) ? def.type : undefined;
}

const steps = new WeakMap<Model, Map<unknown, CallFunction>>();

/** A policy's function, over the engine's tables. One function gives one step, so that a call carries its result once. */
function stepOf(model: Model, given: unknown, subject: string): CallFunction {
  const run = functionOf(given, subject);
  if (model.tables.every(({ name }) => !name.includes("."))) return run;
  const known = steps.get(model) ?? new Map<unknown, CallFunction>();
  const step: CallFunction = (state, args, call) => run(model.present(state), args, call);
  if (!known.has(run)) steps.set(model, known.set(run, Object.assign(step, { toString: () => String(run) })));
  return known.get(run) as CallFunction;
}

/** Reads one policy's settings, and says in a sentence what is wrong with them. */
class RuleReader {
  constructor(
    private readonly model: Model,
    private readonly subject: string,
  ) {}

  sides(kind: PolicyKind, settings: Record<string, unknown>): [string[], string[]] {
    if (kind === "blocks") {
      if (isList(settings.against)) throw this.fault("takes one operation in `against`");
      return [this.operations(settings.by, "by"), this.operations(settings.against, "against")];
    }
    if (kind === "addWins" || kind === "removeWins") {
      const [add, remove] = this.apart(
        this.operations(settings.add, "add"),
        this.operations(settings.remove, "remove"),
      );
      return kind === "addWins" ? [add, remove] : [remove, add];
    }
    const { of, between } = settings;
    if ((of === undefined) === (between === undefined)) throw this.fault("needs either `of` or `between`");
    if (of !== undefined) {
      const all = this.operations(of, "of");
      return [all, all];
    }
    if (!isList(between) || between.length !== 2) throw this.fault("needs two sides in `between`");
    return this.apart(this.operations(between[0], "between"), this.operations(between[1], "between"));
  }

  keys(on: unknown, operations: readonly string[]): Map<string, KeySource> {
    if (typeof on === "function") throw this.fault("needs a computed key by operation: on: { operation: function }");
    const shared = on === undefined || typeof on === "string" || isList(on);
    const own = shared ? undefined : settingsOf(on, `\`on\` of ${this.subject}`, operations);
    const keys = new Map(operations.map((name) => [name, this.key(name, own === undefined ? (on ?? []) : own[name])]));
    const named = [...keys].filter((entry): entry is [string, string[]] => typeof entry[1] !== "function");
    for (const one of named) for (const other of named) this.checkComparable(one, other);
    return keys;
  }

  private key(operation: string, given: unknown): KeySource {
    if (given === undefined) throw this.fault(`gives no key for ${operation} in \`on\``);
    if (typeof given === "function") return stepOf(this.model, given, `The key of ${operation} in ${this.subject}`);
    const fields = this.model.operations.get(operation)?.fields ?? [];
    return (isList(given) ? given : [given]).map((field) => {
      if (typeof field === "string" && fields.includes(field)) return field;
      throw this.fault(`is on "${String(field)}", but the arguments of ${operation} are ${listed(fields)}`);
    });
  }

  private checkComparable([one, oneKey]: [string, string[]], [other, otherKey]: [string, string[]]): void {
    if (oneKey.length !== otherKey.length) throw this.fault(`has keys of different lengths for ${one} and ${other}`);
    oneKey.forEach((field, at) => {
      const twin = otherKey[at] ?? "";
      const type = plainTypeOf(this.model.operations.get(one)?.shape[field]);
      const twinType = plainTypeOf(this.model.operations.get(other)?.shape[twin]);
      if (type === undefined || twinType === undefined || type === twinType) return;
      throw this.fault(`compares ${one}.${field} (${type}) with ${other}.${twin} (${twinType}), which are never equal`);
    });
  }

  private operations(given: unknown, setting: string): string[] {
    const names = new Set(isList(given) ? given : [given]);
    if (given === undefined || names.size === 0) throw this.fault(`needs an operation in \`${setting}\``);
    return [...names].map((name) => {
      if (typeof name === "string" && this.model.operations.has(name)) return name;
      throw this.fault(`names "${String(name)}", but the operations are ${listed(this.model.operations.keys())}`);
    });
  }

  private apart(left: string[], right: string[]): [string[], string[]] {
    const both = left.find((name) => right.includes(name));
    if (both !== undefined) throw this.fault(`has ${both} on both sides; give it a policy with \`of\` instead`);
    return [left, right];
  }

  private fault(predicate: string): Error {
    return badApp(`${this.subject} ${predicate}.`);
  }
}

function defaultName(kind: PolicyKind, left: readonly string[], keys: ReadonlyMap<string, KeySource>): string {
  if (kind === "blocks") return `blocks of ${listed(left)}`;
  const words = kind.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
  const fields = [...keys.values()].find((key) => typeof key !== "function");
  return fields === undefined || fields.length === 0 ? words : `${words} on ${listed(fields)}`;
}

/** Checks the policy at `position` (from 0) of an app's list. */
export function ruleOf(model: Model, policy: unknown, position: number): Rule {
  const { kind, settings: given, derived } = (policy ?? {}) as Policy & { derived?: Derived };
  if (!POLICY_KINDS.includes(kind))
    throw badApp(`Policy ${position + 1} must come from p.addWins, p.inTurn or the like.`);
  const subject = `Policy ${position + 1} (${kind})`;
  const settings = settingsOf(given, subject, [...KINDS[kind].settings, "name"]);
  if (settings.name !== undefined && (typeof settings.name !== "string" || !POLICY_NAME.test(settings.name))) {
    throw badApp(`${subject} needs a name of 1 to 200 printable characters.`);
  }
  const reader = new RuleReader(model, subject);
  const [left, right] = reader.sides(kind, settings);
  const keys = reader.keys(settings.on, [...new Set([...left, ...right])]);
  return {
    kind,
    name: settings.name ?? defaultName(kind, left, keys),
    stableName: settings.name ?? defaultName(kind, left.toSorted(), new Map([...keys].sort())),
    subject,
    winner: KINDS[kind].winner,
    left,
    right,
    keys,
    rank: kind === "privilege" ? stepOf(model, settings.rank, `\`rank\` of ${subject}`) : undefined,
    where: kind === "blocks" ? stepOf(model, settings.where, `\`where\` of ${subject}`) : undefined,
    ...derived,
  };
}
