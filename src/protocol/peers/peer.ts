import { assert } from "../../model/errors.js";
import type { Plea } from "../membership/recovery.js";
import type { PeerRole } from "../membership/roster.js";
import { CHUNK_BYTES, type Control, type Hello, type Join, type Sync } from "../wire/messages.js";
import { Progress } from "./progress.js";
import type { Restriction } from "./restriction.js";

/** Room for what a frame holds beside its calls. */
const FRAME_HEADER_BYTES = 64;
/** Chunks double from this size, so that even a connection that is soon cut gets some calls across. */
const FIRST_CHUNK_BYTES = 16 * 1024;

/**
 * ```text
 * connecting ─► comparing ◄─► syncing
 *                  ▲             │
 *                  └─► sponsoring ◄┘        any ─► closed
 * ```
 */
export type PeerState =
  /** Its hello has yet to arrive. */
  | { readonly name: "connecting" }
  /** No calls flow, until its sync shows that they can. A peer that is out, or is being sent a snapshot, stays here. */
  | { readonly name: "comparing" }
  /** Calls and acknowledgements flow. */
  | { readonly name: "syncing"; readonly progress: Progress }
  /** This replica has asked the peer for a snapshot. Meanwhile it exchanges no calls with anyone. */
  | { readonly name: "sponsoring"; readonly request: Join; readonly plea: Plea }
  | { readonly name: "closed" };

/** The other end of one connection. `Peers` makes the moves between its states, since it keeps lists by state. */
export class Peer {
  #state: PeerState = { name: "connecting" };
  #hello: Hello | undefined;
  #hasGreeted = false;
  #role: PeerRole = "out";
  #isExpelled = false;
  /** What its last sync said of it. */
  #terms: Pick<Sync, "trusted" | "migratedAt"> | undefined;
  #owesHello: "first" | "again" | undefined = "first";
  #owesSync = false;
  #chunkBytes = FIRST_CHUNK_BYTES;
  /** The rest of a join request or a snapshot. */
  #transfer: Iterator<Control, undefined> | undefined;
  /** The transport has more buffered than it likes. */
  isPaused = false;
  /** It is in the list of those that are owed something. */
  isDue = false;
  /** How far its clock is ahead of this replica's, if that is far. */
  leadMs: number | undefined;

  constructor(readonly restriction: Restriction | undefined) {}

  get state(): PeerState {
    return this.#state;
  }

  get isClosed(): boolean {
    return this.#state.name === "closed";
  }

  /** Only while it is syncing. */
  get progress(): Progress | undefined {
    return this.#state.name === "syncing" ? this.#state.progress : undefined;
  }

  get hello(): Hello | undefined {
    return this.#hello;
  }

  /** Its identity, or how a sentence refers to it before that is known. */
  get name(): string {
    return this.#hello?.identity ?? "the peer";
  }

  /** Its hello is its own, and not a presumed one. */
  get hasGreeted(): boolean {
    return this.#hasGreeted;
  }

  get role(): PeerRole {
    return this.#role;
  }

  /** It must rejoin, whatever the roster says: its history cannot be merged with this one. */
  get isExpelled(): boolean {
    return this.#isExpelled;
  }

  get isRestricted(): boolean {
    return this.restriction !== undefined;
  }

  get hasSentSync(): boolean {
    return this.#terms !== undefined;
  }

  /** It takes calls of any origin from this end. */
  get trustsUs(): boolean {
    return this.#terms?.trusted ?? true;
  }

  get migratedAt(): number {
    return this.#terms?.migratedAt ?? 0;
  }

  get maxFrameBytes(): number {
    return this.#hello?.maxFrameBytes ?? CHUNK_BYTES;
  }

  /** How many bytes of calls go into the next frame. */
  get chunkBytes(): number {
    return Math.min(this.#chunkBytes, this.maxFrameBytes) - FRAME_HEADER_BYTES;
  }

  noteFullChunk(): void {
    this.#chunkBytes = Math.min(2 * this.#chunkBytes, CHUNK_BYTES);
  }

  /** With `isPresumed`, the hello is only what this end expects it to say. */
  greet(hello: Hello, isPresumed: boolean): void {
    this.#hasGreeted ||= !isPresumed;
    this.#hello = hello;
    if (this.#state.name === "connecting") this.#state = { name: "comparing" };
  }

  startSyncing(): Progress {
    assert(this.#state.name === "comparing", "only a peer that is comparing starts to sync");
    const progress = new Progress();
    this.#state = { name: "syncing", progress };
    return progress;
  }

  startSponsoring(request: Join, plea: Plea): void {
    assert(this.#state.name === "comparing", "only a peer that is comparing is asked for a snapshot");
    this.#state = { name: "sponsoring", request, plea };
  }

  backToComparing(): void {
    if (this.#state.name === "syncing" || this.#state.name === "sponsoring") this.#state = { name: "comparing" };
  }

  close(): void {
    this.#state = { name: "closed" };
    this.#transfer = undefined;
  }

  setRole(role: PeerRole): void {
    this.#role = role;
  }

  expel(): void {
    this.#isExpelled = true;
  }

  noteSync({ trusted, migratedAt }: Sync): void {
    this.#terms = { trusted, migratedAt };
  }

  /** `again` asks for a hello and a sync in return. */
  oweHello(kind: "first" | "again"): void {
    if (this.#owesHello !== "again") this.#owesHello = kind;
  }

  oweSync(): void {
    this.#owesSync = true;
  }

  oweTransfer(frames: Iterator<Control, undefined>): void {
    this.#transfer = frames;
  }

  get hasTransfer(): boolean {
    return this.#transfer !== undefined;
  }

  takeHello(): "first" | "again" | undefined {
    const owed = this.#owesHello;
    this.#owesHello = undefined;
    return owed;
  }

  takeSync(): boolean {
    const owed = this.#owesSync;
    this.#owesSync = false;
    return owed;
  }

  /** The next frame of a join request or a snapshot. */
  takeTransfer(): Control | undefined {
    const frame = this.#transfer?.next().value;
    if (frame === undefined) this.#transfer = undefined;
    return frame;
  }
}
