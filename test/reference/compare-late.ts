// As compare.ts, with members that are evicted and return. Changes of membership take ids and turns that the naive
// group knows nothing of, so it is told each call's id and turn. All else it works out for itself.
import assert from "node:assert/strict";
import { type App, brokenInvariants, openReplica, type Replica, SyncError } from "noop-sync";
import { exchange, MemoryStore, send } from "noop-sync/testing";
import { Random } from "../../src/testing/random.js";
import { plain } from "../graph/group.js";
import { checkOrders, type ScheduleStep, type Tally } from "./compare.js";
import { isLate, type NaiveCall, NaiveGroup, type NaiveView, type Place, type Specification } from "./naive.js";

export type LateStep =
  | ScheduleStep
  | { evict: number[] }
  /** With two sponsors, the member dies after its return, and a backup from before it returns through the second. */
  | { back: number; through: number[] };

const MEMBERS = ["b", "A", "a", "Z"];
export const LATE_GROUP_SIZE = MEMBERS.length;

type Found = { readonly id: string; readonly verdict: string; readonly by?: string; readonly time?: number };

class Comparison {
  readonly naive: NaiveGroup;
  readonly replicas: Replica[] = [];
  readonly finals: Found[] = [];
  clockMs = 0;
  private readonly stores: MemoryStore[] = [];
  private readonly away = new Set<number>();
  /** The identities whose replicas have died, and that may still be members. */
  private readonly dead: string[] = [];
  private readonly random = new Random(1).next;

  constructor(
    private readonly app: App<any, any, any>,
    specification: Specification,
  ) {
    this.naive = new NaiveGroup(specification, MEMBERS);
  }

  async open(at: number, store: MemoryStore): Promise<void> {
    const { app, random } = this;
    const options = { id: MEMBERS[at]!, members: MEMBERS, store, random, clock: () => this.clockMs };
    const replica = await openReplica(app, options);
    replica.on("final", (event) => this.finals.push(event));
    [this.replicas[at], this.stores[at]] = [replica, store];
  }

  present(positions: readonly number[] = [...MEMBERS.keys()]): Replica[] {
    return positions.flatMap((at) => (this.away.has(at) ? [] : this.replicas[at]!));
  }

  call(at: number, operation: string, args: object, role: string | undefined): void {
    const replica = this.replicas[at]!;
    let place: Place | undefined;
    try {
      place = placeOf(replica, replica.submit(operation, args, { actor: role && { role } }).id);
    } catch (error) {
      if (!(error instanceof SyncError && /refused|effect-failed/.test(error.code))) throw error;
    }
    const expected = this.naive.callAt(replica.id, place ?? { id: "refused:1", turn: 0 }, operation, args, role);
    assert.equal(place?.id, expected?.id);
  }

  async send(from: Replica, to: Replica): Promise<void> {
    await send(from, to);
    this.naive.send(from.id, to.id);
    for (const replica of [from, to]) this.check(replica);
  }

  async sync(group: readonly Replica[]): Promise<void> {
    await exchange(...group);
    for (const from of group) for (const to of group) this.naive.send(from.id, to.id);
    for (const replica of group) this.check(replica);
  }

  /** Those who stay meet before and after, so that it is plain which calls of the evicted the group has. */
  async evict(positions: readonly number[]): Promise<void> {
    const [steward, leaving] = [this.replicas[0]!, this.present(positions)];
    const staying = this.present().filter((replica) => !leaving.includes(replica));
    await this.sync(staying);
    const isKnown = (identity: string) => MEMBERS.includes(identity) || steward.explain(`${identity}:1`) !== undefined;
    const identities = leaving.map((replica) => replica.status().identity);
    if (!identities.every(isKnown)) return;
    for (const identity of this.dead.splice(0))
      if (steward.status().members.includes(identity)) steward.evict(identity);
    for (const identity of identities) steward.evict(identity);
    for (const at of positions) this.away.add(at);
    await this.sync(staying);
  }

