import type { Lane } from "../../graph/lane.js";
import type { Link } from "./peer.js";

/** Up to this size every member hears every acknowledgement. Beyond it, a leaf is only told what is stable. */
export const SMALL_GROUP = 16;

/** A replica's links, and which of them are owed something. Its work follows the news, not the number of links. */
export class Links {
  readonly all = new Set<Link>();
  due: Link[] = [];
  /** The links that are in the middle of sending a backlog. */
  readonly catchingUp = new Set<Link>();
  /** The links with an early status, or with a digest to compare. */
  readonly expectant = new Set<Link>();
  /** Grows whenever a peer comes or goes. */
  revision = 0;
  private readonly open = new Set<Link>();
  private readonly inner = new Set<Link>();
  private readonly peers = new Map<string, number>();

  /** It has at most one peer, so it relays nothing. */
  get isLeaf(): boolean {
    return this.peers.size <= 1;
  }

  get hasDue(): boolean {
    return this.due.length > 0;
  }

  owe(link: Link): void {
    if (!link.isDue) this.due.push(link);
    link.isDue = true;
  }

  hasPeer(identity: string): boolean {
    return this.peers.has(identity);
  }

  setOpen(link: Link, isOpen: boolean): void {
    if (link.isOpen === isOpen) return;
    const wasLeaf = this.isLeaf;
    const count = (this.peers.get(link.name) ?? 0) + (isOpen ? 1 : -1);
    if (count === 0) this.peers.delete(link.name);
    else this.peers.set(link.name, count);
    link.isOpen = isOpen;
    this.revision++;
    if (isOpen) this.open.add(link);
    else for (const set of [this.open, this.inner, this.catchingUp, this.expectant]) set.delete(link);
    if (wasLeaf === this.isLeaf) return;
    for (const other of this.open) {
      other.owesStatus = other.owesAllAcks = true;
      this.owe(other);
    }
  }

  setLeaf(link: Link, isLeaf: boolean): void {
    if (link.isLeaf && !isLeaf) {
      link.owesAllAcks = true;
      this.owe(link);
    }
    link.isLeaf = isLeaf;
    if (isLeaf) this.inner.delete(link);
    else this.inner.add(link);
  }

  remove(link: Link): void {
    this.setOpen(link, false);
    link.isClosed = true;
    this.all.delete(link);
  }

  /** Whether a link is spared the acknowledgements, which makes a hub's traffic linear in its clients. */
  spares(link: Link, members: number): boolean {
    return link.isLeaf && !this.isLeaf && members > SMALL_GROUP;
  }

  oweCalls(): void {
    for (const link of this.open) this.owe(link);
  }

  oweAck(member: string, members: number, source?: Link): void {
    for (const link of this.isLeaf || members <= SMALL_GROUP ? this.open : this.inner) {
      if (link === source || link.name === member) continue;
      link.owesAcks.add(member);
      this.owe(link);
    }
  }

  oweStable(lane: Lane, source?: Link): void {
    for (const link of this.open) {
      if (link === source) continue;
      link.owesStable.add(lane);
      this.owe(link);
    }
  }
}
