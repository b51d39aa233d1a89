import { type Call, nameOf } from "../../graph/call.js";
import { SyncError } from "../../model/errors.js";
import { BOUNDS } from "../environment.js";
import { MAX_SKEW_MS } from "../log/group-clock.js";
import type { Log } from "../log/log.js";
import type { Notices } from "../log/notices.js";
import type { Hello, Sync } from "../wire/messages.js";
import type { Peer } from "./peer.js";

const MAX_REPORTED = 1000;
const UNITS = [
  ["days", 86_400_000],
  ["hours", 3_600_000],
] as const;

function inWords(ms: number): string {
  const [unit, size] = UNITS.find(([, size]) => ms >= 2 * size) ?? ["minutes", 60_000];
  return `${Math.round(ms / size)} ${unit}`;
}

/**
 * Reports each replica whose clock is far from this one's, once. A frame may have waited on its way, so only a clock
 * that is ahead shows for certain. One that is behind says so itself, in its answer to a hello.
 */
export class Skews {
  readonly #reported = new Set<string>();

  constructor(
    private readonly log: Log,
    private readonly notices: Notices,
  ) {}

  onHello(peer: Peer, { clock }: Hello): void {
    const { log } = this;
    const [name, leadMs] = [nameOf(peer.name), clock - log.environment.clock()];
    const isAhead = leadMs > MAX_SKEW_MS;
    peer.leadMs = isAhead ? leadMs : undefined;
    if (isAhead !== log.self.outpacedBy.includes(name)) {
      const others = log.self.outpacedBy.filter((each) => each !== name);
      log.updateSelf({ outpacedBy: isAhead ? [...others, name].slice(-BOUNDS.lineage) : others });
    }
    if (isAhead) this.#report(name, leadMs, "ahead of");
    else log.ledger.noteClock(name, clock);
  }

  onSync(peer: Peer, { leadMs = 0 }: Sync): void {
    if (leadMs > MAX_SKEW_MS) this.#report(peer.name, leadMs, "behind");
  }

  /** To be told of a peer's call that has moved the group's time by a leap. */
  onLeap({ origin, time }: Call): void {
    const leadMs = time / 1000 - this.log.environment.clock();
    if (leadMs > MAX_SKEW_MS) this.#report(origin, leadMs, "ahead of");
  }

  #report(identity: string, ms: number, side: string): void {
    const [name, own] = [nameOf(identity), nameOf(this.log.self.identity)];
    if (this.#reported.has(name) || this.#reported.size >= MAX_REPORTED) return;
    this.#reported.add(name);
    const message =
      `The clock of ${name} is ${inWords(ms)} ${side} that of ${own}. Sync goes on, but calls take their time from the ` +
      "clock that is ahead. Set the wrong clock right, or keep that device out of the group.";
    this.notices.alarm(new SyncError("clock-skew", message));
  }
}
