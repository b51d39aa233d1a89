import type { Data } from "../../model/data.js";

/** Makes the peer a client: it speaks for one replica and as certain actors, and is believed about nothing else. */
export interface Restriction {
  /** The id that the client was opened with. */
  readonly replica: string;
  readonly allows: (actor: Data) => boolean;
}

/** The id of one of an owner's browser tabs, from six random bytes. */
export function tabIdOf(owner: string, random: Uint8Array): string {
  return `${owner}+${Array.from(random, (byte) => byte.toString(16).padStart(2, "0")).join("")}`;
}

/** Whose credentials a replica syncs under: its own, unless it is a tab. No id has two owners. */
export function ownerOf(id: string): string {
  return id.replace(/\+[0-9a-f]{12}$/, "");
}
