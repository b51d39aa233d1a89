import type { Replica } from "noop-sync";
import { dial } from "noop-sync/browser";
import { isQuiet, SlowEnd } from "./slow-end.js";

export const IDS = ["A", "B", "C"] as const;
export type Id = (typeof IDS)[number];

/** One direction of a link: `"AB"` carries A's frames to B. */
export type Route = `${Id}${Id}`;

export interface Conditions {
  readonly offline: readonly Id[];
  /** These routes stay connected, and deliver nothing for now. */
  readonly held: readonly Route[];
  readonly delayMs: number;
}

type Peer = Pick<Replica, "connect" | "signal" | "flush">;

interface Link {
  readonly ends: readonly [SlowEnd, SlowEnd];
  readonly dialers: readonly { close(): Promise<void> }[];
}

const PAIRS = [
  ["A", "B"],
  ["A", "C"],
  ["B", "C"],
] as const;

/** A link between each two replicas that are online. A link is two WebSockets, which the command's relay joins. */
export class Network {
  private readonly links = new Map<(typeof PAIRS)[number], Link>();
  private conditions: Conditions = { offline: IDS, held: [], delayMs: 0 };

  /** `onReach` is told whether the relay answered, after each attempt to reach it. */
  constructor(
    private readonly replicas: Readonly<Record<Id, Peer>>,
    private readonly onReach: (isReached: boolean) => void,
  ) {}

  set(conditions: Conditions): void {
    this.conditions = conditions;
    for (const pair of PAIRS) {
      const link = this.links.get(pair);
      if (pair.some((id) => conditions.offline.includes(id))) {
        for (const dialer of link?.dialers ?? []) void dialer.close();
        this.links.delete(pair);
      } else if (link === undefined) this.links.set(pair, this.open(pair));
      else for (const end of link.ends) end.deliver();
    }
  }

  isQuiet(): Promise<boolean> {
    return isQuiet(Object.values(this.replicas), this.links);
  }

  private open([a, b]: readonly [Id, Id]): Link {
    const url = new URL(`links/${crypto.randomUUID()}`, location.href);
    const endAt = (to: Id, from: Id): SlowEnd =>
      new SlowEnd(
        this.replicas[to],
        () => (this.conditions.held.includes(`${from}${to}`) ? Infinity : this.conditions.delayMs),
        () => this.onReach(true),
      );
    const ends = [endAt(a, b), endAt(b, a)] as const;
    const dialers = ends.map((end) =>
      dial(end, url, {
        maxReconnectMs: 1000,
        onRetry: ({ cause }) => cause?.code === "unreachable" && this.onReach(false),
      }),
    );
    return { ends, dialers };
  }
}
