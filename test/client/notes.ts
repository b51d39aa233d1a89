// Two versions of one app.
import { defineApp, type Migration, table } from "noop-sync";
import { z } from "zod";

export const first = defineApp({
  name: "notes",
  state: { notes: table(z.object({ text: z.string() })) },
  operations: (op) => ({
    write: op({
      args: z.object({ key: z.string(), text: z.string() }),
      effect: (s, a) => s.notes.set(a.key, { text: a.text }),
    }),
    shout: op({ args: z.object({}), effect: () => undefined }),
  }),
});

/** Rows gain `pinned`, or with `field`, have their text under another name. */
export function second(field = "text", hasMigration = true) {
  const migration: Migration = {
    state: ({ notes = {} }) => ({
      notes: Object.fromEntries(
        Object.entries(notes).map(([key, { text }]) => [key, { [field]: text, pinned: false }]),
      ),
    }),
    call: (call) => (call.operation === "shout" ? "nobody shouts now" : { ...call, operation: "put" }),
  };
  return defineApp({
    name: "notes",
    version: 2,
    migrations: hasMigration ? { 2: migration } : {},
    state: { notes: table(z.object({ [field]: z.string(), pinned: z.boolean() })) },
    operations: (op) => ({
      put: op({
        args: z.object({ key: z.string(), text: z.string() }),
        effect: (s, a) => s.notes.set(a.key, { [field]: a.text, pinned: false }),
      }),
    }),
  });
}
