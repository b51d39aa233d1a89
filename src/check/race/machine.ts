import { type Data, type DataObject, toData } from "../../model/data.js";
import { messageOf, SyncError } from "../../model/errors.js";
import { type AnyContext, type AnyHere, objection, Objection, type OperationModel } from "../../model/part.js";
import { brokenInvariants, type CompiledApp } from "../../policy/app.js";
import type { Rule } from "../../policy/rule.js";
import { Ambient, type Circumstances, EXTREMES, USUAL } from "./ambient.js";
import { type Contender, stanceOf } from "./matching.js";
import { nameOf } from "./places.js";
import { Footprint, initialWorld, Workbench, type World } from "./world.js";

/** The group that the search plays. The first is the senior member. */
export const MEMBERS = ["A", "B", "C"] as const;
export type Member = (typeof MEMBERS)[number];

const MAX_UPKEEP_ROUNDS = 8;

/** A call to make, as a user would ask for it. */
export interface ScriptStep {
  readonly origin: Member;
  readonly operation: string;
  readonly input: Readonly<Record<string, unknown>>;
  readonly actor?: unknown;
  /** The keys of the rows that it added when it was last made. */
  readonly created?: readonly string[];
}

/** A state that all members have, with every call final, and the steps that led to it. */
export interface Base {
  readonly world: World;
  readonly setup: readonly ScriptStep[];
  readonly seqs: Readonly<Record<Member, number>>;
}

/** A call that its origin has allowed. */
export interface Made extends Contender {
  readonly step: ScriptStep;
  readonly operation: string;
  readonly context: AnyContext;
  /** Its origin's state, without it and with it. */
  readonly before: World;
  readonly after: World;
  readonly footprint: Footprint;
  readonly claims: ReadonlyMap<string, number>;
  /** The clock or source of chance that its precondition or effect read. */
  readonly ambient: string | undefined;
}

type Ask = readonly [string, object];

/** Runs an app's code as its replicas would, one call at a time, and counts the runs. */
export class Machine {
  readonly ambient = new Ambient();
  readonly start: Base;
  /** The measure of all work, so that a search does not depend on the speed of the computer. */
  runs = 0;
  /** Of the last call that was tried, allowed or not. */
  last = { footprint: new Footprint(), readActor: false };
  /** The operations of which a call has been allowed. */
  readonly enabled = new Set<string>();
  /** The requests that have been seen to do more when they are made twice. */
  readonly cumulative = new Set<string>();
  /** Whether a call can pass a check at its origin that no replay repeats. */
  readonly hasOriginSteps: boolean;

  private readonly bench: Workbench;
  private readonly stable: Workbench;
  private readonly rules: ReadonlyMap<string, readonly Rule[]>;
  private readonly parsed = new WeakMap<object, DataObject>();
  private readonly actors = new Map<unknown, Data>();
  private readonly broken = new Map<number, readonly string[]>();

  constructor(
    readonly app: CompiledApp,
    /** What follows a call's id in its `uid`. */
    private readonly sessions: Readonly<Record<Member, string>>,
  ) {
    const { tables, operations } = app.model;
    this.bench = new Workbench(tables);
    this.stable = new Workbench(tables);
    this.start = { world: initialWorld(tables), setup: [], seqs: { A: 0, B: 0, C: 0 } };
    this.rules = new Map([...operations.keys()].map((name) => [name, app.rules.filter(({ keys }) => keys.has(name))]));
    this.hasOriginSteps = [...operations.values()].some(({ admit, prepare }) => admit ?? prepare);
  }

