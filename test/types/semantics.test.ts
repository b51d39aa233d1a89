// Each type against a statement of its semantics that knows only the calls and what each of them saw.
import { byKey, defineApp, type Replica, type TypeSpec } from "noop-sync";
import { exchange, simulate } from "noop-sync/testing";
import * as types from "noop-sync/types";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { Random } from "../../src/testing/random.js";
import { openAs } from "../testing/network.js";
import { type Event, named, playHistory } from "./histories.js";

/** Of a history, which is in the order of turns. */
type Meaning = (history: Event[]) => unknown;

const latest = (history: Event[]) => history.filter((event) => !history.some((later) => later.saw.has(event)));
const eachIsSeen = (events: Event[], by: Event[]) => events.every((event) => by.some(({ saw }) => saw.has(event)));
const oneSawAll = (events: Event[], by: Event[]) => by.some(({ saw }) => events.every((event) => saw.has(event)));
const sum = (history: Event[], name: string) => named(history, name).reduce((total, { args }) => total + args.by, 0);

type Presence = (adds: Event[], removes: Event[]) => boolean;
const addWins: Presence = (adds, removes) => !eachIsSeen(adds, removes);
const addBlocks: Presence = (adds, removes) => adds.length > 0 && !oneSawAll(adds, removes);
const removeWins: Presence = (adds, removes) => adds.length > 0 && eachIsSeen(removes, adds);
const removeBlocks: Presence = (adds, removes) => oneSawAll(removes, adds);

const ELEMENTS = [null, { a: [1] }];
const element = z.object({ a: z.array(z.int()) }).nullable();

const setOf =
  (isPresent: Presence): Meaning =>
  (history) =>
    ELEMENTS.filter((each) => {
      const own = history.filter(({ args }) => args.element === each);
      return isPresent(named(own, "add"), named(own, "remove"));
    });
const flagOf =
  (isPresent: Presence): Meaning =>
  (history) =>
    isPresent(named(history, "enable"), named(history, "disable"));

interface Case {
  readonly type: TypeSpec;
  readonly calls: readonly string[];
  readonly args: (random: Random) => object;
  readonly usual: Meaning;
  /** Where blocks give something else. */
  readonly actual?: Meaning;
  readonly blocks: boolean;
}

const ofSet = {
  calls: ["add", "remove"],
  args: (random: Random) => ({ element: random.pick(ELEMENTS) }),
  blocks: true,
};
const ofFlag = { calls: ["enable", "disable"], args: () => ({}), blocks: true };
const ofRegister = { calls: ["set"], args: (random: Random) => ({ value: random.int(1, 9) }), blocks: true };

const CASES: Record<string, Case> = {
  counter: {
    type: types.counter(),
    calls: ["increment", "decrement"],
    args: (random) => ({ by: random.int(0, 9) }),
    usual: (history) => sum(history, "increment") - sum(history, "decrement"),
    blocks: false,
  },
  growOnlySet: {
    ...ofSet,
    type: types.growOnlySet(element),
    calls: ["add"],
    usual: setOf((adds) => adds.length > 0),
    blocks: false,
  },
  addWinsSet: { ...ofSet, type: types.addWinsSet(element), usual: setOf(addWins), actual: setOf(addBlocks) },
  removeWinsSet: {
    ...ofSet,
    type: types.removeWinsSet(element),
    usual: setOf(removeWins),
    actual: setOf(removeBlocks),
  },
  enableWinsFlag: { ...ofFlag, type: types.enableWinsFlag(), usual: flagOf(addWins), actual: flagOf(addBlocks) },
  disableWinsFlag: {
    ...ofFlag,
    type: types.disableWinsFlag(),
    usual: flagOf(removeWins),
    actual: flagOf(removeBlocks),
  },
  lastWriterWinsRegister: {
    ...ofRegister,
    type: types.lastWriterWinsRegister(z.int(), 0),
    usual: (history) => history.at(-1)?.args.value ?? 0,
  },
  firstWriterWinsRegister: {
    ...ofRegister,
    type: types.firstWriterWinsRegister(z.int(), 0),
    usual: (history) => latest(history)[0]?.args.value ?? 0,
    actual: (history) =>
      history.findLast(({ saw }, at) => history.slice(0, at).every((earlier) => saw.has(earlier)))?.args.value ?? 0,
  },
  multiValueRegister: {
    ...ofRegister,
    type: types.multiValueRegister(z.int()),
    usual: (history) => [...new Set(latest(history).map(({ args }) => args.value))].sort(),
    blocks: false,
  },
};

const KEYS = ["k", 'k"'];
const SEEDS = 25;
const STEPS = 30;

/** A face as JSON. The order of a set is not part of its meaning. */
function shown(face: unknown): string {
  const json = JSON.parse(JSON.stringify(face));
  return JSON.stringify(Array.isArray(json) ? json.map((each) => JSON.stringify(each)).sort() : json);
}

async function trio(type: TypeSpec) {
  const app = defineApp({ name: "one", state: { it: type } });
  const members = ["A", "B", "C"];
  return (await Promise.all(members.map((id) => openAs(app, { id, members })))) as Replica<any, any>[];
}

