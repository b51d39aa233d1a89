// An app in which what an actor may read and call follows the state, and rows move between scopes.
import { defineApp, table, value } from "noop-sync";
import { z } from "zod";

const user = z.enum(["ann", "bo", "cy"]);
const team = z.enum(["red", "blue"]);
const task = z.enum(["t1", "t2", "t3"]);

export const teams = defineApp({
  name: "teams",
  actor: z.object({ user: user.default("ann"), isBoss: z.boolean().default(false) }),
  state: {
    members: table(z.object({ user, team }), {
      indexes: ["user"],
      initial: { "ann red": { user: "ann", team: "red" } },
    }),
    tasks: table(z.object({ team, owner: z.nullable(user), title: z.string() }), { indexes: ["owner"] }),
    audit: table(z.string()),
    done: value(z.int(), 0),
  },
  operations: (op) => ({
    join: op({ args: z.object({ user, team }), effect: (s, a) => s.members.set(`${a.user} ${a.team}`, a) }),
    quit: op({ args: z.object({ user, team }), effect: (s, a) => s.members.delete(`${a.user} ${a.team}`) }),
    add: op({
      args: z.object({ task, team }),
      pre: (s, a) => !s.tasks.has(a.task) || "it exists",
      effect: (s, a) => s.tasks.set(a.task, { team: a.team, owner: null, title: "" }),
    }),
    rename: op({
      args: z.object({ task, title: z.string() }),
      pre: (s, a) => s.tasks.has(a.task) || "it is gone",
      effect: (s, a) => s.tasks.update(a.task, (row) => void (row.title = a.title)),
    }),
    move: op({
      args: z.object({ task, team }),
      pre: (s, a) => s.tasks.has(a.task) || "it is gone",
      effect: (s, a) => s.tasks.update(a.task, (row) => void (row.team = a.team)),
    }),
    take: op({
      args: z.object({ task }),
      pre: (s, a, { actor }) =>
        (s.tasks.get(a.task)?.owner === null && s.tasks.count("owner", actor.user) === 0) || "it cannot be taken",
      effect: (s, a, { actor }) => s.tasks.update(a.task, (row) => void (row.owner = actor.user)),
    }),
    finish: op({
      args: z.object({ task }),
      pre: (s, a) => s.tasks.has(a.task) || "it is gone",
      effect: (s, a, { uid }) => {
        s.tasks.delete(a.task);
        s.audit.set(uid, a.task);
        s.done.set(s.done.get() + 1);
      },
    }),
    disband: op({
      args: z.object({ team }),
      optimistic: false,
      effect: (s, a) => {
        for (const [key, row] of s.tasks) if (row.team === a.team) s.tasks.delete(key);
      },
    }),
  }),
  invariants: { "nobody has two tasks": (s) => user.options.every((each) => s.tasks.count("owner", each) <= 1) },
  policies: (p) => [
    p.removeWins({ add: "join", remove: "quit", on: ["user", "team"] }),
    p.firstWriterWins({ of: "add", on: "task" }),
    p.lastWriterWins({ of: "rename", on: "task" }),
    p.privilege({ of: "take", on: "task", rank: (_s, _a, { actor }) => Number(actor.isBoss) }),
    p.addWins({ add: ["rename", "take"], remove: "finish", on: "task" }),
    p.lastWriterWins({ of: "move", on: { move: (s, a) => s.tasks.get(a.task)?.team } }),
  ],
  access: {
    scopes: (actor, s) => [
      `user:${actor.user}`,
      ...s.members.where("user", actor.user).map(([, row]) => row.team),
      ...(actor.isBoss ? ["boss"] : []),
    ],
    rows: {
      members: (row) => ["boss", row.team, `user:${row.user}`],
      tasks: (row) => [row.team, ...(row.owner === null ? [] : [`user:${row.owner}`])],
      done: () => ["boss"],
    },
    calls: {
      join: true,
      quit: (_s, a, { actor }) => actor.isBoss || a.user === actor.user,
      add: (s, a, { actor }) => s.members.has(`${actor.user} ${a.team}`) || "join the team first",
      rename: true,
      move: true,
      take: true,
      finish: true,
      disband: (_s, _a, { actor }) => actor.isBoss,
    },
  },
});
