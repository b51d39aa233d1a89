import { defineApp } from "noop-sync";
import { check } from "noop-sync/check";
import { exchange, simulate } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { Random } from "../../src/testing/random.js";
import { tree } from "noop-sync/types";
import { openAs } from "../testing/network.js";
import { appOf, membersOf, race, type RaceCall, TURN_ORDERS } from "./races.js";
import { rowsUsed } from "./rows-used.js";

type Parent = string | null;
type Parents = Record<string, Parent>;

const plain = tree(z.string());
const named = tree(z.object({ name: z.string(), isFile: z.boolean().optional() }), {
  unique: "name",
  isLeaf: ({ isFile }) => isFile === true,
});
const app = appOf(plain);

const add = (id: string, parent: Parent, value: unknown = id): RaceCall => ["it.add", { id, parent, value }];
const move = (id: string, parent: Parent): RaceCall => ["it.move", { id, parent }];
const update = (id: string, value: unknown): RaceCall => ["it.update", { id, value }];
const remove = (id: string): RaceCall => ["it.remove", { id }];
const grow = (parents: Parents) => Object.entries(parents).map(([id, parent]) => add(id, parent));
const parentsIn = (face: any): Parents =>
  Object.fromEntries(face.descendants(null).map((id: string) => [id, face.get(id).parent]));

