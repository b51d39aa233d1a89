import * as z from "zod/mini";
import { SyncError } from "../../model/errors.js";
import type { StoredRecords } from "./stored-records.js";
import { layoutSchema } from "../wire/call-codec.js";
import { count } from "../wire/basics.js";
import { identity, label, lineage, packedRef, vector } from "../wire/fields.js";

/** The version of what a replica keeps in its store. docs/storage-format.md describes it. */
export const STORE_FORMAT = 2;

/** Only a client's store has this space. */
const CLIENT_SPACE = "client";

const formatSchema = z.object({ format: count });

/** Throws `bad-store` unless this version reads the records' format. `name` is the store's, for that message. */
export function formatOf(stored: StoredRecords, name: string): number {
  if (stored.raw(CLIENT_SPACE).length > 0)
    throw new SyncError("bad-store", `${name} is a client's, and not a replica's. Open it with openClient.`);
  const { format } = stored.only("format", formatSchema);
  if (format >= 1 && format <= STORE_FORMAT) return format;
  throw new SyncError(
    "bad-store",
    `${name} is in format ${format}, and this noop-sync reads 1 to ${STORE_FORMAT}. Upgrade it.`,
  );
}

/** Which app wrote a store. */
export const appSchema = z.object({
  name: label,
  variant: label,
  version: count,
  fingerprint: count,
  /** A store without it has the fingerprint and the hashes of released.ts. */
  meaning: z.optional(z.string()),
  tables: z.array(z.tuple([z.string(), z.boolean()])),
  layout: layoutSchema,
});

/** Final verdicts that a snapshot has made tentative again. See membership/pledge.ts. */
export const pledgeSchema = z.object({
  /** The calls that were final. */
  final: vector,
  /** The last of each origin that those verdicts rest on. */
  settled: z.array(packedRef),
  /** The calls that the replica had then: the last of each session. */
  known: z.array(packedRef),
});

export const selfSchema = z.object({
  identity,
  group: label,
  follower: z.boolean(),
  former: lineage,
  via: lineage,
  /** The identity that it has asked to be admitted under. Asking again under the same one leaves no ghost behind. */
  joiningAs: z.nullable(identity),
  /** Whom it has asked. Each sponsor is asked for another identity, since a join stands for having its sponsor's calls. */
  joiningVia: z._default(z.nullable(identity), null),
  /** The identities that it has asked other sponsors for. */
  abandoned: z._default(lineage, []),
  /** The last of its calls that a peer may have, or null if it may have them all. */
  sent: z._default(z.nullable(count), null),
  /** The ids of the latest peers whose clocks were far ahead. While one is a member, its own may be the wrong one. */
  outpacedBy: z._default(lineage, []),
  /** It leaves as soon as it is a member with nothing to submit again. */
  leaving: z.boolean(),
  /** How many final calls the app had been told of when a snapshot took the replica back to fewer. */
  announced: count,
  pledge: z._default(z.nullable(pledgeSchema), null),
});

export type Pledge = z.infer<typeof pledgeSchema>;
export type SavedApp = z.infer<typeof appSchema>;
/** What a replica knows about itself. */
export type Self = Readonly<z.infer<typeof selfSchema>>;

/** Of a replica that has no past. */
export function newSelf(identity: string, group: string, follower: boolean): Self {
  return {
    identity,
    group,
    follower,
    former: [],
    via: [],
    joiningAs: null,
    joiningVia: null,
    abandoned: [],
    sent: null,
    outpacedBy: [],
    leaving: false,
    announced: 0,
    pledge: null,
  };
}
