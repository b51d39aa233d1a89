import { defineApp, type TypeSpec } from "noop-sync";
import { exchange, simulate } from "noop-sync/testing";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { Random } from "../../src/testing/random.js";
import { causalLengthSet, observedRemoveSet, priorityQueue } from "noop-sync/types";
import { openAs } from "../testing/network.js";
import { type Event, named, playHistory } from "./histories.js";
import { appOf, membersOf, race, type RaceCall, TURN_ORDERS } from "./races.js";
import { rowsUsed } from "./rows-used.js";

const element = z.string().nullable();
const TYPES = {
  observedRemoveSet: observedRemoveSet(element),
  causalLengthSet: causalLengthSet(element),
  priorityQueue: priorityQueue(element),
};

const add: RaceCall = ["it.add", { element: "x" }];
const remove: RaceCall = ["it.remove", { element: "x" }];
const enqueue = (priority: number): RaceCall => ["it.add", { element: "x", priority }];
const increment = (by: number): RaceCall => ["it.increment", { element: "x", by }];

describe.each(TURN_ORDERS)("%s", (order) => {
  const outcome = async (type: TypeSpec, given: RaceCall[], sides: RaceCall[][]) => {
    const { state, verdicts } = await race(appOf(type), given, sides, order);
    expect(verdicts.join(" ")).toMatch(/^(applied ?)+$/);
    return state;
  };

  test.each([
    ["add; remove || add; remove", [], [add, remove], [add, remove], false, false],
    ["add; remove || add", [], [add, remove], [add], true, false],
    ["add; remove; add || add; remove", [], [add, remove, add], [add, remove], true, true],
    ["add; remove; add; remove || add; remove; add", [], [add, remove, add, remove], [add, remove, add], true, false],
    ["add, then remove || add", [add], [remove], [add], true, false],
    ["add, then remove; add || remove", [add], [remove, add], [remove], true, true],
    ["remove; remove || add", [], [remove, remove], [add], true, true],
  ])("sets: %s", async (_name, given, one, other, observed, longest) => {
    expect((await outcome(TYPES.observedRemoveSet, given, [one, other])).it.has("x")).toBe(observed);
    expect((await outcome(TYPES.causalLengthSet, given, [one, other])).it.has("x")).toBe(longest);
  });

  test.each([
    ["increments add up", [enqueue(10)], [increment(5)], [increment(-2)], 13],
    ["an add that a remove did not see survives", [], [enqueue(1), increment(3), remove], [enqueue(7)], 7],
    ["a remove takes the increments of its add with it", [enqueue(10)], [remove], [increment(5)], undefined],
    ["an increment misses an add that it did not see", [enqueue(10)], [remove, enqueue(1)], [increment(5)], 1],
    ["the add that changed most counts", [], [enqueue(1), increment(4), increment(-3)], [enqueue(1), increment(5)], 2],
    ["the later add counts", [], [enqueue(1)], [enqueue(2)], order === TURN_ORDERS[0] ? 2 : 1],
  ])("queue: %s", async (_name, given, one, other, priority) => {
    const { it } = await outcome(TYPES.priorityQueue, given, [one, other]);
    expect([it.priorityOf("x"), it.max()?.priority]).toEqual([priority, priority]);
  });

  test("an observed-remove set and a queue keep nothing of what is removed", async () => {
    const set = await outcome(
      TYPES.observedRemoveSet,
      [],
      [
        [add, remove],
        [add, add, remove],
      ],
    );
    const queue = await outcome(TYPES.priorityQueue, [enqueue(1)], [[remove], [increment(1)]]);
    expect([set, queue].flatMap((state) => Object.values(JSON.parse(JSON.stringify(state))))).toEqual([{}, {}, {}, {}]);
  });
});

const liveAdds = (history: Event[]) =>
  named(history, "add").filter((each) => !named(history, "remove").some(({ saw }) => saw.has(each)));

