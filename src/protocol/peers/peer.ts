import type { Lane } from "../../graph/lane.js";
import { CHUNK_BYTES, type Control, type Hello, type Status } from "../wire/messages.js";
import type { PeerRole } from "../membership/roster.js";
import type { Restriction } from "./restriction.js";

/** Room for what a frame holds beside its calls, or its part of a snapshot. */
const FRAME_HEADER_BYTES = 64;

/** What one end knows of a connection. It owes things as flags and not as a queue, so a slow peer costs no memory. */
export class Link {
  peer: Hello | undefined;
  standing: PeerRole = "out";
  /** The peer's sync has arrived, and nothing in it stands in the way of exchanging calls. */
  isOpen = false;
  /** A sync of the peer's has arrived, whatever it said. */
  hasSynced = false;
  isClosed = false;
  /** The transport has more buffered than it likes. */
  isPaused = false;
  /** A client whose history cannot be merged with this one. */
  mustRejoin = false;
  /** The peer takes calls of any origin from this end. */
  isTrusted = true;
  /** The peer has no other peer. */
  isLeaf = false;
  migratedAt = 0;

  /** What the peer has shown that it has. */
  has = new Map<Lane, number>();
  /** What it has been sent since its last sync. */
  readonly sent = new Map<Lane, number>();
  /** What this end has acknowledged to it since its last sync. */
  readonly acknowledged = new Map<Lane, number>();
  owesHello: "first" | "again" | undefined = "first";
  /** It is in the list of links that are owed something. */
  isDue = false;
  /** It has been sent a chunk, and there is more. */
  isBehind = false;
  owesSync = false;
  owesStatus = false;
  owesAllAcks = false;
  /** The members whose acknowledgements have changed since the peer was last told. */
  readonly owesAcks = new Set<string>();
  readonly owesStable = new Set<Lane>();
  /** The rest of a join request or a snapshot. */
  owesTransfer: Iterator<Control, undefined> | undefined;
  /** Which list of absent members the peer was last sent. */
  toldAbsent: readonly string[] | undefined;

  /** The last status that came ahead of its calls. */
  earlyStatus: Status | undefined;
  /** An early status had to make way for another. A status says only what is new, so the peer must start over. */
  missedStatus = false;
  /** The peer's digest at a count of final calls that this replica has yet to reach. */
  digest: readonly [number, number] | undefined;
  hasDiverged = false;
  /** From a hub: the members that it has no link to. */
  absent: readonly string[] | undefined;
  waitingCalls = 0;
  waitingBytes = 0;

  constructor(public restriction: Restriction | undefined) {}

  /** The last call of a lane that the peer need not be sent. */
  reached(lane: Lane): number {
    return Math.max(this.has.get(lane) ?? 0, this.sent.get(lane) ?? 0);
  }

  /** How many bytes of calls, or of a snapshot, go into one frame. */
  get chunkBytes(): number {
    return Math.min(CHUNK_BYTES, this.peer?.maxFrameBytes ?? CHUNK_BYTES) - FRAME_HEADER_BYTES;
  }

  /** How a sentence refers to the peer. */
  get name(): string {
    return this.peer?.identity ?? "the peer";
  }
}
