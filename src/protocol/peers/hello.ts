import { MAX_CLOCK_US, nameOf } from "../../graph/call.js";
import { SyncError } from "../../model/errors.js";
import { utf8Length } from "../../model/encoding.js";
import { changesFrom, unversioned } from "../../policy/changes.js";
import type { Log } from "../log/log.js";
import { encodeControl, type Hello, WIRE_VERSION } from "../wire/messages.js";
import type { Peer } from "./peer.js";
import { ownerOf } from "./restriction.js";

/** The fields in which two replicas must be alike, each with its name in a sentence and what to do. */
const MUST_MATCH = [
  ["app", "apps", "Connect replicas of one app."],
  ["variant", "policy variants", "Run the same one everywhere."],
  ["version", "app versions", "Upgrade the older one; it keeps its writes."],
  ["group", "group names", "They belong to different groups."],
] as const;

const HAS_ACCESS = Symbol("hasAccess");

/** This replica's hello. What is under a symbol is not sent. */
type OwnHello = Hello & { readonly [HAS_ACCESS]: boolean };

/** Why an app with `access` takes no restricted replica. */
export const NO_RESTRICTED_REPLICAS =
  "This app has access rules, and a replica would hold every row. Use openClient, or trusted credentials.";

export function helloOf({ app, self, environment, ledger: { roster, engine } }: Log, again: boolean): OwnHello {
  return {
    [HAS_ACCESS]: app.access !== undefined,
    wire: WIRE_VERSION,
    app: app.name,
    variant: app.variant,
    version: app.version,
    fingerprint: app.fingerprint,
    group: self.group,
    founding: roster.founding,
    identity: self.identity,
    since: roster.joinedAt(self.identity) === Infinity ? null : roster.joinedAt(self.identity),
    follower: self.follower,
    clock: Math.min(Math.max(environment.clock() || 0, 0), MAX_CLOCK_US),
    alone: roster.isAlone && !self.follower,
    hosted: environment.isHosted ? engine.finalCount : null,
    founders: environment.isHosted ? roster.founders : [],
    epoch: roster.epoch,
    superseded: roster.superseded,
    via: self.via,
    maxFrameBytes: environment.maxFrameBytes,
    again,
  };
}

/**
 * For a peer that runs another build of this version. Gives the hello that lets it say what differs, or if the peer has
 * sent such a one, throws. So a meaning crosses a link only when it is needed.
 */
export function explainBuild(log: Log, hello: Hello): Hello {
  const { meaning } = log.app;
  const own = helloOf(log, false);
  if (hello.meaning !== undefined)
    throw new SyncError("mismatch", unversioned(hello.identity, own.identity, changesFrom(hello.meaning, meaning)));
  const bytes = encodeControl({ type: "hello", body: { ...own, meaning: "" } }).length + utf8Length(meaning) + 8;
  return { ...own, meaning: bytes <= hello.maxFrameBytes ? meaning : null };
}

/** Throws unless the peer runs this version of the app, and is who it may be. Whether it is of this group is for `decide`. */
export function checkHello(own: OwnHello, { name, hasGreeted, restriction }: Peer, hello: Hello): void {
  if (restriction !== undefined && own[HAS_ACCESS]) throw new SyncError("forbidden", NO_RESTRICTED_REPLICAS);
  for (const [field, what, advice] of MUST_MATCH) {
    if (own[field] === hello[field]) continue;
    const has = (side: Hello): string => `${side.identity} has ${JSON.stringify(side[field])}`;
    throw new SyncError("mismatch", `The ${what} differ: ${has(own)} and ${has(hello)}. ${advice}`);
  }
  if (own.identity === hello.identity)
    throw new SyncError("mismatch", `Both ends are called ${own.identity}. Give each replica its own id.`);
  if (hasGreeted && name !== hello.identity) throw new SyncError("malformed", "it changes the sender's identity");
  const replica = nameOf(hello.identity);
  if (restriction !== undefined && restriction.replica !== ownerOf(replica))
    throw new SyncError("forbidden", `These credentials are for the replica ${restriction.replica}, not ${replica}.`);
}