/** From one element's calls, in the order of turns: whether it is present, or its priority. */
const MEANINGS: Record<keyof typeof TYPES, (history: Event[]) => boolean | number> = {
  observedRemoveSet: (history) => liveAdds(history).length > 0,
  causalLengthSet: (history) => {
    // The longest chain that ends in each call, starts with an add, and alternates.
    const chains = new Map<Event, number>();
    for (const event of history) {
      const before = [...chains].filter(([other]) => event.saw.has(other) && other.name !== event.name);
      chains.set(event, Math.max(event.name === "add" ? 1 : -Infinity, ...before.map(([, length]) => length + 1)));
    }
    return Math.max(0, ...chains.values()) % 2 === 1;
  },
  priorityQueue: (history) => {
    const adds = liveAdds(history);
    const total = (of: Event, measure: (by: number) => number) =>
      named(history, "increment").reduce((sum, { saw, args }) => sum + (saw.has(of) ? measure(args.by) : 0), 0);
    const most = Math.max(...adds.map((each) => total(each, Math.abs)));
    const changed = adds.findLast((each) => total(each, Math.abs) === most);
    return changed !== undefined && adds.at(-1)!.args.priority + total(changed, (by) => by);
  },
};

describe.each(Object.entries(TYPES) as [keyof typeof TYPES, TypeSpec][])("%s", (name, type) => {
  const isQueue = name === "priorityQueue";
  const ELEMENTS = ["x", null];

  describe.each(["alone", "by key"])("%s", (how) => {
    test("means what its source says after every step of random histories", async () => {
      const keys = how === "alone" ? [undefined] : ["k", 'k"'];
      for (let seed = 1; seed <= Number(process.env.COLLECTION_SEEDS ?? 15); seed++) {
        const random = new Random(seed);
        const replicas = await membersOf(appOf(type, how), 3);
        const meaning = (history: Event[], key: unknown, element: unknown) =>
          MEANINGS[name](history.filter((each) => each.args.key === key && each.args.element === element));
        const compare = (state: any, history: Event[]) => {
          for (const key of keys) {
            const present = ELEMENTS.filter((each) => meaning(history, key, each) !== false);
            const entries = present.map((each) => ({ element: each, priority: meaning(history, key, each) as number }));
            const face = key === undefined ? state.it : state.it.at(key);
            const expected = isQueue ? entries.sort((a, b) => b.priority - a.priority) : present;
            expect([face.toJSON(), face.size], `seed ${seed}`).toEqual([expected, present.length]);
          }
        };
        const nextCall = (history: Event[]) => {
          const [key, element] = [random.pick(keys), random.pick(ELEMENTS)];
          const choices: [string, object][] = !isQueue
            ? [
                ["add", {}],
                ["remove", {}],
              ]
            : meaning(history, key, element) === false
              ? [["add", { priority: random.int(-9, 9) }]]
              : [
                  ["remove", {}],
                  ["increment", { by: random.int(-3, 0) }],
                  ["increment", { by: random.int(1, 3) }],
                ];
          const [operation, more] = random.pick(choices);
          return { name: operation, args: { element, ...more, ...(key && { key }) } };
        };
        await playHistory(replicas, random, { steps: 60, callChance: 0.75, nextCall, compare });
      }
    });

    test("holds in the simulator, where no call loses", async () => {
      for (const lifecycle of [false, true]) {
        const report = await simulate(appOf(type, how), { seed: 1, runs: 2, lifecycle });
        expect(report).toMatchObject({ neverApplied: [], blocked: 0, invalidated: 0 });
      }
    });
  });
});