describe.each(TURN_ORDERS)("%s", (order) => {
  const byTurn = <T>(...sides: T[]) => (order === TURN_ORDERS[0] ? sides : sides.reverse());
  const FLAT = { a: null, b: null, c: null };
  // Moving n under m is an up-move, and moving m under n or q a down-move.
  const DEEP = { top: null, n: "top", q: "n", m: null, other: null };
  const run = async (start: Parents, ...sides: RaceCall[][]) => {
    const { state, verdicts } = await race(app, grow(start), sides, order);
    return { verdicts, parents: parentsIn(state.it), face: state.it };
  };

  test("of two nodes that move into each other, the earlier does", async () => {
    const { verdicts, parents } = await run(FLAT, [move("a", "b")], [move("b", "a")]);
    expect(verdicts).toEqual(byTurn("applied", "invalidated"));
    expect(parents).toEqual({ ...FLAT, ...byTurn<Parents>({ a: "b" }, { b: "a" })[0] });
  });

  test("a ring of three loses only its last move", async () => {
    const { verdicts, parents } = await run(FLAT, [move("a", "b")], [move("b", "c")], [move("c", "a")]);
    expect(verdicts).toEqual(byTurn("applied", "applied", "invalidated"));
    expect(parents).toEqual({ ...FLAT, b: "c", ...byTurn<Parents>({ a: "b" }, { c: "a" })[0] });
  });

  test("a move and an update both stand", async () => {
    const { verdicts, face } = await run(FLAT, [move("a", "b")], [update("a", "new")]);
    expect(verdicts).toEqual(["applied", "applied"]);
    expect(face.get("a")).toEqual({ parent: "b", value: "new" });
  });

  test("of two updates, the later stands", async () => {
    const { verdicts, face } = await run(FLAT, [update("a", "0")], [update("a", "1")]);
    expect(verdicts).toEqual(byTurn("blocked", "applied"));
    expect(face.get("a").value).toBe(byTurn("0", "1")[1]);
  });

  test.each([move("m", "n"), move("m", "q"), move("n", "deep")])("an up-move beats %s %j", async (...down) => {
    const start = { ...DEEP, deep: "top" };
    const { verdicts, parents } = await run(start, [move("n", "m")], [down]);
    expect(verdicts).toEqual(["applied", "blocked"]);
    expect(parents).toEqual({ ...start, n: "m" });
  });

  test("an up-move leaves a harmless move of its new parent alone", async () => {
    const { verdicts, parents } = await run(DEEP, [move("n", "m")], [move("m", "other")]);
    expect(verdicts).toEqual(["applied", "applied"]);
    expect(parents).toEqual({ ...DEEP, n: "m", m: "other" });
  });

  test.each([add("new", "a"), move("b", "a"), move("a", "b"), update("a", "new")])(
    "a remove loses to %s %j",
    async (...use) => {
      const { verdicts, parents } = await run(FLAT, [remove("a")], [use]);
      expect(verdicts).toEqual(["blocked", "applied"]);
      expect(parents).toHaveProperty("a");
    },
  );

  test("removing a subtree keeps just the way to what was added to it", async () => {
    const start = { top: null, kept: "top", gone: "top" };
    const { verdicts, parents } = await run(start, ["gone", "kept", "top"].map(remove), [add("new", "kept")]);
    expect(verdicts).toEqual(["applied blocked invalidated", "applied"]);
    expect(parents).toEqual({ top: null, kept: "top", new: "kept" });
  });

  test("a node whose move out has lost does not go with its old parent", async () => {
    const start = { old: null, a: "old", b: null, c: "b", d: "c" };
    const { verdicts, parents } = await run(start, [move("a", "d"), remove("old")], [move("d", "a")]);
    expect(verdicts).toEqual(["blocked invalidated", "applied"]);
    expect(parents).toEqual({ ...start, d: "a" });
  });

  test("adds with no id both stand; with one id, the earlier", async () => {
    const fresh: RaceCall = ["it.add", { parent: null, value: "x" }];
    const { verdicts, face } = await run({}, [fresh, add("a", null, "0")], [fresh, add("a", null, "1")]);
    expect(verdicts).toEqual(byTurn("applied applied", "applied invalidated"));
    expect([face.children(null).length, face.get("a").value]).toEqual([3, byTurn("0", "1")[0]]);
  });

  test("an up-move that is invalidated still blocks", async () => {
    const node = (id: string, parent: Parent, name = id) => add(id, parent, { name });
    const given = [node("top", null), node("n", "top"), node("m", null)];
    const sides = [[node("new", "m", "n")], [move("n", "m")], [move("m", "n")]];
    const { verdicts } = await race(appOf(named), given, sides, order);
    expect(verdicts).toEqual([...byTurn("applied", "invalidated"), "blocked"]);
  });

  describe("unlike Maram", () => {
    test.each([
      [198, "applied"],
      [199, "blocked"],
    ])("an up-move with %i more nodes in it leaves a harmless move of its new parent %s", async (more, verdict) => {
      const start = { ...DEEP, ...Object.fromEntries(Array.from({ length: more }, (_, at) => [`x${at}`, "q"])) };
      expect((await run(start, [move("n", "m")], [move("m", "other")])).verdicts).toEqual(["applied", verdict]);
      expect((await run(start, [move("n", "m")], [move("m", "x197")])).verdicts).toEqual(["applied", "blocked"]);
    });

    test("a move into a node that the up-move never saw is left to the turns", async () => {
      const { verdicts } = await run(DEEP, [move("n", "m")], [add("new", "n"), move("m", "new")]);
      expect(verdicts).toEqual(byTurn(["applied", "applied invalidated"], ["invalidated", "applied applied"])[0]);
    });

    test("a move that followed a lost one stands if it still can", async () => {
      const { verdicts, parents } = await run(DEEP, [move("n", "m")], [move("m", "q"), move("other", "m")]);
      expect(verdicts).toEqual(["applied", "blocked applied"]);
      expect(parents).toEqual({ ...DEEP, n: "m", other: "m" });
    });
  });
});

