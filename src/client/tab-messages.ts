import type { Step } from "./client.js";
import type { LinkStatus } from "./connector.js";
import type { Learnt } from "./link.js";
import { packPending, type Stamp, unpackPending } from "./own-call.js";
import { changeOf } from "./rows.js";
import type { Self } from "./saved.js";

export type PostedStep = Learnt | { readonly type: "call"; readonly packed: unknown; readonly stamp?: Stamp };

/** What the holder has stored. Without `steps`, a guest that lacks this batch has to read the store. */
export interface Stored {
  readonly type: "stored";
  readonly batch: number;
  readonly status: LinkStatus;
  readonly steps?: readonly PostedStep[];
}

export type Body =
  | Stored
  /** From a tab that has just opened. `at` is in milliseconds since 1970. */
  | { readonly type: "opened"; readonly at: number }
  /** Asks the holder for its latest batch and status. */
  | { readonly type: "ask" }
  | { readonly type: "erase" }
  /** A guest's calls, in order, for the holder `to`. The guest had applied `batch`. */
  | { readonly type: "calls"; readonly to: string; readonly batch: number; readonly steps: readonly PostedStep[] };

/** What passes between tabs. Tabs of different builds must go on understanding `opened` and `erase`. */
export type Message = Body & { readonly app: Self["app"]; readonly from: string };

export function postedOf(step: Step): PostedStep {
  return step.type === "call" ? { type: "call", packed: packPending(step.pending), stamp: step.pending.stamp } : step;
}

export function stepOf(step: PostedStep): Step {
  if (step.type === "call")
    return { type: "call", pending: Object.assign(unpackPending(step.packed), { stamp: step.stamp }) };
  return step.type === "update"
    ? { ...step, update: { ...step.update, changes: step.update.changes.map(changeOf) } }
    : step;
}
