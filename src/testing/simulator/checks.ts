import type { Client } from "../../client/types.js";
import { type Call, CLIENT_SESSION, nameOf, uidOf, type Verdict } from "../../graph/call.js";
import { messageOf, type SyncError } from "../../model/errors.js";
import { brokenInvariants, type CompiledApp } from "../../policy/app.js";
import type { DataLoss } from "../../protocol/log/notices.js";
import type { Details } from "../../protocol/log/report.js";
import { parseToken } from "../../replica/session-token.js";
import type { CallEvent, CallHandle, Replica } from "../../replica/types.js";
import { checkCaughtUp, checkWhole } from "./client-checks.js";
import type { Device } from "./device.js";
import type { Machine } from "./machine.js";
import { type Judgement, type Making, Reference } from "./reference.js";
import { VerdictRecord } from "./verdict-record.js";
import { Violation } from "./violation.js";

/** What the checks know that a machine's store knows. It goes into a backup with the store. */
export interface Knowledge {
  readonly verdicts: ReadonlyMap<string, Verdict>;
  /** The uids of its own calls that were acknowledged as durable. */
  readonly durable: ReadonlySet<string>;
}

/** The errors that a healthy group may meet on the way. A server that must rejoin refuses its clients until it has. */
const PASSING = ["unreachable", "forbidden", "store-failed", "outcome-unknown", "clock-skew"];
/** Those that take an operator, and only a lost store or a forced steward can bring about. */
const DEADLOCKS = ["split", "mismatch"];

/** What must hold in every simulation. It hears of replicas what an app would, and reads the calls that they store. */
export class Checks {
  readonly reference: Reference;
  /** Whether a store has been lost or a steward forced. Until then there is one history, and no operator is needed. */
  mayHaveSplit = false;
  hasAcceptedLoss = false;
  /** Whether the grace outlasts every absence. */
  isPatient = false;
  /** The last history that all agreed on. */
  judgement: Judgement | undefined;

  readonly #verdicts = new VerdictRecord();
  /** By machine. */
  readonly #durable = new Map<string, Set<string>>();
  /** By machine, its own final calls that an event has told of, and its consumer of outcomes has not. */
  readonly #unconsumed = new Map<string, Map<string, number>>();
  /** The machines that have lost a store, and not rejoined since. */
  readonly #restored = new Set<string>();
  readonly #everRestored = new Set<string>();
  /** The clients that have had a checkpoint, and by uid, the calls that they made then. */
  readonly #ready = new WeakSet<object>();
  readonly #makings = new Map<string, Making>();
  /** The clients that a backup has set back by more than the grace, until they sync, and the uids of their calls meanwhile. */
  readonly overdue = new Set<string>();
  readonly #overdueCalls = new Set<string>();
  readonly #unsettled = new Map<Promise<unknown>, string>();
  readonly #checked = new WeakSet<object>();
  /** What a listener found. Listeners cannot throw into the simulation. */
  #found: string | undefined;
  #taken = 0;

  constructor(private readonly app: CompiledApp) {
    this.reference = new Reference(app);
  }

