import * as z from "zod/mini";
import { nameOf } from "../../graph/call.js";
import { SyncError } from "../../model/errors.js";
import { fast, parseWith } from "../../model/schema.js";
import { MAX_LINEAGE, MAX_MEMBERS, packRef, unpackRef } from "../wire/fields.js";
import { StoredRecords } from "../log/stored-records.js";
import type { Link } from "../peers/peer.js";
import { loadLedger, readContents } from "../log/load-ledger.js";
import { type Control, type Join, MIN_FRAME_BYTES, type SnapshotPart } from "../wire/messages.js";
import type { Node } from "../node.js";
import { concat, pack, unpackAll } from "../wire/pack.js";

const MAX_SNAPSHOT_BYTES = 1024 * 1024 * 1024;
const packedRecord = fast(z.tuple([z.string(), z.string(), z.instanceof(Uint8Array)]));

interface Asking {
  readonly link: Link;
  readonly request: Join;
  transfer: number;
  parts: Map<number, Uint8Array>;
  bytes: number;
}

/** `out`: the peer says that this replica is no member. `forked`: see {@link Join}. */
interface Cause {
  readonly out?: boolean;
  readonly contested?: boolean;
  readonly forked?: string | null;
}

/** Of two replicas that each ask the other to admit them, whether the first does the admitting. Both agree on it. */
function prevails(mine: Join, me: string, theirs: Join, them: string): boolean {
  const strength = (request: Join, identity: string): number[] => [
    Number(request.sponsors),
    Number(request.contested),
    // The author of a fork is the one that lost data.
    Number(identity !== mine.forked && identity !== theirs.forked),
    Number(!request.solitary),
    request.finalCount,
  ];
  const others = strength(theirs, them);
  const difference = strength(mine, me).map((value, at) => value - (others[at] ?? 0));
  return (difference.find((value) => value !== 0) ?? (me < them ? 1 : -1)) > 0;
}

function* partsOf(bytes: Uint8Array, transfer: number, partBytes: number): Generator<Control, undefined> {
  const parts = Math.ceil(bytes.length / partBytes);
  for (let part = 0; part < parts; part++) {
    const body = { transfer, part, parts, bytes: bytes.slice(part * partBytes, (part + 1) * partBytes) };
    yield { type: "snapshot", body };
  }
}

/**
 * Both sides of a join. It is the one way back for a replica that is new, evicted, restored or at odds with its
 * group: it takes a member's snapshot under a fresh identity, and submits again what the group never got.
 */
export class Joining {
  /** The app asked for a rejoin. */
  wanted = false;
  private asking: Asking | undefined;
  private transfers = 0;

  constructor(private readonly node: Node) {}

  /** While it asks, a replica exchanges no calls with anyone. */
  get isAsking(): boolean {
    return this.asking !== undefined;
  }

  /** The peer holds a call that cannot be part of this replica's history. One of the two must give way. */
  onConflict(link: Link, forked: string | null): void {
    const { node } = this;
    if (node.self.follower) this.ask(link);
    else if (link.restriction === undefined && link.standing === "member") this.ask(link, { contested: true, forked });
    else {
      link.mustRejoin = true;
      node.review(link);
    }
  }

  ask(link: Link, cause: Cause = {}): void {
    const { node } = this;
    if (this.asking !== undefined) return;
    if (link.restriction !== undefined) {
      const message = `${node.self.identity} must join its group again, and cannot do so through the client ${link.name}.`;
      return node.refuse(link, new SyncError("forbidden", message));
    }
    const request = this.requestFor(cause);
    if (request.identity !== null && (link.peer?.follower === true || link.standing === "follower")) {
      const message = `${node.self.identity} must join its group, and cannot do so through the follower ${link.name}.`;
      return node.refuse(link, new SyncError("unreachable", message));
    }
    if (request.identity !== null) node.updateSelf({ joiningAs: request.identity });
    this.asking = { link, request, transfer: -1, parts: new Map(), bytes: 0 };
    this.repeat(link);
  }

  /** Sends the request, if it is on this link. */
  repeat(link: Link): void {
    if (this.asking?.link !== link) return;
    link.owesTransfer = [{ type: "join", body: this.asking.request } as const].values();
    this.node.links.owe(link);
  }

  /** Gives up a request on this link. The other links have dropped frames meanwhile, so they start over. */
  abandon(link: Link): void {
    if (this.asking?.link !== link) return;
    this.asking = undefined;
    for (const other of this.node.links.all) if (other !== link) this.node.repair(other);
  }

