// A small app with a policy of each direction, a count that shows a call which runs twice, and no access rules.
import { type AppDefinition, defineApp, table, value } from "noop-sync";
import { z } from "zod";

const key = z.string();

export function board(changes: Partial<AppDefinition<any, any, any>> = {}) {
  return defineApp({
    name: "board",
    actor: z.object({ role: z.enum(["guest", "admin"]).default("guest") }),
    state: { notes: table(z.object({ text: z.string() })), tags: table(z.literal(true)), runs: value(z.int(), 0) },
    operations: (op) => ({
      write: op({ args: z.object({ key, text: z.string() }), effect: (s, a) => s.notes.set(a.key, { text: a.text }) }),
      remove: op({ args: z.object({ key }), effect: (s, a) => s.notes.delete(a.key) }),
      tag: op({ args: z.object({ key }), effect: (s, a) => s.tags.set(a.key, true) }),
      untag: op({ args: z.object({ key }), effect: (s, a) => s.tags.delete(a.key) }),
      claim: op({
        args: z.object({ key, text: z.string() }),
        pre: (s, a) => !s.notes.has(a.key) || "it is taken",
        effect: (s, a) => s.notes.set(a.key, { text: a.text }),
      }),
      count: op({ args: z.object({}), effect: (s) => s.runs.set(s.runs.get() + 1) }),
      number: op({
        args: z.object({}),
        optimistic: false,
        prepare: (s) => s.notes.size,
        effect: (s, _a, { uid, prepared }) => s.notes.set(uid, { text: `number ${prepared}` }),
      }),
    }),
    policies: (p) => [
      p.lastWriterWins({ name: "latest", of: "write", on: "key" }),
      p.addWins({ name: "tags stay", add: "tag", remove: "untag", on: "key" }),
      p.privilege({
        name: "rank",
        of: "claim",
        on: "key",
        rank: (_s, _a, { actor }) => Number(actor.role === "admin"),
      }),
    ],
    ...(changes as object),
  });
}

export const BOARD = board();
export const ADMIN = { role: "admin" } as const;