describe("inline", () => {
  const app = defineApp({
    name: "inline",
    state: { set: TYPES.observedRemoveSet, queue: TYPES.priorityQueue },
    operations: (op) => ({
      run: op({
        args: z.object({ steps: z.array(z.enum(["add", "remove"])) }),
        prepare: (s) => ({ set: s.set.seen("x"), queue: s.queue.seen("x") }),
        effect: (s, a, { prepared }) => {
          for (const step of a.steps) {
            s.set[step]({ element: "x" }, prepared.set);
            if (step === "add") s.queue.add({ element: "x", priority: 1 });
            else s.queue.remove({ element: "x" }, prepared.queue);
          }
        },
      }),
      forget: op({
        args: z.object({ mount: z.enum(["set", "queue"]) }),
        effect: (s, a) => (s[a.mount] as any).remove({ element: "x" }),
      }),
    }),
  });
  const run = (...steps: string[]): RaceCall => ["run", { steps }];

  test.each([
    ["spares an add that it did not see", [run("add")], [run("add"), run("remove")], 1],
    ["takes an add of its own call", [], [run("add", "remove")], 0],
  ])("a remove %s", async (_name, one, other, size) => {
    const { state } = await race(app as never, [], [one, other]);
    expect([state.set.size, state.queue.size]).toEqual([size, size]);
  });

  test.each(["set", "queue"] as const)("a step of a %s must be told what its origin saw", async (mount) => {
    const replica = await openAs(app, { id: "A" });
    expect(() => replica.call.forget({ mount })).toThrow("an inline step needs seen(element)");
  });
});

describe("a priority queue", () => {
  const app = defineApp({ name: "queue", state: { it: priorityQueue(z.json()) } });

  test("keeps the calls of a replica that comes back, though the element has been added meanwhile", async () => {
    const [a, b] = await Promise.all(["A", "B"].map((id) => openAs(app, { id, members: ["A", "B"] })));
    await exchange(a!, b!);
    a!.evict("B");
    a!.call.it.add({ element: "x", priority: 1 });
    b!.call.it.add({ element: "x", priority: 10 });
    b!.call.it.increment({ element: "x", by: 5 });
    await exchange(a!, b!);
    expect(a!.state.it.priorityOf("x")).toBe(15);
  });

  test("orders all finite numbers, and equals by their elements", async () => {
    const replica = await openAs(app, { id: "A" });
    const { MAX_VALUE, MIN_VALUE } = Number;
    const priorities = [MAX_VALUE, 2 ** 53, 10, 9, 0.5, MIN_VALUE, 0, 0, -MIN_VALUE, -0.5, -9, -10, -MAX_VALUE];
    const entries = priorities.map((priority, at) => ({ element: { at }, priority }));
    for (const entry of entries.toReversed()) replica.call.it.add(entry);
    expect([...replica.state.it.entries()]).toEqual(entries);
  });

  test.each(["alone", "by key"])("%s, uses no more rows for being longer", async (how) => {
    const costs = async (size: number) => {
      const [replica] = await membersOf(appOf(priorityQueue(z.int()), how), 1);
      const submit = (name: string, args: object) =>
        replica!.submit(name, { ...args, ...(how !== "alone" && { key: "k" }) });
      const face = () => (how === "alone" ? (replica!.state as any).it : (replica!.state as any).it.at("k"));
      for (let at = 0; at < size; at++) submit("it.add", { element: at, priority: at });
      return [
        () => expect(face().max().element).toBe(size - 1),
        () => submit("it.add", { element: -1, priority: 0 }),
        () => submit("it.increment", { element: 3, by: 5 }),
        () => submit("it.remove", { element: 4 }),
      ].map(rowsUsed);
    };
    const short = await costs(10);
    expect(await costs(1000)).toEqual(short);
    expect(short[0]).toBe(how === "alone" ? 1 : 2);
  });

  test.each([
    ["it.add", { element: "x", priority: 2 }, '"x" is already in the queue'],
    ["it.add", { element: "y", priority: Infinity }, "it.add.priority"],
    ["it.add", { element: "y".repeat(8175), priority: 1 }, "is over 8192 characters"],
    ["it.increment", { element: "y", by: 1 }, '"y" is not in the queue'],
    ["it.increment", { element: "x", by: 0.5 }, "it.increment.by"],
    ["it.remove", { element: "y" }, '"y" is not in the queue'],
  ])("%s says why it refuses (%#)", async (operation, args, sentence) => {
    const replica = await openAs(app, { id: "A" });
    replica.call.it.add({ element: "x", priority: 1 });
    const before = replica.state;
    expect(() => replica.submit(operation, args)).toThrow(sentence);
    expect(replica.state).toBe(before);
  });
});
