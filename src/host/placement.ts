import { createHash } from "node:crypto";
import { SyncError } from "../model/errors.js";
import { REPLICA_NAME } from "../protocol/wire/basics.js";
import { callbackFailure } from "../replica/emitter.js";
import { type GroupName, type HostOptions, keyOf } from "./options.js";

const MAX_HOSTS = 1000;
/** A founding names this many members at most, and two foundings are ranked by whom they name. */
const MAX_COPIES = 8;

/** Which hosts hold which group, by rendezvous hashing: every host works it out alone, and a new host takes its share only. */
export class Placement {
  readonly hosts: readonly string[];

  constructor(
    hosts: readonly string[],
    private readonly copies: number,
    private readonly rule: HostOptions["placement"],
  ) {
    const isId = (host: unknown): boolean => typeof host === "string" && REPLICA_NAME.test(host);
    if (!Array.isArray(hosts) || hosts.length === 0 || hosts.length > MAX_HOSTS || !hosts.every(isId)) {
      throw new SyncError("bad-options", `hosts must be 1 to ${MAX_HOSTS} replica ids.`);
    }
    if (!Number.isInteger(copies) || copies < 2 || copies > MAX_COPIES)
      throw new SyncError("bad-options", `copies must be a whole number from 2 to ${MAX_COPIES}.`);
    this.hosts = [...new Set<string>(hosts)].sort();
  }

  /** Differs whenever groups may have to move. */
  get signature(): string {
    return JSON.stringify([this.hosts, this.copies]);
  }

  /** The placement that had a signature, under the present rule. */
  as(signature: string): Placement {
    const [hosts, copies] = JSON.parse(signature) as [string[], number];
    return new Placement(hosts, copies, this.rule);
  }

  allows(group: GroupName, host: string): boolean {
    return this.allowedFor(group)?.includes(host) ?? true;
  }

  /** The hosts that are to keep a group. The first is the steward of one that they found. */
  homesOf(group: GroupName): string[] {
    const allowed = this.allowedFor(group);
    const weight = (host: string): number =>
      createHash("sha256")
        .update(`${host},${keyOf(group)}`)
        .digest()
        .readUIntBE(0, 6);
    const ranked = this.hosts
      .filter((host) => allowed?.includes(host) ?? true)
      .map((host) => [weight(host), host] as const);
    return ranked
      .sort((a, b) => b[0] - a[0])
      .slice(0, this.copies)
      .map(([, host]) => host);
  }

  private allowedFor(group: GroupName): readonly string[] | undefined {
    try {
      return this.rule?.(group);
    } catch (cause) {
      throw callbackFailure("placement", cause);
    }
  }
}
