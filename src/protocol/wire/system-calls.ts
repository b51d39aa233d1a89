import * as z from "zod/mini";
import { DROPPED } from "../../graph/call.js";
import { BATCH } from "../../model/batch.js";
import { count } from "./basics.js";
import { identity, keptCalls, label, superseded } from "./fields.js";

/** The calls that change who is in the group. They take effect on arrival, and cannot lose. */
const MEMBERSHIP_CALLS = {
  $join: z.object({ member: identity, replaces: z.array(identity), kept: keptCalls, client: z.optional(z.boolean()) }),
  /** Its origin has rejoined, and has carried all the calls of its earlier identities. */
  $back: z.object({}),
  $leave: z.object({}),
  $evict: z.object({ member: identity }),
  $steward: z.object({ member: identity, term: count }),
  $accept: z.object({ epoch: count, superseded }),
  /** Its origin serves clients, so it acknowledges its own calls too. One of them may return up to `untilMs`. */
  $serve: z.object({ graceMs: count, untilMs: count }),
  /** Drops the records of members that departed long ago, the last of them at the turn `upTo`. */
  $prune: z.object({ members: z.array(identity), upTo: count }),
};

export type MembershipArgs<Name extends keyof typeof MEMBERSHIP_CALLS> = z.infer<(typeof MEMBERSHIP_CALLS)[Name]>;

/** The arguments of each call that is not the app's. */
export const SYSTEM_CALLS = new Map<string, z.ZodMiniType>([
  ...Object.entries(MEMBERSHIP_CALLS),
  // Its calls are the app's, and are checked as those.
  [BATCH, z.object({})],
  [DROPPED, z.object({ reason: label, operation: z.string(), args: z.record(z.string(), z.unknown()) })],
]);