  /** To be told of each replica as it opens. With `isForgetful`, it may drop the records of its earlier identities. */
  watch({ id, replica, disk }: Machine, isForgetful: boolean): void {
    let wasSolitary = false;
    replica.on("status", () => (wasSolitary = this.#restored.has(id) && replica.status().members.length === 1));
    replica.on("final", (event) => {
      this.#onFinal(id, event.uid, event.verdict);
      if (event.local && disk !== undefined) this.#count(id, event, 1);
    });
    replica.on("rejoin", (event) => this.#onRejoin(id, event, wasSolitary, !isForgetful));
    replica.on("error", (error) => this.#onError(id, error));
    if (disk !== undefined) this.#consume(id, replica).catch(() => undefined);
  }

  /** To be told of each client as it opens. */
  watchClient({ id, client: running }: Device): void {
    const client = running as unknown as Client;
    client.ready.then(
      () => this.#ready.add(client),
      () => undefined,
    );
    client.on("final", ({ uid, verdict }) => this.#onFinal(id, uid, verdict));
    client.on("rejoin", () => this.#onRejoin(id, { lost: { missing: {}, resubmitted: 0 } }, false, true));
    // A member that has been evicted may lack final calls for a while.
    client.on("error", (error) => error.code !== "split" && this.#onError(id, error));
  }

  /** Gives what is to be told of the call that a client is about to make. */
  beforeClientCall({ id, client, line }: Device): (call: CallHandle) => void {
    const { synced, tentative } = client.status();
    const heads = (synced && tentative === 0 ? line?.witness.headsBehind(client.state) : undefined) ?? [];
    return (call) => {
      if (this.#ready.has(client)) this.#makings.set(call.uid, { known: this.reference.size, heads });
      if (this.overdue.has(id)) this.#overdueCalls.add(call.uid);
      this.onCall(id, call);
    };
  }

  /** For what a listener has found. */
  report(violation: string): void {
    this.#found ??= violation;
  }

  /** To be told of each call that is made. */
  onCall(machine: string, { id, uid, durable, final }: CallHandle): void {
    this.awaits(
      `${id}.durable`,
      durable.then(() => this.#durableOf(machine).add(uid)),
    );
    this.awaits(
      `${id}.final`,
      final.then(({ verdict }) => this.#onFinal(machine, uid, verdict)),
    );
  }

  /** The promise must have settled, one way or the other, once the group has healed. */
  awaits(name: string, promise: Promise<unknown>): void {
    const settle = (): boolean => this.#unsettled.delete(promise);
    this.#unsettled.set(promise, name);
    promise.then(settle, settle);
  }

  knowledgeOf(machine: string): Knowledge {
    return { verdicts: this.#verdicts.knownTo(machine), durable: new Set(this.#durableOf(machine)) };
  }

  /** The one excuse: what only a lost store knew is forgotten with it. */
  onStoreLost(machine: string, backup: Knowledge | undefined): void {
    this.mayHaveSplit = true;
    this.#restored.add(machine);
    this.#everRestored.add(machine);
    this.#unconsumed.delete(machine);
    this.onClientStoreLost(machine, backup);
  }

  onClientStoreLost(id: string, backup: Knowledge | undefined): void {
    this.#verdicts.replaceStore(id, backup?.verdicts ?? new Map());
    this.#durable.set(id, new Set(backup?.durable));
  }

  /** After every step. */
  invariants(replicas: readonly Replica[], devices: readonly Device[] = []): void {
    if (this.#found !== undefined) throw new Violation(this.#found);
    devices.forEach(checkWhole);
    for (const { id, client } of devices) if (this.overdue.has(id) && client.status().synced) this.overdue.delete(id);
    // An invariant need not hold of a part of the state.
    const clients = this.app.access === undefined ? devices.map(({ client }) => client) : [];
    for (const replica of [...replicas, ...clients]) {
      for (const state of "stableState" in replica ? [replica.state, replica.stableState] : [replica.state]) {
        const [broken] = this.#checked.has(state) ? [] : brokenInvariants(this.app, state as Replica["state"]);
        if (broken !== undefined)
          throw new Violation(`${replica.id} breaks the invariant "${broken}" in ${JSON.stringify(state)}`);
        this.#checked.add(state);
      }
    }
  }

  /** Resolves once the consumers of outcomes have stopped taking more. */
  async consumersIdle(): Promise<void> {
    for (let quiet = 0, taken = this.#taken; quiet < 50; quiet++) {
      await Promise.resolve();
      if (taken !== this.#taken) [quiet, taken] = [0, this.#taken];
    }
  }

  /** After healing. */
  agreement(replicas: readonly [Replica, ...Replica[]], devices: readonly Device[]): void {
    const [first] = replicas;
    const state = JSON.stringify(first.state);
    this.invariants(replicas);
    for (const replica of replicas) {
      const { tentative, resubmitting, role, waitingFor, steward } = replica.status();
      if (tentative + resubmitting > 0 || role === "joining" || role === "leaving") {
        const waits = `it waits for ${waitingFor.join() || "nobody"}`;
        throw new Violation(`${replica.id} is ${role} with ${tentative + resubmitting} calls unsettled; ${waits}`);
      }
      if (steward === undefined) throw new Violation(`${replica.id} knows of no steward`);
      if (JSON.stringify(replica.state) !== state || JSON.stringify(replica.stableState) !== state)
        throw new Violation(`${replica.id} has ${JSON.stringify(replica.state)} and ${first.id} has ${state}`);
    }
    devices.forEach(checkCaughtUp);
    for (const name of this.#unsettled.values()) throw new Violation(`the promise ${name} never settles`);
    // Nobody keeps blocks for a replica that is present, and a restored one gives the ids of lost calls to others.
    const isExcused = ({ was, origin }: Call): boolean =>
      this.hasAcceptedLoss || this.#everRestored.has(nameOf(was?.origin ?? origin));
    const makings = this.mayHaveSplit ? new Map<string, Making>() : this.#makings;
    const judgement = (this.judgement = this.reference.judge(parseToken(first.sessionToken()).heads, {
      isExcused,
      isInTime: (call) => this.isPatient && !this.#overdueCalls.has(uidOf(call)),
      makings,
    }));
    const expected = JSON.stringify(judgement.state);
    if (expected !== state)
      throw new Violation(`running each final call once, in turn, gives ${expected}, and not ${state}`);
    for (const { uid, machine, verdict } of this.#verdicts) {
      // A call that is not in the history was handed back.
      const judged = judgement.calls.get(uid)?.verdict;
      // A lost store that goes unnoticed for maxAbsenceMs leaves nothing to tell a dropped member's calls by.
      if (judged === undefined && this.#everRestored.size > 0 && judgement.dropped.has(uid.split(":")[0])) continue;
      // So does a split, for the calls that a client knew to be final on the other side.
      if (this.mayHaveSplit && judgement.dropped.size > 0 && uid.endsWith(`:${CLIENT_SESSION}`)) continue;
      if (judged === undefined ? verdict === "applied" : judged !== verdict)
        throw new Violation(`${uid} was final as ${verdict} on ${machine}, and ends ${judged ?? "lost"}`);
    }
    for (const uid of [...this.#durable.values()].flatMap((uids) => [...uids])) {
      if (!judgement.calls.has(uid) && !this.#verdicts.isKnown(uid))
        throw new Violation(`the durable call ${uid} was lost`);
    }
    for (const [machine, counts] of this.#unconsumed) {
      for (const [uid, count] of counts)
        if (count > 0) throw new Violation(`${machine}'s consumer of outcomes never got ${uid}`);
    }
  }

  /** How many of the calls that a store knows to be final were handed back, and so are in no history. */
  get handedBack(): number {
    return new Set([...this.#verdicts].map(({ uid }) => uid).filter((uid) => !this.judgement?.calls.has(uid))).size;
  }

  #durableOf(machine: string): Set<string> {
    const durable = this.#durable.get(machine) ?? new Set<string>();
    this.#durable.set(machine, durable);
    return durable;
  }

  #onFinal(machine: string, uid: string, verdict: Verdict): void {
    try {
      const disagreement = this.#verdicts.witness(machine, uid, verdict);
      // The two sides of a split may disagree, for as long as they refuse each other.
      if (!this.mayHaveSplit) this.#found ??= disagreement;
    } catch (error) {
      this.#found ??= messageOf(error);
    }
  }

  /**
   * A replica may give up final calls in two cases, and must say so: an operator has accepted a data loss, or the
   * replica itself lost its store, and took itself for the whole group. Its store is then as good as lost.
   */
  #onRejoin(
    machine: string,
    { lost }: { lost?: Pick<DataLoss, "missing" | "resubmitted"> },
    wasSolitary: boolean,
    countsAll: boolean,
  ): void {
    this.#restored.delete(machine);
    if (lost === undefined) return;
    if (!this.hasAcceptedLoss && !wasSolitary) this.#found ??= `${machine} gave up final calls, and nobody allowed it`;
    const known = this.#verdicts.knownTo(machine);
    // It must submit again each of its own calls that it has not reported as beyond its memory.
    const isWhole = countsAll && (lost.missing[machine] ?? 0) <= lost.resubmitted;
    for (const [uid, verdict] of known) if (verdict !== "applied" || !isWhole) this.#durableOf(machine).delete(uid);
    this.#verdicts.replaceStore(machine, new Map());
  }

  #onError(machine: string, { code, message, cause }: SyncError): void {
    if (code === "outcome-unknown") {
      // Past the bounds of the group's memory, a replica may give up a call, so long as it says which.
      const { uid } = cause as Details;
      this.#durableOf(machine).delete(uid);
      if (this.mayHaveSplit) this.#verdicts.forget(machine, uid);
    }
    const isExpected = DEADLOCKS.includes(code) ? this.mayHaveSplit : code === "data-lost" && this.hasAcceptedLoss;
    if (!isExpected && !PASSING.includes(code)) this.#found ??= `${machine} reported: ${message}`;
  }

  #count(machine: string, { uid }: CallEvent, change: number): void {
    const counts = this.#unconsumed.get(machine) ?? new Map<string, number>();
    this.#unconsumed.set(machine, counts.set(uid, (counts.get(uid) ?? 0) + change));
  }

  /** A crash may make it repeat an outcome, and must not make it skip one. */
  async #consume(machine: string, replica: Replica): Promise<void> {
    for await (const outcome of replica.outcomes("simulator")) {
      this.#count(machine, outcome, -1);
      this.#taken++;
    }
  }
}
