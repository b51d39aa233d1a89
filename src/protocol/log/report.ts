import {
  type Call,
  describe,
  DROPPED,
  type Fate,
  idOf,
  isClientCall,
  latenessOf,
  makerOf,
  uidOf,
} from "../../graph/call.js";
import { BATCH, type Part } from "../../model/batch.js";
import type { Data, DataObject } from "../../model/data.js";
import type { Intent } from "./intent.js";

/** What is known of any call, however long ago it became final. */
export type Summary = Fate & {
  readonly id: string;
  /** The id of the replica or the client that made it. */
  readonly origin: string;
  /** Whether this replica made it. */
  readonly local: boolean;
  readonly final: boolean;
  /** All of this in a sentence. */
  readonly message: string;
};

/** What the call was. */
export interface Details {
  /** The same before and after a resubmission, and never that of another call. */
  readonly uid: string;
  /** In microseconds since 1970. */
  readonly time: number;
  readonly operation: string;
  readonly args: DataObject;
  readonly actor: Data;
  readonly prepared: Data | undefined;
  /** Only for a batch, whose operation is `@batch`. */
  readonly calls?: readonly { readonly operation: string; readonly args: DataObject }[];
  /** The id that it was first made under, if a client made it, or it was submitted again after a rejoin. */
  readonly formerId?: string;
  /** For a late call, the time at which its author made it. Policies go by that. */
  readonly late?: { readonly time: number };
}

export type Report = Summary & Details;

/** What `explain` gives. The operation and arguments of a call that has long been final are no longer known. */
export type Explanation = Summary & Partial<Details>;

export function summaryOf(
  call: Pick<Call, "origin" | "seq"> & Partial<Pick<Call, "was">>,
  words: string,
  fate: Fate,
  local: boolean,
  final: boolean,
): Summary {
  const message = fate.verdict === "applied" ? `${words} took effect` : `${words} did not take effect: ${fate.reason}`;
  return {
    id: idOf(call),
    origin: makerOf(call),
    local: local && !isClientCall(call),
    ...fate,
    final,
    message: message.replace(/\.?$/, "."),
  };
}

export function detailsOf(call: Intent): Details {
  const { operation, args } = call.operation === DROPPED ? (call.args as unknown as Details) : call;
  const former = call.was === undefined ? {} : { formerId: idOf(call.was) };
  return {
    uid: uidOf(call),
    time: call.time,
    operation,
    args,
    actor: call.actor,
    prepared: call.prepared,
    ...(operation === BATCH && { calls: args.calls as readonly Part[] }),
    ...former,
    ...latenessOf(call),
  };
}

export function reportOf(call: Intent, fate: Fate, local: boolean, final: boolean): Report {
  const details = detailsOf(call);
  const words = describe({ operation: details.operation, args: details.args, origin: call.origin, was: call.was });
  return { ...summaryOf(call, words, fate, local, final), ...details };
}
