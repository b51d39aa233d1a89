import { defineApp, inlineOnly } from "noop-sync";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { contests, pair, type Rule, RULES, schema } from "./contests.js";

describe.each(["A", "B"] as const)("with %s earlier", (first) => {
  const byTurn = <T>(a: T, b: T): [T, T] => (first === "A" ? [a, b] : [b, a]);

  async function started(rule?: Rule, wins?: "update" | "delete") {
    const { a, b, meet } = await pair(contests(rule, wins), first);
    const id = a.call.db.players.insert({ email: "ann", low: 1 }).prepared;
    a.call.db.contests.insert({ name: "C1" });
    a.call.db.games.insert({ game: 1, contest: "C1" });
    await meet();
    const sizes = () =>
      [a, b].map(({ stableState: { db } }) => [db.contests, db.games, db.enrolled, db.scores].map(({ size }) => size));
    return { a, b, meet, id, sizes };
  }

  test("edits of different columns both stand, and of one column the later", async () => {
    const { a, b, meet, id } = await started();
    const calls = [a.call.db.players.update({ id, email: "A", high: 5 }), b.call.db.players.update({ id, email: "B" })];
    await meet();
    expect(calls.map(({ verdict }) => verdict)).toEqual(["applied", "applied"]);
    expect(b.stableState.db.players.get(id)).toEqual({ id, email: byTurn("A", "B")[1], low: 1, high: 5 });
  });

  test("of two edits that break a check together, the later is told so", async () => {
    const { a, b, meet, id } = await started();
    const [earlier, later] = byTurn(
      a.call.db.players.update({ id, low: 2 }),
      b.call.db.players.update({ id, high: 1 }),
    );
    await meet();
    expect([await earlier.final, await later.final]).toEqual([
      { verdict: "applied" },
      {
        verdict: "invalidated",
        reason: 'the row fails the check "low is at most high" of players',
        violation: { constraint: "check", name: "low is at most high", table: "players", key: { id } },
      },
    ]);
  });

  test("two inserts with generated ids both stand, and nulls do not clash", async () => {
    const { a, b, meet } = await started();
    const ids = [a, b].map((each) => each.call.db.players.insert({ email: null }).prepared);
    await meet();
    expect(new Set(ids).size).toBe(2);
    expect(ids.map((id) => a.state.db.players.get(id)?.id)).toEqual(ids);
  });

  test("of two inserts with one unique value the earlier stands, and the loser's rows go with it", async () => {
    const { a, b, meet } = await started();
    const [won, lost] = byTurn(a, b).map((each) => {
      const player = each.call.db.players.insert({ email: "bea" });
      return { player, enrolment: each.call.db.enrolled.insert({ player: player.prepared, contest: "C1" }) };
    });
    await meet();
    expect(await lost.player.final).toMatchObject({ reason: 'there is already a row of players with email "bea"' });
    expect((await lost.enrolment.final).verdict).toBe("invalidated");
    expect([...a.state.db.enrolled.values()].map(({ player }) => player)).toEqual([won.player.prepared]);
  });

  test.each(RULES)("enrol || delete(contest) under $onDelete, where $wins wins", async (rule) => {
    const { a, b, meet, id, sizes } = await started(rule);
    const enrolment = a.call.db.enrolled.insert({ player: id, contest: "C1" });
    a.call.db.games.insert({ game: 2, contest: "C1", round: 1 });
    const removal = b.call.db.contests.delete({ name: "C1" });
    expect(b.state.db.games.size).toBe(0);
    await meet();
    const left = rule.wins === "update" ? [1, 2, 1, 0] : [0, 0, 0, 0];
    expect(sizes()).toEqual([left, left]);
    expect(await removal.final).toMatchObject(
      rule.wins === "update"
        ? { verdict: "blocked", by: enrolment.id, policy: "update-wins: enrolled keep their contests" }
        : { verdict: "applied" },
    );
  });

  test.each([
    [{}, [1, 1, 1, 0]],
    [{ onDelete: "cascade" } as const, [0, 0, 0, 0]],
  ])("by default restrict is update-wins, and cascade delete-wins (%j)", async (rule, left) => {
    const { a, b, meet, id, sizes } = await started(rule);
    a.call.db.enrolled.insert({ player: id, contest: "C1" });
    b.call.db.contests.delete({ name: "C1" });
    await meet();
    expect(sizes()).toEqual([left, left]);
  });

  test.each(RULES)("a score reaches its game's contest under $onDelete, where $wins wins", async (rule) => {
    const { a, b, meet, sizes } = await started(rule);
    a.call.db.scores.insert({ score: "s", game: null });
    await meet();
    a.call.db.scores.update({ score: "s", game: 1 });
    b.call.db.contests.delete({ name: "C1" });
    await meet();
    // If the delete wins, the update is lost and the score stays as it was.
    expect(sizes()[0]).toEqual(rule.wins === "update" ? [1, 1, 0, 1] : [0, 0, 0, 1]);
  });

  test("a write keeps only what it refers to", async () => {
    const { a, b, meet, id } = await started();
    a.call.db.contests.insert({ name: "C2" });
    a.call.db.enrolled.insert({ player: id, contest: "C1" });
    await meet();
    a.call.db.scores.insert({ score: "s", game: null });
    a.call.db.enrolled.update({ player: id, contest: "C1", note: "late" });
    const calls = [
      b.call.db.contests.delete({ name: "C2" }),
      b.call.db.enrolled.delete({ player: id, contest: "C1" }),
      b.call.db.contests.delete({ name: "C1" }),
    ];
    await meet();
    expect(calls.map(({ verdict }) => verdict)).toEqual(["applied", "applied", "applied"]);
  });

  test("under cascade with update-wins, any edit keeps every row above it", async () => {
    const { a, b, meet } = await started({ onDelete: "cascade", wins: "update" });
    for (let at = 0; at < 50; at++)
      a.call.db.folders.insert({ folder: `${at}`, parent: at === 0 ? null : `${at - 1}` });
    await meet();
    a.call.db.folders.update({ folder: "49" });
    b.call.db.folders.delete({ folder: "0" });
    await meet();
    expect(b.state.db.folders.size).toBe(50);
  });

  test.each(["update", "delete", undefined] as const)("update || delete of one row, where %s wins", async (wins) => {
    const { a, b, meet, id } = await started({}, wins);
    a.call.db.players.update({ id, high: 9 });
    b.call.db.players.delete({ id });
    await meet();
    expect(b.state.db.players.get(id)?.high).toBe(wins === "update" ? 9 : undefined);
  });

  test("hand-written operations and policies mix with the derived ones", async () => {
    const app = defineApp({
      name: "mixed",
      state: { db: inlineOnly(schema(), "enrolled.insert") },
      operations: (op) => ({
        signUp: op({
          args: z.object({ email: z.string(), contest: z.string() }),
          effect: (s, { email, contest }, call) => {
            s.db.players.insert({ email }, call.uid);
            s.db.enrolled.insert({ player: call.uid, contest });
          },
        }),
      }),
      policies: (p) => [
        p.addWins({
          add: "signUp",
          remove: "db.contests.delete",
          on: { signUp: "contest", "db.contests.delete": "name" },
        }),
        p.firstWriterWins({ of: "db.games.update", on: "game" }),
      ],
    });
    const { a, b, meet } = await pair(app, first);
    expect(() => a.call.signUp({ email: "ann", contest: "C1" })).toThrow('there is no row of contests with name "C1"');
    expect(a.state.db.players.size).toBe(0);
    a.call.db.contests.insert({ name: "C1" });
    await meet();
    const { uid } = a.call.signUp({ email: "ann", contest: "C1" });
    const removal = b.call.db.contests.delete({ name: "C1" });
    await meet();
    expect([removal.verdict, b.state.db.enrolled.has({ player: uid!, contest: "C1" })]).toEqual(["blocked", true]);
  });
});