describe.each(Object.entries(CASES))("%s", (_name, { type, calls, args, usual, actual, blocks }) => {
  test.each(["alone", "by key"])("%s, means what is stated after every step of random histories", async (how) => {
    const keys = how === "alone" ? [undefined] : KEYS;
    let differences = 0;
    for (let seed = 1; seed <= SEEDS; seed++) {
      const random = new Random(seed);
      const replicas = await trio(how === "alone" ? type : byKey(type));
      const compare = (state: any, history: Event[]) => {
        for (const key of keys) {
          const own = history.filter((event) => event.args.key === key);
          const found = shown(key === undefined ? state.it : state.it.at(key));
          expect(found, `seed ${seed}`).toBe(shown((actual ?? usual)(own)));
          if (found !== shown(usual(own))) differences++;
        }
      };
      const nextCall = () => {
        const key = random.pick(keys);
        return { name: random.pick(calls), args: { ...args(random), ...(key && { key }) } };
      };
      await playHistory(replicas, random, { steps: STEPS, callChance: 0.7, nextCall, compare });
    }
    expect(differences > 0, "whether any history tells blocks from the usual meaning").toBe(actual !== undefined);
  });

  test("holds in the simulator, alone and by key, as members come and go", async () => {
    const app = defineApp({ name: "both", state: { one: type, many: byKey(type) } });
    // The report counts a call that is handed back as invalidated. No other may be.
    const handedBack = new Set<string>();
    const report = await simulate(app, {
      seed: 1,
      runs: 3,
      lifecycle: true,
      onOpen: (replica) =>
        void replica.on("final", ({ uid, reason }) => void (reason?.includes("maxAbsenceMs") && handedBack.add(uid))),
    });
    expect(report).toMatchObject({ neverApplied: [], invalidated: handedBack.size });
    expect(report.blocked > 0).toBe(blocks);
  });
});

describe("the smallest histories in which blocks differ from the usual meaning", () => {
  const x = { element: null };
  test.each([
    ["addWinsSet", "add", "remove", x, [null]],
    ["removeWinsSet", "remove", "add", x, []],
    ["enableWinsFlag", "enable", "disable", {}, true],
    ["disableWinsFlag", "disable", "enable", {}, false],
  ])("%s: %s then %s on two replicas at once loses both second calls", async (name, first, second, args, result) => {
    const replicas = await trio(CASES[name]!.type);
    const calls = replicas
      .slice(1)
      .flatMap((replica) => [first, second].map((each) => replica.submit(`it.${each}`, args)));
    await exchange(...replicas);
    expect(calls.map(({ verdict }) => verdict)).toEqual(["applied", "blocked", "applied", "blocked"]);
    expect(shown(replicas[0]!.state.it)).toBe(shown(result));
  });

  test("firstWriterWinsRegister: a write that lost still blocks, so a value that was overwritten stays", async () => {
    const [a, b, c] = await trio(CASES.firstWriterWinsRegister!.type);
    const calls = [a!, b!, a!].map((replica, at) => replica.submit("it.set", { value: at + 1 }));
    await exchange(a!, b!, c!);
    expect(calls.map(({ verdict }) => verdict)).toEqual(["applied", "blocked", "blocked"]);
    expect(shown(c!.state.it)).toBe("1");
  });
});

describe("elements and values", () => {
  const app = defineApp({
    name: "json",
    state: { any: types.addWinsSet(z.json()), words: types.addWinsSet(z.string()), hits: types.counter() },
  });

  test("are the same in any order of keys, and differ by type", async () => {
    const [a, b] = await Promise.all(["A", "B"].map((id) => openAs(app, { id, members: ["A", "B"] })));
    for (const element of [{ x: 1, y: { p: 1, q: 2 } }, 1, "1", [1], "__proto__"]) a!.call.any.add({ element });
    const removal = b!.call.any.remove({ element: { y: { q: 2, p: 1 }, x: 1 } });
    await exchange(a!, b!);
    expect(removal.verdict).toBe("blocked");
    expect(b!.state.any.size).toBe(5);
    expect([{ y: { q: 2, p: 1 }, x: 1 }, "1", true].map((each) => b!.state.any.has(each))).toEqual([true, true, false]);
  });

  test("a removal is blocked only by an add of its own element", async () => {
    const [a, b] = await Promise.all(["A", "B"].map((id) => openAs(app, { id, members: ["A", "B"] })));
    a!.call.words.add({ element: "x" });
    const removals = ["x", "y"].map((element) => b!.call.words.remove({ element }));
    await exchange(a!, b!);
    expect(removals.map(({ id }) => b!.explain(id)?.message)).toEqual([
      "words.remove(x) on B did not take effect: the concurrent words.add(x) on A wins (add-wins).",
      "words.remove(y) on B took effect.",
    ]);
  });

  test.each([
    ["words.add", { element: 1 }, "words.add.element: Invalid input: expected string"],
    ["words.add", { element: "x".repeat(8191) }, "a key of words.elements is over 8192 characters"],
    ["hits.increment", { by: 0.5 }, "hits.increment.by"],
    ["hits.decrement", { by: -1 }, "hits.decrement.by"],
  ])("%s refuses what it cannot hold (%#)", async (operation, args, sentence) => {
    const replica = await openAs(app, { id: "A" });
    const before = replica.state;
    expect(() => replica.submit(operation, args)).toThrow(sentence);
    expect(replica.state).toBe(before);
  });

  test.each([
    [() => types.addWinsSet(undefined as never), "addWinsSet takes a zod 4 schema"],
    [() => types.multiValueRegister(z.string().transform(Number)), "has a transform"],
    [() => types.lastWriterWinsRegister(z.string(), 1 as never), "The initial content of state.value is wrong"],
  ])("a wrong schema or initial value is refused (%#)", (make, sentence) => expect(make).toThrow(sentence));
});