  async back(at: number, through: readonly number[]): Promise<void> {
    if (!this.away.has(at)) return;
    await this.replicas[at]!.flush();
    const [{ id, identity }, backup] = [this.replicas[at]!.status(), new MemoryStore(this.stores[at]!.records())];
    const calls = this.naive.missing(id, identity, MEMBERS[0]!);
    for (const [life, sponsor] of this.present(through).entries()) {
      if (life > 0) {
        this.dead.push(this.replicas[at]!.status().identity);
        await this.replicas[at]!.close();
        await this.open(at, backup);
      }
      const replica = this.replicas[at]!;
      await exchange(sponsor, replica);
      this.naive.rejoin(id, sponsor.id);
      for (const call of calls) this.carry(replica, call);
      this.away.delete(at);
      await this.sync([sponsor, replica]);
    }
  }

  /** A late call may name any call that beats it, since the group does not remember them all. */
  checkFate({ id, verdict, by, time }: Found, { fates, blockers }: NaiveView): void {
    const [call, expected] = [this.naive.calls.get(id)!, fates[id]!];
    const uidOf = (each: string | undefined) => this.naive.calls.get(each ?? "")?.uid;
    const isFree = isLate(call) && (blockers.get(id)?.some(({ uid }) => uid === uidOf(by)) ?? true);
    assert.deepEqual([id, verdict, time], [id, expected.verdict, expected.time]);
    if (!isFree) assert.deepEqual([id, uidOf(by)], [id, uidOf(expected.by)]);
  }

  private carry(replica: Replica, call: NaiveCall): void {
    const copy = this.naive.carry(replica.id, call, placeOf(replica, call.id));
    assert.ok(isLate(copy), `${call.id} was not carried`);
    for (const earlier of copy.past) assert.ok(earlier.turn < copy.turn, `${copy.id} is before ${earlier.id}`);
    assert.deepEqual(replica.explain(copy.id)?.late, { time: call.time });
  }

  private check(replica: Replica): void {
    const [view, graph] = [this.naive.viewAt(replica.id), replica.graph()];
    assert.deepEqual(plain(replica.state), view.state);
    assert.deepEqual(brokenInvariants(this.app, replica.state), []);
    for (const id of graph.nodes()) if (this.naive.calls.has(id)) this.checkFate(replica.explain(id)!, view);
    checkOrders(replica, graph, this.naive, view);
  }
}

/** No clock is off by enough to set the group's time back, so a call's time is its turn. */
function placeOf(replica: Replica, given: string): Place {
  const { id, time } = replica.explain(given)!;
  return { id, turn: time! };
}

/** Plays a history on real replicas and on the naive group, and throws at the first difference. */
export async function compareWithAbsences(
  app: App<any, any, any>,
  specification: Specification,
  steps: readonly LateStep[],
  tally: Tally,
): Promise<void> {
  const comparison = new Comparison(app, specification);
  const { naive, replicas, finals } = comparison;
  for (const at of MEMBERS.keys()) await comparison.open(at, new MemoryStore());
  for (const [position, step] of steps.entries()) {
    comparison.clockMs = 4 * Math.floor((position + ("skewMs" in step ? step.skewMs : 0)) / 4);
    if ("call" in step) comparison.call(step.at, ...step.call, step.role);
    else if ("evict" in step) await comparison.evict(step.evict);
    else if ("back" in step) await comparison.back(step.back, step.through);
    else if ("exchange" in step) await comparison.sync(comparison.present(step.exchange));
    else {
      const [from, to] = comparison.present(step.send);
      if (from !== undefined && to !== undefined) await comparison.send(from, to);
    }
  }
  for (const at of MEMBERS.keys()) await comparison.back(at, [0]);
  await comparison.evict([]);

  const view = naive.viewAt(MEMBERS[0]!);
  for (const final of finals) comparison.checkFate(final, view);
  for (const replica of replicas)
    assert.deepEqual([plain(replica.stableState), replica.graph().order], [view.state, 0]);
  const count = (kind: string) => (tally[kind] = (tally[kind] ?? 0) + 1);
  for (const [id, { verdict, by }] of Object.entries(view.fates)) {
    if (isLate(naive.calls.get(id)!)) count(view.blockers.has(id) ? verdict : "repeated");
    else if (by !== undefined && isLate(naive.calls.get(by)!)) count("blocking");
  }
  await Promise.all(replicas.map((replica) => replica.close()));
}