  onJoin(link: Link, theirs: Join): void {
    const { node, asking } = this;
    const name = nameOf(link.name);
    if ([theirs.identity ?? name, ...theirs.former].some((identity) => nameOf(identity) !== name)) {
      throw new SyncError("forbidden", `${name} may not join as, or in place of, another replica.`);
    }
    if (asking !== undefined && asking.link !== link) {
      throw new SyncError("unreachable", `${node.self.identity} is itself joining the group; try again.`);
    }
    if (link.restriction === undefined && (asking !== undefined || theirs.contested)) {
      const mine = asking?.request ?? this.requestFor({ contested: true, forked: theirs.forked });
      if (!prevails(mine, node.self.identity, theirs, link.name)) return this.ask(link);
    }
    this.abandon(link);
    this.admit(link, theirs);
  }

  onSnapshot(link: Link, { transfer, part, parts, bytes }: SnapshotPart): void {
    const { node, asking } = this;
    if (asking?.link !== link || transfer < asking.transfer || part >= parts) return;
    if (transfer > asking.transfer) Object.assign(asking, { transfer, parts: new Map(), bytes: 0 });
    if (!asking.parts.has(part)) asking.bytes += Math.max(bytes.length, MIN_FRAME_BYTES);
    if (asking.bytes > MAX_SNAPSHOT_BYTES)
      throw new SyncError("limit", `A snapshot is over ${MAX_SNAPSHOT_BYTES} bytes.`);
    asking.parts.set(part, bytes.slice());
    if (asking.parts.size < parts) return;
    const whole = concat([...asking.parts].sort(([a], [b]) => a - b).map(([, each]) => each));
    const records = unpackAll(whole).map((packed) => {
      const [space, key, value] = parseWith(packedRecord, packed, "snapshot", "malformed");
      return { space, key, value };
    });
    const stored = new StoredRecords(records);
    const ledger = loadLedger(node.app, stored, readContents(node.app, stored), node.batch, node.nowMs);
    const { identity, former } = asking.request;
    if (identity !== null && !ledger.roster.knows(identity))
      throw new SyncError("malformed", "it does not admit this replica");
    node.adopt(
      ledger,
      {
        identity: identity ?? node.self.identity,
        former: identity === null ? node.self.former : former,
        via: [link.name, ...(link.peer?.via ?? [])].slice(0, MAX_LINEAGE),
        joiningAs: null,
      },
      link.isTrusted,
    );
    this.asking = undefined;
    this.wanted = false;
  }

  private requestFor({ out = false, contested = false, forked = null }: Cause): Join {
    const { node } = this;
    const { self, ledger } = node;
    const { roster, engine } = ledger;
    const follows = self.follower || (!out && roster.departed.get(self.identity)?.how === "left");
    return {
      identity: follows ? null : (self.joiningAs ?? node.freshIdentity()),
      former: (roster.founding === null ? self.former : [...self.former, self.identity]).slice(-MAX_LINEAGE),
      // A namesake is this replica's dead past, unless it turned up while this replica was running and in touch.
      namesakes: !node.hasSynced,
      contested,
      forked,
      sponsors: node.isMember,
      solitary: node.isSolitary,
      finalCount: engine.finalCount,
      settled: node.orphans.irreplaceable().map(packRef),
      kept: node.orphans.kept().map(packRef),
    };
  }

  private admit(link: Link, { identity, former, namesakes, settled, kept }: Join): void {
    const { node } = this;
    const { ledger, self } = node;
    const { roster, engine } = ledger;
    if (roster.founding === null || (identity !== null && !node.isMember)) {
      throw new SyncError("unreachable", `${self.identity} is not a member, so it cannot admit ${nameOf(link.name)}.`);
    }
    if (identity !== null && !settled.every((ref) => engine.has(unpackRef(ref)))) {
      throw new SyncError(
        "split",
        `${link.name} has final calls that ${self.identity} lacks, so the group has split in two. Export the data of ` +
          "one side, and start its replicas again with empty stores.",
      );
    }
    if (identity !== null && !roster.knows(identity)) {
      const same = namesakes ? roster.find(nameOf(identity)) : [];
      const retired = [...new Set([...former, ...same])].filter((member) => member !== self.identity);
      if (roster.members.size >= MAX_MEMBERS && !retired.some((member) => roster.members.has(member))) {
        throw new SyncError("limit", `The group is full, at ${MAX_MEMBERS} members.`);
      }
      node.callSystem("$join", { member: identity, replaces: retired, kept });
    }
    node.noteSent();
    node.links.setOpen(link, false);
    const whole = concat(ledger.records().map(({ space, key, value }) => pack([space, key, value])));
    link.owesTransfer = partsOf(whole, this.transfers++, link.chunkBytes);
    node.links.owe(link);
  }
}
