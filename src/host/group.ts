import { setTimeout as sleep } from "node:timers/promises";
import { isSystemCall, nameOf } from "../graph/call.js";
import type { SyncError } from "../model/errors.js";
import type { Replica } from "../replica/types.js";
import { type Carrier, PeerSessions, type RepairOptions } from "../transport/broker/peer-sessions.js";
import type { GroupName } from "./options.js";
import type { Placement } from "./placement.js";

/** What a group needs of its host. */
export interface GroupEnvironment {
  readonly placement: Placement;
  readonly repairs: Required<RepairOptions>;
  readonly isConnected: boolean;
  carrierFor(group: GroupName): Carrier | undefined;
  report(error: SyncError, group: GroupName): void;
}

/** Times from two clocks are compared, each rounded to a millisecond. */
const CLOCK_SLACK_MS = 10;

/** A group that is loaded. */
export class OpenGroup {
  /** How many requests, connections, callers and envelopes hold it. */
  users = 0;
  /** How many of those are not envelopes. */
  clients = 0;
  usedAt = performance.now();
  /** When a client last let go of it. */
  servedAt = -Infinity;
  readonly peerSessions: PeerSessions | undefined;
  private greeting: Promise<void> | undefined;
  private readonly mayBeBehind: boolean;
  /** When it was loaded, by the clock of `waitingSince`. Calls from the store count as having arrived then. */
  private readonly loadedAt = Date.now();
  /** Hosts that were members when it was loaded. A rule that has since shut one out must still let it leave. */
  private readonly incumbents: readonly string[];

  constructor(
    readonly name: GroupName,
    readonly replica: Replica,
    private readonly host: GroupEnvironment,
  ) {
    const { role, members, tentative, final } = replica.status();
    const carrier = host.carrierFor(name);
    this.mayBeBehind = role === "joining" || tentative + final === 0;
    this.incumbents = members.map(nameOf).filter((member) => !host.placement.allows(name, member));
    replica.on("error", (error) => host.report(error, name));
    this.peerSessions =
      carrier &&
      new PeerSessions(
        replica,
        { post: (to, ...rest) => !this.admits(to) || carrier.post(to, ...rest), isBusy: () => carrier.isBusy() },
        () => this.peers(),
        host.repairs,
      );
  }

  get isHome(): boolean {
    return this.host.placement.homesOf(this.name).includes(this.replica.id);
  }

  get hasBegunLeaving(): boolean {
    return ["leaving", "follower"].includes(this.replica.status().role);
  }

  /** Whether envelopes may pass between this host and another. */
  admits(host: string): boolean {
    return this.incumbents.includes(host) || this.askPlacement((placement) => placement.allows(this.name, host), false);
  }

  /**
   * For a group that is empty here, resolves once another host has been heard, or after `maxMs`. Without the wait, a
   * call that needs the group's rows would be refused.
   */
  greet(maxMs: number): Promise<void> | undefined {
    return this.mayBeBehind ? (this.greeting ??= this.waitToHear(performance.now() + maxMs)) : undefined;
  }

  /** Whether the replica has left, or is on its way out, and no call would be lost with its store. */
  get isSpent(): boolean {
    const { role } = this.replica.status();
    return role === "follower" || (role === "leaving" && !this.hasOwnWrites());
  }

  /**
   * Leaves the group if its homes are all members and have every call that was made through this host. Later calls
   * from other hosts do not count: under steady writes some are always tentative.
   */
  moveOut(): void {
    const { role, members, steward, waitingSince } = this.replica.status();
    const homes = this.host.placement.homesOf(this.name);
    const servedUntil = Math.max(this.loadedAt, Date.now() - (performance.now() - this.servedAt));
    const isOwed = Object.values(waitingSince).some((since) => since <= servedUntil + CLOCK_SLACK_MS);
    const [heir] = homes;
    if (role !== "member" || isOwed || heir === undefined || !homes.every((home) => members.includes(home))) return;
    // A call that was submitted again has arrived later than its client was served.
    if (this.hasOwnWrites()) return;
    if (steward === this.replica.id) this.replica.appointSteward(heir);
    // It rejects if the group is unloaded first. The leaving is stored, and goes on at the next load.
    this.replica.leave().catch(() => undefined);
  }

  private hasOwnWrites(): boolean {
    const { identity, resubmitting } = this.replica.status();
    return (
      resubmitting > 0 || this.replica.graph().someNode((_id, call) => call.origin === identity && !isSystemCall(call))
    );
  }

  private async waitToHear(deadline: number): Promise<void> {
    const { replica, peerSessions, host } = this;
    if (this.peers().every((peer) => peer === replica.id)) return;
    const isReady = (): boolean => peerSessions?.hasHeard === true && replica.status().role === "member";
    const mayHear = (): boolean => host.isConnected && !replica.signal.aborted && performance.now() < deadline;
    for (let waitMs = 2; mayHear() && !isReady(); waitMs *= 1.5) await sleep(Math.min(waitMs, 50));
  }

  /** The homes, and the other hosts that are still members. Clients are reached over their own connections. */
  private peers(): string[] {
    const { placement } = this.host;
    const members = this.replica.status().members.map(nameOf);
    const homes = this.askPlacement((placement) => placement.homesOf(this.name), []);
    return [...homes, ...members.filter((member) => placement.hosts.includes(member))];
  }

  /** For the transport, which asks from timers. If the app's rule throws, what is dropped meanwhile is sent again. */
  private askPlacement<T>(ask: (placement: Placement) => T, otherwise: T): T {
    try {
      return ask(this.host.placement);
    } catch (error) {
      this.host.report(error as SyncError, this.name);
      return otherwise;
    }
  }
}