  /**
   * Makes a call at its origin, after those in `earlier` that are its origin's own. Gives the reason if it is refused.
   * With `onClient`, that is the `here` of its `prepare`, and its other steps have none.
   */
  make(base: Base, earlier: readonly Made[], step: ScriptStep, onClient?: AnyHere): Made | string {
    const own = earlier.filter((call) => call.step.origin === step.origin);
    const before = own.at(-1)?.after ?? base.world;
    const claims = new Map(own.at(-1)?.claims);
    const footprint = new Footprint();
    const last: Machine["last"] = { footprint, readActor: false };
    this.last = last;
    const operation = this.operation(step.operation);
    const id = `${step.origin}:${base.seqs[step.origin] + own.length + 1}`;
    this.runs++;
    try {
      this.ambient.reset(`${id} origin`, USUAL);
      const args = this.argsOf(step);
      const actor = this.actorOf(step);
      const time = (base.setup.length + earlier.length + 1) * 1000;
      const fields = { id, uid: `${id}:${this.sessions[step.origin]}`, origin: step.origin, time, isInline: false };
      const atOrigin = {
        ...fields,
        prepared: undefined as Data | undefined,
        here: (onClient ?? this.here(base.world, step.origin, claims, [], footprint)) as AnyHere | undefined,
        get actor(): Data {
          last.readActor = true;
          return actor;
        },
      };
      const state = this.bench.open(before, footprint);
      const prepared = operation.prepare?.(state, args, atOrigin);
      if (prepared !== undefined) atOrigin.prepared = toData(prepared, "its prepare step's result");
      if (onClient !== undefined) atOrigin.here = undefined;
      this.ambient.reset(id, USUAL);
      const after = this.apply(operation, args, atOrigin);
      if (typeof after === "string") return after;
      const ambient = this.ambient.read;
      const context = { ...fields, actor, prepared: atOrigin.prepared };
      this.bench.open(before);
      const stances = new Map(
        this.rules
          .get(step.operation)
          ?.map((rule) => [rule, stanceOf(this.app, rule, step.operation, [state, args, context])]),
      );
      this.enabled.add(step.operation);
      const made = { ...step, created: footprint.created };
      return {
        step: made,
        operation: step.operation,
        args,
        time,
        context,
        stances,
        before,
        after,
        footprint,
        claims,
        ambient,
      };
    } catch (error) {
      return messageOf(error);
    }
  }

  /** The world after a call's turn comes in `world`, or the reason why it is invalidated there. */
  replay(call: Made, world: World): World | string {
    return world === call.before ? call.after : this.rerun(call, world, USUAL);
  }

  /** As {@link replay}, for a late call: it keeps what it prepared, but has a new time and must be admitted again. */
  carry(call: Made, world: World, time: number): World | string {
    const here = this.here(world, call.step.origin, new Map(), []);
    return this.rerun({ ...call, context: { ...call.context, time, here } }, world, USUAL);
  }

  /** Does work that is no part of the search, and so must not change how far that gets. */
  unmetered<T>(work: () => T): T {
    const { runs } = this;
    const result = work();
    this.runs = runs;
    return result;
  }

  /** Whether another replica, with another clock and other luck, gets from the call what its origin got. */
  isRepeatable(call: Made): boolean {
    return EXTREMES.slice(0, call.ambient === undefined ? 1 : undefined).every((circumstances) => {
      const again = this.rerun(call, call.before, circumstances);
      return typeof again !== "string" && again.digest === call.after.digest;
    });
  }

  /** Whether two calls are one request made twice: the same arguments, and but for the clock the same effect. */
  areIdentical(one: Made, other: Made, world: World): boolean {
    if (one.operation !== other.operation || JSON.stringify(one.args) !== JSON.stringify(other.args)) return false;
    const first = this.replay(one, world);
    const second = this.rerun({ ...other, context: { ...other.context, time: one.time } }, world, USUAL);
    return typeof first !== "string" && typeof second !== "string" && first.digest === second.digest;
  }

  /** What the call's effect writes in `world` without its precondition, up to where it throws, if it does. */
  force({ operation, args, context }: Made, world: World): World {
    this.runs++;
    this.ambient.reset(context.id, USUAL);
    const state = this.bench.open(world);
    this.bench.isWriting = true;
    try {
      this.operation(operation).effect(state, args, context);
    } catch {
      // An effect may rely on its precondition.
    }
    return this.bench.world;
  }

  /** The world with other rows at some places. No calls need lead to it. */
  edit(world: World, rows: readonly (readonly [place: string, row: Data])[]): World {
    this.bench.open(world);
    this.bench.isWriting = true;
    for (const [place, row] of rows) this.bench.sources[parseInt(place, 10)]?.put(nameOf(place), row);
    return this.bench.world;
  }

