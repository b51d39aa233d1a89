import { batch, openReplica } from "noop-sync";
import { exchange, MemoryStore, send } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { siteOf } from "../client/site.js";
import { pair, type Rule } from "./contests.js";
import { shelf } from "./shelf.js";

const CASCADE: Rule = { onDelete: "cascade" };
const verdicts = (...calls: { verdict: string }[]) => calls.map(({ verdict }) => verdict);

describe.each(["A", "B"] as const)("with %s earlier", (first) => {
  /** How B's call loses to a delete of A's. */
  const lost = first === "A" ? "invalidated" : "blocked";

  async function started(rule?: Rule) {
    const { a, b, meet } = await pair(shelf(rule), first);
    for (const id of [1, 2]) a.call.db.boxes.insert({ id, name: "old" });
    a.call.db.items.insert({ id: 1, box: 1 });
    await meet();
    return { a: a.call.db, b: b.call.db, meet, db: () => b.stableState.db, replicas: [a, b] as const };
  }

  test("a delete that was meant for a replaced row leaves the new row, and what is done to that", async () => {
    const { a, b, meet, db } = await started();
    const removal = a.boxes.delete({ id: 2 });
    const calls = [a.boxes.insert({ id: 2, name: "new" }), a.boxes.update({ id: 2, inside: 1 })];
    const stale = b.boxes.delete({ id: 2 });
    await meet();
    expect(db().boxes.get(2)).toEqual({ id: 2, name: "new", inside: 1 });
    expect(verdicts(...calls)).toEqual(["applied", "applied"]);
    expect(verdicts(...(first === "A" ? [removal, stale] : [stale, removal]))).toEqual(["applied", "invalidated"]);
  });

  test.each([false, true])("an update of a deleted row is told so (replaced: %s)", async (isReplaced) => {
    const { a, b, meet, db, replicas } = await started();
    const heard: string[] = [];
    replicas[1].on("noop", ({ id }) => heard.push(id));
    a.boxes.delete({ id: 2 });
    if (isReplaced) a.boxes.insert({ id: 2, name: "new" });
    const stale = b.boxes.update({ id: 2, name: "old, renamed" });
    await meet();
    expect([db().boxes.get(2)?.name, heard]).toEqual([isReplaced ? "new" : undefined, [stale.id]]);
    expect(await stale.final).toMatchObject({
      verdict: lost,
      violation: { constraint: "missing", table: "boxes", key: { id: 2 } },
    });
  });

  test("a stale delete leaves a row that was replaced in one batch", async () => {
    const { b, meet, db, replicas } = await started();
    const replace = batch(replicas[0], ({ db }) => {
      db.boxes.delete({ id: 2 });
      db.boxes.insert({ id: 2, name: "new" });
    });
    const stale = b.boxes.delete({ id: 2 });
    await meet();
    expect([...verdicts(replace, stale), db().boxes.get(2)?.name]).toEqual(
      first === "A" ? ["applied", "invalidated", "new"] : ["invalidated", "applied", undefined],
    );
  });

  test("every write that a cascade takes is told, and none lands in a replacement", async () => {
    const { a, b, meet, db } = await started(CASCADE);
    a.boxes.delete({ id: 1 });
    a.boxes.insert({ id: 1, name: "new" });
    a.items.insert({ id: 1, box: 1 });
    const calls = [b.items.update({ id: 1, stock: 9 }), b.items.insert({ id: 2, box: 1 })];
    await meet();
    expect([verdicts(...calls), db().items.toJSON()]).toEqual([[lost, lost], { 1: { id: 1, box: 1, stock: 4 } }]);
    expect((await calls[1]!.final).violation).toEqual({
      constraint: "reference",
      table: "items",
      key: { id: 2 },
      columns: ["box"],
      other: "boxes",
    });
  });

  test("a row that was moved out of the way of a cascade keeps its edits", async () => {
    const { a, b, meet, db } = await started(CASCADE);
    a.items.update({ id: 1, box: 2 });
    a.boxes.delete({ id: 1 });
    b.items.update({ id: 1, stock: 9 });
    await meet();
    expect(db().items.get(1)).toEqual({ id: 1, box: 2, stock: 9 });
  });

  test("no write is lost to a delete that is blocked", async () => {
    const { a, b, meet, db } = await started();
    const calls = [
      a.boxes.delete({ id: 2 }),
      b.boxes.update({ id: 2, name: "kept" }),
      b.items.insert({ id: 2, box: 2 }),
    ];
    await meet();
    expect([verdicts(...calls), db().boxes.get(2)?.name]).toEqual([["blocked", "applied", "applied"], "kept"]);
    expect((await calls[0]!.final).violation).toEqual({
      constraint: "restrict",
      table: "boxes",
      key: { id: 2 },
      other: "items",
    });
  });

  test("an insert stands or is told, when another makes and deletes a row under its key", async () => {
    const { a, b, meet, db } = await started();
    a.boxes.insert({ id: 3, name: "brief" });
    a.boxes.delete({ id: 3 });
    const insert = b.boxes.insert({ id: 3, name: "meant to stay" });
    await meet();
    expect([insert.verdict, db().boxes.has(3)]).toEqual(first === "A" ? ["applied", true] : ["blocked", false]);
  });

  test("two deletes along one cascade lose only if the row has gone", async () => {
    const { a, b, meet } = await started(CASCADE);
    const calls = [a.boxes.delete({ id: 1 }), b.items.delete({ id: 1 })];
    await meet();
    expect(verdicts(...calls)).toEqual(["applied", first === "A" ? "invalidated" : "applied"]);
  });

  test.each(["update", "delete"] as const)("set null clears references, where %s wins", async (wins) => {
    const { a, b, meet, db } = await started({ onDelete: "set null", wins });
    const calls = [a.boxes.delete({ id: 1 }), b.items.insert({ id: 2, box: 1 }), b.items.update({ id: 1, stock: 9 })];
    await meet();
    expect(verdicts(...calls)).toEqual(
      wins === "update" ? ["blocked", "applied", "applied"] : ["applied", lost, "applied"],
    );
    expect(db().items.get(1)).toEqual({ id: 1, box: wins === "update" ? 1 : null, stock: 9 });
  });

  test("of two who take 3 from a stock of 4, the later loses", async () => {
    const { a, b, meet, db } = await started();
    const calls = [a, b].map((each) => each.items.update({ id: 1, $add: { stock: -3 } }));
    await meet();
    expect(db().items.get(1)?.stock).toBe(1);
    expect(await calls[first === "A" ? 1 : 0]!.final).toMatchObject({
      verdict: "invalidated",
      violation: { constraint: "column", table: "items", key: { id: 1 }, columns: ["stock"] },
    });
    for (const each of [a, b]) each.items.update({ id: 1, $add: { stock: 5 } });
    await meet();
    expect(db().items.get(1)?.stock).toBe(11);
  });

  test("of two moves that would close a cycle, the later loses", async () => {
    const { a, b, meet, replicas } = await started();
    const calls = [a.boxes.update({ id: 1, inside: 2 }), b.boxes.update({ id: 2, inside: 1 })];
    await meet();
    const fates = await Promise.all((first === "A" ? calls : calls.reverse()).map(({ final }) => final));
    expect(fates.map(({ violation }) => violation?.constraint)).toEqual([undefined, "acyclic"]);
    expect(() => a.boxes.insert({ id: 3, name: "", inside: 3 })).toThrow("lead back to itself");
    const swap = () =>
      batch(replicas[0], ({ db }) => {
        db.boxes.insert({ id: 3, name: "", inside: 1 });
        db.boxes.update({ id: 1, inside: 3 });
      });
    expect(swap).toThrow(
      expect.objectContaining({ step: 1, violation: expect.objectContaining({ constraint: "acyclic" }) }),
    );
  });
});

