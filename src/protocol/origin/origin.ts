import type { Request } from "../../graph/engine.js";
import type { Entry } from "../../graph/entry.js";
import type { Data, DataObject } from "../../model/data.js";
import { messageOf, SyncError } from "../../model/errors.js";
import type { Need } from "../../model/here.js";
import type { AnyHere, Changed } from "../../model/part.js";
import type { AnyState } from "../../model/views.js";
import { type Claim, Claims } from "./claims.js";
import type { StoredRecords } from "../log/stored-records.js";
import type { Node } from "../node.js";
import { neededBy, RightsRequest } from "./rights-request.js";

/** How many calls deep one call may ask for another. */
const MAX_ASK_DEPTH = 8;

/** The `here` of one step. What the step claims and asks for is collected, and acted on once it has ended. */
class Step implements AnyHere {
  claims: Claim[] | undefined;
  asks: (readonly [string, object])[] | undefined;
  /** Whether it has met a claim or a need. Those can end with no change to the state. */
  hasMetHold = false;

  constructor(
    private readonly node: Node,
    private waiter?: RightsRequest,
  ) {}

  get identity(): string {
    return this.node.self.identity;
  }

  get stable(): AnyState {
    return this.node.ledger.engine.replay.stableState;
  }

  get members(): readonly string[] {
    const { roster } = this.node.ledger;
    return roster.bySeniority.filter((member) => roster.members.has(member));
  }

  get isSenior(): boolean {
    return (
      this.node.isMember && this.node.ledger.roster.bySeniority.find((member) => !this.isGone(member)) === this.identity
    );
  }

  isGone(member: string): boolean {
    const { stability, engine } = this.node.ledger;
    return stability.hasSettled(member) && (engine.dag.lanes.get(member)?.tentative.length ?? 0) === 0;
  }

  claim(name: string, amount: number): void {
    if (!Number.isSafeInteger(amount)) throw new SyncError("bad-value", "a claim's amount must be a whole number");
    (this.claims ??= []).push([name, amount]);
  }

  claimed(name: string): number {
    const earlier = this.node.origin.claims.total(name);
    this.hasMetHold ||= earlier !== 0;
    return earlier + this.ownClaim(name);
  }

  need(name: string, amount: number, time: number): void {
    (this.waiter ??= new RightsRequest()).need(name, this.ownClaim(name) + amount, time);
  }

  needed(name: string): Need | undefined {
    const { waiters } = this.node.origin;
    const need = neededBy(this.waiter === undefined ? waiters : [...waiters, this.waiter], name);
    this.hasMetHold ||= need !== undefined;
    return need;
  }

  ask(operation: string, args: object): void {
    (this.asks ??= []).push([operation, args]);
  }

  private ownClaim(name: string): number {
    return (this.claims ?? []).reduce((sum, [claimed, amount]) => sum + (claimed === name ? amount : 0), 0);
  }
}

type Tables = Record<string, { changesSince?(earlier: unknown): { key: string }[] }>;

function keysChanged(now: AnyState, before: AnyState, table: string): string[] {
  if (now[table] === before[table]) return [];
  return (now as Tables)[table]?.changesSince?.(before[table]).map(({ key }) => key) ?? [""];
}

/** Makes this replica's own calls: those of the app, those that they ask for, and those of its types' upkeep. */
export class Origin {
  readonly claims: Claims;
  readonly waiters = new Set<RightsRequest>();
  /** The waiter whose try is running, and whether that has made a call. */
  private trying: { readonly waiter: RightsRequest; hasCalled: boolean } | undefined;
  /** The changes that the last upkeep was told of, if it met a hold. The next one is told of them again. */
  private unfinished: ReadonlyMap<string, readonly string[] | undefined> | undefined;
  /** What the last upkeep saw. */
  private seen: { readonly state: AnyState; readonly stable: AnyState; readonly membership: string } | undefined;

