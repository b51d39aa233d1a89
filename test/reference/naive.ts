// The semantics written the slow and obvious way: all history, all pairs, full replay, plain objects.
// Nothing in this folder's specifications or in this file imports the package.

/** Where a call enters the graph. */
export interface Place {
  readonly id: string;
  readonly turn: number;
}

export interface NaiveCall extends Place {
  /** The id that it was first made under. A late call has another, and shares this one with its copies. */
  readonly uid: string;
  /** Its author and its time, for policies. */
  readonly origin: string;
  readonly time: number;
  readonly operation: string;
  readonly args: any;
  readonly role: string | undefined;
  /** The whole state at the origin, just before the call. */
  readonly seen: any;
  /** The uids of the calls that its author had. */
  readonly knew: ReadonlySet<string>;
  /** The calls that it follows in the graph. For a late call, those are what its carrier had. */
  readonly past: ReadonlySet<NaiveCall>;
  /** Every concurrent call anywhere that beats it. */
  readonly blockers: NaiveCall[];
}

export interface NaiveFate {
  readonly verdict: string;
  readonly by?: string;
  readonly time: number;
}

export interface NaiveView {
  readonly state: any;
  readonly fates: Record<string, NaiveFate>;
  /** For each call that runs or is blocked, and so is no repeat, all that block it. */
  readonly blockers: Map<string, NaiveCall[]>;
}

/** An app on plain objects. An effect changes the state in place, and cannot fail. */
export interface Specification {
  initial(): any;
  readonly operations: Record<
    string,
    { pre?(state: any, args: any): boolean; effect(state: any, args: any, call: NaiveCall): unknown }
  >;
  /** Asked of concurrent calls only. */
  beats(winner: NaiveCall, loser: NaiveCall): boolean;
}

export function isEarlier(one: NaiveCall, other: NaiveCall): boolean {
  return one.time === other.time ? one.origin < other.origin : one.time < other.time;
}

/** Applies the call if its precondition holds, and says whether it did. */
export function attempt(specification: Specification, state: any, call: NaiveCall): boolean {
  const { pre, effect } = specification.operations[call.operation]!;
  if (pre !== undefined && !pre(state, call.args)) return false;
  effect(state, call.args, call);
  return true;
}

export function isLate({ id, uid }: NaiveCall): boolean {
  return id !== uid;
}

function originOf({ id }: Place): string {
  return id.slice(0, id.lastIndexOf(":"));
}

function byTurn(calls: NaiveCall[]): NaiveCall[] {
  return calls.sort((one, other) => one.turn - other.turn || (originOf(one) < originOf(other) ? -1 : 1));
}

/** Whether a call entered the graph after any copy of another. */
function follows(call: NaiveCall, other: NaiveCall): boolean {
  return isLate(call) && [...call.past].some(({ uid }) => uid === other.uid);
}

export class NaiveGroup {
  readonly calls = new Map<string, NaiveCall>();
  private readonly received = new Map<string, Set<NaiveCall>>();

  constructor(
    readonly specification: Specification,
    members: readonly string[],
  ) {
    for (const id of members) this.received.set(id, new Set());
  }

  /** Gives `undefined` if the call is refused. */
  call(origin: string, operation: string, args: unknown, clockMs: number, role?: string): NaiveCall | undefined {
    const past = [...this.received.get(origin)!];
    const id = `${origin}:${past.filter((each) => each.origin === origin).length + 1}`;
    const turn = Math.max(clockMs * 1000, 1, ...past.map((each) => each.turn + 1));
    return this.callAt(origin, { id, turn }, operation, args, role);
  }

  /** As {@link call}, for a group in which changes of membership take ids and turns too. */
  callAt(member: string, place: Place, operation: string, args: unknown, role?: string): NaiveCall | undefined {
    const seen = this.viewAt(member).state;
    if (this.specification.operations[operation]!.pre?.(seen, args) === false) return undefined;
    const knew = new Set([...this.received.get(member)!].map(({ uid }) => uid));
    const made = { uid: place.id, origin: originOf(place), time: place.turn, operation, args, role, seen, knew };
    return this.add(member, { ...made, ...place });
  }

  /** The calls of one origin that a member has and its sponsor lacks, in order. */
  missing(member: string, origin: string, sponsor: string): NaiveCall[] {
    const held = this.received.get(sponsor)!;
    return byTurn([...this.received.get(member)!].filter((call) => originOf(call) === origin && !held.has(call)));
  }

  /** The member drops all that it has, and takes what its sponsor has. */
  rejoin(member: string, sponsor: string): void {
    this.received.set(member, new Set(this.received.get(sponsor)));
  }

  /** Rules 1, 2 and 5: the call gets a new place, keeps all else but a time after that place, and is never refused. */
  carry(carrier: string, call: NaiveCall, place: Place): NaiveCall {
    return this.add(carrier, { ...call, ...place, time: Math.min(call.time, place.turn) });
  }

  send(from: string, to: string): void {
    for (const call of this.received.get(from)!) this.received.get(to)!.add(call);
  }

  viewAt(id: string): NaiveView {
    const calls = byTurn([...this.received.get(id)!]);
    const firsts = new Map(calls.toReversed().map((call) => [call.uid, call]));
    // Rule 3: what a carrier had blocks its late call. Rule 4: the reverse is not so. Rule 6: only a first copy blocks.
    const blocks = (winner: NaiveCall, loser: NaiveCall) =>
      loser.past.has(winner) || (firsts.get(winner.uid) === winner && !follows(winner, loser));
    const view: NaiveView = { state: this.specification.initial(), fates: {}, blockers: new Map() };
    for (const call of calls) {
      const first = firsts.get(call.uid)!;
      if (first !== call) {
        view.fates[call.id] = { ...view.fates[first.id]!, time: call.turn };
        continue;
      }
      const blockers = byTurn(call.blockers.filter((blocker) => blocks(blocker, call)));
      const [by] = blockers;
      const verdict = by ? "blocked" : attempt(this.specification, view.state, call) ? "applied" : "invalidated";
      view.fates[call.id] = { verdict, by: by?.id, time: call.turn };
      view.blockers.set(call.id, blockers);
    }
    return view;
  }

  private add(member: string, given: Omit<NaiveCall, "past" | "blockers">): NaiveCall {
    const call: NaiveCall = { ...given, past: new Set(this.received.get(member)), blockers: [] };
    for (const other of this.calls.values()) {
      if (other.uid === call.uid || call.knew.has(other.uid) || other.knew.has(call.uid)) continue;
      if (this.specification.beats(other, call)) call.blockers.push(other);
      if (this.specification.beats(call, other)) other.blockers.push(call);
    }
    this.calls.set(call.id, call);
    this.received.get(member)!.add(call);
    return call;
  }
}
