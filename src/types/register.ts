import * as z from "zod";
import { defineType, type Frozen, type TypeSpec, value } from "../index.js";
import { anyJson, type JsonSchema, type Taking } from "./json.js";

/** What users see of a register. */
export interface RegisterFace<T> {
  get(): Frozen<T>;
  toJSON(): Frozen<T>;
}

/** One value, which `set({ value })` replaces. */
export type RegisterType<S extends JsonSchema> = TypeSpec<
  RegisterFace<z.output<S>>,
  { readonly set: Taking<"value", S> }
>;

function register(schema: z.ZodType, initial: unknown, policy: "lastWriterWins" | "firstWriterWins"): TypeSpec {
  return defineType({
    state: { value: value(schema, initial) },
    operations: (op) => ({ set: op({ args: z.object({ value: schema }), effect: (s, a) => s.value.set(a.value) }) }),
    read: (s): RegisterFace<unknown> => ({ get: () => s.value.get(), toJSON: () => s.value.get() }),
    policies: (p) => [p[policy]({ of: "set" })],
  });
}

/** A register in which `set` blocks each concurrent `set` that was made earlier (§4.1.1). */
export function lastWriterWinsRegister<S extends JsonSchema>(schema: S, initial: z.output<S>): RegisterType<S> {
  return register(anyJson(schema, "lastWriterWinsRegister"), initial, "lastWriterWins") as RegisterType<S>;
}

/** A register in which `set` blocks each concurrent `set` that was made later. It can be set any number of times. */
export function firstWriterWinsRegister<S extends JsonSchema>(schema: S, initial: z.output<S>): RegisterType<S> {
  return register(anyJson(schema, "firstWriterWinsRegister"), initial, "firstWriterWins") as RegisterType<S>;
}
