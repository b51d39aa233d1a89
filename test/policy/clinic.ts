// An app with every kind of state under access rules.
import { byKey, defineApp, table, value } from "noop-sync";
import { relation, relational } from "noop-sync/relational";
import { boundedCounter, counter, lastWriterWinsRegister, text } from "noop-sync/types";
import { z } from "zod";

const db = relational({
  patients: relation({ columns: { id: z.string(), name: z.string() }, key: "id" }),
  visits: relation({
    columns: { id: z.int(), patient: z.string(), doctor: z.string(), slot: z.int() },
    key: "id",
    unique: [["doctor", "slot"]],
    references: [{ from: "patient", to: "patients", onDelete: "cascade" }],
  }),
});

export const clinic = defineApp({
  name: "clinic",
  actor: z.object({ user: z.string().default("nobody") }),
  state: {
    db,
    staff: table(z.literal(true)),
    memos: table(z.object({ owner: z.string(), text: z.string() })),
    audit: table(z.string()),
    budget: value(z.int(), 100),
    mottos: byKey(lastWriterWinsRegister(z.string(), "")),
    notes: byKey(text()),
    guests: counter(),
    stock: boundedCounter(),
  },
  operations: (op) => ({
    hire: op({ args: z.object({ user: z.string() }), effect: (s, a) => s.staff.set(a.user, true) }),
    fire: op({ args: z.object({ user: z.string() }), effect: (s, a) => s.staff.delete(a.user) }),
    log: op({ args: z.object({ line: z.string() }), effect: (s, a) => s.audit.set("last", a.line) }),
    write: op({
      args: z.object({ memo: z.string(), text: z.string(), owner: z.string() }),
      effect: (s, { memo, ...row }) => s.memos.set(memo, row),
    }),
    erase: op({ args: z.object({ memo: z.string() }), effect: (s, a) => s.memos.delete(a.memo) }),
    crash: op({
      args: z.object({}),
      effect: (s) => {
        throw new Error(`the budget is ${s.budget.get()}`);
      },
    }),
  }),
  policies: (p) => [p.lastWriterWins({ name: "latest memo", of: "write", on: "memo" })],
  optimistic: { "db.visits": false, "db.visits.update": true },
  access: {
    scopes: ({ user }, s) => ["all", `user:${user}`, ...(s.staff.has(user) ? ["staff"] : [])],
    rows: {
      db: () => ["staff"],
      "db.visits": (row) => ["staff", `user:${row.patient}`],
      memos: (row) => {
        if (row.text === "broken") throw new Error(`no rule for the memo of ${row.owner}`);
        return [`user:${row.owner}`];
      },
      budget: () => ["staff"],
      mottos: (_row, key) => [`user:${key}`],
      notes: (_row, key) => [`user:${key}`],
      guests: () => ["all"],
    },
    calls: {
      "db.patients.insert": (_s, args, call) => args.id === call.actor.user || "sign up as yourself",
      "db.visits": (_s, args, call) => "patient" in args && args.patient === call.actor.user,
      "db.visits.delete": false,
      notes: (_s, args, call) => args.key === call.actor.user,
      write: true,
      erase: (s, args, call) => s.memos.get(args.memo)?.owner === call.actor.user || "not yours",
      crash: true,
      log: (s) => {
        throw new Error(`the budget is ${s.budget.get()}`);
      },
    },
  },
});