async function trio() {
  let now = 1000;
  const [members, stores] = [["A", "B", "C"], [0, 1, 2].map(() => new MemoryStore())];
  const open = (at: number) =>
    openReplica(shelf(), { id: members[at]!, members, store: stores[at], clock: () => ++now });
  const all = [await open(0), await open(1), await open(2)] as const;
  all[0].call.db.boxes.insert({ id: 1, name: "old" });
  await exchange(...all);
  return { all, open };
}

test("an update is not final while the delete that beats it can still be blocked", async () => {
  const [a, b, c] = (await trio()).all;
  const update = a.call.db.boxes.update({ id: 1, name: "kept" });
  await send(a, c);
  b.call.db.boxes.delete({ id: 1 });
  await exchange(a, b);
  await send(c, a);
  expect([update.verdict, a.graph().getNodeAttribute(update.id, "stable")]).toEqual(["blocked", true]);
  c.call.db.items.insert({ id: 1, box: 1 });
  await exchange(a, b, c);
  expect([await update.final, b.stableState.db.boxes.get(1)?.name]).toEqual([{ verdict: "applied" }, "kept"]);
});

test("a stale call stays lost after the delete is final, and after a restart", async () => {
  const { all, open } = await trio();
  const [a, b, c] = all;
  a.call.db.boxes.delete({ id: 1 });
  a.call.db.boxes.insert({ id: 1, name: "new" });
  await send(a, c);
  const { id } = b.call.db.boxes.update({ id: 1, name: "stale" });
  await send(c, a);
  await exchange(a, b);
  expect([a.stableState.db.boxes.get(1)?.name, a.status().tentative]).toEqual(["new", 1]);
  await a.close();
  const again = await open(0);
  expect([again.explain(id)?.verdict, again.state.db.boxes.get(1)?.name]).toEqual(["invalidated", "new"]);
});

describe("a client that was offline", () => {
  async function offline(rule?: Rule, graceMs = 0) {
    const { member, device } = await siteOf(shelf(rule), { graceMs });
    member.call.db.boxes.insert({ id: 1, name: "old" });
    const ada = await device("ada");
    await ada.offline();
    return { member, ...ada };
  }

  test("does not hit a replacement that is final", async () => {
    const { member, client, online } = await offline();
    const calls = [client.call.db.boxes.update({ id: 1, name: "stale" }), client.call.db.boxes.delete({ id: 1 })];
    member.call.db.boxes.delete({ id: 1 });
    await member.call.db.boxes.insert({ id: 1, name: "new" }).final;
    await online();
    for (const { final } of calls)
      expect(await final).toMatchObject({
        verdict: "invalidated",
        violation: { constraint: "missing", key: { id: 1 } },
      });
    expect(member.state.db.boxes.get(1)?.name).toBe("new");
  });

  test("goes on with its own replacement", async () => {
    const { member, client, online } = await offline();
    client.call.db.boxes.delete({ id: 1 });
    client.call.db.boxes.insert({ id: 1, name: "new" });
    const update = client.call.db.boxes.update({ id: 1, name: "newer" });
    await member.call.db.boxes.delete({ id: 1 }).final;
    await online();
    expect([await update.final, member.state.db.boxes.get(1)?.name]).toEqual([{ verdict: "applied" }, "newer"]);
  });

  test("still wins within the grace where updates win", async () => {
    const { member, client, online } = await offline({ wins: "update" }, 600_000);
    await online();
    const removal = member.call.db.boxes.delete({ id: 1 });
    client.call.db.boxes.update({ id: 1, name: "kept" });
    await expect.poll(() => removal.verdict).toBe("blocked");
    expect(member.state.db.boxes.get(1)?.name).toBe("kept");
  });
});