describe("against Maram's rules, on random trees", () => {
  type Move = { id: string; parent: Parent };
  const isUnder = (parents: Parents, id: Parent, top: string): boolean =>
    id !== null && (id === top || isUnder(parents, parents[id]!, top));
  const rank = (parents: Parents, id: Parent): number => (id === null ? 0 : 1 + rank(parents, parents[id]!));
  const after = (parents: Parents, moves: Move[]) => ({
    ...parents,
    ...Object.fromEntries(moves.map(({ id, parent }) => [id, parent])),
  });
  const isTree = (parents: Parents) =>
    Object.keys(parents).every((id) => Object.keys(parents).reduce<Parent>((at) => at && parents[at]!, id) === null);

  /** Which moves take effect. Priority goes to the later move of one node, and otherwise to the earlier. */
  function maram(parents: Parents, moves: Move[]): Move[] {
    const isUp = ({ id, parent }: Move) => rank(parents, id) > rank(parents, parent);
    const isCritical = (id: string, to: Move) => isUnder(parents, to.parent, id) && !isUnder(parents, to.id, id);
    const beats = (one: Move, other: Move) => {
      if (one.id !== other.id && !(isCritical(one.id, other) && isCritical(other.id, one))) return false;
      if (isUp(one) !== isUp(other)) return isUp(one);
      return moves.indexOf(one) > moves.indexOf(other) === (one.id === other.id);
    };
    return moves.filter((each) => !moves.some((other) => other !== each && beats(other, each)));
  }

  /** Each seed is one instance, with one concurrent move from each replica. */
  async function rounds(count: number, seeds: number) {
    const replicas = await membersOf(appOf(plain, "by key"), count);
    const ids = [..."abcde"];
    const all = Array.from({ length: seeds }, (_, seed) => {
      const [random, key] = [new Random(seed + 1), `seed ${seed + 1}`];
      const start: Parents = Object.fromEntries(
        ids.map((id, at) => [id, random.pick([null, null, ...ids.slice(0, at)])]),
      );
      for (const [name, args] of grow(start)) replicas[0]!.submit(name, { key, ...args });
      const legal = ids.flatMap((id) =>
        [null, ...ids].flatMap((parent) => (isUnder(start, parent, id) ? [] : [{ id, parent }])),
      );
      return { key, start, moves: replicas.map(() => ({ ...random.pick(legal) })) };
    });
    await exchange(...replicas);
    const calls = all.map(({ key, moves }) =>
      moves.map((each, at) => replicas[at]!.submit("it.move", { key, ...each })),
    );
    await exchange(...replicas);
    return all.map(({ key, start, moves }, round) => {
      const applied = moves.filter((_, at) => calls[round]![at]!.verdict === "applied");
      expect(parentsIn((replicas[0]!.stableState as any).it.at(key)), key).toEqual(after(start, applied));
      return { key, start, moves, applied, expected: maram(start, moves) };
    });
  }

  const SEEDS = Number(process.env.TREE_SEEDS ?? 600);

  test("two moves end just as there", async () => {
    const results = await rounds(2, SEEDS);
    for (const { key, applied, expected } of results) expect(applied, key).toEqual(expected);
    const crossed = results.filter(({ moves, applied }) => moves[0]!.id !== moves[1]!.id && applied.length === 1);
    expect(new Set(crossed.map(({ moves, applied }) => moves.indexOf(applied[0]!)))).toEqual(new Set([0, 1]));
  });

  test("of three, all stand that do there, unless those make a cycle; and sometimes more", async () => {
    const results = await rounds(3, SEEDS);
    const sound = results.filter(({ start, expected }) => isTree(after(start, expected)));
    for (const { key, applied, expected } of sound) expect(applied, key).toEqual(expect.arrayContaining(expected));
    expect(sound.length).toBeLessThan(results.length);
    expect(sound.some(({ applied, expected }) => applied.length > expected.length)).toBe(true);
  });
});

describe.each(["alone", "by key"])("%s", (how) => {
  const key = how === "alone" ? {} : { key: "k" };

  test.each([
    ["no options", plain],
    ["options", named],
  ])("with %s, holds in the simulator and passes the checker", async (_name, type) => {
    for (const lifecycle of [false, true]) {
      const report = await simulate(appOf(type, how), { seed: 1, runs: 3, lifecycle });
      expect(report.neverApplied).toEqual([]);
      expect(report.blocked + report.invalidated).toBeGreaterThan(0);
    }
    const { findings, neverEnabled } = await check(appOf(type, how), { seed: 1, maxRuns: 10_000 });
    expect([findings.map(({ message }) => message), neverEnabled]).toEqual([[], []]);
  });

  test("no call uses more rows in a larger tree", async () => {
    const costs = async (size: number) => {
      const [replica] = await membersOf(appOf(named, how), 1);
      const submit = ([name, args]: RaceCall) => replica!.submit(name, { ...key, ...args });
      const node = (id: string, parent: Parent) => add(id, parent, { name: id });
      [node("top", null), node("big", "top"), node("to", null)].forEach(submit);
      for (let at = 0; at < size; at++) submit(node(`n${at}`, "big"));
      const steps = [
        node("new", "big"),
        update("big", { name: "x" }),
        move("n0", "n1"),
        move("big", "to"),
        remove("new"),
      ];
      return steps.map((step) => rowsUsed(() => submit(step)));
    };
    const small = await costs(250);
    expect(await costs(1000)).toEqual(small);
    expect(Math.min(...small)).toBeGreaterThan(0);
  });
});

