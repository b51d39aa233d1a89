import { clip, listed, SyncError } from "../model/errors.js";
import type { App } from "../policy/app.js";
import { REPLICA_NAME } from "../protocol/wire/basics.js";
import type { ReplicaOptions } from "../replica/options.js";
import type { HostStore } from "../storage/host-store.js";
import type { NatsOptions } from "../nats/options.js";

/** A group: an app's name, and a name of the group's own. Written together they are `app/name`. */
export interface GroupName {
  readonly app: string;
  readonly name: string;
}

export interface HostOptions {
  /** The id of this host's replica in each of its groups. */
  readonly id: string;
  readonly apps: readonly App[];
  /** Without one, the groups are in memory. The host closes it. */
  readonly store?: HostStore;
  /** The ids of all hosts, the same on each. The default is this one alone; more need `nats`. */
  readonly hosts?: readonly string[];
  readonly nats?: NatsOptions;
  /** On how many hosts each group is kept. From 2, the default, so that a move has a host in common, to 8. */
  readonly copies?: number;
  /** The only hosts that may hold a group, or nothing for any. It must give the same answer on every host. */
  readonly placement?: (group: GroupName) => readonly string[] | undefined;
  /** A group that nobody has used for this long is unloaded. */
  readonly idleMs?: number;
  /** Past this many, idle groups are unloaded early; if none is idle, another is refused. */
  readonly maxOpenGroups?: number;
  /** How long the first use of a group that is new here waits to hear whether other hosts have it. */
  readonly maxGreetingMs?: number;
  /** How often groups that are unloaded with work left, or are still to be moved, are looked at again. */
  readonly sweepMs?: number;
  /** As for `openReplica`, in every group. */
  readonly evictAfterMs?: number;
  readonly maxAbsenceMs?: number;
  readonly graceMs?: number;
  readonly history?: ReplicaOptions["history"];
  /** Told of each error of a group, or with no group, of the host. By default grave ones go to the console. */
  readonly onError?: (error: SyncError, group: GroupName | undefined) => void;
}

export const HOST_DEFAULTS = { copies: 2, idleMs: 30_000, maxOpenGroups: 20_000, maxGreetingMs: 2000, sweepMs: 60_000 };

export const HOST_OPTION_NAMES = [
  ...["id", "apps", "store", "hosts", "nats", "placement", "evictAfterMs", "maxAbsenceMs", "graceMs"],
  ...["history", "onError"],
  ...Object.keys(HOST_DEFAULTS),
];

export function keyOf({ app, name }: GroupName): string {
  return `${app}/${name}`;
}

/** Throws `bad-arguments` unless the key names a group of one of the apps. */
export function parseKey(key: string, apps: ReadonlyMap<string, App>): GroupName {
  const [, app = "", name = ""] = /^([^/]*)\/(.*)$/s.exec(key) ?? [];
  if (!apps.has(app))
    throw new SyncError(
      "bad-arguments",
      `There is no app "${clip(app || key, 64)}" here; there are ${listed(apps.keys())}.`,
    );
  if (REPLICA_NAME.test(name)) return { app, name };
  throw new SyncError(
    "bad-arguments",
    "A group's name must be 1 to 128 printable characters, with no comma, tilde or leading space.",
  );
}
