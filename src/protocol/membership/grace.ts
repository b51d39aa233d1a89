import * as z from "zod/mini";
import { type Late, microsOf } from "../../graph/call.js";
import type { Lane } from "../../graph/lane.js";
import type { Log } from "../log/log.js";
import type { StoredRecords } from "../log/stored-records.js";
import { count } from "../wire/basics.js";
import { type Vector, vector } from "../wire/fields.js";

const SPACE = "grace";
/** What it has acknowledged, and when its last client left, in ms since 1970, or null while one is connected. */
const graceSchema = z.tuple([vector, z.nullable(count)]);

/**
 * Decides what a replica acknowledges: every call at once, unless it has served a client within `graceMs`. Then it waits
 * that long, so that the call is final nowhere, and a client's concurrent call can still block it.
 */
export class Grace {
  /** The uptime at which its last client left. */
  #servedMs = -Infinity;
  #isSaved = false;
  #isOutdated = false;
  /** The uptime at which it is next to acknowledge a call, if it is holding any back. */
  dueMs: number | undefined;

  constructor(
    private readonly log: Log,
    stored: StoredRecords,
  ) {
    const [acks, leftAt] = stored.entries(SPACE, graceSchema)[0]?.[1] ?? [];
    if (acks === undefined) return;
    const [saved, { uptime, clock }] = [new Map(acks), log.environment];
    for (const lane of log.ledger.engine.dag.active) lane.acked = saved.get(lane.origin) ?? 0;
    this.#isSaved = this.#isOutdated = true;
    this.#servedMs = uptime() - (Math.max(clock() - (leftAt ?? Infinity), 0) || 0);
  }

  /** What a late call that is carried now must say of it. */
  get acked(): Late["acked"] {
    const { ledger } = this.log;
    let acked: Vector | undefined;
    for (const lane of ledger.engine.dag.active) {
      const last = this.#ackOf(lane);
      if (last < lane.have) (acked ??= []).push([lane.origin, last]);
    }
    return acked;
  }

  /** To be told when its first client has connected, and when its last has gone. */
  setServing(isServing: boolean): void {
    this.#servedMs = isServing ? Infinity : this.log.environment.uptime();
    this.#isOutdated = true;
  }

  /** Acknowledges the calls that are due. Says whether that is news which the arrival of a call has not brought. */
  advance(): boolean {
    const { ledger, self, environment } = this.log;
    const { active } = ledger.engine.dag;
    this.dueMs = undefined;
    if (ledger.roster.servers.size === 0 || !ledger.roster.servers.has(self.identity)) {
      for (const lane of active) lane.acked = lane.have;
      if (this.#isSaved) this.#save(false);
      return false;
    }
    const oldMs = environment.uptime() - environment.graceMs;
    const isHolding = this.#servedMs > oldMs && environment.graceMs > 0;
    let hasMoved = false;
    for (const lane of active) {
      const before = lane.acked;
      lane.acked = isHolding ? this.#ackOf(lane) : lane.have;
      while ((lane.at(lane.acked + 1)?.arrivedMs ?? Infinity) <= oldMs) lane.acked++;
      hasMoved ||= lane.acked > before;
      const next = lane.at(lane.acked + 1);
      if (next !== undefined)
        this.dueMs = Math.min(this.dueMs ?? Infinity, Math.min(next.arrivedMs, this.#servedMs) + environment.graceMs);
    }
    if (isHolding ? hasMoved || this.#isOutdated || !this.#isSaved : this.#isSaved) this.#save(isHolding);
    return hasMoved;
  }

  /** Its own calls count as acknowledged up to the one that said it serves clients. */
  #ackOf(lane: Lane): number {
    const { ledger, self } = this.log;
    const implied = lane.origin === self.identity ? ledger.stability.ackOf(self.identity, lane) : 0;
    return Math.max(lane.acked, lane.stable, implied);
  }

  /** With no record, every stored call counts as acknowledged. */
  #save(isHolding: boolean): void {
    const { ledger, batch, environment } = this.log;
    const acks = Array.from(ledger.engine.dag.active, ({ origin, acked }) => [origin, acked]);
    const agoMs = environment.uptime() - this.#servedMs;
    const leftAt = agoMs < 0 ? null : Math.floor(microsOf(environment.clock() - agoMs) / 1000);
    batch.put(SPACE, "", isHolding ? [acks, leftAt] : undefined);
    this.#isSaved = isHolding;
    this.#isOutdated = false;
  }
}
