import type { Entry } from "../graph/entry.js";
import type { SyncError } from "../model/errors.js";
import type { Log } from "./log/log.js";
import type { News, Notices } from "./log/notices.js";
import type { MembershipChanges } from "./membership/changes.js";
import type { Grace } from "./membership/grace.js";
import type { Origin } from "./origin/origin.js";

/** The parts of a node that it takes to serve clients. */
export interface Member {
  readonly log: Log;
  readonly origin: Origin;
  readonly grace: Grace;
  readonly notices: Notices;
  readonly changes: Pick<MembershipChanges, "noteGroup">;
}

/** What serves a node's clients. A node has none until the first client comes, so a page's bundle need not have the code. */
export interface Attendant {
  /** Before a drain: carries the calls that have come. Without `mayServe`, it sends its clients away. */
  takeCalls(mayServe: boolean): void;
  /** At the end of a drain: works out what each client is owed. Gives the uptime at which it next has work, if any. */
  publish(news: News, committed: readonly Entry[]): number | undefined;
  /** Once that drain's batch is stored. */
  send(): void;
  closeAll(cause: SyncError): void;
}
