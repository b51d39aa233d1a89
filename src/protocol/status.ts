import { nameOf } from "../graph/call.js";
import type { Log } from "./log/log.js";
import type { Peer } from "./peers/peer.js";
import type { Peers } from "./peers/peers.js";
import type { SnapshotProgress } from "./peers/snapshot-transfer.js";

/** How a replica stands in its group. */
export interface NodeStatus {
  readonly id: string;
  /** The origin in the ids of its calls: its id, with a suffix if it joined a running group. */
  readonly identity: string;
  /** `joining`: it takes writes, but is not, or no longer, a member. */
  readonly role: "member" | "joining" | "leaving" | "follower";
  readonly app: { readonly name: string; readonly variant: string; readonly version: number };
  readonly group: string;
  /** By id, or by identity where two have one id. */
  readonly members: readonly string[];
  readonly steward: string | undefined;
  /** How many calls are in the graph. */
  readonly tentative: number;
  /** How many calls have left it, in the group's whole history. */
  readonly final: number;
  /** The members that hold finality back. */
  readonly waitingFor: readonly string[];
  /** For each of them, since when, in ms since 1970. Without `evictAfterMs`, a restart counts from the restart. */
  readonly waitingSince: Readonly<Record<string, number>>;
  /** How many calls from before a rejoin wait to be submitted again. */
  readonly resubmitting: number;
  /** Only while it is taking a snapshot, as in its first sync: how much of that it has. */
  readonly snapshot?: SnapshotProgress;
  /** The peers that it is exchanging calls with. */
  readonly peers: readonly string[];
  /** The peers whose stable state was found to differ from this one. */
  readonly diverged: readonly string[];
}

/** The hub, if this replica is a leaf of a large group. It then hears no acknowledgements, only whom the hub cannot reach. */
export function hubOf(peers: Peers): Peer | undefined {
  return [...peers.all].find(({ progress }) => progress?.absent !== undefined);
}

/** Each member that holds finality back, with how long it has, in ms. */
function holdouts({ ledger, self, environment }: Log, peers: Peers): Map<string, number> {
  const waiting = new Map<string, number>();
  if (ledger.roster.founding === null) return waiting;
  const nowMs = environment.uptime();
  for (const [member, entry] of ledger.stability.waitingFor(self.identity))
    waiting.set(member, nowMs - entry.arrivedMs);
  const hub = hubOf(peers);
  if (hub === undefined || waiting.size === 0) return waiting;
  const absent = [...waiting].filter(([member]) => hub.progress?.absent?.includes(member));
  return new Map(absent.length > 0 ? absent : [[hub.name, Math.max(...waiting.values())]]);
}

function roleOf({ self, isMember }: Log, peers: Peers): NodeStatus["role"] {
  if (self.follower) return "follower";
  if (self.leaving) return "leaving";
  return isMember && peers.sponsor === undefined ? "member" : "joining";
}

export function statusOf(log: Log, peers: Peers, diverged: Iterable<string>): NodeStatus {
  const { app, self, ledger } = log;
  const { engine, roster } = ledger;
  const now = log.environment.clock();
  const bearers = new Map<string, number>();
  for (const member of roster.members) bearers.set(nameOf(member), (bearers.get(nameOf(member)) ?? 0) + 1);
  const shown = (identity: string): string => ((bearers.get(nameOf(identity)) ?? 0) > 1 ? identity : nameOf(identity));
  const names = (identities: Iterable<string>): string[] => [...identities].map(shown).sort();
  const waiting = [...holdouts(log, peers)].map(([member, forMs]) => [shown(member), now - forMs] as const);
  return {
    id: nameOf(self.identity),
    identity: self.identity,
    role: roleOf(log, peers),
    app: { name: app.name, variant: app.variant, version: app.version },
    group: self.group,
    members: names(roster.members),
    steward: roster.steward && shown(roster.steward),
    tentative: engine.dag.size,
    final: engine.finalCount,
    waitingFor: [...new Set(waiting.map(([name]) => name))].sort(),
    waitingSince: Object.fromEntries(waiting),
    resubmitting: log.pending.size,
    peers: names(peers.identities),
    diverged: [...diverged],
  };
}
