import { Context } from "../graph/call.js";
import type { Draft } from "../graph/execute.js";
import { type Data, sameData } from "../model/data.js";
import { deferred } from "../model/lens.js";
import type { Model } from "../model/model.js";
import type { AnyState } from "../model/views.js";
import { blankMark, parseMark, type Slot } from "../policy/blocks.js";

/** One mark of a client's call. The client is believed only about a key or a pattern that depends on the state that it had. */
export function markFor(model: Model, slot: Slot, view: AnyState, call: Draft, claim: unknown): Data {
  const orBlank = (give: () => unknown): Data => {
    try {
      return parseMark(model, slot, give());
    } catch {
      return blankMark(slot);
    }
  };
  let readsState = false;
  const state = deferred(() => ((readsState = true), view));
  const own = orBlank(() => slot.compute(state, call.args, new Context(call)));
  const theirs = readsState && slot.holds !== "rank" ? orBlank(() => claim) : blankMark(slot);
  return sameData(theirs, blankMark(slot)) ? own : theirs;
}