  brokenIn(world: World): readonly string[] {
    if (this.app.model.invariants.size === 0) return [];
    const known = this.broken.get(world.digest);
    if (known !== undefined) return known;
    this.runs++;
    const names = this.evaluateInvariants(world);
    this.broken.set(world.digest, names);
    return names;
  }

  /** As {@link brokenIn}, but neither counted nor remembered. */
  evaluateInvariants(world: World): readonly string[] {
    return brokenInvariants(this.app, this.bench.open(world) as never);
  }

  /** The base once a call has reached everyone, and the members' upkeep has answered it. */
  settle(base: Base, call: Made): Base {
    const after = ({ seqs }: Base, { step, after: world }: Made): Pick<Base, "world" | "seqs"> => ({
      world,
      seqs: { ...seqs, [step.origin]: seqs[step.origin] + 1 },
    });
    let settled: Base = { ...after(base, call), setup: [...base.setup, call.step] };
    for (let round = 0, before; settled !== before && round < MAX_UPKEEP_ROUNDS; round++) {
      before = settled;
      for (const origin of MEMBERS) {
        for (const [operation, input] of this.upkeep(settled.world, origin)) {
          if (!this.app.model.operations.has(operation)) continue;
          const asked = this.make(settled, [], { origin, operation, input: { ...input }, actor: call.step.actor });
          if (typeof asked !== "string") settled = { ...settled, ...after(settled, asked) };
        }
      }
    }
    return settled;
  }

  /** Throws if they are not valid. */
  argsOf({ operation, input }: ScriptStep): DataObject {
    const args = this.parsed.get(input) ?? (this.operation(operation).parse(input) as DataObject);
    this.parsed.set(input, args);
    return args;
  }

  /** Throws if it is not valid. */
  actorOf({ actor }: Pick<ScriptStep, "actor">): Data {
    const { defaultActor, parseActor } = this.app.model;
    if (actor === undefined && defaultActor !== undefined) return defaultActor;
    if (!this.actors.has(actor)) this.actors.set(actor, parseActor(actor));
    return this.actors.get(actor) as Data;
  }

  private upkeep(world: World, member: Member): Ask[] {
    const { upkeep } = this.app.model;
    const asks: Ask[] = [];
    if (upkeep === undefined) return asks;
    this.runs++;
    try {
      upkeep(this.bench.open(world), this.here(world, member, new Map(), asks), () => undefined);
    } catch (cause) {
      throw new SyncError("bad-app", `The upkeep of a type in ${this.app.name} threw: ${messageOf(cause)}`, { cause });
    }
    return asks;
  }

  private rerun(call: Made, world: World, circumstances: Circumstances): World | string {
    this.runs++;
    this.ambient.reset(call.context.id, circumstances);
    this.bench.open(world);
    return this.apply(this.operation(call.operation), call.args, call.context);
  }

  private apply(operation: OperationModel, args: DataObject, context: AnyContext): World | string {
    const { bench } = this;
    try {
      const reason = objection(operation, bench.state, args, context)?.reason;
      if (reason !== undefined) return reason;
      bench.isWriting = true;
      operation.effect(bench.state, args, context);
      return bench.world;
    } catch (error) {
      return error instanceof Objection ? error.message : `it threw: ${messageOf(error)}`;
    }
  }

  private here(
    stable: World,
    identity: Member,
    claims: Map<string, number>,
    asks: Ask[],
    footprint?: Footprint,
  ): AnyHere {
    return {
      identity,
      stable: this.stable.open(stable, footprint),
      members: MEMBERS,
      isSenior: identity === MEMBERS[0],
      isGone: () => false,
      claim: (name, amount) => void claims.set(name, (claims.get(name) ?? 0) + amount),
      claimed: (name) => claims.get(name) ?? 0,
      need: () => undefined,
      needed: () => undefined,
      ask: (operation, args) => void asks.push([operation, args]),
    };
  }

  private operation(name: string): OperationModel {
    return this.app.model.operations.get(name) as OperationModel;
  }
}
