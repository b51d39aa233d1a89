// Rooms of notes. A client reads and writes the notes of its own room, and the last writer of a note wins.
import { defineApp, type Snapshot, table } from "noop-sync";
import { z } from "zod";

const note = z.object({ room: z.int(), text: z.string(), edit: z.int() });
const state = { notes: table(note) };

export const ROOMS = defineApp({
  name: "rooms",
  actor: z.object({ room: z.int().default(0) }),
  state,
  operations: (op) => ({
    write: op({ args: z.object({ key: z.string(), note }), effect: (s, a) => s.notes.set(a.key, a.note) }),
  }),
  policies: (p) => [p.lastWriterWins({ name: "latest", of: "write", on: "key" })],
  access: {
    scopes: ({ room }) => [`room:${room}`],
    rows: { notes: ({ room }) => [`room:${room}`] },
    calls: {
      write: (s, a, { actor }) =>
        (a.note.room === actor.room && (s.notes.get(a.key) ?? a.note).room === actor.room) || "not your room",
    },
  },
});

export function noteOf(room: number, edit: number): z.infer<typeof note> {
  return { room, text: `Edit ${edit} of a note that is about as long as a line of chat.`, edit };
}

/** Each room's notes, as one text. */
export function contentsOf({ notes }: Snapshot<typeof state>): Record<number, string> {
  const rooms: Record<number, string> = {};
  for (const [key, { room, text }] of notes.entries()) rooms[room] = `${rooms[room] ?? ""}${key}: ${text}\n`;
  return rooms;
}
