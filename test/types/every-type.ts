import type { TypeSpec } from "noop-sync";
import * as types from "noop-sync/types";
import { z } from "zod";

const element = z.object({ id: z.int() }).nullable();

export const TYPES: Record<string, TypeSpec> = {
  counter: types.counter(),
  growOnlySet: types.growOnlySet(element),
  addWinsSet: types.addWinsSet(z.string()),
  removeWinsSet: types.removeWinsSet(element),
  enableWinsFlag: types.enableWinsFlag(),
  disableWinsFlag: types.disableWinsFlag(),
  lastWriterWinsRegister: types.lastWriterWinsRegister(element, null),
  firstWriterWinsRegister: types.firstWriterWinsRegister(z.string(), ""),
  multiValueRegister: types.multiValueRegister(z.string()),
  boundedCounter: types.boundedCounter(),
  lock: types.lock(),
  bucket: types.bucket(z.int()),
  tree: types.tree(z.string()),
  observedRemoveSet: types.observedRemoveSet(element),
  causalLengthSet: types.causalLengthSet(element),
  priorityQueue: types.priorityQueue(element),
  text: types.text(),
  sequence: types.sequence(z.int()),
  jsonDocument: types.jsonDocument({ sets: ["x"] }),
};
