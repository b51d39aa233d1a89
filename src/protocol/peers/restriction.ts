import {
  type Call,
  Context,
  idOf,
  isClientCall,
  isMembershipCall,
  isSystemCall,
  labelOf,
  nameOf,
  type Ref,
} from "../../graph/call.js";
import { stepsOf } from "../../model/batch.js";
import type { Data } from "../../model/data.js";
import { SyncError } from "../../model/errors.js";
import type { CompiledApp } from "../../policy/app.js";
import { hasHonestRanks } from "../../policy/blocks.js";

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

/** A client's call that its credentials do not allow. The client hands it back to its app, and goes on without it. */
export class CallDenied extends SyncError {
  constructor(
    message: string,
    readonly call: Ref,
    readonly isForActor: boolean,
  ) {
    super("forbidden", message);
  }
}

/** Throws `forbidden` unless the client with this identity may send the call. */
export function checkRestrictedCall(app: CompiledApp, { allows }: Restriction, identity: string, call: Call): void {
  // A connection speaks for one of its owner's tabs, and for no other.
  const replica = nameOf(identity);
  const refuse = (deed: string, isForActor = false): never => {
    const message = `The client ${replica} may not ${deed}, as in ${labelOf(call)}, call ${idOf(call)}.`;
    throw new CallDenied(message, call, isForActor);
  };
  if (call.origin !== identity || nameOf(call.was?.origin ?? replica) !== replica) refuse("speak for another replica");
  if (isClientCall(call) || call.late?.acked !== undefined) refuse("serve clients");
  if (isMembershipCall(call) && !["$leave", "$back"].includes(call.operation)) refuse("change who is a member");
  if (!isSystemCall(call) && !allows(call.actor)) refuse(`act as ${JSON.stringify(call.actor).slice(0, 200)}`, true);
  if (overstatesRank(app, call)) refuse("claim a rank that its actor does not have");
}

/** A lower rank is let through, since an upgrade gives rank 0 to the calls that were made before a policy was added. */
export function overstatesRank({ plans }: CompiledApp, call: Call): boolean {
  const asMade = call.late === undefined ? call : { ...call, ...call.was, time: call.late.time };
  return stepsOf(asMade).some((step) => {
    const plan = plans.get(step.operation);
    return plan !== undefined && !hasHonestRanks(plan, step, new Context(step));
  });
}