  constructor(
    private readonly node: Node,
    stored: StoredRecords,
    private readonly session: number,
  ) {
    this.claims = new Claims(node.batch, stored);
  }

  /** Throws if the call is refused: `no-rights` if it has asked for what it lacks. */
  submit(request: Request, depth: number = 0): Entry {
    const { node, session } = this;
    const trying = depth === 0 ? this.trying : undefined;
    const here = new Step(node, trying?.waiter);
    try {
      const stamp = { origin: node.self.identity, session, clockMs: node.outside.clock(), arrivedMs: node.nowMs, here };
      const entry = node.ledger.engine.prepare(request, stamp);
      node.accept(entry);
      if (here.claims !== undefined) this.claims.add(entry.call.seq, here.claims);
      if (trying !== undefined) trying.hasCalled = true;
      return entry;
    } catch (error) {
      const isShort = here.asks !== undefined && error instanceof SyncError && error.code === "refused";
      throw isShort ? new SyncError("no-rights", error.message) : error;
    } finally {
      if (here.asks !== undefined && depth < MAX_ASK_DEPTH) this.follow(here, request.actor, depth + 1);
    }
  }

  /** Runs one try of a waiter. It waits on only if it lacks rights and has made no call, which a retry would repeat. */
  attempt<T>(waiter: RightsRequest, makeCall: () => T): { value: T } | { error: unknown } {
    const outer = this.trying;
    const trying = (this.trying = { waiter, hasCalled: false });
    waiter.needs.clear();
    this.waiters.add(waiter);
    let waitsOn = false;
    try {
      return { value: makeCall() };
    } catch (error) {
      waitsOn = error instanceof SyncError && error.code === "no-rights" && !trying.hasCalled;
      return { error };
    } finally {
      this.trying = outer;
      if (!waitsOn) this.waiters.delete(waiter);
    }
  }

  /** Lets the app's types answer what has changed. */
  upkeep(actor: Data): void {
    const { app, ledger, self, joining, isMember } = this.node;
    if (app.model.upkeep === undefined || !isMember || self.leaving || joining.isAsking) return;
    const here = new Step(this.node);
    const { state, stableState: stable } = ledger.engine.replay;
    const gone = [...ledger.roster.departed.keys()].filter((member) => here.isGone(member));
    const membership = `${self.identity} ${ledger.roster.revision} ${gone.length}`;
    const before = this.seen?.membership === membership ? this.seen : undefined;
    const { unfinished } = this;
    if (before?.state === state && before.stable === stable && unfinished === undefined) return;
    this.seen = { state, stable, membership };
    const told = new Map<string, readonly string[] | undefined>();
    const changed: Changed = (table) => {
      const again = unfinished === undefined ? [] : unfinished.get(table);
      const fresh = before && [
        ...keysChanged(state, before.state, table),
        ...keysChanged(stable, before.stable, table),
      ];
      const keys = again && fresh && [...new Set([...again, ...fresh])];
      told.set(table, keys);
      return keys;
    };
    app.model.upkeep(state, here, changed);
    this.unfinished = here.hasMetHold ? told : undefined;
    this.follow(here, actor, 0);
  }

  /** A call that is asked for and refused is no error: it was asked for already, or is no longer needed. */
  private follow({ asks = [] }: Step, actor: Data, depth: number): void {
    const { app, errors } = this.node;
    for (const [operation, args] of asks) {
      try {
        const known = app.model.operations.get(operation);
        if (known === undefined) throw new Error("there is no such operation");
        this.submit({ operation, args: known.parse(args) as DataObject, actor }, depth);
      } catch (cause) {
        if (cause instanceof SyncError && (cause.code === "refused" || cause.code === "no-rights")) continue;
        errors.push(
          new SyncError("bad-app", `The app asked for a call of ${operation}, which failed: ${messageOf(cause)}`, {
            cause,
          }),
        );
      }
    }
  }
}
