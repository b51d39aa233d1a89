import { type App, byKey, defineApp, table, value } from "noop-sync";
import { courseware } from "noop-sync/apps/courseware";
import { check, type CheckReport, formatReport } from "noop-sync/check";
import { relation, relational } from "noop-sync/relational";
import { text } from "noop-sync/types";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { siteOf } from "../client/site.js";

const quick = (app: App) => check(app, { maxRuns: 4000 });
const kinds = ({ findings }: CheckReport) =>
  findings.map(({ kind }) => kind).filter((kind) => /^(client|access)/.test(kind));
const actor = z.object({ user: z.string().default("nobody") });
const scopes = ({ user }) => ["all", user];
const toOwner = (row) => [row.owner];
const toAll = () => ["all"];
const owned = table(z.object({ owner: z.string() }));

/** Plays the history of a finding on a real member and one real client, which is offline for its calls. */
async function onRealClient(app: App<any, any, any>, report: CheckReport, kind: string) {
  const history = report.findings.find((finding) => finding.kind === kind)!.history!;
  const { member, device } = await siteOf(app);
  const calls = history.filter(({ at }) => at === "client");
  for (const { call, args, actor } of history.filter(({ phase }) => phase === "given"))
    member.submit(call, args, { actor });
  const opened = await device("device", { actor: calls[0].actor ?? { user: "nobody" } });
  await opened.offline();
  return { member, ...opened, make: (at = 0) => opened.client.submit(calls[at].call, calls[at].args) };
}

