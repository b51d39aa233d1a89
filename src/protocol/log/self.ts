import * as z from "zod/mini";
import { layoutSchema } from "../wire/call-codec.js";
import { count, identity, label, lineage } from "../wire/fields.js";

/** The version of what a replica keeps in its store. docs/storage-format.md describes it. */
export const STORE_FORMAT = 1;

export const formatSchema = z.object({ format: count });

/** Which app wrote a store. */
export const appSchema = z.object({
  name: label,
  variant: label,
  version: count,
  fingerprint: count,
  tables: z.array(z.tuple([z.string(), z.boolean()])),
  layout: layoutSchema,
});

export const selfSchema = z.object({
  identity,
  group: label,
  follower: z.boolean(),
  former: lineage,
  via: lineage,
  /** The identity that it has asked to be admitted under. Asking again under the same one leaves no ghost behind. */
  joiningAs: z.nullable(identity),
  /** It leaves as soon as it is a member with nothing to submit again. */
  leaving: z.boolean(),
  /** How many final calls the app had been told of when a snapshot took the replica back to fewer. */
  announced: count,
});

export type SavedApp = z.infer<typeof appSchema>;
/** What a replica knows about itself. */
export type Self = Readonly<z.infer<typeof selfSchema>>;

/** Of a replica that has no past. */
export function newSelf(identity: string, group: string, follower: boolean): Self {
  return { identity, group, follower, former: [], via: [], joiningAs: null, leaving: false, announced: 0 };
}