describe("on one replica", () => {
  const typed = defineApp({ name: "typed", state: { it: named, plain } });

  test("ids and names are any text, and the face finds them", async () => {
    const replica = await openAs(typed, { id: "A" });
    const { call } = replica;
    const ids = ["null", "__proto__", 'a"', "a", "🌳/\\"];
    ids.forEach((id, at) => call.it.add({ id, parent: ids[at - 1] ?? null, value: { name: id } }));
    const { uid } = call.it.add({ parent: null, value: { name: "a" } });
    const face = replica.state.it;
    expect(face.children(null)).toEqual([uid, "null"]);
    expect(ids.map((id) => face.children(id))).toEqual([...ids.slice(1).map((id) => [id]), []]);
    expect(face.descendants("null")).toEqual(ids.slice(1));
    expect(face.ancestors("a")).toEqual(['a"', "__proto__", "null"]);
    expect([face.find("null", "__proto__"), face.find(null, "a"), face.find("a", "a")]).toEqual([
      ids[1],
      uid,
      undefined,
    ]);
    expect(Object.keys(face.toJSON()).sort()).toEqual([...ids, uid].sort());
    expect([face.get("none"), face.ancestors("none"), face.children("none")]).toEqual([undefined, [], []]);
  });

  test("a tree may be deep, with the longest ids", async () => {
    const replica = await openAs(typed, { id: "A" });
    const id = (side: string, at: number) => `${side}${at}`.padEnd(200, "木");
    for (const side of "ab") {
      for (let at = 0; at < 1000; at++)
        replica.call.plain.add({ id: id(side, at), parent: at === 0 ? null : id(side, at - 1), value: "" });
    }
    replica.call.plain.move({ id: id("a", 800), parent: id("b", 0) });
    replica.call.plain.move({ id: id("b", 999), parent: id("a", 799) });
    replica.call.plain.move({ id: id("a", 0), parent: id("b", 998) });
    expect(replica.state.plain.ancestors(id("b", 999))).toHaveLength(1799);
  });

  test.each([
    [add("dir", null, { name: "x" }), "there is already a node dir"],
    [add("x", "none", { name: "x" }), "there is no node none"],
    [add("x", "file", { name: "x" }), "file cannot have children"],
    [add("x", "dir", { name: "one" }), 'the name "one" is taken in dir'],
    [add("x".repeat(201), null, { name: "x" }), "it.add.id"],
    [add("x", null, { name: "x".repeat(8192) }), "is over 8192 characters"],
    [move("none", null), "there is no node none"],
    [move("dir", "none"), "there is no node none"],
    [move("dir", "dir"), "dir would be inside itself"],
    [move("dir", "sub"), "dir would be inside itself"],
    [move("file", null), 'the name "one" is taken in the root'],
    [update("sub", { name: "one" }), 'the name "one" is taken in dir'],
    [update("dir", { name: "one", isFile: true }), "dir has children, so it cannot be a leaf"],
    [update("none", { name: "x" }), "there is no node none"],
    [remove("dir"), "dir still has children"],
    [remove("none"), "there is no node none"],
  ])("says why it refuses (%#)", async (step, sentence) => {
    const [replica] = await membersOf(appOf(named), 1);
    replica!.submit(...add("dir", null, { name: "one" }));
    replica!.submit(...add("sub", "dir", { name: "two" }));
    replica!.submit(...add("file", "dir", { name: "one", isFile: true }));
    const before = replica!.state;
    expect(() => replica!.submit(...step)).toThrow(sentence);
    expect(replica!.state).toBe(before);
  });

  test("wrong options do not pass in silence", async () => {
    expect(() => tree(undefined as never)).toThrow("tree takes a zod 4 schema");
    expect(() => tree(z.string(), { uniq: "name" } as never)).toThrow("The options of tree are");
    expect(() => tree(z.string(), { isLeaf: true } as never)).toThrow("The options of tree are");
    const [replica] = await membersOf(appOf(tree(z.object({ name: z.string() }), { unique: "nam" as never })), 1);
    expect(() => replica!.submit(...add("a", null, { name: "a" }))).toThrow("the value has no nam");
    const { state } = await openAs(typed, { id: "A" });
    expect(() => state.plain.find(null, "a")).toThrow("find needs a tree with the option unique");
  });
});