describe("a call that needs a row which its client lacks", () => {
  const teams = (rule, more = {}) =>
    defineApp({
      name: "teams",
      actor,
      state: { teams: owned, joined: owned },
      operations: (op) => ({
        found: op({
          args: z.object({ team: z.string() }),
          effect: (s, a, call) => s.teams.set(a.team, { owner: call.actor.user }),
        }),
        join: op({
          args: z.object({ team: z.string() }),
          pre: (s, a) => s.teams.has(a.team) || `there is no team ${a.team}`,
          effect: (s, a, call) => s.joined.set(`${a.team}/${call.actor.user}`, { owner: call.actor.user }),
          ...more,
        }),
      }),
      policies: (p) => [p.inTurn({ of: "found", on: "team" })],
      access: { scopes, rows: { teams: rule, joined: toOwner }, calls: { join: true } },
    });

  test("is an error with a shortest history, and a real client refuses it", async () => {
    const report = await quick(teams(toOwner));
    expect([report.ok, kinds(report)]).toEqual([false, ["client-refusal"]]);
    expect(formatReport(report)).toMatch(
      /allow: there is no team a\.\n {4}given {2}A: found\(.*\n {4}then {3}client: join\(\{"team":"a"\}\) as .*\n.*optimistic: false/,
    );
    expect((await onRealClient(teams(toOwner), report, "client-refusal")).make).toThrow("there is no team a");
  });

  test("is an error if its effect throws for that", async () => {
    const effect = (s, a) => s.joined.set(a.team, { owner: s.teams.get(a.team).owner });
    const { findings } = await quick(teams(toOwner, { pre: undefined, effect }));
    expect(findings.find(({ kind }) => kind === "client-refusal")?.message).toContain("it threw");
  });

  test.each([
    ["wider scopes", teams(toAll)],
    ["optimistic: false", teams(toOwner, { optimistic: false })],
  ])("is cured by %s", async (_cure, app) => expect((await quick(app)).findings).toEqual([]));

  test("the report names what no client may call", async () => {
    const report = await quick(teams(toAll));
    expect(report.clients).toMatchObject({
      races: 0,
      neverApplied: [{ operation: "found", reason: "access to found is denied" }],
    });
    expect(formatReport(report)).toMatch(/and no races\.[^]*not checked on clients:\n {2}found/);
  });
});

describe("a prepare that reads hidden rows", () => {
  const tickets = (rule) =>
    defineApp({
      name: "tickets",
      actor,
      state: { issued: value(z.int(), 0), tickets: table(z.int()) },
      operations: (op) => ({
        take: op({
          args: z.object({}),
          prepare: (s) => s.issued.get() + 1,
          effect: (s, _a, call) => (s.issued.set(call.prepared), s.tickets.set(call.uid, call.prepared)),
        }),
      }),
      access: { scopes, rows: { issued: rule }, calls: { take: true } },
    });

  test("is a warning, and a real client prepares that", async () => {
    const app = tickets(() => ["staff"]);
    const report = await quick(app);
    expect(report.findings.find(({ kind }) => kind === "client-prepare")).toMatchObject({
      severity: "warning",
      message: "The `prepare` of take gives 1 on a client, and 2 on the whole state.",
      history: [{ phase: "given" }, { at: "client" }],
    });
    expect((await onRealClient(app, report, "client-prepare")).make().prepared).toBe(1);
  });

  test("is none once they are readable", async () => expect(kinds(await quick(tickets(toAll)))).toEqual([]));
});

describe("a policy that reads hidden rows", () => {
  const pages = (rule, policy) =>
    defineApp({
      name: "pages",
      actor,
      state: { aliases: table(z.string()), pages: table(z.string()) },
      operations: (op) => ({
        alias: op({ args: z.object({ page: z.string() }), effect: (s, a) => s.aliases.set(a.page, "home") }),
        edit: op({ args: z.object({ page: z.string() }), effect: (s, a) => s.pages.set(a.page, "") }),
      }),
      policies: (p) => [policy(p)],
      access: { scopes, rows: { aliases: rule, pages: toAll }, calls: { edit: true } },
    });
  const byKeyOf = (on) => (p) => p.lastWriterWins({ name: "latest", of: "edit", on: { edit: on } });
  const resolved = (s, a) => s.aliases.get(a.page) ?? a.page;
  const byPattern = (p) => p.blocks({ by: "edit", against: "alias", where: (s, a) => [{ page: resolved(s, a) }] });

  test.each([
    ["key", byKeyOf(resolved)],
    ["patterns", byPattern],
  ])("is a warning if its %s differ", async (what, policy) => {
    const { findings } = await quick(pages(() => [], policy));
    expect(findings.find(({ kind }) => kind === "client-policy")?.message).toMatch(
      new RegExp(`gives edit the ${what} .*"a".* on a client, and .*"home".* on the whole state`),
    );
    expect(kinds(await quick(pages(toAll, policy)))).toEqual([]);
  });

  test("is none if the client finds no key, which the member then works out", async () => {
    const policy = byKeyOf((s, a) => s.aliases.get(a.page));
    expect(kinds(await quick(pages(() => [], policy)))).toEqual([]);
  });
});

describe("a row's key", () => {
  const todos = (field: string, mayFinish = true) =>
    defineApp({
      name: "todos",
      actor,
      state: { todos: table(z.boolean()) },
      operations: (op) => ({
        add: op({ args: z.object({}), effect: (s, _a, call) => s.todos.set(String(call[field]), false) }),
        finish: op({
          args: z.object({ todo: z.string() }),
          pre: (s, a) => s.todos.has(a.todo) || "no such todo",
          effect: (s, a) => s.todos.set(a.todo, true),
        }),
      }),
      access: { scopes, rows: { todos: toAll }, calls: { add: true, finish: mayFinish } },
    });

  test.each(["id", "origin", "time"])("from call.%s is an error, and a real follow-up is lost", async (field) => {
    const report = await quick(todos(field));
    expect(report.findings.find(({ kind }) => kind === "client-key")).toMatchObject({
      severity: "error",
      message: expect.stringContaining(`by call.${field}, which`),
      history: [{ call: "add" }, { call: "finish" }],
    });
    const { client, make, online } = await onRealClient(todos(field), report, "client-key");
    make();
    const finish = client.submit("finish", { todo: [...(client.state as any).todos.keys()][0] });
    await online();
    expect(await finish.final).toEqual({ verdict: "invalidated", reason: "no such todo" });
  });

  test.each([
    ["from call.uid", todos("uid")],
    ["that no client's call names", todos("id", false)],
  ])("%s is fine", async (_name, app) => expect(kinds(await quick(app))).toEqual([]));
});

describe("a write", () => {
  const forum = (rule) =>
    defineApp({
      name: "forum",
      actor,
      state: {
        db: relational({
          topics: relation({ columns: { id: z.string() }, key: "id" }),
          drafts: relation({
            columns: { owner: z.string(), topic: z.string() },
            key: "owner",
            references: [{ from: "topic", to: "topics", onDelete: "cascade" }],
          }),
        }),
      },
      access: { scopes, rows: { "db.topics": toAll, "db.drafts": rule }, calls: { "db.topics": true } },
    });

  test("that cascades into hidden rows is a note, and no failure", async () => {
    const report = await check(forum(toOwner), { maxRuns: 10_000 });
    expect(report.ok, formatReport(report)).toBe(true);
    expect(report.clients?.hiddenWrites).toMatchObject([{ operation: "db.topics.delete", table: "db.drafts" }]);
    expect(formatReport(report)).toMatch(/may not read:\n {2}db\.topics\.delete\(.\) as .* deletes db\.drafts\[/);
  });

  test("to a hidden row is a note even if a client would refuse it", async () => {
    const app = defineApp({
      name: "memos",
      actor,
      state: { db: relational({ memos: relation({ columns: { owner: z.string() }, key: "owner" }) }) },
      access: { scopes, rows: { db: toOwner }, calls: { db: true } },
    });
    const report = await quick(app);
    expect(kinds(report)).toContain("client-refusal");
    expect(report.clients?.hiddenWrites).toMatchObject([{ operation: "db.memos.delete", table: "db.memos" }]);
  });

  test("that cascades into readable rows is none", async () =>
    expect((await check(forum(toAll), { maxRuns: 10_000 })).clients?.hiddenWrites).toEqual([]));
});

describe("a rule of access", () => {
  const memos = (access) =>
    defineApp({
      name: "memos",
      actor,
      state: { memos: owned },
      operations: (op) => ({
        write: op({
          args: z.object({ memo: z.string(), owner: z.string() }),
          effect: (s, a) => s.memos.set(a.memo, { owner: a.owner }),
        }),
      }),
      policies: (p) => [p.lastWriterWins({ of: "write", on: "memo" })],
      access: { scopes, rows: { memos: toOwner }, calls: { write: true }, ...access },
    });

  test.each([
    ["access.scopes", { scopes: ({ user }, s) => [s.memos.get(user).owner] }, []],
    ["access.rows.memos", { rows: { memos: (row) => row.owner } }, ["given"]],
    ["access.calls.write", { calls: { write: (s, a) => s.memos.get(a.memo).owner === "a" } }, ["then"]],
  ])("that fails is an error: %s", async (rule, access, phases) => {
    const { findings } = await quick(memos(access));
    expect(findings).toMatchObject([
      { kind: "access-fault", severity: "error", history: phases.map((phase) => ({ phase })) },
    ]);
    expect(findings[0].message).toContain(`${rule} failed`);
  });

  test("that always answers is not", async () => expect((await quick(memos({}))).findings).toEqual([]));
});

describe("an invariant", () => {
  const hotel = (guard: "pre" | "prepare", rule) => {
    const isFree = (s, a) => s.bookings.count("room", a.room) === 0 || `${a.room} is taken`;
    const prepare = (s, a) => {
      if (isFree(s, a) !== true) throw new Error("taken");
    };
    return defineApp({
      name: "hotel",
      actor,
      state: { bookings: table(z.object({ room: z.string(), owner: z.string() }), { indexes: ["room"] }) },
      operations: (op) => ({
        book: op({
          args: z.object({ room: z.string() }),
          ...(guard === "pre" ? { pre: isFree } : { prepare }),
          effect: (s, a, call) => s.bookings.set(call.uid, { room: a.room, owner: call.actor.user }),
        }),
      }),
      invariants: { "one a room": (s) => [...s.bookings.values()].every((b) => s.bookings.count("room", b.room) < 2) },
      policies: (p) => [p.firstWriterWins({ of: "book", on: "room" })],
      access: { scopes, rows: { bookings: rule }, calls: { book: true } },
    });
  };

  test("that prepare keeps is broken by a client that lacks a row, and so by a real one", async () => {
    const app = hotel("prepare", toOwner);
    const report = await quick(app);
    expect(report.findings[0]).toMatchObject({
      kind: "client-invariant",
      history: [{ phase: "given" }, { phase: "then" }],
    });
    const { member, make, online } = await onRealClient(app, report, "client-invariant");
    const call = make();
    await online();
    expect([await call.final, (member.state as any).bookings.size]).toEqual([{ verdict: "applied" }, 2]);
  });

  test("that a policy keeps is broken by a winner that comes after the grace", async () => {
    const report = await quick(hotel("prepare", toAll));
    expect(report.ok).toBe(false);
    expect(report.findings[0]).toMatchObject({
      kind: "client-invariant",
      message: expect.stringContaining("arrives after the grace"),
      history: [{ phase: "apart" }, { phase: "apart", at: "client" }],
    });
  });

  test("that pre keeps holds, whatever a client reads", async () => {
    const { findings, clients } = await quick(hotel("pre", toOwner));
    expect(findings).toEqual([]);
    expect(clients?.races).toBeGreaterThan(0);
  });
});

test("a type for each user is clean", async () => {
  const app = defineApp({
    name: "notes",
    actor,
    state: { notes: byKey(text()) },
    access: {
      scopes,
      rows: { notes: (_row, key) => [key] },
      calls: { notes: (_s, a, call) => a.key === call.actor.user },
    },
  });
  const report = await quick(app);
  expect([kinds(report), report.clients?.hiddenWrites], formatReport(report)).toEqual([[], []]);
  expect(report.clients?.calls).toBeGreaterThan(0);
});

test.each(["add-wins", "remove-wins", "privilege"] as const)(
  "courseware (%s) is clean on clients, and access changes nothing else in its report",
  async (variant) => {
    const options = { maxRuns: 15_000 };
    const { clients, ...rest } = await check(courseware(variant, { access: true }), options);
    expect(rest).toStrictEqual(await check(courseware(variant), options));
    expect([rest.ok, clients?.neverApplied, clients?.hiddenWrites]).toEqual([true, [], []]);
  },
);
