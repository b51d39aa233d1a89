import { nameOf } from "../../graph/call.js";
import { UNKNOWN_FOUNDING } from "../wire/fields.js";
import type { Hello } from "../wire/messages.js";

/** What a replica's hello says of the group that it belongs to. */
export type GroupSummary = Pick<
  Hello,
  "identity" | "founding" | "alone" | "hosted" | "founders" | "epoch" | "superseded"
>;

/** Whether one group has accepted the loss of another's history. An acceptance says nothing about any other group. */
export function supersedes(one: GroupSummary, other: GroupSummary): boolean {
  const isMeant = (founding: string): boolean =>
    founding === UNKNOWN_FOUNDING ? !other.alone : founding === other.founding || other.superseded.includes(founding);
  return one.epoch > other.epoch && one.superseded.some(isMeant);
}

/**
 * Whether two replicas are of one group and, if their foundings differ, whose stands. `hasMembersName` says that this
 * replica's group has a member with the peer's id.
 */
export function compareFoundings(
  own: GroupSummary,
  peer: GroupSummary & { readonly hasMembersName: boolean },
): "same" | "ours" | "theirs" | "unrelated" {
  if (own.founding === null) return "theirs";
  if (peer.founding === null) return "ours";
  if (own.founding === peer.founding) return "same";
  // A wiped server that has yet to meet its old group is known there by name, and any other group refuses it.
  const named = peer.superseded.filter((founding) => founding !== UNKNOWN_FOUNDING || peer.hasMembersName);
  if (supersedes({ ...peer, superseded: named }, own)) return "theirs";
  if (supersedes(own, peer)) return "ours";
  if (own.hosted !== null && peer.hosted !== null) {
    // Hosts may found one group twice. Final calls cannot be made again, so the founding that has more stands.
    if (own.hosted !== peer.hosted) return own.hosted > peer.hosted ? "ours" : "theirs";
    // A founding that lists the other end has no final call anywhere: it has been waiting for that end all along.
    const waitsForUs = peer.founders.includes(nameOf(own.identity));
    const waitsForThem = own.founders.includes(nameOf(peer.identity));
    return (waitsForUs === waitsForThem ? own.founding < peer.founding : waitsForUs) ? "ours" : "theirs";
  }
  // A founder that never had company may be a member of the other's group, started again after a wipe.
  if (own.alone) return peer.alone ? "unrelated" : "theirs";
  return peer.alone && peer.hasMembersName ? "ours" : "unrelated";
}
